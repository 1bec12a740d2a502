"""Activating balancing energy in a worker, and reporting to the TSO."""

import asyncio
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from clearing.balancing.facts import BalancingCleared, BalancingClosed, Problem
from clearing.balancing.timeline import BalancingTimeline
from clearing.balancing.worker import activate_in_turn
from gateway.chores import Chore
from gateway.sequencer import Sequencer
from gateway.workers import in_worker
from wattbook.log import Entry, Fact
from wattbook.messages.balancing import BalancingReport
from wattbook.messages.base import Reply


class Dispatcher(Chore[list[Problem]]):
    woken_by = (BalancingClosed, BalancingCleared)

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

    def jobs(self) -> Iterable[list[Problem]]:
        return [list(due)] if (due := self._timeline.state.due) else []

    def in_time(self, problem: Problem) -> Problem:
        """After an outage nobody can follow an instruction for the past, so its need is unmet.

        A clock that is set by hand skips time in which the market is taken to have run.
        """
        clock = self.sequencer.clock
        lead = self.exchange.in_force.rules.balancing.activation_minutes
        is_late = clock.fixed_ns is None and lead and clock.now_ns() >= problem.start_ns
        return replace(problem, bids=[]) if is_late else problem

    async def do(self, job: list[Problem]) -> None:
        problems = [self.in_time(problem) for problem in job]
        for solved in await in_worker(activate_in_turn, problems, self._timeline.state.last):
            self.sequencer.instruct(solved)
            await asyncio.sleep(0)  # trading goes on between periods
