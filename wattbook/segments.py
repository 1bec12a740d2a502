"""The one shape of every part of the market: decide on an instruction, then apply the facts."""

import inspect
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, Generic, NamedTuple, TypeAlias, TypeVar, get_args, get_type_hints

import msgspec
from msgspec import Struct

from wattbook.log import Fact, Tagged
from wattbook.messages.base import Private, Reply
from wattbook.units import NEVER

S = TypeVar("S", bound=Struct)
F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
# Work that pauses about every millisecond, and ends with a result.
Paused: TypeAlias = Generator[None, None, T]
_COST_BETWEEN_PAUSES = 1000


class Stamp(NamedTuple):
    """When an instruction was given, and by whom."""

    time_ns: int
    actor: int
    participant: int | None = None  # whom the actor acts for


@dataclass
class Decision:
    """What is to happen. The kernel runs `commands` first; then `facts` are applied."""

    facts: list[Fact] = field(default_factory=list)
    commands: bytes = b""
    notices: list[tuple[int, Private]] = field(default_factory=list)
    reply: Reply | Callable[[bytes], Reply] | None = None  # or made from the kernel's events

    def add(self, other: "Decision") -> None:
        self.facts += other.facts
        self.commands += other.commands
        self.notices += other.notices
        self.reply = self.reply or other.reply


# The last, short part of a prepared decision. It gets the stamp that the log will have.
Conclusion: TypeAlias = Callable[[Stamp], Decision]


class StaleError(Exception):
    """What a decision was prepared on has changed since. Nothing was done: prepare it again."""


class MidwayError(Exception):
    """A gate's work is half done, and the request must wait for its end. Nothing was done."""


class Pace:
    """Tells long work when to pause, from the costs of its steps in about microseconds."""

    def __init__(self) -> None:
        self._cost = 0

    def is_due(self, cost: int) -> bool:
        self._cost += cost
        if self._cost < _COST_BETWEEN_PAUSES:
            return False
        self._cost = 0
        return True


def without_pauses(work: Paused[T]) -> T:
    while True:
        try:
            next(work)
        except StopIteration as finished:
            result: T = finished.value
            return result


class Tick(Tagged):
    """The instruction that a segment's time has come."""

    segment: str


def decides(method: F) -> F:
    """Mark `method(self, instruction, stamp) -> Decision`. It changes nothing, and may refuse."""
    method.duty = "decides"  # type: ignore[attr-defined]
    return method


def prepares(method: F) -> F:
    """Mark `method(self, request, stamp) -> Paused[Conclusion]`: `decides`, for a long request.

    Either part may refuse. The work is dropped if the rules, the registry or the participant's
    contracts change during a pause. Time and money move on, so the conclusion checks those again.
    Its facts are applied as they are, so they must be just as the log will give them back. Other
    segments' `decides` for the same request come after the conclusion.
    """
    method.duty = "prepares"  # type: ignore[attr-defined]
    return method


def applies(method: F) -> F:
    """Mark `method(self, fact)`. It changes state, and never refuses."""
    method.duty = "applies"  # type: ignore[attr-defined]
    return method


def answers(method: F) -> F:
    """Mark `method(self, query, stamp) -> Reply | Rows`. It changes nothing, and is not logged."""
    method.duty = "answers"  # type: ignore[attr-defined]
    return method


class Segment(Generic[S]):
    """A part of the market. All it knows is in `state`, which is what a snapshot saves."""

    state: S
    # A patient segment's ticks may come late: orders go ahead of them while the market is busy.
    is_patient: ClassVar[bool] = False

    def next_due_ns(self) -> int:
        """When this segment next wants a `Tick`."""
        return NEVER

    def midway_since_ns(self) -> int | None:
        """When it began the work that its next ticks carry on in slices, if there is any."""
        return None

    def decide_due(self, stamp: Stamp) -> Decision:
        """The facts must move `next_due_ns` on."""
        raise NotImplementedError

    @property
    def title(self) -> str:
        return type(self).__name__

    def dump(self) -> bytes:
        return msgspec.msgpack.encode(self.state)

    def load(self, dumped: bytes) -> None:
        self.state = msgspec.msgpack.decode(dumped, type=type(self.state))
        self.restored()

    def restored(self) -> None:
        """Rebuild whatever is derived from `state`, which a snapshot has just replaced."""

    def handlers(self, duty: str) -> Iterator[tuple[type, Callable[..., Any]]]:
        """Each method with that duty, by each type that its first argument takes."""
        own: type = type(self)
        return ((kind, getattr(self, name)) for kind, name in _marked(own, duty))


@cache
def _marked(segment: type, duty: str) -> list[tuple[type, str]]:
    marked = []
    for name, method in inspect.getmembers(segment, inspect.isfunction):
        if getattr(method, "duty", None) == duty:
            taken = next(iter(get_type_hints(method).values()))
            marked += [(kind, name) for kind in get_args(taken) or [taken]]
    return marked


class Stateless(Struct):
    """The state of a segment that keeps all it knows in the kernel's tables."""
