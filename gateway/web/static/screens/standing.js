// How the days stand and what holds them up: the clock, the auction, jobs and debtors.
// The TSO sees all of it, and only the operator has the buttons.

import { attempt, confirmed } from "../dialogs.js";
import { bar, button, figures, h, panel, setText, throttled } from "../dom.js";
import { moment, price, today } from "../format.js";
import { form, textField, timeField } from "../forms.js";
import { t, word } from "../language.js";
import { actions, column, numeric, table } from "../table.js";
import { auctionOn, setback } from "./periods.js";

const BEFORE_RESULT = ["bidding", "held", "confirming", "solving", "additional"];

/** A standby runs no jobs, and refuses to list them. */
export function listJobs(ask) {
  return ask("list_jobs").catch((error) =>
    error.code === "not_leader" ? { jobs: [], days: [], isStandby: true } : Promise.reject(error),
  );
}

/** `day` is the screen's field. Returns the panels, and `load` for when that field changes. */
export function standingPanels({ ask, keep, on, link, role }, day) {
  /** With a `question`, it asks first. */
  async function act(type, fields, question, yes) {
    if (question && !(await confirmed(question, yes))) return;
    await ask(type, fields);
    await Promise.all([loadDay(), loadWork()]);
    return t("Done.");
  }
  function choose(chosen) {
    day.control.value = chosen;
    day.control.dispatchEvent(new Event("change"));
  }
  const steer = role === "operator" && act;
  const [clock, standing, days, debtors, jobs] = [
    clockPanel(steer),
    dayPanel(steer, day),
    daysPanel(choose, day),
    debtorsPanel(),
    jobsPanel(steer),
  ];

  const loadDay = keep(async () => {
    const chosen = () => day.value() ?? today();
    const asked = chosen();
    const [found, auction] = await Promise.all([
      ask("get_day", { day: asked }),
      link.rules.auction ? auctionOn(ask, asked) : {},
    ]);
    if (asked === chosen()) standing.update(found, auction);
  }, 3000);
  let opensOn = day.value();
  const loadWork = keep(async () => {
    const [work, owing] = await Promise.all([listJobs(ask), ask("list_debtors")]);
    // A held auction has minutes to spare, so the screen opens on its day.
    const held = work.days.find((each) => each.state === "held");
    if (held && opensOn && opensOn === day.value()) choose(held.day);
    opensOn = null;
    clock.update(work.clock);
    days.update(work.days);
    jobs.update(work);
    debtors.update(owing.debtors);
  }, 3000);
  const load = throttled(() => Promise.all([loadDay(), loadWork()]), 200);
  on("auction_status debtors", (message) => message.request_id || load());
  return { panels: [clock, standing, days, debtors, jobs].map((part) => part.element), load };
}

function clockPanel(act) {
  const advice = h("p");
  const question = t(
    "Is the server's clock right? Market time will leap to it, and never goes back. This cannot be undone.",
  );
  const confirm = () => attempt(() => act("confirm_clock", {}, question, t("Confirm")));
  const tools = act && bar(button(t("Confirm"), confirm, "danger"));
  const element = panel(t("The clock is in doubt"), advice, tools);
  element.classList.add("across", "doubt");
  element.hidden = true;
  function update(text) {
    setText(advice, text ?? "");
    element.hidden = !text;
  }
  return { element, update };
}

function dayPanel(act, field) {
  const shown = figures();
  const why = h("p.bad");
  // The buttons act on the day whose state is shown, even if the field has moved on.
  let day;
  const moving = form({ closes_at: timeField(t("New gate, market time")) }, [
    t("Move the gate"),
    ({ closes_at }) =>
      act(
        "reschedule_auction",
        { day, closes_at },
        t("Take orders for {0} until {1}?", day, moment(closes_at)),
        t("Move the gate"),
      ),
    "",
  ]);
  const cancelling = form({ reason: textField(t("Reason"), { maxLength: 500, pattern: ".*\\S.*" }) }, [
    t("Cancel the auction"),
    async ({ reason }) => {
      const question = t(
        "Cancel the auction for {0}? Its orders end, and this cannot be undone. Members are told: {1}",
        day,
        reason,
      );
      const said = await act("cancel_auction", { day, reason }, question, t("Cancel the auction"));
      if (said) cancelling.reset();
      return said;
    },
    "danger",
  ]);
  const tools = h("div.bar.tools", { hidden: true }, moving, cancelling);

  function update(standing, auction) {
    ({ day } = standing);
    shown.set({
      [t("Status")]: word(standing.state),
      [t("Waits for")]: t(standing.waits_for ?? "–"),
      [t("Deadline")]: standing.deadline ? moment(standing.deadline) : "–",
      [t("By default")]: t(standing.by_default ?? "–"),
    });
    setText(why, setback(auction));
    // A gate that passed in an outage with no orders is not held, but it may still be moved.
    const hadNoOrders = auction.phase === "closed" && day > today();
    moving.hidden = !(["bidding", "held"].includes(standing.state) || hadNoOrders);
    cancelling.hidden = !BEFORE_RESULT.includes(standing.state);
    tools.hidden = moving.hidden && cancelling.hidden;
  }
  const element = h(
    "section.panel.across",
    { "aria-label": t("The day") },
    bar(field.element, shown.element),
    why,
    act && tools,
  );
  return { element, update };
}

function daysPanel(choose, field) {
  const list = table(
    [
      column(t("Day"), (row) => row.day, "whole"),
      column(t("Status"), (row) => word(row.state), "state"),
      column(t("Waits for"), (row) => t(row.waits_for), "wide prose"),
      column(t("Deadline"), (row) => moment(row.deadline)),
    ],
    {
      key: (row) => row.day,
      kind: (row) => `${row.state} ${row.day === field.value() ? "chosen" : ""}`,
      pick: (row) => choose(row.day),
      empty: t("None."),
    },
  );
  return { element: panel(t("Days under way"), list.element), update: list.update };
}

function debtorsPanel() {
  const invoice = (each) =>
    t("No. {0} ({1}), due {2}: {3}", each.invoice, word(each.creditor), each.payment_on, price(each.unpaid));
  const list = table(
    [
      column(t("Participant"), (row) => row.participant),
      column(t("Since"), (row) => moment(row.since), "wide"),
      column(t("Invoices"), (row) => row.invoices.map(invoice).join("\n"), "prose"),
      numeric(t("Overdue"), (row) => price(row.unpaid), "bad"),
    ],
    { key: (row) => row.participant, empty: t("Nobody is in default.") },
  );
  return { element: panel(t("Debtors"), list.element), update: list.update };
}

function jobsPanel(act) {
  function retry({ job, state }) {
    const question = state === "running" && t("{0} is running. End this attempt and start again?", job);
    return attempt(() => act("retry_job", { job }, question, t("Retry")));
  }
  function callOff({ job, call_off }) {
    const question = t("Call off {0}? Then {1}.", job, t(call_off));
    return attempt(() => act("call_off_job", { job }, question, t("Call off")));
  }
  const problem = ({ problem, called_off_at }) =>
    [problem, called_off_at && t("If it still fails, it is called off at {0}.", moment(called_off_at))]
      .filter(Boolean)
      .join("\n");
  const list = table(
    [
      column(t("Job"), (row) => row.job),
      column(t("Status"), (row) => word(row.state), "state"),
      numeric(t("Failures"), (row) => row.failures ?? 0),
      column(t("Problem"), problem, "prose"),
      ...(act ? [actions([t("Retry"), retry], [t("Call off"), callOff])] : []),
    ],
    { key: (row) => row.job, kind: (row) => row.state, empty: t("No job is due.") },
  );
  const standby = h("p.note", { hidden: true }, t("This server is a standby. Only the leader lists jobs."));
  const element = panel(t("Jobs"), list.element, standby);
  element.classList.add("across", "jobs");
  function update({ jobs, isStandby = false }) {
    list.update(jobs);
    list.element.hidden = isStandby;
    standby.hidden = !isStandby;
  }
  return { element, update };
}
