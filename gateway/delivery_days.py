"""The life of a delivery day, as one state machine. docs/days.md has the same table.

Each state belongs to the segment that does its work, and whose timer keeps its deadline.
"""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from msgspec import Struct

from clearing.auction.facts import AuctionStaged
from clearing.auction.timeline import AuctionTimeline
from clearing.context import Context
from clearing.nominations.timeline import NominationTimeline
from clearing.settlement.issuing import Issuing
from risk.funds import TradesFinal
from wattbook.calendar import ONE_DAY, checked_day
from wattbook.messages.days import DayStanding, DayState, GetDay
from wattbook.segments import Segment, Stamp, answers, applies


class Wait(NamedTuple):
    waits_for: str
    by_default: str


# In the order of a day's life. After the last it is `settled` or `cancelled`.
WAITS: dict[DayState, Wait] = {
    "bidding": Wait("auction orders", "the gate closes"),
    "held": Wait("the operator", "the auction runs; in a halted market, it is cancelled"),
    "confirming": Wait("the TSO's word on large sales", "the sales stand, within their limits"),
    "solving": Wait("the solver", "it starts again without the first period; with none, cancelled"),
    "additional": Wait("orders for periods with no price", "the auction runs for the last time"),
    "trading": Wait("the end of delivery", "trades are final, and open recalls have lapsed"),
    "nominating": Wait("the schedules to be written", "they are marked as refused"),
    "stating": Wait("the statements", "they are issued unsigned"),
    "invoicing": Wait("the day of payment", "the escrow pays, and what it lacks is a default"),
}


class DeliveryDaysState(Struct):
    cancelled: set[date] = set()  # their auctions were, and nothing has traded


class DeliveryDays(Segment[DeliveryDaysState]):
    def __init__(self, context: Context) -> None:
        self.state = DeliveryDaysState()
        self._in_force, self._auctions = context.in_force, context.auctions
        self._timeline: AuctionTimeline = context.segment(AuctionTimeline)
        self._nominations: NominationTimeline = context.segment(NominationTimeline)
        self._issuing: Issuing = context.segment(Issuing)

    @applies
    def staged(self, fact: AuctionStaged) -> None:
        has_traded = "intraday" in self._issuing.state.days.get(fact.day, {})
        if fact.stage.phase == "cancelled" and not has_traded:
            self.state.cancelled.add(fact.day)

    @applies
    def traded(self, fact: TradesFinal) -> None:
        self.state.cancelled.discard(fact.day)

    def _waits(self, day: date, now_ns: int) -> Iterator[tuple[DayState, int]]:
        """Each state whose work is not done, with its deadline. The day is in the first."""
        calendar = self._in_force.calendar
        if self._in_force.rules.auction is not None:
            stage = self._auctions.on(day).stage
            if stage.phase == "open":
                if now_ns < stage.closes_ns or day in self._auctions.state.days:
                    yield "bidding", stage.closes_ns
            elif stage.phase != "cleared" and stage.phase != "cancelled":
                yield stage.phase, self._timeline.due_ns(day)
        if now_ns < (end_ns := calendar.day_start_ns(day + ONE_DAY)):
            yield "trading", end_ns
        if any(issue.day == day for issue in self._nominations.to_write()):
            yield "nominating", self._nominations.deadline_ns(day)
        if cycles := [job.cycle for job in self._issuing.unfinished() if job.day == day]:
            yield "stating", self._issuing.deadline_ns(min(cycles))
        if last_payment := self._issuing.invoicing.last_payment(day):
            yield "invoicing", calendar.at(last_payment, calendar.rules.settlement.business_at)

    def standing(self, day: date, now_ns: int) -> DayStanding:
        for state, deadline_ns in self._waits(day, now_ns):
            wait, deadline = WAITS[state], self._in_force.calendar.local(deadline_ns or now_ns)
            return DayStanding(day, state, wait.waits_for, deadline, wait.by_default)
        return DayStanding(day, "cancelled" if day in self.state.cancelled else "settled")

    def under_way(self, now_ns: int) -> list[DayStanding]:
        today = self._in_force.calendar.day_of(now_ns)
        days = {today, today + ONE_DAY, *self._auctions.state.days}
        days |= {issue.day for issue in self._nominations.to_write()}
        days |= {job.day for job in self._issuing.unfinished()}
        days |= self._issuing.invoicing.unpaid_days.keys()
        standings = (self.standing(day, now_ns) for day in sorted(days))
        return [each for each in standings if each.deadline is not None]

    @answers
    def get_day(self, query: GetDay, stamp: Stamp) -> DayStanding:
        return self.standing(checked_day(query.day), stamp.time_ns)
