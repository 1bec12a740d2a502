"""Running each due scheduling of units in a worker."""

from clearing.commitment.checker import ScheduleError
from clearing.commitment.solver import solve
from clearing.scheduling.facts import Run, SchedulingDue, SchedulingSolved
from clearing.scheduling.runs import Runs
from gateway.chores import Chore, in_steps
from wattbook.calendar import ONE_DAY
from wattbook.errors import InputError
from wattbook.log import Tagged


class Scheduler(Chore[Run]):
    woken_by = (SchedulingDue,)
    when_called_off = "the run fails, and any earlier schedule stands"

    def jobs(self) -> dict[str, Run]:
        zones, due = self.exchange.in_force.rules.zones, self.exchange.segment(Runs).state.due
        return {f"scheduling-{run.day}-{zones[run.zone].name}-{run.done + 1}": run for run in due}

    def giving_up(self, job: Run) -> list[Tagged]:
        return [SchedulingSolved(job, None, "it was called off")]

    def deadline_ns(self, job: Run) -> int:
        return self.exchange.in_force.calendar.day_start_ns(job.day + ONE_DAY)

    async def do(self, job: Run) -> None:
        rules = self.exchange.in_force.rules.scheduling
        result = SchedulingSolved(job, None, "its periods had closed before it could run")
        case = None if rules is None else await in_steps(self.exchange.segment(Runs).case(job))
        if rules is not None and case is not None:
            try:
                limits = rules.target_gap, rules.time_limit_seconds
                schedule = await self.in_worker(solve, case, *limits)
                result = SchedulingSolved(job, schedule)
            except (InputError, ScheduleError) as error:
                result.failure = str(error)
        await self.instruct(result)
