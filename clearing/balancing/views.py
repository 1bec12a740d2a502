"""The balancing market as messages show it. Given `who`, only that participant's part."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from clearing.balancing.book import Steps
from clearing.balancing.facts import Lack
from clearing.balancing.model import Activation, Direction, Need, PeriodResult
from clearing.registry.units import Units
from wattbook.contracts import Contract
from wattbook.messages import balancing as messages
from wattbook.units import KW_PER_MW, PRICE_SCALE, power_text, price_text


class Views:
    def __init__(self, units: Units) -> None:
        self._units = units

    def _name(self, zone: int | str, day: date, period: int) -> str:
        calendar = self._units.in_force.calendar
        number = calendar.zone_number(zone) if isinstance(zone, str) else zone
        minutes = min(calendar.rules.period_minutes)
        return calendar.name(Contract(number, day, minutes, period, period).key)

    def _shows(self, unit: str, who: int | None) -> bool:
        return who in (None, self._units.state.units[unit].owner)

    def bid(
        self, at: Contract, unit: str, direction: Direction, steps: Steps
    ) -> messages.BalancingBid:
        contract = self._name(self._units.state.units[unit].zone, at.day, at.first)
        shown = [
            messages.BalancingStep(Decimal(price_text(p)), Decimal(power_text(kw)), whole)
            for p, kw, whole in steps
        ]
        return messages.BalancingBid(unit, contract, direction, shown)

    def need(self, day: date, need: Need) -> messages.NeedInfo:
        contract, quantity = self._name(need.zone, day, need.period), need.power_kw / KW_PER_MW
        return messages.NeedInfo(
            contract, need.direction, quantity, need.purpose, need.unit or None
        )

    def lacks(
        self, day: date, period: int, lacks: Iterable[Lack], who: int | None = None
    ) -> list[messages.UnitPower]:
        return [
            messages.UnitPower(
                each.unit,
                self._name(each.zone, day, period),
                each.direction,
                each.power_kw / KW_PER_MW,
            )
            for each in lacks
            if self._shows(each.unit, who)
        ]

    def dispatch(self, day: date, each: Activation) -> messages.Dispatch:
        bid, figures = each.bid, (each.power_kw / KW_PER_MW, each.price / PRICE_SCALE, each.amount)
        contract = self._name(bid.zone, day, bid.period)
        return messages.Dispatch(bid.unit, contract, bid.direction, each.purpose, *figures)

    def period(
        self, day: date, result: PeriodResult, who: int | None = None
    ) -> messages.BalancingPeriod:
        contract = self._name(result.zone, day, result.period)
        prices = result.up_price, result.down_price, result.imbalance_price
        up, down, imbalance = (None if price is None else price / PRICE_SCALE for price in prices)
        activations = (each for each in result.activations if self._shows(each.bid.unit, who))
        departures = [
            messages.UnitPower(
                each.bid.unit, contract, each.bid.direction, each.power_kw / KW_PER_MW, each.reason
            )
            for each in result.departures
            if self._shows(each.bid.unit, who)
        ]
        return messages.BalancingPeriod(
            contract, result.system, up, down, imbalance,
            [self.dispatch(day, each) for each in activations],
            [self.need(day, need) for need in result.unmet if who is None],
            departures,
        )  # fmt: skip
