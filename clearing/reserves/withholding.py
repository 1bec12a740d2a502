"""Keeping reserved capacity out of the intraday market, by a limit on its holder's sales.

Bilateral contracts and auction orders are checked against the units themselves.
"""

from collections.abc import Iterable, Iterator
from datetime import date

from msgspec import Struct

from clearing.auction.facts import AuctionCleared
from clearing.forward.facts import BilateralsValidated
from clearing.forward.positions import Positions
from clearing.registry.daily import period_of
from clearing.registry.units import AvailabilityDeclared, CapacityReserved, UnitRegistered, Units
from clearing.reserves.facts import TenderAwarded
from risk.limits import SaleLimitSet
from wattbook.calendar import ONE_DAY
from wattbook.contracts import Contract
from wattbook.log import Fact
from wattbook.rulebook import MAX_DAYS_AHEAD
from wattbook.segments import Decision, Segment, Stamp, applies
from wattbook.units import NEVER


class ReservesWithheld(Fact):
    today: date


class WithholdingState(Struct):
    last_days: dict[int, date] = {}  # until when each holder has reserves
    limits_kw: dict[tuple[int, int], int] = {}  # by holder and slot
    reviewed_on: date | None = None  # None once anything has changed


class Withholding(Segment[WithholdingState]):
    def __init__(self, units: Units, positions: Positions) -> None:
        self.state = WithholdingState()
        self._in_force = units.in_force
        self._units = units
        self._positions = positions
        self.restored()

    def restored(self) -> None:
        self._last_review: date | None = None  # None if all holders are to be reviewed
        # Since then, the holders whose limits may have moved: in all slots, or only in some.
        self._all_moved: set[int] = set()
        self._moved: dict[int, set[int]] = {}
        self._places: dict[int, int] = {}  # in `last_days`, at the last review

    def next_due_ns(self) -> int:
        if not self.state.last_days:
            return NEVER
        if self.state.reviewed_on is None:
            return 0
        return self._in_force.calendar.day_start_ns(self.state.reviewed_on + ONE_DAY)

    def decide_due(self, stamp: Stamp) -> Decision:
        today = self._in_force.calendar.day_of(stamp.time_ns)
        decision = Decision([ReservesWithheld(today)])
        slots = self._slots(today)
        holders: Iterable[int] = self.state.last_days
        if not self._is_broad(today):
            holders = sorted(self._moved, key=self._places.__getitem__)
        for who in holders:
            if today != self._last_review or who in self._all_moved:
                decision.facts += self._changes(who, slots)
            elif moved := self._moved.get(who):
                decision.facts += self._changes(who, (slot for slot in slots if slot in moved))
        return decision

    def _is_broad(self, today: date) -> bool:
        """Whether more has changed since the last review than some slots of known holders."""
        return today != self._last_review or bool(self._all_moved)

    def _changes(self, who: int, slots: Iterable[int]) -> Iterator[SaleLimitSet]:
        for slot in slots:
            limit_kw = self._limit_kw(who, period_of(slot))
            if limit_kw != self.state.limits_kw.get((who, slot)):
                yield SaleLimitSet(who, slot, limit_kw, "reserves")

    def _slots(self, today: date) -> list[int]:
        days = (today + ahead * ONE_DAY for ahead in range(MAX_DAYS_AHEAD + 1))
        return [slot for day in days for slot in self._slots_on(day)]

    def _slots_on(self, day: date) -> list[int]:
        rules = self._in_force.rules
        minutes = min(rules.period_minutes)
        count = self._in_force.calendar.period_count(day, minutes)
        whole_days = (Contract(zone, day, minutes, 1, count) for zone in range(len(rules.zones)))
        return [slot for whole in whole_days for slot in self._units.slots(whole)]

    def _limit_kw(self, who: int, period: Contract) -> int | None:
        units, slot = self._units.owned(who, period.zone), period.key
        if not any(self._units.reserved_kw(unit, slot) for unit in units):
            return None
        usable_kw = sum(self._units.usable_kw(unit, slot) for unit in units)
        return max(usable_kw - self._positions.domestic_kw(who, slot), 0)

    def _holds(self, who: int, until: date) -> None:
        if who not in self.state.last_days:
            self._all_moved.add(who)
        self.state.last_days[who] = max(until, self.state.last_days.get(who, until))
        self.state.reviewed_on = None

    def _note(self, who: int, contract: int | None) -> None:
        """A holder's limits may have moved in a contract's slots or, with none, in all."""
        if who not in self.state.last_days:
            return
        self.state.reviewed_on = None
        if contract is None:
            self._all_moved.add(who)
        else:
            slots = self._units.slots(Contract.from_key(contract))
            self._moved.setdefault(who, set()).update(slots)

    def _owner(self, unit: str) -> int:
        return self._units.state.units[unit].owner

    @applies
    def withheld(self, fact: ReservesWithheld) -> None:
        state, today = self.state, fact.today
        if self._is_broad(today):
            state.last_days = {who: day for who, day in state.last_days.items() if day >= today}
            self._places = {who: place for place, who in enumerate(state.last_days)}
        if today != self._last_review:
            limits = state.limits_kw.items()
            state.limits_kw = {at: kw for at, kw in limits if period_of(at[1]).day >= today}
        state.reviewed_on = self._last_review = today
        self._all_moved, self._moved = set(), {}

    @applies
    def limited(self, fact: SaleLimitSet) -> None:
        if fact.source == "reserves":
            self.state.limits_kw.pop((fact.participant, fact.contract), None)
            if fact.limit_kw is not None:
                self.state.limits_kw[fact.participant, fact.contract] = fact.limit_kw

    @applies
    def awarded(self, fact: TenderAwarded) -> None:
        for offer in fact.awards if fact.call.direction == "up" else ():
            self._holds(offer.provider, fact.call.last_day)
            # A later day is reviewed when it comes into reach.
            reviewed = self._last_review
            if reviewed and (fact.call.first_day - reviewed).days <= MAX_DAYS_AHEAD:
                self._note(offer.provider, None)

    @applies
    def reserved(self, fact: CapacityReserved) -> None:
        self._holds(self._owner(fact.unit), Contract.from_key(fact.contract).day)
        self._note(self._owner(fact.unit), fact.contract)

    @applies
    def declared(self, fact: AvailabilityDeclared) -> None:
        self._note(self._owner(fact.unit), fact.contract)

    @applies
    def registered(self, fact: UnitRegistered) -> None:
        self._note(fact.unit.owner, None)

    @applies
    def positions_moved(self, fact: BilateralsValidated | AuctionCleared) -> None:
        self.state.reviewed_on = None
        slots = self._slots_on(fact.day)
        for who in self.state.last_days:
            self._moved.setdefault(who, set()).update(slots)
