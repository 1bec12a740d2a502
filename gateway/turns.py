"""Taking turns on the event loop, so that nobody's work keeps the others waiting."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from typing import TypeAlias

log = logging.getLogger(__name__)

# Long work as a generator. It yields every millisecond or so, wherever it may be left for a while.
Job: TypeAlias = Iterator[None]

# What one lane gets of a turn, and what all the lanes that have had to wait get together.
SHARE_SECONDS, TURN_SECONDS = 0.004, 0.006


class Turns:
    """The lanes that have work left over, served in rotation."""

    def __init__(self, wake: Callable[[], None], stopwatch: Callable[[], float]) -> None:
        self.number = 0
        self.stopwatch = stopwatch
        self._wake = wake
        self._waiting: dict[Lane, None] = {}

    def enlist(self, lane: "Lane") -> None:
        self._waiting[lane] = None
        self._wake()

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
        self._wake()


class Lane:
    """One member's jobs. They run one after another or, if they `alternate`, a slice each."""

    __slots__ = ("_alternate", "_holds", "_is_running", "_spent", "_turn", "_turns", "jobs")

    def __init__(self, turns: Turns, alternate: bool = False) -> None:
        self.jobs = deque[Job]()
        self._turns = turns
        self._alternate = alternate
        self._turn, self._spent = -1, 0.0
        self._holds = 0
        self._is_running = False

    @property
    def has_share(self) -> bool:
        return self._turn != self._turns.number or self._spent < SHARE_SECONDS

    def spend(self, seconds: float) -> None:
        if self._turn != self._turns.number:
            self._turn, self._spent = self._turns.number, 0.0
        self._spent += seconds

    def add(self, job: Job) -> None:
        """It starts at once if nothing is ahead of it and the lane's share is not spent."""
        self.jobs.append(job)
        if len(self.jobs) == 1:
            self.run()

    def put_first(self, job: Job) -> None:
        """Ahead of all others, even one that is half done. It does not start from this call."""
        self.jobs.appendleft(job)
        self._turns.enlist(self)

    def hold(self) -> Callable[[], None]:
        """Run nothing more until the returned function is called."""
        self._holds += 1
        return self._release

    def _release(self) -> None:
        self._holds -= 1
        if self.jobs and not self._holds:
            self._turns.enlist(self)

    def run(self) -> None:
        if self._is_running:
            return
        self._is_running, stopwatch = True, self._turns.stopwatch
        while self.jobs and not self._holds and self.has_share:
            began = stopwatch()
            self._step(self.jobs[0])
            self.spend(stopwatch() - began)
        self._is_running = False
        if self.jobs and not self._holds:
            self._turns.enlist(self)

    def _step(self, job: Job) -> None:
        try:
            next(job)
        except StopIteration:
            self.jobs.remove(job)
        except Exception:
            log.exception("a job failed")
            self.jobs.remove(job)
        else:
            if self._alternate:
                self.jobs.rotate(-1)
