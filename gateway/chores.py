"""Work that the log calls for. It stays due there until its result is, so a restart does it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

from gateway.outbox import Askers
from gateway.sequencer import Sequencer
from gateway.workers import in_worker
from wattbook.errors import WattbookError
from wattbook.log import Entry, Fact, Tagged
from wattbook.messages.days import JobInfo
from wattbook.segments import MidwayError
from wattbook.units import NEVER

log = logging.getLogger(__name__)

J = TypeVar("J")
T = TypeVar("T")
Worker: TypeAlias = Callable[..., Awaitable[Any]]

# The wait doubles with each failure.
RETRY_SECONDS, LONGEST_RETRY_SECONDS = 1.0, 300.0
# Twice the longest time limit that a rulebook can give a solver.
LONGEST_ATTEMPT_SECONDS = 7_200
# A job that is past its deadline still gets so many attempts, since an outage may be the cause.
LEAST_ATTEMPTS = 3
_DOUBT_SECONDS = 0.2


@dataclass
class Failure:
    count: int
    problem: str
    retry_at: float  # by the loop's clock


async def in_steps(work: Generator[None, None, T]) -> T:
    """The market goes on wherever the work pauses."""
    while True:
        try:
            next(work)
        except StopIteration as finished:
            result: T = finished.value
            return result
        await asyncio.sleep(0)


class Chore(Generic[J]):
    """A duty that does each job that is due. A failed one is tried again, and delays no other."""

    woken_by: ClassVar[tuple[type[Fact], ...]]
    when_called_off: ClassVar[str]

    def __init__(self, sequencer: Sequencer) -> None:
        self.sequencer = sequencer
        self.exchange = sequencer.exchange
        self.in_worker: Worker = in_worker  # the simulator runs the same work in its own process
        self.failures: dict[str, Failure] = {}
        self._running: tuple[str, asyncio.Task[None]] | None = None
        self._has_work = asyncio.Event()

    def jobs(self) -> dict[str, J]:
        """Those that are due, by the names that the operator sees."""
        raise NotImplementedError

    async def do(self, job: J) -> None:
        raise NotImplementedError

    def giving_up(self, job: J) -> list[Tagged]:
        """The instructions that let the market go on without the job's result."""
        raise NotImplementedError

    def deadline_ns(self, job: J) -> int:
        """From when a job that keeps failing is given up."""
        return NEVER

    def heard(self, fact: Fact, entry: Entry) -> None:
        """Called with each fact of the kinds in `woken_by`."""

    def tell(self, entry: Entry, facts: list[Fact], askers: Askers) -> None:
        for fact in facts:
            if isinstance(fact, self.woken_by):
                self.wake()
                self.heard(fact, entry)

    def round_off(self) -> None:
        pass

    async def instruct(self, instruction: Tagged) -> None:
        """A result waits until the market knows the time."""
        await self._know_the_time()
        self.sequencer.instruct(instruction)

    async def _know_the_time(self) -> None:
        while self.sequencer.catch_up() and self.sequencer.is_clock_in_doubt:
            await asyncio.sleep(_DOUBT_SECONDS)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            await self._know_the_time()
            self._has_work.clear()
            jobs = self.jobs()
            self.failures = {name: each for name, each in self.failures.items() if name in jobs}
            retry_times = {name: each.retry_at for name, each in self.failures.items()}
            ready = (name for name in jobs if retry_times.get(name, 0) <= loop.time())
            if name := next(ready, None):
                await self._attempt(name, jobs[name])
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout_at(min(retry_times.values(), default=None)):
                    await self._has_work.wait()

    async def _attempt(self, name: str, job: J) -> None:
        task = asyncio.create_task(self.do(job))
        self._running = name, task
        try:
            await asyncio.wait([task], timeout=LONGEST_ATTEMPT_SECONDS)
        finally:
            self._running = None
            is_too_slow = task.cancel()
        if is_too_slow:
            await self._failed(name, WattbookError("it gave no result in two hours"))
        elif not task.cancelled() and (error := task.exception()):
            await self._failed(name, error)

    async def _failed(self, name: str, error: BaseException) -> None:
        count = self.failures[name].count + 1 if name in self.failures else 1
        seconds = min(RETRY_SECONDS * 2.0 ** min(count - 1, 16), LONGEST_RETRY_SECONDS)
        problem = f"{type(error).__name__}: {error}"[:500]
        self.failures[name] = Failure(count, problem, asyncio.get_running_loop().time() + seconds)
        log.error("the job %s has failed %d times: %s", name, count, problem, exc_info=error)
        job = self.jobs().get(name)
        is_late = job is not None and self.sequencer.now_ns() >= self.deadline_ns(job)
        if is_late and count >= LEAST_ATTEMPTS:
            log.error("the job %s is past its deadline: %s", name, self.when_called_off)
            await self._know_the_time()
            # If a gate is midway, the next failure will do it.
            with suppress(MidwayError):
                for instruction in self.call_off(name) if name in self.jobs() else ():
                    self.sequencer.instruct(instruction)

    def wake(self) -> None:
        self._has_work.set()

    def abort(self, name: str) -> None:
        """End the job's attempt, if one is under way."""
        if self._running is not None and self._running[0] == name:
            self._running[1].cancel()

    def retry(self, name: str) -> list[Tagged]:
        if name in self.failures:
            self.failures[name].retry_at = 0
        self.abort(name)
        self.wake()
        return []

    def call_off(self, name: str) -> list[Tagged]:
        self.abort(name)
        return self.giving_up(self.jobs()[name])

    def describe(self) -> Iterator[JobInfo]:
        for name, job in self.jobs().items():
            is_running = self._running is not None and self._running[0] == name
            info = JobInfo(name, "running" if is_running else "due", self.when_called_off)
            if failure := self.failures.get(name):
                info.state, info.failures, info.problem = "failing", failure.count, failure.problem
                if (deadline_ns := self.deadline_ns(job)) != NEVER:
                    info.called_off_at = self.exchange.in_force.calendar.local(deadline_ns)
            yield info
