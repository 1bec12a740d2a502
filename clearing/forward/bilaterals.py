"""Registering bilateral contracts: the gate, corrections and the deadline (Market Design 4.3)."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from clearing.forward import facts
from clearing.forward.checks import Checks, Legs, Source
from clearing.forward.closing import LEG_COST, Closing
from clearing.forward.day_index import DayIndex, add_to_sums
from clearing.forward.facts import Leg
from clearing.forward.matching import Deal
from clearing.forward.views import OwnView
from clearing.registry.daily import Daily, DayDropped
from clearing.registry.rights import BorderRightsSet
from clearing.registry.units import AvailabilityDeclared, CapacityReserved, UnitRegistered
from clearing.reserves.facts import TenderAwarded
from clearing.sizes import slice_cost
from risk.funds import Funds, StandingSet
from wattbook.calendar import ONE_DAY
from wattbook.contracts import Contract
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import EditionAdopted, InForce
from wattbook.messages import forward as messages
from wattbook.paging import Rows
from wattbook.participants import RolesSet
from wattbook.segments import Conclusion, Decision, Pace, Paused, Stamp, answers, applies, prepares
from wattbook.units import NEVER, limit_kw

_RULE = "Market Design 4.3"
_LINE_COST, _SLOT_COST = 20, 2  # in about microseconds


class BilateralDay(Struct):
    legs: dict[int, Legs] = {}  # by participant
    disputed: dict[int, list[int]] | None = None  # once registration has closed
    final: dict[Deal, int] | None = None  # once the deadline has passed


class BilateralsState(Struct):
    days: dict[date, BilateralDay] = {}
    closing: facts.BilateralsClosing | None = None
    bars: dict[int, int] = {}  # by participant. A gate that is midway keeps those of its start


class BilateralRegister(Daily[BilateralsState]):
    def __init__(self, in_force: InForce, checks: Checks, funds: Funds) -> None:
        self.state = BilateralsState()
        self.in_force = in_force
        self._checks = checks
        self._funds = funds
        self._roster = checks.roster
        self.restored()

    def restored(self) -> None:
        super().restored()
        self._checks.bars = self.state.bars
        days = self.state.days.items()
        self._indexes = {day: DayIndex(self._checks, kept.legs) for day, kept in days}
        self._closing: Closing | None = None
        self._lines_held: Counter[int] = Counter()
        for _, kept in days:
            self._lines_held.update({who: len(legs) for who, legs in kept.legs.items()})

    def _index(self, day: date) -> DayIndex:
        return self._indexes.get(day) or DayIndex(self._checks, {})

    def _on(self, day: date) -> BilateralDay:
        return self.state.days.get(day) or BilateralDay()

    def _closes_ns(self, day: date) -> int:
        """The gate, or after it the deadline for corrections."""
        kept, rules = self._on(day), self.in_force.rules.forward
        clock = rules.closes_at if kept.disputed is None else rules.corrections_until
        return self.in_force.calendar.at(day - ONE_DAY, clock)

    def _check_open(self, day: date, stamp: Stamp) -> None:
        if self._on(day).final is not None or stamp.time_ns >= self._closes_ns(day):
            raise RefusedError("gate_closed", f"registration for {day} has closed", _RULE)

    def _legs(self, line: messages.BilateralLine, stamp: Stamp) -> tuple[date, list[Leg]]:
        who, other = stamp.participant, self._roster.number(line.counterparty)
        assert who is not None
        contract = self.coming(line.contract, stamp)
        if other == who:
            raise InputError("a contract needs a counterparty other than yourself")
        if line.unit is not None:
            if line.side == "buy" or line.border is not None:
                raise InputError("only a sale that is not imported can name a unit")
            self._checks.units.find(line.unit, who, contract.zone)
        day, kept = contract.day, self._on(contract.day)
        self._check_open(day, stamp)
        slots, border = self.slots(contract), line.border and line.border.upper()
        for slot in slots:
            if kept.disputed is not None and slot not in kept.disputed.get(who, ()):
                problem = f"{self.in_force.calendar.name(slot)} has no inconsistency to correct"
                raise RefusedError("gate_closed", f"registration has closed; {problem}", _RULE)
        return day, [Leg(other, line.side, slot, line.unit, border) for slot in slots]

    @prepares
    def register(self, request: messages.RegisterBilaterals, stamp: Stamp) -> Paused[Conclusion]:
        who, most = stamp.participant, self.in_force.rules.forward.lines_each
        assert who is not None
        too_many = RefusedError("too_many_contracts", f"you may hold {most:,} lines of one period")
        days: dict[date, Legs] = defaultdict(dict)
        given, lines, pace = 0, self._lines_held[who], Pace()
        for line in request.contracts:
            power_kw, (day, legs) = limit_kw(line.quantity), self._legs(line, stamp)
            new, old = days[day], self._on(day).legs.get(who, {})
            for leg in legs:
                if leg in new:
                    name = self.in_force.calendar.name(leg.slot)
                    raise InputError(f"{name} with {line.counterparty!r} is given twice")
                new[leg] = power_kw
                lines += (power_kw > 0) - (leg in old)
            if (given := given + len(legs)) > most:
                raise too_many
            if pace.is_due(_LINE_COST + _SLOT_COST * len(legs)):
                yield
        if lines > most:
            raise too_many
        decision = Decision()
        for day, new in days.items():
            yield from self._check_backing(who, day, new, pace)
            decision.facts.append(facts.BilateralsRegistered(day, who, list(new.items())))
            if pace.is_due(len(new)):
                yield

        def conclude(final_stamp: Stamp) -> Decision:
            for day in days:
                self._check_open(day, final_stamp)
            return decision

        return conclude

    def _check_backing(self, who: int, day: date, new: Legs, pace: Pace) -> Paused[None]:
        """Lowering a quantity is always allowed, even if it is still too much."""
        old, index = self._on(day).legs.get(who, {}), self._index(day)
        yield from index.catch_up(who)
        sums_kw: dict[int, dict[Source, int]] = {}
        raised: dict[int, None] = {}
        for leg, power_kw in new.items():
            if leg.slot not in sums_kw:
                sums_kw[leg.slot] = index.sums_kw(who, leg.slot)
            more_kw = power_kw - old.get(leg, 0)
            add_to_sums(sums_kw[leg.slot], leg, more_kw)
            if more_kw > 0:
                raised[leg.slot] = None
            if pace.is_due(_SLOT_COST):
                yield
        for slot in raised:
            for limit in self._checks.exceeded(who, slot, sums_kw[slot]):
                problem = f"{self.in_force.calendar.name(slot)}: {limit.complaint}"
                raise RefusedError(limit.code, problem, _RULE)
            if pace.is_due(_LINE_COST * len(sums_kw[slot])):
                yield

    def _due(self) -> tuple[int, date]:
        day = next((day for day, kept in self.state.days.items() if kept.final is None), None)
        return (NEVER, date.max) if day is None else (self._closes_ns(day), day)

    def next_due_ns(self) -> int:
        return min(self._due()[0], super().next_due_ns())

    def midway_since_ns(self) -> int | None:
        return None if self.state.closing is None else self.state.closing.since_ns

    def decide_due(self, stamp: Stamp) -> Decision:
        if self.state.closing is not None:
            return self._next_slice(self.state.closing)
        due_ns, day = self._due()
        if due_ns > stamp.time_ns:
            return super().decide_due(stamp)
        kept = self._on(day)
        is_final, costs = kept.disputed is not None, (LEG_COST * len(n) for n in kept.legs.values())
        if most_cost := slice_cost(self.in_force.rules, costs):
            return Decision([facts.BilateralsClosing(day, is_final, stamp.time_ns, most_cost)])
        return Closing(self._checks, day, kept.legs, is_final).next_slice(None)

    def _next_slice(self, progress: facts.BilateralsClosing) -> Decision:
        if self._closing is None or self._closing.slices > progress.slices:
            legs = self._on(progress.day).legs
            self._closing = Closing(self._checks, progress.day, legs, progress.is_final)
        # After a restart, the slices that the log has already are worked through again.
        while self._closing.slices <= progress.slices:
            decision = self._closing.next_slice(progress.slice_cost)
        further = replace(progress, slices=progress.slices + 1)
        decision.facts.append(facts.BilateralsClosed() if self._closing.is_done else further)
        return decision

    @answers
    def list_bilaterals(self, query: messages.ListBilaterals, stamp: Stamp) -> Rows:
        assert stamp.participant is not None
        view = OwnView(self._checks, stamp.participant)
        return view.listing(query, self._index(query.day), self._on(query.day).final)

    @applies
    def registered(self, fact: facts.BilateralsRegistered) -> None:
        who = fact.participant
        legs = self.state.days.setdefault(fact.day, BilateralDay()).legs.setdefault(who, {})
        index = self._indexes[fact.day] = self._index(fact.day)
        self._lines_held[who] -= len(legs)
        index.note(who, fact.legs)
        legs.update(fact.legs)
        for leg, power_kw in fact.legs:
            if not power_kw:
                del legs[leg]
        self._lines_held[who] += len(legs)

    @applies
    def backing_moved(
        self, fact: AvailabilityDeclared | CapacityReserved | BorderRightsSet
    ) -> None:
        contract = Contract.from_key(fact.contract)
        matchings = self._index(contract.day).matchings
        for slot in self.slots(contract):
            matchings.pop(slot, None)

    @applies
    def all_backing_moved(self, fact: UnitRegistered | TenderAwarded | RolesSet) -> None:
        for index in self._indexes.values():
            index.matchings.clear()

    def _follow_standing(self, participants: Iterable[int]) -> None:
        if self.state.closing is not None or not self.in_force.has_safeguards:
            return
        bars = self.state.bars
        for who in participants:
            if self._funds.bars(who) != bars.get(who, 0):
                bars[who] = self._funds.bars(who)
                for index in self._indexes.values():
                    index.matchings.clear()

    @applies
    def standing_set(self, fact: StandingSet) -> None:
        self._follow_standing([fact.participant])

    @applies
    def edition_adopted(self, fact: EditionAdopted) -> None:
        self._follow_standing(range(len(self._roster)))

    @applies
    def dropped(self, fact: DayDropped) -> None:
        if fact.segment == self.title:
            for who, legs in self.state.days[fact.day].legs.items():
                self._lines_held[who] -= len(legs)
            del self._indexes[fact.day]
        super().dropped(fact)

    @applies
    def reviewed(self, fact: facts.BilateralsReviewed) -> None:
        self.state.days[fact.day].disputed = fact.disputed

    @applies
    def validated(self, fact: facts.BilateralsValidated) -> None:
        kept = self.state.days[fact.day]
        if kept.final is None:
            kept.final = {}
        kept.final |= {(c.seller, c.buyer, c.contract): c.power_kw for c in fact.contracts}

    @applies
    def closing(self, fact: facts.BilateralsClosing) -> None:
        self.state.closing = fact

    @applies
    def closed(self, fact: facts.BilateralsClosed) -> None:
        self.state.closing = self._closing = None
        self._follow_standing(range(len(self._roster)))
