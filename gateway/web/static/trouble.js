// What needs the operator, shown above every screen for as long as it lasts.

import { h, setText, throttled } from "./dom.js";
import { t } from "./language.js";
import { listJobs } from "./screens/standing.js";

export function troubleSign({ ask, keep, on }) {
  const text = h("span");
  const link = h("a", { href: "#day" }, t("Open the day's screen"));
  const element = h("div", { id: "trouble", role: "alert", hidden: true }, text, " ", link);
  let work = { jobs: [], days: [] };
  let debtors = [];

  function show() {
    const count = (state) => work.jobs.filter((job) => job.state === state).length;
    const held = work.days.filter((each) => each.state === "held");
    const troubles = [
      work.clock && t("The clock is in doubt, and nothing trades."),
      ...held.map((each) => t("The auction for {0} is held.", each.day)),
      count("failing") && t("Failing jobs: {0}.", count("failing")),
      count("waiting") && t("Waiting jobs: {0}.", count("waiting")),
      debtors.length && t("Participants in default: {0}.", debtors.length),
    ].filter(Boolean);
    setText(text, troubles.join(" "));
    element.hidden = !troubles.length;
  }

  const load = keep(async () => {
    [work, { debtors }] = await Promise.all([listJobs(ask), ask("list_debtors")]);
    show();
  }, 5000);
  const reload = throttled(load, 500);
  on("debtors auction_status announcement", (message) => message.request_id || reload());
  // A screen's own question may have the news sooner, as after one of its buttons.
  on("jobs", (message) => {
    work = message;
    show();
  });
  return element;
}
