"""Who may trade and how much, worked out from what the operator and the TSO have asked for."""

from collections import defaultdict
from datetime import date, timedelta
from fractions import Fraction
from typing import Any

from bench.simulator.audit.log import ZONES, Delivery, Place, day_of, midnight_ns

_CONDITIONS = ("access", "imbalance_agreement", "market_agreement")
_SUSPENSION = timedelta(2)  # as the story's rulebook has it


class Permits:
    def __init__(self, names: list[str]) -> None:
        self._names = names
        self.is_halted = False
        self.trade_limits: dict[int, Fraction] = {}
        self.auction_limits_kw: dict[Place, int] = {}
        self.overdue: dict[tuple[str, int], tuple[int, Fraction]] = {}  # by creditor and invoice
        self._refused: set[tuple[int, date]] = set()
        self._tso_limits_kw: dict[Place, int] = {}
        self._left_by_auction_kw: dict[Place, int] = {}
        self._failed: dict[int, set[str]] = defaultdict(set)
        self._suspensions: dict[int, tuple[int, int]] = {}

    def carried_out(self, request: dict[str, Any], time_ns: int) -> None:
        kind = request["type"]
        if kind in ("halt", "resume") and "zone" not in request:
            self.is_halted = kind == "halt"
        if request.get("participant") not in self._names:
            return
        who = self._names.index(request["participant"])
        if kind == "set_standing":
            for condition in request.keys() & _CONDITIONS:
                failed = self._failed[who]
                (failed.discard if request[condition] else failed.add)(condition)
        elif kind == "set_trade_limit":
            self.trade_limits.pop(who, None)
            if "amount" in request:
                self.trade_limits[who] = Fraction(request["amount"])
        elif kind in ("set_sale_limit", "set_auction_sale_limit"):
            self._limit_sales(who, request)
        elif kind == "confirm_sales" and not request["confirmed"]:
            self._refused.add((who, date.fromisoformat(request["day"])))

    def _limit_sales(self, who: int, request: dict[str, Any]) -> None:
        is_intraday = request["type"] == "set_sale_limit"
        limits_kw = self._tso_limits_kw if is_intraday else self.auction_limits_kw
        for place in Delivery.of_name(request["contract"]).places(who):
            limits_kw.pop(place, None)
            self._left_by_auction_kw.pop(place, None)
            if "quantity" in request:
                limits_kw[place] = int(Fraction(request["quantity"]) * 1000)

    def suspend(self, who: int, asked_ns: int) -> None:
        first_day = day_of(asked_ns) + timedelta(1)
        self._suspensions[who] = midnight_ns(first_day), midnight_ns(first_day + _SUSPENSION)

    def auction_ended(self, day: date, net_sold_kw: dict[Place, int]) -> None:
        for place, limit_kw in self.auction_limits_kw.items():
            if place[2] == day:
                self._left_by_auction_kw[place] = max(limit_kw - net_sold_kw.get(place, 0), 0)

    def is_refused(self, who: int, day: date) -> bool:
        return (who, day) in self._refused

    def is_in_default(self, who: int) -> bool:
        return any(debtor == who for debtor, _ in self.overdue.values())

    def is_barred(self, who: int, time_ns: int) -> bool:
        from_ns, until_ns = self._suspensions.get(who, (0, 0))
        return bool(self._failed[who]) or self.is_in_default(who) or from_ns <= time_ns < until_ns

    def intraday_limit_kw(self, place: Place) -> int | None:
        if self.is_refused(place[0], place[2]):
            return 0
        limits = (each.get(place) for each in (self._tso_limits_kw, self._left_by_auction_kw))
        return min((limit for limit in limits if limit is not None), default=None)

    def describe(self, place: Place) -> str:
        who, zone, day, quarter = place
        return f"{self._names[who]} in {ZONES[zone]} on {day}, quarter {quarter + 1}"
