// All that the intraday screen knows, kept up to date from the exchange. It draws nothing.

import { throttled } from "../dom.js";
import { addDays, parts, today } from "../format.js";
import { auctionOn } from "./periods.js";

const BOARD_VIEW = { channel: "book", depth: 1, interval_ms: 250 };
const LADDER_VIEW = { channel: "book", depth: 12, interval_ms: 100 };
const TRADES_KEPT = 500;

export class Desk {
  contracts = new Map();
  books = new Map();
  statistics = new Map();
  positions = new Map();
  dayAhead = new Map();
  orders = new Map();
  ownTrades = [];
  tape = [];
  account = null;
  chosen = null;

  constructor(stage, changed) {
    this.stage = stage;
    this.changed = changed;
    const later = (load, ms) => throttled(stage.quietly(load), ms);
    this.reloadContracts = later(() => this.#loadContracts(), 500);
    this.reloadAccount = later(() => this.#loadAccount(), 300);
    this.reloadPositions = later(() => this.#loadPositions(), 1000);
    this.#listenToMarket();
    this.#listenToOwn();
    stage.keep(() => this.#start());
    stage.every(5000, this.reloadAccount);
    stage.signal.addEventListener("abort", () => {
      for (const channel of ["book", "statistics", "trades"])
        stage.ask("unsubscribe", { channel }).catch(() => {});
    });
  }

  #on(types, apply) {
    this.stage.on(types, (message) => {
      apply(message);
      this.changed();
    });
  }

  #listenToMarket() {
    this.#on("book_snapshot", ({ contract, bids, asks }) =>
      this.books.set(contract, { bids: new Map(bids), asks: new Map(asks) }),
    );
    this.#on("book_update", (update) => {
      for (const side of ["bids", "asks"]) {
        const levels = this.books.get(update.contract)?.[side];
        for (const [price, quantity] of update[side])
          quantity ? levels?.set(price, quantity) : levels?.delete(price);
      }
    });
    this.#on("contract_statistics", (message) => this.statistics.set(message.contract, message));
    this.#on("public_trade", (trade) => trade.contract === this.chosen && keepLatest(this.tape, trade));
    this.#on(
      "public_trade_recalled",
      ({ trade_id }) => (this.tape = this.tape.filter((each) => each.trade_id !== trade_id)),
    );
    this.#on("contract_status auction_status", (message) => message.request_id || this.reloadContracts());
  }

  #listenToOwn() {
    const change = ({ client_order_id }, changes) => {
      const order = { client_order_id, active: true, ...this.orders.get(client_order_id), ...changes };
      if (order.remaining && order.contract) this.orders.set(client_order_id, order);
      else this.orders.delete(client_order_id);
      this.reloadAccount();
    };
    const terms = ({ order_id, contract, side, price, quantity, revision }) => ({
      order_id,
      contract,
      side,
      price,
      remaining: quantity,
      revision,
    });
    this.#on("order_accepted order_modified order_refilled", (event) => change(event, terms(event)));
    this.#on("order_activated", (event) => change(event, { ...terms(event), active: true }));
    this.#on("order_deactivated", (event) => change(event, { active: false, revision: event.revision }));
    this.#on("order_cancelled", (event) => change(event, { remaining: 0 }));
    this.#on("trade", (trade) => {
      change(trade, { remaining: trade.remaining, revision: trade.revision });
      keepLatest(this.ownTrades, trade);
      this.reloadPositions();
    });
    this.#on("trade_recalled", ({ trade_id }) => {
      this.ownTrades = this.ownTrades.filter((each) => each.trade_id !== trade_id);
      this.reloadPositions();
    });
    // These replace what events have built, at their own place in the stream.
    this.#on(
      "orders",
      ({ orders }) => (this.orders = new Map(orders.map((each) => [each.client_order_id, each]))),
    );
  }

  async #start() {
    const { ask } = this.stage;
    this.books.clear();
    const asked = [
      ask("subscribe", BOARD_VIEW),
      ask("subscribe", { channel: "statistics" }),
      ask("list_orders"),
    ];
    const own = ask("list_trades", { own: true }).then(
      ({ trades }) => (this.ownTrades = merged(trades, this.ownTrades)),
    );
    await Promise.all([...asked, own, this.#loadContracts(), this.#loadAccount()]);
    await this.choose(this.chosen ?? this.contracts.keys().next().value);
  }

  #days() {
    return new Set([today(), addDays(today(), 1), ...[...this.contracts.values()].map((each) => each.day)]);
  }

  async #loadContracts() {
    const { ask, link } = this.stage;
    const { contracts } = await ask("list_contracts");
    this.contracts = new Map(
      contracts.map((each) => [
        each.contract,
        { ...each, ...parts(each.contract), closes: Date.parse(each.closes_at) },
      ]),
    );
    for (const known of [this.books, this.statistics]) {
      for (const name of known.keys()) if (parts(name).day < today()) known.delete(name);
    }
    for (const day of link.rules.auction ? this.#days() : []) {
      for (const each of (await auctionOn(ask, day)).prices ?? [])
        this.dayAhead.set(each.contract, each.price);
    }
    await this.#loadPositions();
  }

  async #loadAccount() {
    this.account = await this.stage.ask("get_account");
    this.changed();
  }

  async #loadPositions() {
    // Just after market time has leapt, the page's today may be long past.
    const orNone = (error) => (error.code === "no_positions" ? { positions: [] } : Promise.reject(error));
    const replies = await Promise.all(
      [...this.#days()].map((day) => this.stage.ask("get_positions", { day }).catch(orNone)),
    );
    this.positions = new Map(
      replies.flatMap(({ positions }) => positions.map((each) => [each.contract, each.net])),
    );
    this.changed();
  }

  async choose(contract) {
    if (!contract) return;
    const { ask } = this.stage;
    const left = this.chosen;
    Object.assign(this, { chosen: contract, tape: [] });
    this.changed();
    const asked = [ask("unsubscribe", { channel: "trades" })];
    if (left) asked.push(ask("subscribe", { ...BOARD_VIEW, contracts: [left] }));
    asked.push(
      ask("subscribe", { ...LADDER_VIEW, contracts: [contract] }),
      ask("subscribe", { channel: "trades", contracts: [contract] }),
    );
    const [{ trades }] = await Promise.all([ask("list_trades", { contract }), ...asked]);
    if (contract === this.chosen) this.tape = merged(trades, this.tape);
    this.changed();
  }

  /** [price, quantity], best first. */
  levels(contract, side) {
    const levels = [...(this.books.get(contract)?.[side] ?? [])];
    return levels.sort(([a], [b]) => (side === "bids" ? b - a : a - b));
  }

  /** The mean of a figure that is kept by periods of another length, over a contract. */
  #across(values, { zone, day, first, minutes }, length, missing) {
    const [from, to] = [Math.floor(((first - 1) * minutes) / length), Math.ceil((first * minutes) / length)];
    const letters = { 60: "H", 30: "HH", 15: "Q" }[length];
    let sum = 0;
    for (let n = from + 1; n <= to; n++)
      sum += values.get(`${zone}:${day}:${letters}${String(n).padStart(2, "0")}`) ?? missing;
    return Number.isNaN(sum) ? null : sum / (to - from);
  }

  netSold(contract) {
    return this.#across(this.positions, contract, Math.min(...this.stage.link.rules.period_minutes), 0);
  }

  dayAheadPrice(contract) {
    const { auction } = this.stage.link.rules;
    return auction && contract ? this.#across(this.dayAhead, contract, auction.minutes, NaN) : null;
  }
}

function keepLatest(trades, trade) {
  if (trades.push(trade) > 2 * TRADES_KEPT) trades.splice(0, TRADES_KEPT);
}

/** A list, and the trades that have come live since it was made. */
function merged(listed, live) {
  const last = listed.at(-1)?.trade_id ?? 0;
  return [...listed, ...live.filter((each) => each.trade_id > last)];
}
