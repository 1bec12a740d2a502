// The intraday screen: the board, one contract's depth and prices, the ticket, and what is one's own.

import { chart, TIME_STEPS } from "../charts.js";
import { attempt } from "../dialogs.js";
import { bar, figures, h, panel, setText, throttled } from "../dom.js";
import { clock, countdown, now, position, power, price } from "../format.js";
import { choiceField } from "../forms.js";
import { t, word } from "../language.js";
import { column, numeric, table } from "../table.js";
import { Desk } from "./desk.js";
import { ownOrders, ownTrades } from "./own.js";
import { ticket } from "./ticket.js";

const DRAW_MS = 150;
const SOON_MS = 10 * 60 * 1000;

export function tradeScreen(stage) {
  const draw = throttled(() => stage.signal.aborted || parts.forEach((part) => part.update()), DRAW_MS);
  const desk = new Desk(stage, draw);
  const entry = stage.role === "trader" ? ticket(stage, desk) : null;
  const named = {
    funds: funds(desk),
    board: board(stage, desk, draw),
    depth: ladder(desk, (terms) => entry?.fill(terms)),
    ticket: entry,
    prices: prices(stage, desk, draw),
    orders: ownOrders(stage, desk),
    trades: ownTrades(stage, desk),
  };
  const parts = Object.values(named).filter(Boolean);
  for (const [name, part] of Object.entries(named)) part?.element.classList.add(name);
  stage.every(1000, draw);
  return parts.map((part) => part.element);
}

function funds(desk) {
  const shown = figures();
  const barred = h("p.bad");
  const explained = (code) =>
    code === "in_default" ? t("in default: pay what is overdue into your escrow to trade again") : word(code);
  function update() {
    const { account } = desk;
    if (!account) return;
    const money = (amount) => `${price(amount)} ${account.currency}`;
    shown.set({
      [t("Available")]: money(account.available),
      [t("Reserved")]: money(account.reserved),
      [t("Balance")]: money(account.balance),
      [t("Receivable")]: money(account.receivable),
      [t("Owed")]: money(account.owed ?? 0),
    });
    setText(barred, account.barred?.map(explained).join(", ") ?? "");
  }
  return { element: h("section.panel", { "aria-label": t("Funds") }, shown.element, barred), update };
}

function board({ link }, desk, draw) {
  const best = (side, at) => (row) => desk.levels(row.contract, side)[0]?.[at];
  const of = (row) => desk.statistics.get(row.contract) ?? {};
  const then = (read, format) => (row) => format(read(row));
  const delivery = (row) => `${row.day.slice(5)} ${row.delivery_start.slice(11, 16)}`;
  const list = table(
    [
      column(t("Zone"), (row) => row.zone, link.rules.zones.length > 1 ? "wide zone" : "none"),
      column(t("Delivery"), delivery),
      column(t("Period"), (row) => row.period, link.rules.period_minutes.length > 1 ? "" : "wide"),
      numeric(t("MW"), then(best("bids", 1), power), "wide dim"),
      numeric(t("Bid"), then(best("bids", 0), price), "bid"),
      numeric(t("Ask"), then(best("asks", 0), price), "ask"),
      numeric(t("MW"), then(best("asks", 1), power), "wide dim"),
      numeric(t("Last"), (row) => price(of(row).last), "wide"),
      numeric(t("Volume"), (row) => power(of(row).volume || null), "wide"),
      numeric(t("Position"), (row) => position(desk.netSold(row))),
      numeric(t("Gate"), (row) => (row.status === "open" ? countdown(row.closes) : word(row.status)), "gate"),
    ],
    {
      key: (row) => row.contract,
      kind: (row) =>
        `${row.contract === desk.chosen ? "chosen" : ""} ${row.status !== "open" || row.closes - now() < SOON_MS ? "soon" : ""}`,
      pick: (row) => {
        attempt(() => desk.choose(row.contract));
        document.querySelector(".depth").scrollIntoView({ block: "nearest" });
      },
      empty: t("No contract is open."),
    },
  );
  const zones = link.rules.zones.map((zone) => zone.name);
  const zone = choiceField(t("Zone"), [["", t("All")], ...zones], draw);
  const lengths = link.rules.period_minutes.map((minutes) => [minutes, t("{0} min", minutes)]);
  const length = choiceField(t("Period"), [["", t("All")], ...lengths], draw);
  // A phone has no room for the zone's column.
  if (matchMedia("(max-width: 700px)").matches) zone.offer(zones);
  zone.element.hidden = zones.length < 2;
  length.element.hidden = lengths.length < 2;
  const fits = (row) =>
    [undefined, row.zone].includes(zone.value()) && [undefined, String(row.minutes)].includes(length.value());
  const update = () =>
    list.update([...desk.contracts.values()].filter(fits).sort((a, b) => a.closes - b.closes));
  return { element: panel(t("Contracts"), bar(zone.element, length.element), list.element), update };
}

function ladder(desk, fill) {
  const title = h("p.contract");
  const isOwn = (row) => own.has(`${row.side} ${row.price}`);
  let own = new Set();
  let centred = null;
  const list = table(
    [
      numeric(t("Bid"), (row) => (row.side === "buy" ? power(row.quantity) : ""), "bid"),
      numeric(t("Price"), (row) => price(row.price)),
      numeric(t("Ask"), (row) => (row.side === "sell" ? power(row.quantity) : ""), "ask"),
    ],
    {
      key: (row) => `${row.side} ${row.price}`,
      kind: (row) => `${row.side} ${isOwn(row) ? "own" : ""}`,
      // The ticket takes all that lies up to this price.
      pick: (row) =>
        fill({ side: row.side === "buy" ? "sell" : "buy", price: row.price, quantity: row.total }),
      empty: t("The book is empty."),
    },
  );
  function rows(side, name) {
    let total = 0;
    return desk.levels(desk.chosen, name).map(([price, quantity]) => {
      total = Math.round((total + quantity) * 1000) / 1000;
      return { side, price, quantity, total };
    });
  }
  function update() {
    own = new Set();
    for (const each of desk.orders.values())
      if (each.contract === desk.chosen && each.active) own.add(`${each.side} ${each.price}`);
    const [asks, bids] = [rows("sell", "asks").reverse(), rows("buy", "bids")];
    list.update([...asks, ...bids]);
    setText(title, desk.chosen ?? "");
    if (centred !== desk.chosen && bids.length > 1) {
      centred = desk.chosen;
      list.element.scrollTop = list.line(`buy ${bids[0].price}`).offsetTop - list.element.clientHeight / 2;
    }
  }
  return { element: panel(t("Depth"), title, list.element), update };
}

function prices({ signal }, desk, draw) {
  const spans = [60, 5].map((minutes) => [minutes, t("{0} min", minutes)]);
  const span = choiceField(t("Time"), [...spans, ["", t("All")]], draw);
  span.control.value = spans[0][0];
  const lines = [
    { label: t("Trades"), colour: "accent", step: true, dots: 5 },
    { label: t("Day-ahead price"), colour: "blue", dash: true },
  ];
  const drawing = chart(
    t("Prices"),
    { label: t("Time"), text: clock, steps: TIME_STEPS },
    lines,
    signal,
    170,
  );
  let drawn;
  function update() {
    const dayAhead = desk.dayAheadPrice(desk.contracts.get(desk.chosen));
    const end = Math.ceil(now() / 5000) * 5000;
    if (
      drawn ===
      (drawn = `${desk.chosen} ${desk.tape.at(-1)?.trade_id} ${desk.tape.length} ${dayAhead} ${end} ${span.value()}`)
    )
      return;
    const from = end - 60000 * (span.value() ?? Infinity);
    const shown = desk.tape.filter((trade) => Date.parse(trade.time) >= from);
    const times = shown.map((trade) => Date.parse(trade.time));
    const edges = [Math.min(times[0] ?? end, end - 60000) - 1000, Math.max(times.at(-1) ?? end, end) + 1000];
    const all = [edges[0], ...times, edges[1]];
    drawing.draw(
      all,
      [null, ...shown.map((trade) => trade.price), null],
      all.map(() => dayAhead),
    );
  }
  return { element: panel(t("Prices"), bar(span.element), drawing.element), update };
}
