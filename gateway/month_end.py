"""Dating each month that has ended, and settling it in a worker."""

import asyncio
from collections.abc import Callable, Iterator
from datetime import date

from clearing.balancing.facts import BalancingCleared
from clearing.imbalance import facts
from clearing.imbalance.months import Months
from clearing.imbalance.worker import month_timetable
from gateway.chores import Chore, in_steps
from gateway.sequencer import Sequencer
from gateway.statement_worker import work_out_month
from persistence.store import Store
from wattbook.log import Entry, Fact, Tagged
from wattbook.messages.base import Reply
from wattbook.messages.days import JobInfo
from wattbook.messages.imbalance import SettleMonth


class MonthEnd(Chore[date]):
    woken_by = (facts.MonthEnded, facts.MonthDue, facts.MonthHeld, BalancingCleared)
    when_called_off = "the month is left unsettled, until new data comes or settle_month is sent"

    def __init__(
        self, sequencer: Sequencer, store: Store, tell_tso: Callable[[Reply], None]
    ) -> None:
        super().__init__(sequencer)
        self._months = self.exchange.segment(Months)
        self._store = store
        self._tell_tso = tell_tso

    def heard(self, fact: Fact, entry: Entry) -> None:
        if isinstance(fact, facts.MonthHeld) and fact.problems:
            self._tell_tso(self._months.standing(fact.month, entry.time_ns))

    def jobs(self) -> dict[str, date]:
        months = self._months.to_schedule() + self._months.to_settle()
        return {_name(month): month for month in months}

    async def do(self, job: date) -> None:
        in_force = self.exchange.in_force
        if job in self._months.to_schedule():
            timetable = await asyncio.to_thread(month_timetable, in_force.rules, job)
            await self.instruct(facts.ScheduleMonth(job, timetable.netting))
            return
        work = await in_steps(self._months.job(job))
        today = in_force.calendar.day_of(self.sequencer.now_ns())
        await self.sequencer.durable()
        await self.instruct(await self.in_worker(work_out_month, self._store, work, today))

    def _stuck(self) -> dict[str, date]:
        return {_name(month): month for month in self._months.stuck()}

    def retry(self, name: str) -> list[Tagged]:
        return [SettleMonth(self._stuck()[name])] if name in self._stuck() else super().retry(name)

    def call_off(self, name: str) -> list[Tagged]:
        self.abort(name)
        return [facts.CallOffMonth((self._stuck() | self.jobs())[name])]

    def describe(self) -> Iterator[JobInfo]:
        yield from super().describe()
        for month, lacks in self._months.stuck().items():
            yield JobInfo(_name(month), "waiting", self.when_called_off, problem=lacks)


def _name(month: date) -> str:
    return f"month-{month:%Y-%m}"
