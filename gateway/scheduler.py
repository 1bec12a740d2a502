"""Running each due scheduling of units in a worker."""

from collections.abc import Iterable

from clearing.commitment.checker import ScheduleError
from clearing.commitment.solver import solve
from clearing.scheduling.facts import Run, SchedulingDue, SchedulingSolved
from clearing.scheduling.runs import Runs
from gateway.chores import Chore, in_steps
from gateway.workers import in_worker
from wattbook.errors import InputError


class Scheduler(Chore[Run]):
    woken_by = (SchedulingDue,)

    def jobs(self) -> Iterable[Run]:
        return self.exchange.segment(Runs).state.due

    async def do(self, job: Run) -> None:
        rules = self.exchange.in_force.rules.scheduling
        result = SchedulingSolved(job, None, "its periods had closed before it could run")
        case = None if rules is None else await in_steps(self.exchange.segment(Runs).case(job))
        if rules is not None and case is not None:
            try:
                schedule = await in_worker(solve, case, rules.target_gap, rules.time_limit_seconds)
                result = SchedulingSolved(job, schedule)
            except (InputError, ScheduleError) as error:
                result.failure = str(error)
        self.sequencer.instruct(result)
