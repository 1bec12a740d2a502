"""Activating balancing energy in a worker, and reporting to the TSO."""

import asyncio
from collections.abc import Callable

from msgspec.structs import replace

from clearing.balancing.facts import BalancingCleared, BalancingClosed, BalancingSolved, Problem
from clearing.balancing.timeline import BalancingTimeline
from clearing.balancing.worker import activate_in_turn
from gateway.chores import Chore
from gateway.sequencer import Sequencer
from wattbook.log import Entry, Fact, Tagged
from wattbook.messages.balancing import BalancingReport
from wattbook.messages.base import Reply


class Dispatcher(Chore[list[Problem]]):
    woken_by = (BalancingClosed, BalancingCleared)
    when_called_off = "nothing is activated in the period"

    def __init__(self, sequencer: Sequencer, tell_tso: Callable[[Reply], None]) -> None:
        super().__init__(sequencer)
        self._timeline = self.exchange.segment(BalancingTimeline)
        self._tell_tso = tell_tso

    def heard(self, fact: Fact, entry: Entry) -> None:
        views = self._timeline.views
        if isinstance(fact, BalancingCleared):
            self._tell_tso(BalancingReport([views.period(fact.day, z) for z in fact.zones], []))
        elif isinstance(fact, BalancingClosed) and fact.missing:
            missing = views.lacks(fact.problem.day, fact.problem.period, fact.missing)
            self._tell_tso(BalancingReport([], missing))

    def jobs(self) -> dict[str, list[Problem]]:
        """Each period ramps from the one before, so they go in turn."""
        if not (due := self._timeline.state.due):
            return {}
        name = f"balancing-{due[0].day}-{due[0].period}"
        # After a failure the first goes alone, since a later one may be the cause.
        return {name: due[:1] if name in self.failures else list(due)}

    def giving_up(self, job: list[Problem]) -> list[Tagged]:
        return [BalancingSolved(job[0].start_ns, [])]

    def deadline_ns(self, job: list[Problem]) -> int:
        return job[0].start_ns

    def in_time(self, problem: Problem) -> Problem:
        """After an outage nobody can follow an instruction for the past, so its need is unmet.

        A clock that is set by hand skips time in which the market is taken to have run.
        """
        lead = self.exchange.in_force.rules.balancing.activation_minutes
        is_real = self.sequencer.clock.fixed_ns is None
        is_late = is_real and lead and self.sequencer.now_ns() >= problem.start_ns
        return replace(problem, bids=[]) if is_late else problem

    async def do(self, job: list[Problem]) -> None:
        problems = [self.in_time(problem) for problem in job]
        last = self._timeline.state.last
        for solved in await self.in_worker(activate_in_turn, problems, last):
            await self.instruct(solved)
            await asyncio.sleep(0)  # trading goes on between periods
