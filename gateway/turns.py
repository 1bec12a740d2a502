"""Taking turns on the event loop, so that nobody's work keeps the others waiting."""

import logging
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import TypeAlias

log = logging.getLogger(__name__)

# Something to wait for. It is given the function to call when the wait is over.
Wait: TypeAlias = Callable[[Callable[[], None]], object]
# Long work as a generator. About every millisecond it yields None, or else what it waits for.
Job: TypeAlias = Iterator[Wait | None]

# What one lane gets of a turn, and what all the lanes that have had to wait get together.
SHARE_SECONDS, TURN_SECONDS = 0.004, 0.006
# A reply takes several turns to come round. After a slice this long its lane sits some out, so
# that nobody waits for more than one such.
LONG_SLICE_SECONDS, REST_SECONDS = 0.015, 0.010
SLICE_COST, SLICES_AT_ONCE = 1000, 4


class Turns:
    """The lanes that have work left over, served in rotation."""

    def __init__(self, wake: Callable[[], None], stopwatch: Callable[[], float]) -> None:
        self.number = 0
        self.stopwatch = stopwatch
        self.wake = wake
        self._waiting: dict[Lane, None] = {}

    def enlist(self, lane: "Lane") -> None:
        self._waiting[lane] = None
        self.wake()

    def take_turn(self) -> None:
        """Give every lane a new share, and serve those that have waited longest."""
        self.number += 1
        if not self._waiting:
            return
        deadline = self.stopwatch() + TURN_SECONDS
        for lane in list(self._waiting):
            del self._waiting[lane]
            lane.run()
            if self.stopwatch() > deadline:
                break
        self.wake()


class Lane:
    """One member's jobs, which get a slice each in turn while its share lasts."""

    __slots__ = ("_is_running", "_rests_until", "_spent", "_turn", "jobs", "turns")

    def __init__(self, turns: Turns) -> None:
        self.jobs = deque[Job]()
        self.turns = turns
        self._turn, self._spent = -1, 0.0
        self._rests_until = 0.0
        self._is_running = False

    @property
    def has_share(self) -> bool:
        if self._rests_until:
            if self.turns.stopwatch() < self._rests_until:
                return False
            self._rests_until = 0
        return self._turn != self.turns.number or self._spent < SHARE_SECONDS

    def spend(self, seconds: float) -> None:
        if self._turn != self.turns.number:
            self._turn, self._spent = self.turns.number, 0.0
        self._spent += seconds
        if seconds > LONG_SLICE_SECONDS:
            self._rests_until = self.turns.stopwatch() + REST_SECONDS

    def add(self, job: Job) -> None:
        """It starts at once if the lane is idle and its share is not spent."""
        self.jobs.append(job)
        if len(self.jobs) == 1:
            self.run()

    def add_later(self, job: Job) -> None:
        """For a caller that is in the middle of something: the job never starts from this call."""
        self.jobs.append(job)
        self.turns.enlist(self)

    def run(self) -> None:
        if self._is_running:
            return
        self._is_running, stopwatch = True, self.turns.stopwatch
        while self.jobs and self.has_share:
            began = stopwatch()
            self._step(self.jobs.popleft())
            self.spend(stopwatch() - began)
        self._is_running = False
        if self.jobs:
            self.turns.enlist(self)

    def _step(self, job: Job) -> None:
        try:
            wait = next(job)
        except StopIteration:
            return
        except Exception:
            log.exception("a job failed")
            return
        if wait is None:
            self.jobs.append(job)
        else:
            wait(partial(self.add_later, job))


class Errands:
    """Jobs that run one after another. If none is ahead, a short one is done by `add` itself."""

    def __init__(self, turns: Turns) -> None:
        self._lane = Lane(turns)
        self._jobs = deque[Iterator[None]]()

    def __bool__(self) -> bool:
        return bool(self._jobs)

    def add(self, job: Iterator[None]) -> None:
        self._jobs.append(job)
        if len(self._jobs) == 1:
            running = self._run()
            if len(list(islice(running, SLICES_AT_ONCE))) == SLICES_AT_ONCE:
                self._lane.add_later(running)

    def add_later(self, job: Iterator[None]) -> None:
        self._jobs.append(job)
        if len(self._jobs) == 1:
            self._lane.add_later(self._run())

    def _run(self) -> Job:
        while self._jobs:
            try:
                yield from self._jobs[0]
            except Exception:
                log.exception("a job failed")
            self._jobs.popleft()
            if self._jobs:
                yield None


def paced(costs: Iterable[int]) -> Generator[None, None, int]:
    """A job from steps that each give their cost, in about microseconds. It returns the sum."""
    total = paused_at = 0
    for cost in costs:
        total += cost
        if total >= paused_at + SLICE_COST:
            paused_at = total
            yield None
    return total


class Signal:
    """A `Wait` that ends, for all the jobs that wait for it, with the next `give`."""

    __slots__ = ("_waiting",)

    def __init__(self) -> None:
        self._waiting: list[Callable[[], None]] = []

    def __call__(self, go_on: Callable[[], None]) -> None:
        self._waiting.append(go_on)

    def give(self) -> None:
        if self._waiting:
            waiting, self._waiting = self._waiting, []
            for go_on in waiting:
                go_on()


class Turnstile:
    """Lets one job through at a time, where each holds much memory while it runs."""

    def __init__(self) -> None:
        self._is_taken = False
        self._waiting = deque[Callable[[], None]]()

    def enter(self) -> Iterator[Wait]:
        if self._is_taken:
            try:
                yield self._waiting.append
            except GeneratorExit:
                self.leave()
                raise
        self._is_taken = True

    def leave(self) -> None:
        if self._waiting:
            self._waiting.popleft()()
        else:
            self._is_taken = False
