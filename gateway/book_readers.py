"""Who reads each stream of the book channel, and who is owed a snapshot in place of updates."""

import asyncio
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec

from gateway.book_views import BookReader, TopOfBook, View, WholeBook
from gateway.long_messages import send_in_pieces
from gateway.outbox import Outbox, Outgoing
from gateway.subscribers import encoded_once
from gateway.turns import Job, Wait
from wattbook.log import encode
from wattbook.messages.base import RequestId
from wattbook.messages.market_data import BookSnapshot
from wattbook.paging import GAP
from wattbook.records import Side

_LEVEL_BYTES = 16
_LEVELS_A_SLICE = 1000
# What a snapshot costs beside its levels, in levels.
_SNAPSHOT_LEVELS = 30


@dataclass(eq=False, slots=True)
class Stream:
    key: int
    name: str
    view: View
    book: BookReader
    levels: WholeBook | TopOfBook
    revision: int = 0
    outboxes: set[Outbox] = field(default_factory=set)
    pause: asyncio.TimerHandle | None = None  # runs for an interval after a conflated update


class Readers:
    def __init__(self) -> None:
        self._behind: set[Outbox] = set()
        # An outbox gets no updates of a stream while it is owed that stream's snapshot.
        self._owed: dict[Outbox, dict[Stream, None]] = {}

    def send(self, outboxes: Iterable[Outbox], stream: Stream, message: Outgoing) -> None:
        owed = self._owed
        for outbox in outboxes:
            if outbox in owed and (outbox in self._behind or stream in owed[outbox]):
                owed[outbox][stream] = None
            else:
                outbox.put(message)

    def send_snapshots(self, outboxes: Iterable[Outbox], stream: Stream) -> None:
        if (sides := stream.levels.snapshot()) is not None:
            snapshot = BookSnapshot(stream.name, stream.revision, *sides)
            self.send(outboxes, stream, encoded_once(snapshot))
            return
        for outbox in outboxes:
            self._owe(outbox, stream)
            outbox.lane.add_later(self._pay_what_is_owed(outbox))

    def send_snapshot(
        self, outbox: Outbox, stream: Stream, request_id: RequestId = None, more: int = 0
    ) -> Generator[Wait | None, None, int]:
        """A job that returns about how many levels it sent."""
        snapshot = BookSnapshot(stream.name, stream.revision, [], [], more, request_id=request_id)
        if (sides := stream.levels.snapshot()) is None:
            self._owe(outbox, stream)
            sent_bytes = yield from send_in_pieces(outbox, self._pieces(outbox, stream, snapshot))
            return sent_bytes // _LEVEL_BYTES
        self.let_off(outbox, stream)
        snapshot.bids, snapshot.asks = sides
        outbox.put(encoded_once(snapshot))
        return len(snapshot.bids) + len(snapshot.asks)

    def _pieces(self, outbox: Outbox, stream: Stream, snapshot: BookSnapshot) -> Iterator[bytes]:
        """Levels that change on the way are put right by the updates that follow."""
        self.let_off(outbox, stream)
        gaps: dict[str, Any] = dict.fromkeys(("bids", "asks"), msgspec.Raw(GAP))
        outline = msgspec.structs.replace(snapshot, revision=stream.revision, **gaps)
        *openings, ending = encode(outline).split(GAP)
        for opening, side in zip(openings, Side, strict=True):
            yield opening + b"["
            for number, page in enumerate(stream.book.pages(side)):
                yield (b"," if number else b"") + encode(page)[1:-1]
            yield b"]"
        yield ending

    def _owe(self, outbox: Outbox, stream: Stream) -> None:
        self._owed.setdefault(outbox, {})[stream] = None

    def let_off(self, outbox: Outbox, stream: Stream) -> None:
        self._owed.get(outbox, {}).pop(stream, None)

    def fall_behind(self, outbox: Outbox) -> None:
        self._behind.add(outbox)
        self._owed.setdefault(outbox, {})

    def catch_up(self, outbox: Outbox) -> None:
        self._behind.discard(outbox)
        if self._owed.get(outbox):
            outbox.lane.add_later(self._pay_what_is_owed(outbox))

    def _pay_what_is_owed(self, outbox: Outbox) -> Job:
        levels = 0
        for stream in sorted(self._owed.get(outbox, ()), key=lambda stream: stream.key):
            if outbox in self._behind:
                return
            if stream in self._owed.get(outbox, ()):
                levels += _SNAPSHOT_LEVELS + (yield from self.send_snapshot(outbox, stream))
            if levels > _LEVELS_A_SLICE:
                levels = 0
                yield None

    def forget(self, outbox: Outbox) -> None:
        self._behind.discard(outbox)
        self._owed.pop(outbox, None)
