"""A delivery day's timetable, with how far each step has come."""

from collections.abc import Iterator
from datetime import date

from clearing.context import Context
from clearing.nominations.timeline import NominationTimeline
from clearing.settlement.issuing import Issuing
from engine.intraday import Intraday
from wattbook.calendar import ONE_DAY
from wattbook.errors import InputError
from wattbook.messages.control import DayStep, GetTimetable, StepName, StepState, Timetable
from wattbook.messages.settlement import SettledMarket
from wattbook.segments import Segment, Stamp, Stateless, answers
from wattbook.units import NEVER

_Step = tuple[StepName, int, StepState | None]  # with no state, the time alone decides
_REACH_DAYS = 7


class DaySteps(Segment[Stateless]):
    def __init__(self, context: Context) -> None:
        self.state = Stateless()
        self._context, self._in_force = context, context.in_force

    @answers
    def get_timetable(self, query: GetTimetable, stamp: Stamp) -> Timetable:
        calendar, now_ns = self._in_force.calendar, stamp.time_ns
        if abs((query.day - calendar.day_of(now_ns)).days) > _REACH_DAYS:
            raise InputError(f"a timetable is for a day within {_REACH_DAYS} days of today")
        steps = [
            DayStep(
                name, calendar.local(at_ns), state or ("done" if at_ns <= now_ns else "waiting")
            )
            for name, at_ns, state in sorted(self._steps(query.day), key=lambda step: step[1])
        ]
        return Timetable(query.day, steps)

    def _steps(self, day: date) -> Iterator[_Step]:
        calendar, rules, eve = self._in_force.calendar, self._in_force.rules, day - ONE_DAY
        yield "bilaterals_close", calendar.at(eve, rules.forward.closes_at), None
        yield "corrections_close", calendar.at(eve, rules.forward.corrections_until), None
        if rules.auction is not None:
            auction = self._context.auctions.on(day)
            stage = auction.stage
            yield "auction_checks", self._context.auctions.inspection_ns(day), None
            is_past_gate = stage.phase != "open" and not auction.has_ended
            running: StepState = "waiting" if stage.phase == "held" else "running"
            yield "auction", stage.closes_ns, running if is_past_gate else None
            nominated = "waiting" if is_past_gate else self._nomination(day, "day_ahead")
            yield "day_ahead_nomination", stage.closes_ns, nominated
            issued_ns = max(calendar.at(eve, rules.settlement.day_ahead_at), stage.closes_ns)
            stated = "waiting" if is_past_gate else self._statements(day, "day_ahead")
            yield "day_ahead_statements", issued_ns, stated
        timetable = self._context.segment(Intraday).timetable
        listings = [timetable.listing(contract) for contract in calendar.contracts(day)]
        yield self._opening(day, min(each.opens_ns for each in listings))
        last_gate_ns = max(each.closes_ns for each in listings)
        yield "intraday_closes", last_gate_ns, None
        yield "intraday_nomination", last_gate_ns, self._nomination(day, "intraday")
        issued_ns = calendar.at(day + ONE_DAY, rules.settlement.intraday_at)
        yield "intraday_statements", issued_ns, self._statements(day, "intraday")

    def _opening(self, day: date, opens_ns: int) -> _Step:
        """A day that has waited for its auction opens no earlier than that has run."""
        auctions, planned_ns = self._context.auctions, self._in_force.calendar.opening_ns(day)
        if day not in auctions.state.days or planned_ns < auctions.inspection_ns(day):
            return "intraday_opens", opens_ns, None
        auction_ns = auctions.on(day).stage.closes_ns
        if opens_ns == NEVER:
            return "intraday_opens", max(planned_ns, auction_ns), "waiting"
        return "intraday_opens", max(opens_ns, auction_ns), None

    def _nomination(self, day: date, market: SettledMarket) -> StepState | None:
        document = self._context.segment(NominationTimeline).state.days.get(day, {}).get(market)
        if document is None or not document.revisions:
            return None
        states: dict[str, StepState] = {
            "due": "running",
            "unacknowledged": "unacknowledged",
            "refused": "refused",
        }
        return states.get(document.revisions[-1].status)

    def _statements(self, day: date, market: SettledMarket) -> StepState | None:
        due = self._context.segment(Issuing).state.due
        return "running" if any((job.day, job.market) == (day, market) for job in due) else None
