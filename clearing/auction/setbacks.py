"""What keeps an auction from running on time, and what then happens by default.

Trading Rules 3.1.10 for a missed gate, and 3.6.1 for periods that can no longer be nominated.
"""

from collections.abc import Callable
from datetime import date

from msgspec.structs import replace

from clearing.auction.days import Auctions
from clearing.auction.facts import AuctionShortened, AuctionStaged
from clearing.auction.results import cancellation
from clearing.notices.addresses import Announced
from wattbook.calendar import ONE_DAY
from wattbook.outages import Outages
from wattbook.segments import Decision
from wattbook.units import MINUTE_NS, SECOND_NS

TOO_LATE = "none of its periods can be nominated any more"
HALTED = "the market is halted"


class Setbacks:
    def __init__(self, auctions: Auctions, outages: Outages, is_halted: Callable[[], bool]) -> None:
        self._auctions, self._in_force = auctions, auctions.in_force
        self._outages = outages
        self.is_halted = is_halted

    def _last_start_ns(self, day: date, period: int) -> int:
        """A solver that starts later may not have its result in time for the period."""
        solving_ns = self._auctions.rules.time_limit_seconds * SECOND_NS
        return self._auctions.nomination_deadline_ns(day, period) - solving_ns

    def _period_count(self, day: date) -> int:
        return self._in_force.calendar.period_count(day, self._auctions.rules.minutes)

    def cancellation_ns(self, day: date) -> int:
        return self._last_start_ns(day, self._period_count(day))

    def first_deliverable(self, day: date, time_ns: int) -> int:
        """For a solver that starts then. One past the last period, if there is none."""
        period = self._auctions.on(day).first_period
        while period <= self._period_count(day) and self._last_start_ns(day, period) <= time_ns:
            period += 1
        return period

    def latest_gate_ns(self, day: date) -> int:
        return self._in_force.calendar.at(day - ONE_DAY, self._auctions.rules.latest_gate)

    def _grace_ends_ns(self, day: date) -> int:
        """The end of the latest outage, and after it the operator's time to move the gate."""
        outage, stage = self._outages.state.latest, self._auctions.on(day).stage
        is_at_gate = stage.phase in ("open", "held") and not stage.reopened
        if outage.waits_for_operator and is_at_gate:
            grace_ns = self._in_force.rules.after_outages.grace_minutes * MINUTE_NS
            return max(min(outage.until_ns + grace_ns, self.latest_gate_ns(day)), outage.until_ns)
        return outage.until_ns

    def can_reopen(self, day: date, time_ns: int) -> bool:
        """May the operator move a gate that has passed?"""
        stage, outage = self._auctions.on(day).stage, self._outages.state.latest
        if day in self._auctions.state.days:
            return stage.phase == "held" and not stage.reopened
        # With no orders there is nothing to hold, and intraday trading opens on time.
        last_ns = min(self._grace_ends_ns(day), self._in_force.calendar.opening_ns(day))
        return outage.from_ns < stage.closes_ns <= time_ns < last_ns

    def decide(self, day: date, time_ns: int) -> Decision | None:
        """For an auction whose next step after the gate is due. None if it can take that step."""
        first_period = self.first_deliverable(day, time_ns)
        if first_period > self._period_count(day):
            return cancellation(self._auctions, day, TOO_LATE, time_ns)
        if self.is_halted():
            return self._hold_for_halt(day, time_ns)
        if self._outages.was_down_at(time_ns):
            return self._after_outage(day)
        if first_period != self._auctions.on(day).first_period:
            return self._shorten(day, first_period)
        return None

    def _hold_for_halt(self, day: date, time_ns: int) -> Decision:
        cancelled_at = self._in_force.calendar.in_words(self.cancellation_ns(day))
        why = f"{HALTED}. It runs on resuming, or is cancelled at {cancelled_at}"
        return self._hold(day, time_ns, why)

    def _shorten(self, day: date, first_period: int) -> Decision:
        """The next inspection takes the earlier periods out of the orders."""
        stage = replace(self._auctions.on(day).stage, is_inspected=False)
        text = f"The day-ahead auction for {day} is late, and trades from period {first_period}."
        return Decision(
            [AuctionShortened(day, first_period), AuctionStaged(day, stage), Announced(text)]
        )

    def _after_outage(self, day: date) -> Decision:
        stage, outage = self._auctions.on(day).stage, self._outages.state.latest
        large_sales = self._auctions.rules_of(day).large_sales
        if stage.phase == "confirming" and outage.waits_for_operator and large_sales:
            answer_by_ns = outage.until_ns + large_sales.answer_minutes * MINUTE_NS
            return Decision([AuctionStaged(day, replace(stage, closes_ns=answer_by_ns))])
        runs_ns = self._grace_ends_ns(day)
        why = f"the market was down. It runs at {self._in_force.calendar.in_words(runs_ns)}"
        if runs_ns > outage.until_ns:
            why += ", unless the operator moves its gate or cancels it"
        elif runs_ns >= self.cancellation_ns(day):
            why = "the market was down until it was too late"
        return self._hold(day, runs_ns, why)

    def _hold(self, day: date, until_ns: int, why: str) -> Decision:
        stage = replace(self._auctions.on(day).stage, phase="held", closes_ns=until_ns, why=why)
        text = f"The day-ahead auction for {day} is held: {why}."
        return Decision([AuctionStaged(day, stage), Announced(text)])
