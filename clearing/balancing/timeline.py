"""Closing each balancing period, and turning the worker's result into dispatch instructions."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Protocol

from msgspec import Struct

from clearing.balancing.book import BalancingBook, OpenPeriod, Steps
from clearing.balancing.day_listing import DayListing
from clearing.balancing.facts import (
    BalancingCleared,
    BalancingClosed,
    BalancingSolved,
    Lack,
    Problem,
)
from clearing.balancing.model import Band, Bid, Direction, Need, PeriodResult, UnitLimits
from clearing.balancing.views import Views
from clearing.forward.positions import Outputs, Positions
from clearing.registry.daily import Daily
from clearing.registry.units import Unit, Units
from clearing.reserves.facts import ReservesLacked, Shortfall
from clearing.reserves.tenders import Reserves
from wattbook.calendar import ONE_DAY
from wattbook.contracts import Contract
from wattbook.log import Fact
from wattbook.messages import balancing as messages
from wattbook.messages.reserves import ReserveUnavailable
from wattbook.paging import Rows
from wattbook.participants import Roster
from wattbook.segments import Decision, Stamp, answers, applies, decides
from wattbook.units import MINUTE_NS, NEVER


class Commitments(Protocol):
    """What central scheduling has decided, in a market that has it."""

    def band(self, unit: Unit, period: Contract) -> Band | None: ...

    def reserves_held(self, period: Contract) -> list[Fact]: ...


class BalancedDay(Struct):
    results: list[PeriodResult] = []
    missing: dict[int, list[Lack]] = {}  # by period


class TimelineState(Struct):
    days: dict[date, BalancedDay] = {}
    due: list[Problem] = []  # for the worker
    last: BalancingSolved | None = None  # ramps count from what it activated


class BalancingTimeline(Daily[TimelineState]):
    commitments: Commitments  # set by the wiring of scheduling, which is built on this segment

    def __init__(
        self, roster: Roster, units: Units, positions: Positions, reserves: Reserves
    ) -> None:
        self.state = TimelineState()
        self.in_force = units.in_force
        self.book = BalancingBook(units, positions)
        self.views = Views(units)
        self._roster = roster
        self._units = units
        self._positions = positions
        self._reserves = reserves
        self.restored()

    def _next_start_ns(self) -> int:
        """A period is closed if it has a bid or a need, or if reserves are held in it."""
        book = self.book.state
        start_ns = next(iter(self.book.periods), NEVER)
        for last_day, first_day in self._reserves.first_days.items():
            calendar = self.in_force.calendar
            after_ns = book.closed_ns + min(calendar.rules.period_minutes) * MINUTE_NS
            if after_ns < calendar.day_start_ns(last_day + ONE_DAY):
                start_ns = min(start_ns, max(after_ns, calendar.day_start_ns(first_day)))
        return start_ns

    def _closing_ns(self) -> int:
        if (start_ns := self._next_start_ns()) == NEVER:
            return NEVER
        return start_ns - self.in_force.rules.balancing.activation_minutes * MINUTE_NS

    def next_due_ns(self) -> int:
        return min(self._closing_ns(), super().next_due_ns())

    def decide_due(self, stamp: Stamp) -> Decision:
        if self._closing_ns() > stamp.time_ns:
            return super().decide_due(stamp)
        start_ns = self._next_start_ns()
        at = self.book.period_at(start_ns)
        period = self.book.state.periods.get(start_ns) or OpenPeriod()
        problem = Problem(at.day, at.first, at.minutes, start_ns, [], list(period.needs), [])
        bands = {u.name: self.commitments.band(u, at) for u in self._units.state.units.values()}
        outputs = self._positions.outputs()
        problem.needs.extend(self._committed(bands, at, outputs))
        missing: list[Lack] = []
        shortfalls: list[Shortfall] = []
        decision = Decision(
            [BalancingClosed(problem, missing), *self.commitments.reserves_held(at)]
        )
        for unit in self._units.state.units.values():
            unbid, lacking = self._take_stock(unit, period, problem, bands[unit.name], outputs)
            missing += unbid
            shortfalls += (each for _, each in lacking)
            if unbid:
                shown = self.views.lacks(at.day, at.first, unbid)
                decision.notices.append((unit.owner, messages.BalancingBidsMissing(shown)))
            if lacking:
                lacks = [Lack(unit.name, unit.zone, way, each.power_kw) for way, each in lacking]
                shown = self.views.lacks(at.day, at.first, lacks)
                decision.notices.append((unit.owner, ReserveUnavailable(shown)))
        if shortfalls:
            decision.facts.append(ReservesLacked(at.day, at.first, shortfalls))
        return decision

    def _committed(
        self, bands: dict[str, Band | None], at: Contract, outputs: Outputs
    ) -> Iterator[Need]:
        """A unit whose position lies outside its band is brought to the nearer edge."""
        for name, band in bands.items():
            if band is not None:
                unit = self._units.state.units[name]
                output_kw = outputs(unit, at._replace(zone=unit.zone).key)
                if move_kw := min(max(output_kw, band.lowest_kw), band.highest_kw) - output_kw:
                    zone, way = self.in_force.rules.zones[unit.zone].name, move_kw > 0
                    yield Need(
                        zone, at.first, "up" if way else "down", abs(move_kw), "commitment", name
                    )

    def _take_stock(
        self, unit: Unit, period: OpenPeriod, problem: Problem, band: Band | None, outputs: Outputs
    ) -> tuple[list[Lack], list[tuple[Direction, Shortfall]]]:
        """Add the unit's bids to the problem. Returns what it failed to bid, and to hold."""
        slot = self.book.period_at(problem.start_ns, unit.zone).key
        bids: list[Bid] = []
        unbid, lacking = [], []
        output_kw = outputs(unit, slot)
        for direction, room_kw in self.book.rooms_kw(unit, slot, output_kw).items():
            steps = period.bids.get((unit.name, direction), [])
            free_kw = room_kw
            if band is not None:
                edge_kw = (
                    band.highest_kw - output_kw if direction == "up" else output_kw - band.lowest_kw
                )
                free_kw = min(room_kw, edge_kw)
            bids += self._bids(unit, direction, steps, free_kw, problem.period)
            held_kw = self._reserves.held_kw(unit.name, direction, problem.day)
            owed_kw = room_kw if self._must_bid(unit) else min(held_kw, room_kw)
            if (unbid_kw := owed_kw - sum(kw for _, kw, _ in steps)) >= self.in_force.rules.lot_kw:
                unbid.append(Lack(unit.name, unit.zone, direction, unbid_kw))
            terms = unit.name, direction, problem.day, room_kw, problem.minutes
            lacking += [(direction, each) for each in self._reserves.shortfalls(*terms)]
        if bids and problem.needs:
            problem.bids.extend(bids)
            problem.limits.append(self._limits(unit, slot, problem, outputs))
        return unbid, lacking

    def _must_bid(self, unit: Unit) -> bool:
        rules = self.in_force.rules.balancing
        is_large = unit.capacity_kw > 1000 * rules.mandatory_above_mw
        return is_large and unit.technology.lower() in map(str.lower, rules.mandatory_technologies)

    def _bids(
        self, unit: Unit, direction: Direction, steps: Steps, room_kw: int, period: int
    ) -> Iterator[Bid]:
        """Cut to the room, which may have shrunk since they were placed."""
        provider, zone = self._roster.name(unit.owner), self.in_force.rules.zones[unit.zone].name
        for number, (price, power_kw, is_whole) in enumerate(steps, 1):
            if room_kw <= 0 or (is_whole and power_kw > room_kw):
                return
            name, terms = f"{unit.name}/{direction}/{number}", (price, min(power_kw, room_kw))
            yield Bid(name, provider, zone, period, direction, *terms, unit.name, is_whole, number)
            room_kw -= power_kw

    def _limits(self, unit: Unit, slot: int, problem: Problem, outputs: Outputs) -> UnitLimits:
        before = self.book.period_at(problem.start_ns - problem.minutes * MINUTE_NS, unit.zone)
        return UnitLimits(
            unit.name,
            problem.period,
            outputs(unit, slot),
            minimum_kw=0 if unit.is_load else unit.minimum_kw,
            maximum_kw=0 if unit.is_load else self._units.available_kw(unit, slot),
            ramp_up_kw=unit.ramp_up_kw,
            ramp_down_kw=unit.ramp_down_kw,
            previous_kw=outputs(unit, before.key),
        )

    @applies
    def closed(self, fact: BalancingClosed) -> None:
        problem = fact.problem
        if fact.missing:
            day = self.state.days.setdefault(problem.day, BalancedDay())
            day.missing[problem.period] = fact.missing
        if problem.needs:
            self.state.due.append(problem)

    @decides
    def solved(self, instruction: BalancingSolved, stamp: Stamp) -> Decision:
        if not self.state.due or (problem := self.state.due[0]).start_ns != instruction.start_ns:
            return Decision()
        dispatched: dict[int, list[messages.Dispatch]] = defaultdict(list)
        for result in instruction.zones:
            for each in result.activations:
                provider = self._roster.number(each.bid.provider)
                dispatched[provider].append(self.views.dispatch(problem.day, each))
        return Decision(
            [BalancingCleared(problem.day, problem.period, problem.minutes, instruction.zones)],
            notices=[(who, messages.DispatchInstruction(own)) for who, own in dispatched.items()],
        )

    @applies
    def cleared(self, fact: BalancingCleared) -> None:

        self.state.last = BalancingSolved(self.state.due.pop(0).start_ns, fact.zones)
        self.state.days.setdefault(fact.day, BalancedDay()).results.extend(fact.zones)

    @answers
    def get_balancing(self, query: messages.GetBalancing, stamp: Stamp) -> Rows:
        kept = self.state.days.get(query.day) or BalancedDay()
        listing = DayListing(self._units, self.book, query, stamp.participant)
        return listing.with_results(kept.results, kept.missing)
