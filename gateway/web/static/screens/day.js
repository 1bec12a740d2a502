// The operator's and the TSO's view of a delivery day: how it stands, its steps, its nominations, and the load.

import { chart, TIME_STEPS } from "../charts.js";
import { download } from "../dialogs.js";
import { figures, panel } from "../dom.js";
import { clock, moment, price, today, whole } from "../format.js";
import { dayField, form, textField } from "../forms.js";
import { t, word } from "../language.js";
import { actions, column, numeric, table } from "../table.js";
import { standingPanels } from "./standing.js";

const SAMPLES = 120;

export function dayScreen(stage) {
  const { ask, keep, link, role } = stage;
  const day = dayField(t("Delivery day"), today(), () => {
    load();
    standing.load();
  });
  const standing = standingPanels(stage, day);
  const steps = table(
    [
      column(t("Time"), (row) => moment(row.at)),
      column(t("Step"), (row) => word(row.step)),
      column(t("Status"), (row) => word(row.state), "state"),
    ],
    { kind: (row) => row.state },
  );
  const save = (format) => [
    format,
    (row) =>
      download(link.token, "schedule", { day: row.day, market: row.market, revision: row.revision, format }),
  ];
  const nominations = table(
    [
      column(t("Market"), (row) => word(row.market)),
      numeric(t("Revision"), (row) => row.revision),
      column(t("Time"), (row) => moment(row.created_at), "wide"),
      column(t("Status"), (row) => [word(row.status), ...row.reasons].join(": "), "state"),
      actions(save("xml"), save("xlsx")),
    ],
    { key: (row) => `${row.document_id} ${row.revision}`, kind: (row) => row.status },
  );
  const load = keep(async () => {
    const asked = { day: day.value() ?? today() };
    nominations.update((await ask("list_nominations", asked)).nominations.reverse());
    steps.update((await ask("get_timetable", asked).catch(() => ({ steps: [] }))).steps);
  }, 3000);

  const file = textField(t("The TSO's acknowledgement (XML)"), { type: "file", accept: ".xml" });
  async function acknowledge() {
    await ask("acknowledge_nomination", { document: await file.control.files[0].text() });
    await load();
    return t("Done.");
  }
  return [
    ...standing.panels,
    panel(t("Timetable"), steps.element),
    panel(t("Nominations"), nominations.element, form({ file }, [t("Record"), acknowledge, ""])),
    role === "operator" && loadPanel(stage),
  ];
}

function loadPanel({ ask, keep, signal }) {
  const shown = figures();
  const lines = [
    { label: t("Orders a second"), colour: "accent" },
    { label: t("Trades a second"), colour: "blue" },
  ];
  const drawing = chart(t("Load"), { label: t("Time"), text: clock, steps: TIME_STEPS }, lines, signal, 170);
  const samples = [];
  let before;
  keep(async () => {
    const began = performance.now();
    const load = { ...(await ask("get_load")), at: performance.now() };
    // The counts start again with the server.
    const gain = (name) => Math.max(load[name] - (before ?? load)[name], 0);
    const rates = ["commands", "trades"].map((name) => (1000 * gain(name)) / (gain("at") || 1));
    shown.set({
      [t("Orders a second")]: whole(rates[0]),
      [t("Trades a second")]: whole(rates[1]),
      [t("Mean commit, ms")]: gain("commits")
        ? price((1000 * gain("commit_seconds")) / gain("commits"))
        : "–",
      [t("Round trip, ms")]: price(load.at - began),
      [t("Open orders")]: whole(load.open_orders),
      [t("Sessions")]: whole(load.sessions),
    });
    if (before && samples.push([Date.now(), ...rates]) > SAMPLES) samples.shift();
    drawing.draw(...[0, 1, 2].map((at) => samples.map((sample) => sample[at])));
    before = load;
  }, 1000);
  const element = panel(t("Load"), shown.element, drawing.element);
  element.classList.add("across");
  return element;
}
