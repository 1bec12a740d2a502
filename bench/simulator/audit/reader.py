"""Following the log entry by entry, and checking each thing as it happens."""

import json
from collections import Counter, defaultdict
from datetime import date
from fractions import Fraction
from typing import Any

from bench.simulator.audit import log
from bench.simulator.audit.log import Delivery, Event, Written, require
from bench.simulator.audit.permits import Permits
from bench.simulator.audit.trades import Trades

Fact = dict[str, Any]
_NOMINATION_NS = 30 * 60 * 10**9
# A statement rounds three sums, and the VAT on each.
_ROUNDING = Fraction(4, 100)


class Reader:
    def __init__(self, seen: Counter[str]) -> None:
        self.seen = seen
        self.names: list[str] = []
        self.permits, self.trades = Permits(self.names), Trades()
        self.auctions_under_way: set[date] = set()
        self.auction_days: set[date] = set()
        self.invoiced: dict[int, tuple[int, Fraction]] = {}  # the TSO's debtors, by invoice
        self.paid_in = Fraction()
        self._posted: dict[str, Fraction] = defaultdict(Fraction)
        self._owners: dict[int, int | None] = {}  # of the tokens
        self._revoked: set[int] = set()
        self._scheduled: dict[int, Fact] = {}
        self._bills: dict[int, Fact] = {}
        self._entry = Written(0, 0, 0, b"", b"", b"")

    def read(self, entry: Written) -> None:
        require(entry.number == self._entry.number + 1, f"entry {entry.number} is out of turn")
        require(entry.time_ns >= self._entry.time_ns, "the log's time runs backwards")
        require(entry.time_ns <= entry.true_ns, "a wrong clock has moved the market")
        self._entry = entry
        for event in log.events_of(entry):
            self._event(event)
        facts = json.loads(entry.facts or "[]", parse_float=str)
        if entry.instruction and not any(fact["type"] == "postponed" for fact in facts):
            self._carried_out(json.loads(entry.instruction, parse_float=str))
        for fact in facts:
            if note := getattr(self, f"_on_{fact['type']}", None):
                note(fact)

    def _carried_out(self, request: Fact) -> None:
        self.permits.carried_out(request, self._entry.time_ns)
        if request["type"] == "deposit":
            self.paid_in += Fraction(request["amount"])
        elif request["type"] == "withdraw":
            self.paid_in -= Fraction(request["amount"])

    def _require_standing(self, who: int, act: str) -> None:
        is_barred = self.permits.is_barred(who, self._entry.time_ns)
        require(not is_barred, f"{self.names[who]} {act} while it is barred")

    def _require_nominable(self, delivery: Delivery) -> None:
        is_in_time = self._entry.true_ns <= delivery.start_ns - _NOMINATION_NS
        require(is_in_time, f"a period of {delivery.day} is traded too late to be nominated")

    def _event(self, event: Event) -> None:
        if event.happened == log.REJECTED:
            return
        trades, who, delivery = self.trades, event.participant, Delivery.of_key(event.contract)
        before = trades.open_orders.pop(event.order_id, None)
        if event.is_active and event.happened != log.CANCELLED:
            # A trade's event has the price of the trade, and not the order's limit.
            is_trade = before is not None and event.happened == log.TRADED
            price = before.price if before and is_trade else event.price
            trades.open_orders[event.order_id] = event._replace(price=price)
        if event.happened == log.ACCEPTED:
            is_early = delivery.day in self.auctions_under_way
            require(
                not is_early, f"intraday trading for {delivery.day} opens before its auction ends"
            )
            if (agent := self._owners[event.token_id]) is not None:
                self._require_standing(agent, "enters an order")
        elif event.happened == log.DEACTIVATED:
            self.seen["orders_deactivated"] += 1
        elif event.happened == log.TRADED:
            self.seen["intraday_trades"] += event.is_sale
            self._require_standing(who, "trades")
            self._require_nominable(delivery)
            terms = event.contract, bool(event.is_sale), event.price, event.power_kw, event.fee
            trades.add("intraday", who, *terms)
            for place in delivery.places(who) if event.is_sale else ():
                limit_kw = self.permits.intraday_limit_kw(place)
                is_within = limit_kw is None or trades.net_sold_kw("intraday", place) <= limit_kw
                require(is_within, f"a sale passes the limit of {self.permits.describe(place)}")

    def _on_posted(self, fact: Fact) -> None:
        for account, cents in fact["legs"].items():
            self._posted[account] += Fraction(cents, 100)

    def _on_escrow_moved(self, fact: Fact) -> None:
        who, amount = fact["participant"], Fraction(fact["amount"])
        name = self.names[who]
        self._posted[f"escrow:{name}"] += amount
        left = (
            self._posted[f"escrow:{name}"] - self.trades.set_aside(who) - self.trades.reserved(who)
        )
        is_square = amount > 0 or left >= max(-self._posted[f"tso-owed:{name}"], Fraction())
        require(is_square, f"{name} withdraws reserved or owed money")

    def _on_participant_registered(self, fact: Fact) -> None:
        self.names.append(fact["name"])

    def _on_token_granted(self, fact: Fact) -> None:
        self._owners[fact["token"]["token_id"]] = fact["token"]["participant"]

    def _on_token_revoked(self, fact: Fact) -> None:
        self._revoked.add(fact["token_id"])

    def _on_postponed(self, fact: Fact) -> None:
        self._scheduled[fact["schedule_id"]] = fact

    def _on_unscheduled(self, fact: Fact) -> None:
        scheduled = self._scheduled.pop(fact["schedule_id"])
        if "refusal" not in fact:
            require(scheduled["actor"] not in self._revoked, "a revoked token's request has run")
            self._carried_out(json.loads(scheduled["request"], parse_float=str))

    def _on_large_sale_noted(self, fact: Fact) -> None:
        if fact["sale"]["confirmed"] is False:
            self.seen["sales_refused"] += 1
            self.permits.suspend(fact["participant"], fact["sale"]["asked_ns"])

    def _on_auction_orders_set(self, fact: Fact) -> None:
        self.auctions_under_way.add(day := date.fromisoformat(fact["day"]))
        self.auction_days.add(day)

    def _on_auction_shortened(self, fact: Fact) -> None:
        self.seen["auctions_shortened"] += 1

    def _on_auction_staged(self, fact: Fact) -> None:
        day, phase = date.fromisoformat(fact["day"]), fact["stage"]["phase"]
        if phase in ("held", "cancelled", "cleared"):
            self.seen[f"auctions_{phase}"] += 1
        if phase in ("cancelled", "cleared"):
            self.auctions_under_way.discard(day)
            places = (place for place in self.permits.auction_limits_kw if place[2] == day)
            net_kw = {place: self.trades.net_sold_kw("day_ahead", place) for place in places}
            self.permits.auction_ended(day, net_kw)

    def _on_auction_cleared(self, fact: Fact) -> None:
        require(not self.permits.is_halted, f"the auction for {fact['day']} clears in a halt")
        for who, _, contract, is_sale, price, power_kw, fee, *_ in fact["trades"]:
            delivery = Delivery.of_key(contract)
            self._require_standing(who, "trades in the auction")
            self._require_nominable(delivery)
            self.trades.add("day_ahead", who, contract, bool(is_sale), price, power_kw, fee)
            for place in delivery.places(who) if is_sale else ():
                sold_kw = self.trades.power_kw["day_ahead", True][place]
                limit_kw = self.permits.auction_limits_kw.get(place, sold_kw)
                is_allowed = sold_kw <= limit_kw and not self.permits.is_refused(who, delivery.day)
                require(
                    is_allowed, f"the auction passes the limit of {self.permits.describe(place)}"
                )

    def _on_bilaterals_validated(self, fact: Fact) -> None:
        for seller, buyer, *_ in fact["contracts"]:
            self.seen["bilaterals"] += 1
            self._require_standing(seller, "gets a bilateral contract")
            self._require_standing(buyer, "gets a bilateral contract")

    def _on_trade_reversed(self, fact: Fact) -> None:
        trade = fact["trade"]
        self.seen["recalls"] += 1
        start_ns = Delivery.of_key(trade["contract"]).start_ns
        require(self._entry.true_ns < start_ns, "a trade is recalled after its delivery began")
        for is_sale, (who, _, fee) in zip((False, True), trade["parties"], strict=True):
            terms = trade["contract"], is_sale, trade["price"], -trade["power_kw"], fee
            self.trades.add("intraday", who, *terms)

    def _on_invoice_advanced(self, fact: Fact) -> None:
        notice = fact["notice"]
        self._bills[notice["invoice"]] = fact
        if notice["stage"] == "paid":
            self.seen["invoices_paid"] += 1
            self.seen["kopiyky_waived"] += int(100 * Fraction(notice.get("waived", 0)))
            if self.permits.overdue.pop(("operator", notice["invoice"]), None) is None:
                self._collected(fact)

    def _on_invoice_overdue(self, fact: Fact) -> None:
        bill, key = self._bills[fact["invoice"]], ("operator", fact["invoice"])
        is_corrected = any(item["revision"] > 1 for item in bill["notice"]["items"])
        require(
            is_corrected, f"invoice {fact['invoice']} is overdue, though its trades were covered"
        )
        if key not in self.permits.overdue:
            self.seen["defaults"] += 1
            self._collected(bill)
        self.permits.overdue[key] = bill["participant"], Fraction(fact["unpaid"], 100)

    def _collected(self, bill: Fact) -> None:
        for item in bill["notice"]["items"]:
            if item["revision"] == 1:
                key = bill["participant"], date.fromisoformat(item["day"]), item["market"]
                require(key in self.trades.unpaid, f"{key} is invoiced twice, or for nothing")
                error = Fraction(item["amount"]) - self.trades.unpaid.pop(key).net
                require(abs(error) <= _ROUNDING, f"{key} is invoiced {float(error)} off its trades")

    def _on_monthly_invoice_advanced(self, fact: Fact) -> None:
        notice, who = fact["notice"], fact["participant"]
        number, debt = notice["invoice"], (who, Fraction(notice["unpaid"]))
        was_overdue = self.permits.overdue.pop(("tso", number), None)
        self.invoiced.pop(number, None)
        if notice["stage"] == "overdue":
            self.seen["defaults"] += was_overdue is None
            self.permits.overdue["tso", number] = debt
        elif notice["stage"] == "paid":
            self.seen["monthly_invoices_paid"] += 1
        elif Fraction(notice["amount"]) < 0:
            self.invoiced[number] = debt
