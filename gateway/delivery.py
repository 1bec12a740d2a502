"""A session's way out: messages into frames, with missed events ahead of live ones."""

import asyncio
import logging
from collections.abc import Iterator
from itertools import groupby
from typing import cast

import msgspec
from websockets.frames import CloseCode

from gateway.connection import Connection, Payload
from gateway.outbox import Deferred, Fragment, Outbox, Outgoing
from wattbook.log import encode
from wattbook.messages.session import LoggedIn

log = logging.getLogger(__name__)

# Clients commonly refuse frames over 1 MiB.
FRAME_BYTES = 1 << 19


def _text_frames(messages: list[Outgoing]) -> list[Payload]:
    first = messages[0]
    if len(messages) == 1 and type(first) is not bytes:
        return [encode(first)]
    frame = b"[%b]" % b",".join([m if type(m) is bytes else encode(m) for m in messages])
    if len(frame) <= FRAME_BYTES or len(messages) == 1:
        return [frame]
    # Even parts by count, which fit unless the messages differ much in size.
    step = max(len(messages) * FRAME_BYTES // (2 * len(frame)), 1)
    parts = (messages[at : at + step] for at in range(0, len(messages), step))
    return [frame for part in parts for frame in _text_frames(part)]


def _mixed_frames(messages: list[Outgoing]) -> list[Payload]:
    frames: list[Payload] = []
    for are_records, run in groupby(messages, key=lambda message: type(message) is memoryview):
        if are_records:
            records = memoryview(b"".join(cast(Iterator[memoryview], run)))
            frames += [records[at : at + FRAME_BYTES] for at in range(0, len(records), FRAME_BYTES)]
        else:
            frames += _text_frames(list(run))
    return frames


class Delivery:
    def __init__(self, connection: Connection, unsent_bytes: int) -> None:
        self._connection = connection
        self._frames = _mixed_frames if connection.is_binary else _text_frames
        self._unsent_bytes = unsent_bytes
        # The events to send again once `logged_in` has gone, by when they are all durable.
        self.missed: Iterator[list[Outgoing]] | None = None
        # While missed events are being sent again, live frames wait here.
        self._backlog: list[Payload] | None = None
        self._backlog_bytes = 0
        self._resuming: asyncio.Task[None] | None = None
        self._has_stopped = False

    outbox: Outbox

    def _written(self, messages: list[Outgoing]) -> Iterator[Outgoing]:
        for message in messages:
            if not isinstance(message, Deferred):
                yield message
                continue
            text = b""
            for part in message.write(self.outbox):
                if not isinstance(part, Fragment):
                    yield from part
                    continue
                text += part.text
                if part.is_last:
                    yield msgspec.Raw(text)
                    text = b""

    def deliver(self, messages: list[Outgoing]) -> None:
        messages = list(self._written(messages))
        if self.missed is not None:
            for done, message in enumerate(messages, 1):
                if isinstance(message, LoggedIn):
                    self._connection.send(self._frames(messages[:done]))
                    messages, self._backlog = messages[done:], []
                    if not self._has_stopped:
                        self._resuming = asyncio.create_task(self._resume(self.missed))
                    self.missed = None
                    break
        frames = self._frames(messages) if messages else []
        if self._backlog is None:
            self._connection.send(frames)
            return
        self._backlog += frames
        self._backlog_bytes += sum(map(len, frames))
        if self._backlog_bytes > self._unsent_bytes:
            self._backlog.clear()
            self._connection.close_as_slow()

    async def _resume(self, chunks: Iterator[list[Outgoing]]) -> None:
        connection = self._connection
        try:
            while chunk := await asyncio.to_thread(next, chunks, None):
                connection.send(self._frames(chunk))
                await connection.writable.wait()
        except Exception:
            log.exception("cannot read the events that a session missed")
            connection.close(CloseCode.INTERNAL_ERROR, "the missed events cannot be read")
        backlog, self._backlog = self._backlog, None
        connection.send(backlog or [])

    def stop_resuming(self) -> None:
        self._has_stopped = True
        if self._resuming is not None:
            self._resuming.cancel()
