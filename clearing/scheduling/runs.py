"""When a day is scheduled, what its runs gave, and what that means for real-time balancing."""

from collections.abc import Generator, Iterator
from datetime import date
from itertools import takewhile

from msgspec import Struct

from clearing.balancing.model import Band
from clearing.commitment.case import Case, Course, Schedule
from clearing.listing import from_position
from clearing.metering.gaps import periods_in
from clearing.planning.plans import Plans, in_mw
from clearing.pool.bids import Standing, pool_case
from clearing.registry.daily import Daily
from clearing.registry.units import Unit
from clearing.scheduling import facts
from clearing.scheduling.cases import CaseBuilder
from clearing.scheduling.facts import DayScheduled, Run
from wattbook.calendar import ONE_DAY
from wattbook.contracts import Contract
from wattbook.errors import RefusedError
from wattbook.log import Fact
from wattbook.messages import scheduling as messages
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.segments import Decision, Stamp, answers, applies, decides
from wattbook.units import KW_PER_MW, MINUTE_NS, NEVER


class ZoneDay(Struct):
    timed_runs: int = 0
    runs: int = 0
    latest: DayScheduled | None = None
    failure: str | None = None


class RunsState(Struct):
    days: dict[date, dict[int, ZoneDay]] = {}
    due: list[Run] = []


class Runs(Daily[RunsState]):
    def __init__(self, builder: CaseBuilder, plans: Plans) -> None:
        self.state = RunsState()
        self.in_force = builder.units.in_force
        self._builder, self._plans = builder, plans
        self._units, self._offers = builder.units, builder.offers
        self.restored()

    def _of(self, day: date, zone: int) -> ZoneDay:
        return self.state.days.get(day, {}).get(zone) or ZoneDay()

    def _kept(self, run: Run) -> ZoneDay:
        return self.state.days.setdefault(run.day, {}).setdefault(run.zone, ZoneDay())

    def _closed(self, day: date, time_ns: int) -> int:
        """How many of the day's periods balancing has closed by then."""
        rules, start_ns = self.in_force.rules, self.in_force.calendar.day_start_ns(day)
        into_ns = time_ns + rules.balancing.activation_minutes * MINUTE_NS - start_ns
        return max(into_ns // (min(rules.period_minutes) * MINUTE_NS) + 1, 0)

    def _timed(self) -> Iterator[tuple[int, date, int, int]]:
        """Each next timed run: when, for which day and zone, and from what time of delivery."""
        days = self._plans.state.days
        if not days or (rules := self.in_force.rules.scheduling) is None:
            return
        calendar = self.in_force.calendar
        for day, planned in days.items():
            times = [(calendar.at(day - ONE_DAY, rules.runs_at), calendar.day_start_ns(day))]
            if rules.reruns_at is not None:
                times.append(
                    (calendar.at(day, rules.reruns_at), calendar.at(day, rules.reruns_from))
                )
            for zone in planned.forecasts:
                for at_ns, from_ns in times[self._of(day, zone).timed_runs :][:1]:
                    yield at_ns, day, zone, from_ns

    def next_due_ns(self) -> int:
        return min(min(self._timed(), default=(NEVER,))[0], super().next_due_ns())

    def decide_due(self, stamp: Stamp) -> Decision:
        at_ns, day, zone, from_ns = min(self._timed(), default=(NEVER, date.min, 0, 0))
        if at_ns > stamp.time_ns:
            return super().decide_due(stamp)
        period_ns = min(self.in_force.rules.period_minutes) * MINUTE_NS
        before = (from_ns - self.in_force.calendar.day_start_ns(day)) // period_ns
        run = Run(day, zone, max(before, self._closed(day, stamp.time_ns)))
        return Decision([facts.SchedulingDue(run, is_timed=True)])

    @decides
    def run_again(self, request: messages.RunScheduling, stamp: Stamp) -> Decision:
        self._offers.rules(is_pool=False)
        day, zone = request.day, self.in_force.calendar.zone_number(request.zone)
        if not self._of(day, zone).timed_runs:
            problem = f"{day} has not had its first run, which needs a forecast"
            raise RefusedError("no_scheduling", problem, "Cyprus 7.4")
        if (done := self._closed(day, stamp.time_ns)) >= periods_in(self.in_force.calendar, day):
            raise RefusedError("gate_closed", f"every period of {day} has closed")
        return Decision([facts.SchedulingDue(Run(day, zone, done), is_timed=False)])

    @applies
    def fell_due(self, fact: facts.SchedulingDue) -> None:
        self._kept(fact.run).timed_runs += fact.is_timed
        if fact.run not in self.state.due:
            self.state.due.append(fact.run)

    def _standings(self, run: Run) -> dict[str, Standing]:
        """How the day before, as it was last scheduled, leaves the units."""
        before = self._of(run.day - ONE_DAY, run.zone).latest
        standings = {}
        for name, course in before.courses.items() if before else ():
            assert before is not None
            is_on, earlier = course.on[-1], before.standings.get(name)
            length = len(list(takewhile(is_on.__eq__, reversed(course.on))))
            if length == len(course.on) and (earlier is None or earlier.on == is_on):
                length += (earlier or Standing()).hours
            standings[name] = Standing(is_on, length, course.output[-1])
        return standings

    def _pool_bids(self, run: Run) -> list[messages.PoolBid]:
        bids = self._offers.on(run.day).pool_bids
        return [
            bids[name] for name in sorted(bids) if self._units.state.units[name].zone == run.zone
        ]

    def case(self, run: Run) -> Generator[None, None, Case | None]:
        """None if it is too late: closed periods have lost their bids. It pauses as it goes."""
        rules, forecast = self._offers.rules(), self._plans.on(run.day).forecasts.get(run.zone)
        if forecast is None or run.done >= len(forecast.demand_kw):
            return None
        if rules.pool is not None:
            demand = in_mw(forecast.demand_kw)
            return pool_case(self._pool_bids(run), demand, self._standings(run), rules)
        latest = self._of(run.day, run.zone).latest
        earlier = latest.courses if latest else {}
        return (yield from self._builder.build(forecast, run.done, self._standings(run), earlier))

    @decides
    def solved(self, instruction: facts.SchedulingSolved, stamp: Stamp) -> Decision:
        run, schedule = instruction.run, instruction.schedule
        if schedule is None:
            return Decision([facts.SchedulingFailed(run, instruction.failure or "")])
        kept, is_pool = self._of(run.day, run.zone), self._offers.rules().pool is not None
        courses, shortages = _joined(kept.latest, schedule, 0 if is_pool else run.done)
        owners = {name: self._units.state.units[name].owner for name in courses}
        fact = DayScheduled(
            run, courses, shortages, owners, self._standings(run), self._pool_bids(run)
        )
        shown: dict[int, list[messages.UnitSchedule]] = {}
        for name, course in courses.items():
            shown.setdefault(owners[name], []).append(_shown(name, course))
        decision = Decision([fact])
        for who in sorted(shown):
            notice = messages.UnitsScheduled(run.day, kept.runs + 1, shown[who])
            decision.notices.append((who, notice))
        return decision

    @applies
    def scheduled(self, fact: DayScheduled) -> None:
        kept = self._kept(fact.run)
        kept.runs, kept.latest, kept.failure = kept.runs + 1, fact, None
        self.state.due.remove(fact.run)

    @applies
    def failed(self, fact: facts.SchedulingFailed) -> None:
        self._kept(fact.run).failure = fact.failure
        self.state.due.remove(fact.run)

    def _course(self, unit: Unit, period: Contract) -> Course | None:
        latest = self._of(period.day, unit.zone).latest
        return None if latest is None or latest.pool_bids else latest.courses.get(unit.name)

    def band(self, unit: Unit, period: Contract) -> Band | None:
        """Where real-time balancing may put a unit: on or off as scheduled, FCR and FRR intact."""
        course, at = self._course(unit, period), period.first - 1
        if course is None:
            return None
        if not course.on[at]:
            return Band(0, 0)
        intact = self._offers.rules().intact_products
        up_kw, down_kw = (
            sum(
                round(KW_PER_MW * course.reserves[name][at])
                for name in course.reserves.keys() & {f"{p} {way}" for p in intact}
            )
            for way in ("up", "down")
        )
        highest_kw = max(self._units.available_kw(unit, period.key) - up_kw, 0)
        lowest_kw = unit.minimum_kw + down_kw
        return Band(lowest_kw, highest_kw) if lowest_kw <= highest_kw else None

    def reserves_held(self, period: Contract) -> list[Fact]:
        """An outage takes the dearest reserves first, and all if the unit cannot run."""
        held, offers, at = [], self._offers.on(period.day).reserves, period.first - 1
        for unit in self._units.state.units.values():
            if (course := self._course(unit, period)) is None:
                continue
            available_kw = self._units.available_kw(unit, period._replace(zone=unit.zone).key)
            rooms_kw = dict.fromkeys(("up", "down"), max(available_kw - unit.minimum_kw, 0))
            rooms_kw["up"] = min(
                rooms_kw["up"], max(available_kw - round(KW_PER_MW * course.output[at]), 0)
            )
            prices = {
                name: offers[unit.name, name].get(period.first, (0, 0))[1]
                for name in course.reserves
            }
            for name in sorted(prices, key=prices.__getitem__):
                product, _, way = name.rpartition(" ")
                if power_kw := min(round(KW_PER_MW * course.reserves[name][at]), rooms_kw[way]):
                    rooms_kw[way] -= power_kw
                    held.append(facts.Held(unit.owner, unit.zone, product, prices[name] * power_kw))
        return [facts.ReservesHeld(period.day, period.first, held)] if held else []

    @answers
    def get_scheduling(self, query: messages.GetScheduling, stamp: Stamp) -> Rows:
        zone, who = self.in_force.calendar.zone_number(query.zone), stamp.participant
        kept = self._of(query.day, zone)
        reply = messages.SchedulingResult(
            kept.runs,
            any((run.day, run.zone) == (query.day, zone) for run in self.state.due),
            [],
            kept.latest.shortages if kept.latest and who is None else {},
            kept.failure if who is None else None,
        )
        return Rows(reply, "units", self._rows(kept, who, *cursor_numbers(query)), query.limit)

    def _rows(self, kept: ZoneDay, who: int | None, first: int) -> Section:
        if (latest := kept.latest) is not None:
            for position, name in from_position(list(latest.courses), first):
                is_shown = who in (None, latest.owners[name])
                yield (position, _shown(name, latest.courses[name])) if is_shown else None


def _joined(
    earlier: DayScheduled | None, new: Schedule, done: int
) -> tuple[dict[str, Course], dict[str, list[float]]]:
    """The first periods as they were, and the rest as they are now."""
    count = len(next(iter(new.units.values())).on) if new.units else 0

    def series(old: dict[str, list[float]], rest: dict[str, list[float]]) -> dict[str, list[float]]:
        return {
            name: old.get(name, [0] * done)[:done] + rest.get(name, [0] * count)
            for name in sorted({*old, *rest})
        }

    courses = {}
    for name, rest in new.units.items():
        old = (earlier and earlier.courses.get(name)) or Course([False] * done, [0] * done)
        outputs = old.output[:done] + rest.output
        courses[name] = Course(
            old.on[:done] + rest.on, outputs, series(old.reserves, rest.reserves)
        )
    return courses, series(earlier.shortages if earlier else {}, new.shortages)


def _shown(name: str, course: Course) -> messages.UnitSchedule:
    return messages.UnitSchedule(name, course.on, course.output, course.reserves)
