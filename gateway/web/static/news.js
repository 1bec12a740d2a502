// What a user is told on any screen, without asking.

import { toast } from "./dialogs.js";
import { power, price, side } from "./format.js";
import { t, word } from "./language.js";

const REASONS = {
  sale_limit: t("over your sale limit"),
  trade_limit: t("over your trade limit"),
  money_owed: t("its escrow is needed for money that you owe"),
};
const reason = (code) => REASONS[code] ?? word(code);
const overdue = (invoice, amount) =>
  t("Invoice {0} is overdue by {1}. Pay that into your escrow to trade again.", invoice, price(amount));
const debt = ({ participant, unpaid }) =>
  Number(unpaid)
    ? t("{0} is in default, with {1} overdue.", participant, price(unpaid))
    : t("{0} has paid what was overdue.", participant);

const SAYINGS = {
  trade: (m) =>
    t("Traded: {0} {1} MW at {2}, {3}", side(m.side), power(m.quantity), price(m.price), m.contract),
  order_cancelled: (m) =>
    ["requested", "mass_cancel", "replaced"].includes(m.reason) ||
    t("Cancelled: {0} MW, {1} ({2})", power(m.quantity), m.contract, reason(m.reason)),
  order_deactivated: (m) =>
    m.reason === "requested" || t("Deactivated: {0} ({1})", m.contract, reason(m.reason)),
  trade_recalled: (m) => t("Trade {0} has been recalled.", m.trade_id),
  recall_declined: (m) =>
    m.lapsed
      ? t("Trade {0} stands: its recall has lapsed with no decision.", m.trade_id)
      : t("Trade {0} stands.", m.trade_id),
  auction_result: (m) =>
    m.cancelled
      ? t("The auction for {0} is cancelled, and your escrow is free: {1}", m.day, m.cancelled)
      : t("The auction for {0} has cleared.", m.day),
  auction_order_rejected: (m) => `${m.order_id}: ${m.message}`,
  statement_ready: (m) => t("A statement for {0} is ready.", m.day),
  dispatch_instruction: (m) =>
    m.activations
      .map((each) =>
        t(
          "Dispatch: {0} {1} {2} MW, {3}",
          each.unit,
          word(each.direction),
          power(each.quantity),
          each.contract,
        ),
      )
      .join("; "),
  cover_called: (m) => t("Your security cover must be raised to {0}.", price(m.required)),
  invoice_notice: (m) => !m.overdue || overdue(m.invoice, m.overdue),
  monthly_invoice: (m) => m.stage !== "overdue" || overdue(m.invoice, m.unpaid),
  debtors: (m) => Boolean(m.request_id) || m.debtors.map(debt).join(" "),
  announcement: (m) => m.text,
};
const PAUSE_MS = 300;

export function tellNews(link) {
  for (const [type, say] of Object.entries(SAYINGS)) {
    // A program that trades for the same participant must not bury the screen in notes.
    let saidAt = -PAUSE_MS;
    link.on(type, (message) => {
      // Defaults come together on a day of payment, and each is told.
      if (type !== "debtors" && performance.now() - saidAt < PAUSE_MS) return;
      const text = say(message);
      if (text === true) return;
      saidAt = performance.now();
      toast(text);
    });
  }
  link.on("up", () => link.ask("subscribe", { channel: "status" }).catch(() => {}));
}
