"""Messages that wait for the journal. Nothing leaves before what it tells of is durable."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import msgspec

from gateway.turns import Lane, Turnstile, Wait
from wattbook.messages.base import Reply, RequestId

# A message; one that is encoded already; several, with commas between; or binary event records.
Written: TypeAlias = Reply | msgspec.Raw | bytes | memoryview


class Fragment(NamedTuple):
    """A piece of the JSON of one long message."""

    text: bytes
    is_last: bool


# What goes to a socket in one slice, or what must be waited for first.
Part: TypeAlias = Sequence[Written] | Fragment | Wait


class Deferred(NamedTuple):
    """Messages that stay compact until a socket can take them. Many outboxes may share one.

    `write` gives them a little at a time, each part in about a millisecond. It reads only what
    was put aside for it: the market has moved on by then, and that may not be durable yet.
    """

    held_bytes: int
    write: Callable[["Outbox"], Iterator[Part]]


Outgoing: TypeAlias = Written | Deferred | Fragment


class Outbox:
    """One session's messages since the last commit began."""

    __slots__ = ("_filled", "deliver", "is_closed", "lane", "long_messages", "waiting")

    def __init__(
        self, deliver: Callable[[list[Outgoing]], None], filled: list["Outbox"], lane: Lane
    ) -> None:
        self.deliver = deliver
        self.lane = lane  # for the work of telling its member things; its sessions share it
        self.long_messages = Turnstile()
        self.is_closed = False
        self.waiting: list[Outgoing] = []
        self._filled = filled

    def put(self, message: Outgoing) -> None:
        if not self.waiting:
            self._filled.append(self)
        self.waiting.append(message)

    def put_all(self, messages: Sequence[Outgoing]) -> None:
        if messages and not self.waiting:
            self._filled.append(self)
        self.waiting += messages

    def take(self) -> list[Outgoing]:
        taken, self.waiting = self.waiting, []
        return taken


# Who asked, and under what id, by the position of the command in its batch.
Askers: TypeAlias = dict[int, tuple[Outbox, RequestId]]
