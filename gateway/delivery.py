"""A session's way out: its messages into frames, in order, and no faster than its socket."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, cast

import msgspec
from websockets.frames import CloseCode

from gateway.connection import Connection, Payload
from gateway.outbox import Deferred, Fragment, Outbox, Outgoing, Part, Written
from gateway.turns import Job
from wattbook.log import encode

if TYPE_CHECKING:
    from gateway.members import Member

log = logging.getLogger(__name__)

# Clients commonly refuse frames over 1 MiB.
FRAME_BYTES = 1 << 19
# What a message is taken to need while it waits, beside any bytes that it holds.
_MESSAGE_BYTES = 128
_MESSAGES_A_SLICE = 1000
_UNWRITTEN = frozenset({Deferred, Fragment})


def _text_frames(messages: Sequence[Written]) -> list[Payload]:
    first = messages[0]
    if len(messages) == 1 and type(first) is not bytes:
        return [encode(first)]
    frames: list[Payload] = []
    parts, size = list[bytes](), 0
    for message in messages:
        text = message if type(message) is bytes else encode(message)
        if parts and size + len(text) >= FRAME_BYTES:
            frames.append(_array(parts))
            parts, size = [], 0
        parts += b",", text
        size += 1 + len(text)
    return [*frames, _array(parts)]


def _array(parts: list[bytes]) -> bytes:
    """From items that each have a comma before them."""
    parts[0] = b"["
    parts.append(b"]")
    return b"".join(parts)


def _mixed_frames(messages: Sequence[Written]) -> list[Payload]:
    frames: list[Payload] = []
    for are_records, run in groupby(messages, key=lambda message: type(message) is memoryview):
        if are_records:
            views = cast(list[memoryview], list(run))
            records = views[0] if len(views) == 1 else memoryview(b"".join(views))
            frames += [records[at : at + FRAME_BYTES] for at in range(0, len(records), FRAME_BYTES)]
        else:
            frames += _text_frames(list(run))
    return frames


def _size(message: Outgoing) -> int:
    if isinstance(message, Deferred):
        return _MESSAGE_BYTES + message.held_bytes
    if isinstance(message, Fragment):
        return _MESSAGE_BYTES + len(message.text)
    return len(message) if isinstance(message, bytes | memoryview | msgspec.Raw) else _MESSAGE_BYTES


class Delivery:
    outbox: Outbox

    def __init__(
        self, connection: Connection, unsent_bytes: int, on_drained: Callable[[], None]
    ) -> None:
        self.member: Member | None = None
        self.written_bytes = 0  # in the queue. A deferred message is shared, and is not among them
        self._connection = connection
        self._frames = _mixed_frames if connection.is_binary else _text_frames
        self._most_unsent_bytes = unsent_bytes
        self._on_drained = on_drained
        self._queue = deque[Outgoing]()
        self._queued_bytes = 0
        # Nothing may come between a message's fragments, so what arrives meanwhile waits here.
        self._overtaken: list[Outgoing] | None = None
        self._is_pumping = False
        self._farewell: tuple[CloseCode, str] | None = None

    def join(self, member: "Member") -> None:
        self.member = member
        member.queued_bytes += self.written_bytes

    @property
    def is_idle(self) -> bool:
        return not self._is_pumping and self._overtaken is None

    @property
    def is_outrun(self) -> bool:
        """Much waits, and not for the reader's sake: the server has yet to write it."""
        is_long = self._queued_bytes > self._most_unsent_bytes // 4
        return is_long and self._connection.writable.is_set()

    def deliver(self, messages: list[Outgoing]) -> None:
        connection, lane = self._connection, self.outbox.lane
        if not connection.is_open:
            return
        is_clear = self.is_idle and connection.writable.is_set() and lane.has_share
        if is_clear and _UNWRITTEN.isdisjoint(map(type, messages)):
            began = lane.turns.stopwatch()
            connection.send(self._frames(cast(list[Written], messages)))
            lane.spend(lane.turns.stopwatch() - began)
        elif connection.unsent_bytes + self._queued_bytes > self._most_unsent_bytes:
            self.close_as_slow()
        else:
            for message in messages:
                self._enqueue(message)
            self._keep_member_within_bounds()
            if self._queue and not self._is_pumping:
                self._is_pumping = True
                lane.add(self._pump())

    def _enqueue(self, message: Outgoing) -> None:
        self._count(message, 1)
        if isinstance(message, Fragment):
            self._queue.append(message)
            self._overtaken = self._overtaken or []
            if message.is_last:
                self._queue.extend(self._overtaken)
                self._overtaken = None
        elif self._overtaken is not None:
            self._overtaken.append(message)
        else:
            self._queue.append(message)

    def _count(self, message: Outgoing, sign: int) -> int:
        size = _size(message)
        self._queued_bytes += sign * size
        if not isinstance(message, Deferred):
            self.written_bytes += sign * size
            if self.member is not None:
                self.member.queued_bytes += sign * size
        return size

    def _keep_member_within_bounds(self) -> None:
        """Or else a member could have the server hold its limit once for every session."""
        member = self.member
        if member is not None and member.queued_bytes > 2 * self._most_unsent_bytes:
            deliveries = (session.delivery for session in member.sessions)
            max(deliveries, key=lambda delivery: delivery.written_bytes).close_as_slow()

    def _pump(self) -> Job:
        connection = self._connection
        try:
            for part in self._parts():
                if callable(part):
                    yield part
                else:
                    self._send(part)
                    yield None
                while connection.is_open and not connection.writable.is_set():
                    yield connection.may_write
                if not connection.is_open:
                    break
        except Exception:
            log.exception("a session's messages could not be written")
            connection.close(CloseCode.INTERNAL_ERROR, "your messages cannot be read or written")
        self._is_pumping = False
        if self._farewell is not None:
            connection.close(*self._farewell)
        if connection.is_open:
            self._on_drained()
        else:
            self.discard()

    def _parts(self) -> Iterator[Part]:
        queue = self._queue
        if not self._connection.writable.is_set():
            yield self._connection.may_write
        while queue:
            first = queue[0]
            if isinstance(first, Deferred):
                yield from first.write(self.outbox)
                self._count(queue.popleft(), -1)
            elif isinstance(first, Fragment):
                self._count(queue.popleft(), -1)
                yield first
            else:
                yield self._take_written()

    def _take_written(self) -> list[Written]:
        queue, run, size = self._queue, list[Written](), 0
        while queue and size < FRAME_BYTES and len(run) < _MESSAGES_A_SLICE:
            if isinstance(message := queue[0], Deferred | Fragment):
                break
            size += self._count(queue.popleft(), -1)
            run.append(message)
        return run

    def _send(self, part: Sequence[Written] | Fragment) -> None:
        if isinstance(part, Fragment):
            self._connection.send_fragment(part.text, part.is_last)
        elif part:
            self._connection.send(self._frames(part))

    def close_when_sent(self, code: CloseCode, reason: str) -> None:
        if self._is_pumping:
            self._farewell = code, reason
        else:
            self._connection.close(code, reason)

    def close_as_slow(self) -> None:
        self._connection.close_as_slow()
        self.discard()

    def discard(self) -> None:
        """The connection has closed, so free what it will never take."""
        if self.member is not None:
            self.member.queued_bytes -= self.written_bytes
        self._queue.clear()
        self._overtaken = None
        self._queued_bytes = self.written_bytes = 0

    def let_go(self) -> None:
        """The socket is lost. Without these references, no collector is needed to free it all."""
        self.discard()
        self.outbox.deliver = lambda messages: None
        self._on_drained = lambda: None
