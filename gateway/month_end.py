"""Dating each month that has ended, and settling it in a worker."""

import asyncio
from collections.abc import Callable, Iterable
from datetime import date

from clearing.balancing.facts import BalancingCleared
from clearing.imbalance import facts
from clearing.imbalance.months import Months
from clearing.imbalance.worker import month_timetable
from gateway.chores import Chore, in_steps
from gateway.sequencer import Sequencer
from gateway.statement_worker import work_out_month
from gateway.workers import in_worker
from persistence.store import Store
from wattbook.log import Entry, Fact
from wattbook.messages.base import Reply


class MonthEnd(Chore[date]):
    woken_by = (facts.MonthEnded, facts.MonthDue, facts.MonthHeld, BalancingCleared)

    def __init__(
        self, sequencer: Sequencer, store: Store, tell_tso: Callable[[Reply], None]
    ) -> None:
        super().__init__(sequencer)
        self._months = self.exchange.segment(Months)
        self._store = store
        self._tell_tso = tell_tso

    def heard(self, fact: Fact, entry: Entry) -> None:
        if isinstance(fact, facts.MonthHeld) and fact.problems:
            self._tell_tso(self._months.standing(fact.month))

    def jobs(self) -> Iterable[date]:
        return self._months.to_schedule() + self._months.to_settle()

    async def do(self, job: date) -> None:
        in_force = self.exchange.in_force
        if job in self._months.to_schedule():
            timetable = await asyncio.to_thread(month_timetable, in_force.rules, job)
            self.sequencer.instruct(facts.ScheduleMonth(job, timetable.netting))
            return
        work = await in_steps(self._months.job(job))
        today = in_force.calendar.day_of(self.sequencer.now_ns())
        await self.sequencer.durable()
        self.sequencer.instruct(await in_worker(work_out_month, self._store, work, today))
