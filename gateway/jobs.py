"""All the work that the log calls for, as the operator sees and steers it."""

from collections.abc import Callable
from typing import Any

from gateway.auctioneer import Auctioneer
from gateway.bookkeeper import Bookkeeper
from gateway.chores import Chore
from gateway.delivery_days import DeliveryDays
from gateway.dispatcher import Dispatcher
from gateway.logins import not_leader
from gateway.month_end import MonthEnd
from gateway.nominator import Nominator
from gateway.scheduler import Scheduler
from gateway.sequencer import Sequencer
from gateway.settings import Settings
from wattbook.errors import RefusedError
from wattbook.log import Tagged
from wattbook.messages import days as messages
from wattbook.messages.base import Reply

Tell = Callable[[Reply], None]


class Jobs:
    def __init__(
        self, sequencer: Sequencer, settings: Settings, tell_market: Tell, tell_tso: Tell
    ) -> None:
        self._sequencer, self._exchange = sequencer, sequencer.exchange
        self.auctioneer = Auctioneer(sequencer, tell_market, tell_tso)
        self.chores: list[Chore[Any]] = [
            self.auctioneer,
            Nominator(sequencer, settings, tell_tso),
            Bookkeeper(sequencer, settings),
            Dispatcher(sequencer, tell_tso),
            Scheduler(sequencer),
            MonthEnd(sequencer, settings.store, tell_tso),
        ]

    def _all(self) -> list[messages.JobInfo]:
        return [info for chore in self.chores for info in chore.describe()]

    def failing(self) -> list[str]:
        """Those that have failed more than once in a row."""
        return [info.job for info in self._all() if info.failures > 1]

    def waiting(self) -> list[str]:
        return [info.job for info in self._all() if info.state == "waiting"]

    def days_overdue(self) -> int:
        now_ns = self._exchange.time_ns
        now = self._exchange.in_force.calendar.local(now_ns)
        days = self._exchange.segment(DeliveryDays).under_way(now_ns)
        return sum(each.deadline is not None and each.deadline < now for each in days)

    def listing(self) -> messages.Jobs:
        sequencer = self._sequencer
        if not sequencer.is_leader:
            raise not_leader()
        now_ns = sequencer.catch_up()
        days = self._exchange.segment(DeliveryDays).under_way(now_ns)
        advice = sequencer.timekeeper.advice(now_ns) if sequencer.is_clock_in_doubt else None
        return messages.Jobs(self._all(), days, advice)

    def steer(self, request: messages.RetryJob | messages.CallOffJob) -> list[Tagged]:
        """Returns the instructions that are to follow, in the operator's name."""
        for chore in self.chores:
            if any(info.job == request.job for info in chore.describe()):
                is_retry = isinstance(request, messages.RetryJob)
                return chore.retry(request.job) if is_retry else chore.call_off(request.job)
        raise RefusedError("unknown_job", f"no job {request.job!r} is due; see list_jobs")
