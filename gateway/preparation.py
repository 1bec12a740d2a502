"""Long requests, worked out in slices before the short step that logs them."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from wattbook.log import Fact, Tagged, encode
from wattbook.segments import Conclusion, Decision, Paused, StaleError, Stamp, without_pauses

Preparer: TypeAlias = Callable[[Any, Stamp], Paused[Conclusion]]


def decide_at_once(prepare: Preparer, request: Tagged, stamp: Stamp) -> Decision:
    return without_pauses(prepare(request, stamp))(stamp)


class Prepared(NamedTuple):
    request: Tagged
    encoded: bytes
    conclude: Conclusion
    revision: int


class Preparations:
    def __init__(self, preparers: dict[type, Preparer], grounds: set[type]) -> None:
        """`grounds` are the kinds of fact that may change what a preparer has read."""
        self._preparers = preparers
        self._grounds = grounds
        # By who gave the instruction. A participant's has no bearing on another's request.
        self._changes = Counter[int | None]()
        self._ready: Prepared | None = None

    def outdate(self, facts: list[Fact], participant: int | None) -> None:
        if not self._grounds.isdisjoint(map(type, facts)):
            self._changes[participant] += 1

    def _revision(self, stamp: Stamp) -> int:
        return self._changes[None] + self._changes[stamp.participant]

    def prepare(self, request: Tagged, stamp: Stamp) -> Paused[None]:
        if type(request) not in self._preparers:
            return
        revision, encoded = self._revision(stamp), encode(request)
        work = self._preparers[type(request)](request, stamp)
        while self._revision(stamp) == revision:
            try:
                next(work)
            except StopIteration as finished:
                self._ready = Prepared(request, encoded, finished.value, revision)
                return
            yield
        raise StaleError

    def take(self, request: Tagged, stamp: Stamp) -> Prepared | None:
        ready = self._ready
        if ready is None or ready.request is not request:
            return None
        self._ready = None
        if ready.revision != self._revision(stamp):
            raise StaleError
        return ready
