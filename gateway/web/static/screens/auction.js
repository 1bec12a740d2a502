// Day-ahead orders from a spreadsheet, and what became of them.

import { attempt, confirmed, dialog } from "../dialogs.js";
import { bar, button, figures, h, panel, setText } from "../dom.js";
import { addDays, moment, position, power, price, side, today, withoutDay } from "../format.js";
import { areaField, choiceField, dayField, form, textField } from "../forms.js";
import { t, word } from "../language.js";
import { actions, column, numeric, table } from "../table.js";
import { auctionOn, setback } from "./periods.js";

// In base64 it must fit one frame.
const MOST_BYTES = 700000;
const EXAMPLE = "side\tperiod\tprice\tquantity\nbuy\t10\t4200\t15\nbuy\t11\t4350\t12.5";

const orderColumns = (of) => [
  column(t("Order"), (row) => of(row).order_id),
  column(t("Zone"), (row) => of(row).zone, "wide"),
  column(t("Side"), (row) => side(of(row).side), "side"),
  column(t("Type"), (row) => word(of(row).kind ?? "curve"), "wide"),
];

function base64(blob) {
  return new Promise((resolve) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.slice(reader.result.indexOf("base64,") + 7));
    reader.readAsDataURL(blob);
  });
}

export function auctionScreen({ ask, keep, on, link, role }) {
  if (!link.rules.auction) return [panel(t("Day-ahead"), h("p.note", {}, t("This market has no auction.")))];
  const day = dayField(t("Delivery day"), "", () => load());
  const state = figures();
  const why = h("p.bad");
  const orders = table(
    [
      ...orderColumns((row) => row.order),
      numeric(t("Steps"), (row) => row.order.steps.length),
      column(t("Status"), (row) => row.refusal ?? word(row.status)),
      actions(
        [t("Show"), (row) => preview([row.order])],
        [t("Cancel"), (row) => attempt(() => cancel([row.order.order_id])), () => isOpen],
      ),
    ],
    {
      key: (row) => row.order.order_id,
      kind: (row) => row.order.side,
      empty: t("You have no orders for this day."),
    },
  );
  const results = table(
    [
      column(t("Contract"), (row) => withoutDay(row.contract)),
      numeric(t("Price"), (row) => price(row.price)),
      numeric(t("Market, MW"), (row) => power(row.sold), "wide"),
      numeric(t("Position"), (row) => position(row.own)),
    ],
    { key: (row) => row.contract, empty: t("The auction has not cleared yet.") },
  );
  const nothing = h("p.note", { hidden: true }, t("Nothing has traded, and your escrow is free."));
  let isOpen = false;

  const load = keep(async () => {
    if (!day.value()) {
      const tomorrow = addDays(today(), 1);
      const { phase, held } = await auctionOn(ask, tomorrow);
      day.control.value ||= phase === "open" || held ? tomorrow : addDays(tomorrow, 1);
    }
    const asked = { day: day.value() };
    const [status, own] = await Promise.all([auctionOn(ask, asked.day), ask("list_auction_orders", asked)]);
    isOpen = role === "trader" && ["open", "additional"].includes(status.phase);
    const stopped = ["cancelled", "held"].find((name) => status[name]);
    state.set({
      [t("Status")]: word(stopped ?? status.phase),
      // Once it is held or cancelled, `closes_at` is no longer the gate.
      [t("Gate")]: status.closes_at && !stopped ? moment(status.closes_at) : "–",
      [t("Reserved")]: price(own.reserved),
    });
    setText(why, setback(status));
    results.element.hidden = stopped === "cancelled";
    nothing.hidden = !results.element.hidden;
    orders.update(own.orders);
    const { positions = [] } = status.prices ? await ask("get_positions", asked) : {};
    const startOf = ({ contract }) => (Number(contract.match(/\d+$/)[0]) - 1) * link.rules.auction.minutes;
    const shortest = Math.min(...link.rules.period_minutes);
    const ownIn = (row) =>
      positions.find(
        (each) =>
          each.contract.startsWith(row.contract.split(":")[0] + ":") &&
          Number(each.contract.match(/\d+$/)[0]) === startOf(row) / shortest + 1,
      );
    results.update((status.prices ?? []).map((row) => ({ ...row, own: ownIn(row)?.day_ahead })));
  });
  on(
    "auction_status auction_result auction_order_rejected auction_order_cut",
    (message) => message.request_id || load(),
  );

  function preview(list, yes) {
    const steps = table(
      [
        ...orderColumns((row) => row.order),
        numeric(t("Period"), (row) => row.period),
        numeric(
          t("Price"),
          (row) => [row.price ?? null, row.price_end].map(price).filter(Boolean).join(" – ") || t("any"),
        ),
        numeric(t("MW"), (row) => power(row.quantity)),
      ],
      { kind: (row) => row.order.side },
    );
    steps.update(list.flatMap((order) => order.steps.map((step) => ({ order, ...step }))));
    const note = yes && h("p.note", {}, t("An order replaces any of yours that has the same name."));
    return dialog(t("Orders for {0}", day.value()), h("div", {}, steps.element, note), yes);
  }

  async function cancel(order_ids) {
    if (
      order_ids.length ||
      (await confirmed(t("Cancel all your orders for {0}?", day.value()), t("Cancel all")))
    ) {
      await ask("cancel_auction_orders", { day: day.value(), order_ids });
      await load();
    }
  }

  const fields = {
    zone: choiceField(
      t("Zone"),
      link.rules.zones.map((zone) => zone.name),
    ),
    file: textField(t("A CSV or xlsx file"), {
      type: "file",
      required: false,
      accept: ".csv,.xlsx,.txt,.tsv",
    }),
    pasted: areaField(t("Or paste from a spreadsheet, with its header"), { rows: 7, placeholder: EXAMPLE }),
  };
  async function submit({ zone }) {
    const [file] = fields.file.control.files;
    const pasted = fields.pasted.control.value;
    if (file && pasted.trim()) throw new Error(t("Give a file or pasted rows, not both."));
    const blob = file ?? new Blob([pasted]);
    if (blob.size > MOST_BYTES) throw new Error(t("The table is over 700 kB. Split it."));
    const read = await ask("read_auction_orders", {
      day: day.value(),
      zone,
      content: blob.size ? await base64(blob) : "",
    });
    if (!(await preview(read.orders, t("Submit")))) return;
    await ask("submit_auction_orders", { day: day.value(), orders: read.orders });
    fields.file.control.value = fields.pasted.control.value = "";
    await load();
    return t("Orders submitted: {0}", read.orders.length);
  }
  const help = t(
    "Columns: side, period, price, quantity. For blocks and more, add order_id, type, zone, price_end, min_ratio, parent or group.",
  );
  const tools = role === "trader" && bar(button(t("Cancel all"), () => attempt(() => cancel([])), "small"));
  return [
    h("section.panel.across", {}, h("div.bar", {}, day.element, state.element), why),
    role === "trader" &&
      panel(t("Enter orders"), h("p.note", {}, help), form(fields, [t("Check and submit"), submit])),
    panel(t("My orders"), tools, orders.element),
    panel(t("Results"), results.element, nothing),
  ];
}
