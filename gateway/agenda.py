"""What falls due next. Urgent work must precede any order of its time; patient work need not."""

from typing import Any, NamedTuple

from engine.engine import Engine
from wattbook.segments import Segment
from wattbook.units import MINUTE_NS, NEVER

# The title of the one task that is no segment's.
EXPIRIES = "expiries"
# Orders overtake a gate's slices for so long. When the clock jumps further, the slices go first.
GRACE_NS = MINUTE_NS


class Task(NamedTuple):
    due_ns: int
    title: str
    is_patient: bool = False


class _FirstTicks(NamedTuple):
    urgent: Task
    of_all: Task  # but for the sweeps
    sweeps: Task
    midway: Task  # the next slice of a gate, from when it is urgent


class Agenda:
    """Each method takes the time that the exchange has reached.

    While one of the `back_office` segments is midway, the others' ticks wait for it.
    """

    def __init__(
        self,
        segments: list[Segment[Any]],
        back_office: list[Segment[Any]],
        sweeps: Segment[Any],
        engine: Engine,
    ) -> None:
        self._segments = [segment for segment in segments if segment is not sweeps]
        self._back_office = back_office
        self._floor = [segment for segment in self._segments if segment not in back_office]
        self._sweeps = sweeps
        self._engine = engine
        self._first: _FirstTicks | None = None
        self._turn = 0

    def forget(self) -> None:
        """Facts have been applied, so any segment may be due at another time."""
        self._first = None

    def _first_ticks(self) -> _FirstTicks:
        if self._first is None:
            midway = self._midway()
            waking = self._segments if midway.due_ns == NEVER else self._floor
            # Of two that are due together, the earlier in the list goes first.
            by_time = sorted((each.next_due_ns(), at) for at, each in enumerate(waking))
            segments = [(due_ns, waking[at]) for due_ns, at in by_time]
            urgent = next(pair for pair in segments if not pair[1].is_patient)
            firsts = urgent, segments[0], (self._sweeps.next_due_ns(), self._sweeps)
            first = _FirstTicks._make(
                [*(Task(ns, s.title, s.is_patient) for ns, s in firsts), midway]
            )
            if midway.due_ns != NEVER:
                first = first._replace(of_all=Task(0, midway.title, is_patient=True))
            self._first = first
        return self._first

    def _midway(self) -> Task:
        for segment in self._back_office:
            if (since_ns := segment.midway_since_ns()) is not None:
                return Task(since_ns + GRACE_NS, segment.title)
        return Task(NEVER, "")

    @property
    def is_midway(self) -> bool:
        return self._first_ticks().midway.due_ns != NEVER

    def _expiries(self, reached_ns: int) -> Task:
        """Orders outlive their time only if a slice has left them, and then they cannot trade."""
        due_ns = self._engine.next_expiry_ns()
        return Task(due_ns, EXPIRIES, due_ns <= reached_ns and self._engine.sweeps_in_slices)

    def next_due_ns(self) -> int:
        first = self._first_ticks()
        return min(first.of_all.due_ns, first.sweeps.due_ns, self._engine.next_expiry_ns())

    def next_urgent_ns(self, reached_ns: int) -> int:
        first, expiries = self._first_ticks(), self._expiries(reached_ns)
        due_ns = min(first.urgent.due_ns, first.midway.due_ns)
        return due_ns if expiries.is_patient else min(due_ns, expiries.due_ns)

    def take(self, reached_ns: int, until_ns: int, urgent_only: bool) -> Task | None:
        """The next thing to do by `until_ns`, with the time to stamp it with."""
        first, expiries = self._first_ticks(), self._expiries(reached_ns)
        if urgent_only and self.is_midway and first.midway.due_ns <= until_ns:
            return first.midway._replace(due_ns=reached_ns)
        tick = first.urgent if urgent_only else first.of_all
        tasks = () if urgent_only else (expiries, first.sweeps, tick)
        if late := [task for task in tasks if task.is_patient and task.due_ns <= reached_ns]:
            self._turn += 1
            return late[self._turn % len(late)]._replace(due_ns=reached_ns)
        # Orders that expire between two other things go together.
        at_ns = max(min(tick.due_ns, until_ns), reached_ns)
        if not expiries.is_patient and expiries.due_ns <= at_ns:
            return expiries._replace(due_ns=at_ns)
        return tick._replace(due_ns=at_ns) if tick.due_ns <= until_ns else None
