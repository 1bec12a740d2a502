"""Participants' plans and the TSO's forecast, and the day-ahead planning that balances them."""

from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal

from msgspec import Struct

from clearing.listing import from_position
from clearing.metering.gaps import periods_in
from clearing.metering.series import whole_day
from clearing.planning import facts
from clearing.planning.balance import Planned, balanced
from clearing.registry.daily import Daily, DayDropped
from clearing.registry.terms import TermsBook
from clearing.registry.units import Units
from wattbook.calendar import ONE_DAY
from wattbook.errors import InputError, RefusedError
from wattbook.messages import terms as messages
from wattbook.messages.scheduling import SubmitForecast
from wattbook.paging import Rows, cursor_numbers
from wattbook.participants import Roster
from wattbook.segments import Decision, Stamp, answers, applies, decides
from wattbook.units import KW_PER_MW, NEVER, PRICE_SCALE, limit_kw

DAYS_AHEAD = 5
_RULE = "Georgia, Appendix 1, Article 6"


def signed_kw(quantity: Decimal) -> int:
    return -limit_kw(quantity.copy_abs()) if quantity.is_signed() else limit_kw(quantity)


def in_mw(powers_kw: list[int]) -> list[float]:
    return [power_kw / KW_PER_MW for power_kw in powers_kw]


class PlannedDay(Struct):
    plans: dict[tuple[int, int], list[int]] = {}  # by zone and participant
    forecasts: dict[int, facts.ForecastGiven] = {}
    objections: dict[int, str] = {}
    stage: facts.Stage = "open"
    unmet_kw: dict[int, list[int]] = {}


class PlansState(Struct):
    days: dict[date, PlannedDay] = {}


class Plans(Daily[PlansState]):
    def __init__(self, roster: Roster, units: Units, terms: TermsBook) -> None:
        self.state = PlansState()
        self.in_force = units.in_force
        self._roster = roster
        self._units = units
        self._terms = terms
        self.restored()

    def restored(self) -> None:
        super().restored()
        # The zone and participant of a day's plans: each participant's, and everyone's under None.
        self._listed: dict[date, dict[int | None, list[tuple[int, int]]]] = {}
        for day, kept in self.state.days.items():
            for key in kept.plans:
                self._list(day, key)

    def _list(self, day: date, key: tuple[int, int]) -> None:
        for reader in (None, key[1]):
            self._listed.setdefault(day, {}).setdefault(reader, []).append(key)

    def on(self, day: date) -> PlannedDay:
        return self.state.days.get(day) or PlannedDay()

    def check_near(self, day: date, stamp: Stamp) -> None:
        if not 0 <= (day - self.in_force.calendar.day_of(stamp.time_ns)).days <= DAYS_AHEAD:
            raise RefusedError("gate_closed", f"this is for today or the next {DAYS_AHEAD} days")

    def _eve_ns(self, day: date, clock: time) -> int:
        return self.in_force.calendar.at(day - ONE_DAY, clock)

    def check_before(self, day: date, clock: time, stamp: Stamp, rule: str) -> None:
        self.check_near(day, stamp)
        if stamp.time_ns >= self._eve_ns(day, clock):
            raise RefusedError(
                "gate_closed", f"that ended at {clock:%H:%M} on {day - ONE_DAY}", rule
            )

    def _powers_kw(self, day: date, quantities: list[Decimal]) -> list[int]:
        return list(map(limit_kw, whole_day(self.in_force.calendar, day, quantities)))

    @decides
    def forecast(self, request: SubmitForecast, stamp: Stamp) -> Decision:
        day, rules = request.day, self.in_force.rules
        self.check_near(day, stamp)
        products = rules.scheduling.products if rules.scheduling else ()
        if unknown := {each.product for each in request.requirements} - set(products):
            raise InputError(
                f"the products are {', '.join(products) or 'none'}, not {min(unknown)}"
            )
        reserves_kw = {
            f"{each.product} {each.direction}": self._powers_kw(day, each.quantities)
            for each in request.requirements
        }
        zone, demand_kw = (
            self.in_force.calendar.zone_number(request.zone),
            self._powers_kw(day, request.demand),
        )
        return Decision([facts.ForecastGiven(day, zone, demand_kw, reserves_kw)])

    @decides
    def submit(self, request: messages.SubmitPlan, stamp: Stamp) -> Decision:
        day, calendar, rules = request.day, self.in_force.calendar, self.in_force.rules
        who, rule = self._roster.subject(request.participant, stamp), _RULE
        if rules.planning is not None:
            gate = (
                rules.planning.final_at if stamp.participant is None else rules.planning.closes_at
            )
        elif rules.auction is not None:
            gate, rule = rules.auction.gate_at, "Market Design 10.3"
        else:
            raise RefusedError("no_planning", "this market's rulebook has no use for plans")
        self.check_before(day, gate, stamp, rule)
        powers_kw = list(map(signed_kw, whole_day(calendar, day, request.quantities)))
        return Decision([facts.PlanSet(day, calendar.zone_number(request.zone), who, powers_kw)])

    @decides
    def object_to(self, request: messages.ObjectToPlan, stamp: Stamp) -> Decision:
        planning = self.in_force.rules.planning
        if planning is None or self.on(request.day).stage != "drafted":
            raise RefusedError("no_planning", f"{request.day} has no draft to object to", _RULE)
        self.check_before(request.day, planning.objections_until, stamp, _RULE)
        who = self._roster.subject(None, stamp)
        return Decision([facts.PlanObjected(request.day, who, request.reason)])

    @decides
    def instruct(self, request: messages.InstructDeviation, stamp: Stamp) -> Decision:
        if self.in_force.rules.imbalance.basis != "schedule":
            raise RefusedError("no_planning", "this market is balanced by bids: state a need")
        who, contract = (
            self._roster.number(request.participant),
            self.coming(request.contract, stamp),
        )
        self.check_near(contract.day, stamp)
        power_kw, name = signed_kw(request.quantity), self.in_force.calendar.name(contract.key)
        notice = messages.DeviationInstructed(name, power_kw / KW_PER_MW)
        return Decision(
            [facts.DeviationOrdered(who, contract.key, power_kw)], notices=[(who, notice)]
        )

    def _steps(self) -> Iterator[tuple[int, date]]:
        for day, kept in self.state.days.items():
            if (rules := self.in_force.rules.planning) is not None and kept.stage != "final":
                clock = rules.drafted_at if kept.stage == "open" else rules.final_at
                yield self._eve_ns(day, clock), day

    def next_due_ns(self) -> int:
        return min(min(self._steps(), default=(NEVER,))[0], super().next_due_ns())

    def decide_due(self, stamp: Stamp) -> Decision:
        due_ns, day = min(self._steps(), default=(NEVER, date.min))
        if due_ns > stamp.time_ns:
            return super().decide_due(stamp)
        kept, decision = self.on(day), Decision()
        plans, unmet_kw, is_final = dict(kept.plans), dict(kept.unmet_kw), kept.stage != "open"
        for zone in () if is_final else sorted({zone for zone, _ in plans}):
            drafts, unmet_kw[zone] = self._drafted(day, zone)
            for who, powers_kw in drafts.items():
                if powers_kw != plans[zone, who]:
                    decision.facts.append(facts.PlanSet(day, zone, who, powers_kw))
                plans[zone, who] = powers_kw
        for (zone, who), powers_kw in plans.items():
            name = self.in_force.rules.zones[zone].name
            decision.notices.append(
                (who, messages.DayPlanned(day, name, is_final, in_mw(powers_kw)))
            )
        decision.facts.append(
            facts.PlanningStaged(day, "final" if is_final else "drafted", unmet_kw)
        )
        return decision

    def _drafted(self, day: date, zone: int) -> tuple[dict[int, list[int]], list[int]]:
        calendar, kept = self.in_force.calendar, self.on(day)
        plans = {
            who: powers for (where, who), powers in sorted(kept.plans.items()) if where == zone
        }
        periods = calendar.periods(zone, day, min(calendar.rules.period_minutes))
        forecast, results = kept.forecasts.get(zone), []
        tariffs = {who: self._terms.of(who, day).tariff for who in plans}
        prices = {who: int(t * PRICE_SCALE) for who, t in tariffs.items() if t is not None}
        for at in range(periods_in(calendar, day)):
            planned = []
            for who, powers_kw in plans.items():
                capacity_kw = self._units.portfolio_kw(who, periods[at].key) or 0
                planned.append(Planned(powers_kw[at], prices.get(who), capacity_kw))
            results.append(balanced(planned, forecast.demand_kw[at] if forecast else None))
        drafts = {who: [powers[n] for powers, _ in results] for n, who in enumerate(plans)}
        return drafts, [unmet_kw for _, unmet_kw in results]

    def _kept(self, day: date) -> PlannedDay:
        return self.state.days.setdefault(day, PlannedDay())

    @applies
    def forecast_given(self, fact: facts.ForecastGiven) -> None:
        self._kept(fact.day).forecasts[fact.zone] = fact

    @applies
    def plan_set(self, fact: facts.PlanSet) -> None:
        kept, key = self._kept(fact.day), (fact.zone, fact.participant)
        if key not in kept.plans:
            self._list(fact.day, key)
        kept.plans[key] = fact.powers_kw

    @applies
    def dropped(self, fact: DayDropped) -> None:
        super().dropped(fact)
        if fact.segment == self.title:
            self._listed.pop(fact.day, None)

    @applies
    def objected(self, fact: facts.PlanObjected) -> None:
        self._kept(fact.day).objections[fact.participant] = fact.reason

    @applies
    def staged(self, fact: facts.PlanningStaged) -> None:
        kept = self._kept(fact.day)
        kept.stage, kept.unmet_kw = fact.stage, fact.unmet_kw

    @applies
    def ordered(self, fact: facts.DeviationOrdered) -> None:
        """The month's settlement reads it from the log."""

    @answers
    def get_plans(self, query: messages.GetPlans, stamp: Stamp) -> Rows:
        kept, zones = self.on(query.day), self.in_force.rules.zones
        keys = self._listed.get(query.day, {}).get(stamp.participant, [])
        listed = from_position(keys, *cursor_numbers(query))
        rows = ((position, self._shown(kept, *key)) for position, key in listed)
        unmet = {zones[zone].name: in_mw(powers_kw) for zone, powers_kw in kept.unmet_kw.items()}
        return Rows(messages.Plans([], unmet), "plans", rows, query.limit)

    def _shown(self, kept: PlannedDay, zone: int, who: int) -> messages.PlanInfo:
        names = self._roster.name(who), self.in_force.rules.zones[zone].name
        return messages.PlanInfo(*names, in_mw(kept.plans[zone, who]), kept.objections.get(who))
