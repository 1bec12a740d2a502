"""The book channel: one numbered stream for each view of a contract, shared by its readers.

Changes are published by errands, in their order. On a calm day each is done at once.
"""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from engine.state import NONE, LevelChange
from gateway.book_readers import Readers, Stream
from gateway.book_views import (
    LONG_UPDATE_LEVELS,
    BookReader,
    Sides,
    TopOfBook,
    View,
    WholeBook,
    net_changes,
)
from gateway.exchange import Exchange
from gateway.outbox import Outbox
from gateway.subscribers import encoded_once
from gateway.turns import Errands, Lane, paced
from wattbook.contracts import NO_CONTRACT, Contract
from wattbook.messages.market_data import BookUpdate

_SLICE_BYTES = 2 * LONG_UPDATE_LEVELS * LevelChange.size
JOIN_COST = 10


@dataclass(slots=True)
class Followed:
    key: int
    book: BookReader
    streams: dict[View, Stream] = field(default_factory=dict)
    is_left_full: bool = False  # it closed with orders, whose going will not be told


class BookStreams:
    def __init__(self, exchange: Exchange, errands: Errands) -> None:
        self.readers = Readers()
        self._exchange = exchange
        self._engine = exchange.engine
        self._errands = errands
        self._followed: dict[int, Followed] = {}
        self._by_row: dict[int, Followed] = {}
        self._streams_of: dict[Outbox, dict[int, Stream]] = {}
        self._views_of_all: dict[Outbox, View] = {}
        # How often each member uses each view. A member's sessions share a lane.
        self._uses = defaultdict[Lane, Counter[View]](Counter)
        # The records of an errand that has not begun, which later ones can join.
        self._waiting: list[bytes] | None = None
        self._due: dict[Stream, None] = {}
        # The engine reuses rows, so what each held when we last looked is kept to compare.
        self._row_keys = np.zeros(len(self._engine.core.books), np.int64)
        self._book_count = 0

    def views_of_member(self, outbox: Outbox) -> set[View]:
        return set(self._uses[outbox.lane])

    def _count_use(self, outbox: Outbox, view: View, change: int) -> None:
        uses = self._uses[outbox.lane]
        uses[view] += change
        if not uses[view]:
            del uses[view]

    def join(self, outbox: Outbox, key: int, view: View) -> Stream:
        stream = self._streams_of.get(outbox, {}).get(key)
        if stream is not None and stream.view == view:
            return stream
        self.leave(outbox, key)
        if key not in self._followed:
            self._followed[key] = Followed(key, BookReader(self._engine, NONE))
            self._watch(self._followed[key])
        book, streams = self._followed[key].book, self._followed[key].streams
        if view not in streams:
            levels = WholeBook(book) if view.depth is None else TopOfBook(book, view.depth)
            name = self._exchange.in_force.calendar.name(key)
            streams[view] = Stream(key, name, view, book, levels)
        streams[view].outboxes.add(outbox)
        self._streams_of.setdefault(outbox, {})[key] = streams[view]
        self._count_use(outbox, view, 1)
        return streams[view]

    def join_new_books(self, outbox: Outbox, view: View) -> None:
        self._leave_new_books(outbox)
        self._views_of_all[outbox] = view
        self._count_use(outbox, view, 1)

    def _leave_new_books(self, outbox: Outbox) -> None:
        if (view := self._views_of_all.pop(outbox, None)) is not None:
            self._count_use(outbox, view, -1)

    def leave(self, outbox: Outbox, key: int) -> None:
        if stream := self._streams_of.get(outbox, {}).get(key):
            self.readers.let_off(outbox, stream)
            self._detach(outbox, stream)

    def leave_all(self, outbox: Outbox) -> Iterator[int]:
        self._leave_new_books(outbox)
        for key in list(self._streams_of.get(outbox, ())):
            self.leave(outbox, key)
            yield JOIN_COST

    def _detach(self, outbox: Outbox, stream: Stream) -> None:
        del self._streams_of[outbox][stream.key]
        if not self._streams_of[outbox]:
            del self._streams_of[outbox]
        self._count_use(outbox, stream.view, -1)
        stream.outboxes.remove(outbox)
        if stream.outboxes:
            return
        if stream.pause is not None:
            stream.pause.cancel()
        self._due.pop(stream, None)
        followed = self._followed[stream.key]
        del followed.streams[stream.view]
        if not followed.streams:
            del self._followed[stream.key]
            if self._by_row.pop(followed.book.row, None):
                self._engine.core.books[followed.book.row].watched = 0
            followed.book.move_to(NONE)

    def _watch(self, followed: Followed) -> None:
        if (row := self._engine.book_row(followed.key)) != NONE:
            self._by_row[row] = followed
            followed.book.move_to(row)
            self._engine.core.books[row].watched = 1

    def publish_changes(self) -> None:
        if records := self._engine.take_level_changes():
            if self._waiting is None:
                self._errands.add(self._new_errand([records]))
            else:
                self._waiting.append(records)

    def _new_errand(self, records: list[bytes]) -> Iterator[None]:
        self._waiting = records
        return paced(self._publish_records(records, self._by_row))

    def _publish_records(self, waiting: list[bytes], by_row: dict[int, Followed]) -> Iterator[int]:
        if self._waiting is waiting:
            self._waiting = None
        for records in waiting:
            for start in range(0, len(records), _SLICE_BYTES):
                for row, changes in net_changes(records[start : start + _SLICE_BYTES]).items():
                    if row in by_row:
                        yield from self._spread(by_row[row], changes)
        yield from self._publish_due()

    def _spread(self, followed: Followed, changes: Sides) -> Iterator[int]:
        followed.book.changed()
        streams = list(followed.streams.values())
        for stream in streams:
            stream.levels.note(changes)
            if stream.pause is None:
                self._due[stream] = None
        yield (len(streams) + 1) * (2 + (len(changes[0]) + len(changes[1])) // 4)
        for stream in streams:
            if stream.levels.is_long:
                yield self._publish(stream)

    def _publish_due(self) -> Iterator[int]:
        for stream in list(self._due):
            yield self._publish(stream)

    def _publish(self, stream: Stream) -> int:
        """Returns its cost."""
        self._due.pop(stream, None)
        bids, asks = stream.levels.take_changes()
        cost = JOIN_COST + (stream.view.depth or 0) + (len(bids) + len(asks)) // 2
        if not ((bids or asks) and stream.outboxes):
            return cost
        stream.revision += 1
        time = self._exchange.in_force.calendar.local(self._exchange.time_ns)
        update = BookUpdate(stream.name, stream.revision, bids, asks, time)
        self.readers.send(stream.outboxes, stream, encoded_once(update))
        if (interval_ms := stream.view.interval_ms) and stream.pause is None:
            loop = asyncio.get_running_loop()
            stream.pause = loop.call_later(interval_ms / 1000, self._end_pause, stream)
        return cost + len(stream.outboxes) // 4

    def _end_pause(self, stream: Stream) -> None:
        stream.pause, self._due[stream] = None, None
        if self._waiting is None:
            self._errands.add_later(self._new_errand([]))

    def _keys_by_row(self) -> NDArray[np.int64]:
        core = self._engine.core
        return core.books.array["contract"][: core.book_pool.highest + 1]

    def contracts(self) -> list[int]:
        """The open periods, and the blocks that have had an order."""
        keys = self._keys_by_row()
        open_keys: list[int] = np.sort(keys[keys != NO_CONTRACT]).tolist()
        return open_keys

    def note_books(self) -> None:
        """`follow_books` goes on from the books as they now stand."""
        keys = self._keys_by_row()
        self._row_keys[: len(keys)], self._book_count = keys, self._engine.core.book_pool.used

    def follow_books(self, contracts_changed: bool) -> None:
        """Meet the books that the latest entry opened, and see off those that it closed."""
        if not contracts_changed and self._engine.core.book_pool.used == self._book_count:
            return
        keys = self._keys_by_row()
        rows = np.flatnonzero(keys != self._row_keys[: len(keys)])
        self.note_books()
        opened = np.sort(keys[rows][keys[rows] != NO_CONTRACT]).tolist()
        closed = {row: self._by_row[row] for row in rows.tolist() if row in self._by_row}
        for row, followed in closed.items():
            followed.is_left_full = self._engine.core.books[row].orders_contract == followed.key
            followed.book.move_to(NONE)
        self.publish_changes()
        if closed:
            # The changes that wait name rows as they were, and keep the old table.
            self._by_row = {row: each for row, each in self._by_row.items() if row not in closed}
            self._waiting = None
        if closed or opened:
            self._errands.add(paced(self._close_and_open(list(closed.values()), opened)))

    def _close_and_open(self, closed: list[Followed], opened: list[int]) -> Iterator[int]:
        for followed in closed:
            yield from self.close(followed.key)
        for key in opened:
            yield JOIN_COST
            if self._engine.book_row(key) != NONE:
                yield from self._open(key)

    def close(self, key: int) -> Iterator[int]:
        """Send the last change without waiting for an interval, and forget the contract."""
        if (followed := self._followed.get(key)) is None:
            return
        for stream in list(followed.streams.values()):
            cost = self._publish(stream) + 2 * len(stream.outboxes)
            if followed.is_left_full and stream.view.depth is None:
                self.readers.send_snapshots(stream.outboxes, stream)
            for outbox in list(stream.outboxes):
                self._detach(outbox, stream)
            yield cost

    def _open(self, key: int) -> Iterator[int]:
        followed = self._followed.get(key)
        if followed is not None and followed.book.row == NONE:
            self._watch(followed)
            yield from self._spread(followed, followed.book.top())
            yield from self._publish_due()
            if not Contract.from_key(key).is_block:
                for stream in followed.streams.values():
                    self.readers.send_snapshots(stream.outboxes, stream)
        newcomers: dict[Stream, list[Outbox]] = {}
        for outbox, view in self._views_of_all.items():
            if key not in self._streams_of.get(outbox, ()):
                newcomers.setdefault(self.join(outbox, key, view), []).append(outbox)
        for stream, outboxes in newcomers.items():
            self.readers.send_snapshots(outboxes, stream)
        yield JOIN_COST * len(newcomers) + 3 * len(self._views_of_all)
