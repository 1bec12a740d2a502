"""Registering bilateral contracts: the gate, corrections and the deadline (Market Design 4.3)."""

from collections import Counter, deque
from collections.abc import Iterator
from datetime import date

from msgspec import Struct

from clearing.forward import facts
from clearing.forward.checks import Checks, Legs
from clearing.forward.day_index import DayIndex, add_to_sums
from clearing.forward.facts import Leg
from clearing.forward.matching import Deal, Matching
from clearing.forward.views import OwnView
from clearing.registry.daily import Daily, DayDropped
from clearing.registry.rights import BorderRightsSet
from clearing.registry.units import AvailabilityDeclared, CapacityReserved, UnitRegistered
from clearing.reserves.facts import TenderAwarded
from wattbook.calendar import ONE_DAY
from wattbook.contracts import Contract
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import InForce
from wattbook.messages import forward as messages
from wattbook.paging import Rows
from wattbook.participants import RolesSet
from wattbook.segments import Decision, Stamp, answers, applies, decides
from wattbook.units import NEVER, limit_kw

_RULE = "Market Design 4.3"


class BilateralDay(Struct):
    legs: dict[int, Legs] = {}  # by participant
    disputed: dict[int, list[int]] | None = None  # once registration has closed
    final: dict[Deal, int] | None = None  # once the deadline has passed


class BilateralsState(Struct):
    days: dict[date, BilateralDay] = {}


class BilateralRegister(Daily[BilateralsState]):
    def __init__(self, in_force: InForce, checks: Checks) -> None:
        self.state = BilateralsState()
        self.in_force = in_force
        self._checks = checks
        self._roster = checks.roster
        self.restored()

    def restored(self) -> None:
        super().restored()
        days = self.state.days.items()
        self._indexes = {day: DayIndex(self._checks, kept.legs) for day, kept in days}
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

    def _legs(self, line: messages.BilateralLine, stamp: Stamp) -> Iterator[tuple[date, Leg]]:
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
        if kept.final is not None or stamp.time_ns >= self._closes_ns(day):
            raise RefusedError("gate_closed", f"registration for {day} has closed", _RULE)
        for slot in self.slots(contract):
            if kept.disputed is not None and slot not in kept.disputed.get(who, ()):
                problem = f"{self.in_force.calendar.name(slot)} has no inconsistency to correct"
                raise RefusedError("gate_closed", f"registration has closed; {problem}", _RULE)
            yield day, Leg(other, line.side, slot, line.unit, line.border and line.border.upper())

    @decides
    def register(self, request: messages.RegisterBilaterals, stamp: Stamp) -> Decision:
        who, most = stamp.participant, self.in_force.rules.forward.lines_each
        assert who is not None
        too_many = RefusedError("too_many_contracts", f"you may hold {most:,} lines of one period")
        days: dict[date, Legs] = {}
        given = 0
        for line in request.contracts:
            power_kw = limit_kw(line.quantity)
            for day, leg in self._legs(line, stamp):
                if leg in days.setdefault(day, {}):
                    name = self.in_force.calendar.name(leg.slot)
                    raise InputError(f"{name} with {line.counterparty!r} is given twice")
                days[day][leg] = power_kw
                if (given := given + 1) > most:
                    raise too_many
        lines = self._lines_held[who]
        for day, new in days.items():
            old = self._on(day).legs.get(who, {})
            lines += sum((power_kw > 0) - (leg in old) for leg, power_kw in new.items())
        if lines > most:
            raise too_many
        for day, new in days.items():
            self._check_backing(who, day, new)
        return Decision(
            [facts.BilateralsRegistered(day, who, list(new.items())) for day, new in days.items()]
        )

    def _check_backing(self, who: int, day: date, new: Legs) -> None:
        """Lowering a quantity is always allowed, even if it is still too much."""
        old, index = self._on(day).legs.get(who, {}), self._index(day)
        raised = (leg.slot for leg, power_kw in new.items() if power_kw > old.get(leg, 0))
        sums_kw = {slot: index.sums_kw(who, slot) for slot in dict.fromkeys(raised)}
        for leg, power_kw in new.items():
            if leg.slot in sums_kw:
                add_to_sums(sums_kw[leg.slot], leg, power_kw - old.get(leg, 0))
        for slot, sums in sums_kw.items():
            for limit in self._checks.exceeded(who, slot, sums):
                problem = f"{self.in_force.calendar.name(slot)}: {limit.complaint}"
                raise RefusedError(limit.code, problem, _RULE)

    def _due(self) -> tuple[int, date]:
        day = next((day for day, kept in self.state.days.items() if kept.final is None), None)
        return (NEVER, date.max) if day is None else (self._closes_ns(day), day)

    def next_due_ns(self) -> int:
        return min(self._due()[0], super().next_due_ns())

    def decide_due(self, stamp: Stamp) -> Decision:
        due_ns, day = self._due()
        if due_ns > stamp.time_ns:
            return super().decide_due(stamp)
        kept, decision, disputed = self._on(day), Decision(), {}
        matching, is_final = Matching(self._checks, kept.legs), kept.disputed is not None
        deque(matching.steps, maxlen=0)
        disputed_slots = matching.disputed()
        for who, deals in matching.deals().items():
            disputed[who], view = sorted(disputed_slots.get(who, ())), OwnView(self._checks, who)
            matches = [
                view.match(d, matching.declared_kw(d), matching.matched_kw(d)) for d in deals
            ]
            problems = [view.problem(each) for each in matching.problems[who]]
            notice = messages.BilateralsChecked(day, is_final, not disputed[who], matches, problems)
            decision.notices.append((who, notice))
        if is_final:
            validated = facts.BilateralsValidated(day, matching.contracts())
            decision.facts += [validated, matching.sources(day)]
        else:
            decision.facts.append(facts.BilateralsReviewed(day, disputed))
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
        for leg, power_kw in fact.legs:
            index.set_leg(who, leg, power_kw)
            if power_kw:
                legs[leg] = power_kw
            else:
                legs.pop(leg, None)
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
        final = {(c.seller, c.buyer, c.contract): c.power_kw for c in fact.contracts}
        self.state.days[fact.day].final = final
