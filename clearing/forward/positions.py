"""Positions in all three markets, and their allocation to units (Market Design 6.5, 6.6)."""

from collections.abc import Callable
from datetime import date
from functools import cache, partial
from typing import TypeAlias

from msgspec import Struct

from clearing.auction.facts import AuctionCleared
from clearing.context import Context
from clearing.forward import facts
from clearing.registry.daily import Daily, Profile, add_power, period_of
from clearing.registry.units import Unit, Units
from wattbook.contracts import Contract
from wattbook.errors import RefusedError
from wattbook.messages import forward as messages
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.records import Side
from wattbook.segments import Decision, Stamp, answers, applies, decides
from wattbook.units import KW_PER_MW, MINUTE_NS, NEVER, limit_kw, power_text

_RULE = "Market Design 6.6"
_DAYS_AHEAD = 5  # as far as the intraday market keeps positions
# A unit's kW in a slot. Injection is positive.
Outputs: TypeAlias = Callable[[Unit, int], int]
# The intraday net sales that some outputs rest on, by participant and period.
IntradayRead: TypeAlias = dict[tuple[int, Contract], int]


class PositionsDay(Struct):
    """Sales less purchases. The first three are by participant, and the others by unit."""

    bilateral: dict[int, Profile] = {}
    day_ahead: dict[int, Profile] = {}
    imported: dict[int, Profile] = {}
    named: dict[str, Profile] = {}  # by the contracts and orders that name the unit
    allocated: dict[str, Profile] = {}
    fixed_periods: int = 0


class PositionsState(Struct):
    days: dict[date, PositionsDay] = {}


class Positions(Daily[PositionsState]):
    def __init__(self, context: Context, units: Units) -> None:
        self.state = PositionsState()
        self.in_force = context.in_force
        self._context = context
        self._units = units
        self.restored()

    @property
    def _minutes(self) -> int:
        return min(self.in_force.rules.period_minutes)

    def _of(self, slot: int) -> PositionsDay:
        return self.state.days.get(period_of(slot).day) or PositionsDay()

    def _kept(self, day: date) -> PositionsDay:
        if day not in self.state.days:
            self.state.days[day] = PositionsDay()
        return self.state.days[day]

    def named_kw(self, unit: str, slot: int) -> int:
        return self._of(slot).named.get(unit, {}).get(slot, 0)

    def _parts_kw(self, who: int, slot: int) -> list[int]:
        day = self._of(slot)
        parts = day.bilateral, day.day_ahead, day.imported
        return [part.get(who, {}).get(slot, 0) for part in parts]

    def domestic_kw(self, who: int, slot: int) -> int:
        """Net sales before the intraday market that no import covers."""
        bilateral_kw, day_ahead_kw, imported_kw = self._parts_kw(who, slot)
        return bilateral_kw + day_ahead_kw - imported_kw

    def unit_positions_kw(self, who: int, slot: int) -> dict[str, int]:
        """The latest allocation, or else the position after the auction: each unit gives what was
        sold in its name, and the rest fills the units in the order they were registered."""
        day, period = self._of(slot), period_of(slot)
        owned = self._units.owned(who, period.zone)
        allocated = {unit.name: day.allocated.get(unit.name, {}).get(slot) for unit in owned}
        if period.first <= day.fixed_periods or set(allocated.values()) != {None}:
            return {name: power_kw or 0 for name, power_kw in allocated.items()}
        shares = {unit.name: self.named_kw(unit.name, slot) for unit in owned}
        rest_kw = max(self.domestic_kw(who, slot) - sum(shares.values()), 0)
        for unit in owned:
            extra_kw = min(rest_kw, max(self._units.usable_kw(unit, slot) - shares[unit.name], 0))
            shares[unit.name] += extra_kw
            rest_kw -= extra_kw
        return shares

    def outputs(self, intraday_read: IntradayRead | None = None) -> Outputs:
        """For one decision: it works out an owner's units together, and then remembers them."""
        owners_kw = cache(partial(self._outputs_kw, {} if intraday_read is None else intraday_read))
        return lambda unit, slot: owners_kw(unit.owner, slot)[unit.name]

    def has_moved(self, intraday_read: IntradayRead) -> bool:
        now_kw = self._context.intraday_net_sold
        return any(now_kw(*place) != [power_kw] for place, power_kw in intraday_read.items())

    def _outputs_kw(self, intraday_read: IntradayRead, who: int, slot: int) -> dict[str, int]:
        """Net purchases fill a participant's loads as sales fill its units."""
        outputs_kw, period = self.unit_positions_kw(who, slot), period_of(slot)
        if loads := self._units.owned(who, period.zone, loads=True):
            (intraday_kw,) = self._context.intraday_net_sold(who, period)
            intraday_read[who, period] = intraday_kw
            bought_kw = sum(outputs_kw.values()) - self.domestic_kw(who, slot) - intraday_kw
            for load in loads:
                available_kw = self._units.available_kw(load, slot)
                outputs_kw[load.name] = -min(max(bought_kw, 0), available_kw)
                bought_kw -= available_kw
        return outputs_kw

    def check_kept(self, day: date, stamp: Stamp) -> None:
        if not -1 <= (day - self.in_force.calendar.day_of(stamp.time_ns)).days <= _DAYS_AHEAD:
            kept = f"positions are kept from yesterday to {_DAYS_AHEAD} days ahead"
            raise RefusedError("no_positions", f"{kept}; for earlier days see the exports")

    @answers
    def get_positions(self, query: messages.GetPositions, stamp: Stamp) -> Rows:
        who = self._context.roster.subject(query.participant, stamp)
        self.check_kept(query.day, stamp)
        reply = messages.PositionList(self._context.roster.name(who), [])
        rows = self._rows(who, query.day, *cursor_numbers(query))
        return Rows(reply, "positions", rows, query.limit)

    def _rows(self, who: int, day: date, first_slot: int) -> Section:
        calendar = self.in_force.calendar
        count = calendar.period_count(day, self._minutes)
        for zone in range(len(calendar.rules.zones)):
            whole = Contract(zone, day, self._minutes, 1, count)
            intraday = self._context.intraday_net_sold(who, whole)
            for slot, intraday_kw in zip(self.slots(whole), intraday, strict=True):
                if slot >= first_slot:
                    position = self._shown(who, slot, intraday_kw)
                    yield None if position is None else (slot, position)

    def _shown(self, who: int, slot: int, intraday_kw: int) -> messages.PositionInfo | None:
        *earlier, imported_kw = self._parts_kw(who, slot)
        parts = *earlier, intraday_kw, sum(earlier) + intraday_kw, imported_kw
        shares = self.unit_positions_kw(who, slot)
        if not (any(parts) or any(shares.values())):
            return None
        bilateral, ahead, within, net, imported = (kw / KW_PER_MW for kw in parts)
        units = {name: kw / KW_PER_MW for name, kw in shares.items()}
        figures = bilateral, ahead, within, net, imported, units
        return messages.PositionInfo(self.in_force.calendar.name(slot), *figures)

    def _gate_ns(self, contract: Contract) -> int:
        minutes = self.in_force.rules.forward.allocation_minutes
        return self.in_force.calendar.start_ns(contract) - minutes * MINUTE_NS

    @decides
    def allocate(self, request: messages.AllocatePosition, stamp: Stamp) -> Decision:
        who, contract = stamp.participant, self.coming(request.contract, stamp)
        assert who is not None
        self.check_kept(contract.day, stamp)
        slots = self.slots(contract)
        is_fixed = Contract.from_key(slots[0]).first <= self._of(slots[0]).fixed_periods
        if is_fixed or stamp.time_ns >= self._gate_ns(contract):
            raise RefusedError("gate_closed", f"{request.contract} is past allocation", _RULE)
        shares = {unit.name: 0 for unit in self._units.owned(who, contract.zone)}
        for name, quantity in request.units.items():
            shares[self._units.find(name, who, contract.zone).name] = limit_kw(quantity)
        if not shares:
            raise RefusedError("unknown_unit", "you have no unit in this zone")
        given_kw = sum(shares.values()) - limit_kw(request.offtake)
        intraday = self._context.intraday_net_sold(who, contract)
        for slot, intraday_kw in zip(slots, intraday, strict=True):
            if given_kw != (due_kw := self.domestic_kw(who, slot) + intraday_kw):
                position = f"{power_text(due_kw)} MW in {self.in_force.calendar.name(slot)}"
                problem = f"this sums to {power_text(given_kw)} MW; your position is {position}"
                raise RefusedError("position_mismatch", problem, _RULE)
            for name, power_kw in shares.items():
                self._check_feasible(name, slot, power_kw)
        return Decision([facts.PositionAllocated(contract.key, shares)])

    def _check_feasible(self, name: str, slot: int, power_kw: int) -> None:
        unit = self._units.state.units[name]
        if power_kw > (usable_kw := self._units.usable_kw(unit, slot)):
            most = f"{power_text(usable_kw)} MW in {self.in_force.calendar.name(slot)}"
            problem = f"unit {name!r} can give {most}, net of reserves"
            raise RefusedError("capacity_exceeded", problem, _RULE)
        if 0 < power_kw < unit.minimum_kw:
            problem = f"unit {name!r} gives 0, or at least {power_text(unit.minimum_kw)} MW"
            raise RefusedError("below_technical_minimum", problem, _RULE)

    def _next_to_fix(self) -> Contract | None:
        for day, kept in self.state.days.items() if self._units.state.units else ():
            period = kept.fixed_periods + 1
            if period <= self.in_force.calendar.period_count(day, self._minutes):
                return Contract(0, day, self._minutes, period, period)
        return None

    def next_due_ns(self) -> int:
        period = self._next_to_fix()
        return min(self._gate_ns(period) if period else NEVER, super().next_due_ns())

    def decide_due(self, stamp: Stamp) -> Decision:
        period = self._next_to_fix()
        if period is None or self._gate_ns(period) > stamp.time_ns:
            return super().decide_due(stamp)
        units_kw = {
            name: power_kw
            for zone in range(len(self.in_force.rules.zones))
            for who in self._units.owners()
            for name, power_kw in self.unit_positions_kw(
                who, period._replace(zone=zone).key
            ).items()
            if power_kw
        }
        fixed = facts.UnitPositionsFixed(period.day, period.first, period.minutes, units_kw)
        return Decision([fixed])

    @applies
    def fixed(self, fact: facts.UnitPositionsFixed) -> None:
        day = self._kept(fact.day)
        day.fixed_periods = fact.period
        for name, power_kw in fact.units_kw.items():
            zone = self._units.state.units[name].zone
            slot = Contract(zone, fact.day, fact.minutes, fact.period, fact.period).key
            day.allocated.setdefault(name, {})[slot] = power_kw

    @applies
    def allocated(self, fact: facts.PositionAllocated) -> None:
        contract = Contract.from_key(fact.contract)
        slots = self.slots(contract)
        for name, power_kw in fact.units_kw.items():
            profile = self._kept(contract.day).allocated.setdefault(name, {})
            profile |= dict.fromkeys(slots, power_kw)

    def _moved(self, day: date, places: set[tuple[int, int]]) -> None:
        """An allocation made before a market's result no longer sums to the position."""
        for who, slot in places:
            kept, period = self._kept(day), period_of(slot)
            if period.first > kept.fixed_periods:
                for unit in self._units.owned(who, period.zone):
                    kept.allocated.get(unit.name, {}).pop(slot, None)

    @applies
    def validated(self, fact: facts.BilateralsValidated) -> None:
        places = set()
        for each in fact.contracts:
            day = self._kept(fact.day)
            for who, sign in ((each.seller, 1), (each.buyer, -1)):
                add_power(day.bilateral.setdefault(who, {}), each.contract, sign * each.power_kw)
                places.add((who, each.contract))
        self._moved(fact.day, places)

    @applies
    def sourced(self, fact: facts.SourcesValidated) -> None:
        for name, profile in fact.units.items():
            for slot, power_kw in profile.items():
                add_power(self._kept(fact.day).named.setdefault(name, {}), slot, power_kw)
        for who, profile in fact.imported.items():
            for slot, power_kw in profile.items():
                add_power(self._kept(fact.day).imported.setdefault(who, {}), slot, power_kw)

    @applies
    def cleared(self, fact: AuctionCleared) -> None:
        orders = {each.code: each for _, each in self._context.auctions.admitted(fact.day)}
        places, slots = set(), cache(lambda key: self.slots(Contract.from_key(key)))
        for trade in fact.trades:
            day, who, entered = self._kept(fact.day), trade.participant, orders[trade.code]
            sold_kw = trade.power_kw if trade.side == Side.SELL else -trade.power_kw
            for slot in slots(trade.contract):
                add_power(day.day_ahead.setdefault(who, {}), slot, sold_kw)
                if entered.unit is not None:
                    add_power(day.named.setdefault(entered.unit, {}), slot, sold_kw)
                if trade.crosses_border:
                    add_power(day.imported.setdefault(who, {}), slot, sold_kw)
                places.add((who, slot))
        self._moved(fact.day, places)
