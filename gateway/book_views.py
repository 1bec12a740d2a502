"""What one view of a book shows, and how it has changed since it was last published."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from engine.engine import Engine
from engine.state import NONE, LevelChange
from wattbook.messages.market_data import Levels
from wattbook.records import Side
from wattbook.units import KW_PER_MW, PRICE_SCALE

# Bids and asks, each best first.
Sides: TypeAlias = tuple[Levels, Levels]
_Quantities: TypeAlias = tuple[dict[float, float], dict[float, float]]

WHOLE_BOOK = 2**62
# A snapshot with more levels a side is read in pages of so many.
LEVELS_A_PAGE = 1000
# With so many levels changed, an update waits for no interval and for no further changes.
LONG_UPDATE_LEVELS = 4096
# Below this, NumPy's fixed costs outweigh a loop.
_MANY_CHANGES = 64


class View(NamedTuple):
    depth: int | None
    interval_ms: int | None


def _best_first(sides: _Quantities) -> Sides:
    return sorted(sides[0].items(), reverse=True), sorted(sides[1].items())


def net_changes(records: bytes) -> dict[int, Sides]:
    """The last quantity of each level that `LevelChange` records name, by the book's row."""
    if len(records) >= _MANY_CHANGES * LevelChange.size:
        return _net_many(records)
    books: dict[int, _Quantities] = {}
    for shown_kw, ladder, merit in LevelChange.packing.iter_unpack(records):
        price = (-merit if ladder & 1 else merit) / PRICE_SCALE
        books.setdefault(ladder >> 1, ({}, {}))[ladder & 1][price] = shown_kw / KW_PER_MW
    return {row: _best_first(sides) for row, sides in books.items()}


def _net_many(records: bytes) -> dict[int, Sides]:
    newest_first = LevelChange.array(records)[::-1]
    ranks = (newest_first["ladder"].astype(np.int64) << 32) - newest_first["merit"]
    net = newest_first[np.unique(ranks, return_index=True)[1]]
    ladders, merits = net["ladder"], net["merit"]
    prices = np.where(ladders & 1, -merits, merits) / PRICE_SCALE
    levels = list(zip(prices.tolist(), (net["shown_kw"] / KW_PER_MW).tolist(), strict=True))
    books: dict[int, Sides] = {}
    for start, end in pairwise([0, *(np.flatnonzero(np.diff(ladders)) + 1).tolist(), len(net)]):
        row, side = divmod(int(ladders[start]), 2)
        books.setdefault(row, ([], []))[side].extend(levels[start:end])
    return books


def _in_units(levels: Iterable[tuple[int, int]]) -> Levels:
    return [(price / PRICE_SCALE, power_kw / KW_PER_MW) for price, power_kw in levels]


class BookReader:
    """Reads a book from the engine once a change, however many views ask."""

    def __init__(self, engine: Engine, row: int) -> None:
        self._engine = engine
        self.move_to(row)

    def move_to(self, row: int) -> None:
        self.row = row
        self.changed()

    def changed(self) -> None:
        self._depth = 0
        self._sides: Sides = [], []

    def top(self, depth: int = WHOLE_BOOK) -> Sides:
        if depth > self._depth and self.row != NONE:
            bids, asks = (_in_units(self._engine.levels(self.row, side, depth)) for side in Side)
            self._depth, self._sides = depth, (bids, asks)
        return self._sides[0][:depth], self._sides[1][:depth]

    def pages(self, side: Side) -> Iterator[Levels]:
        """The book may change between two pages."""
        after = None
        while self.row != NONE and (
            page := self._engine.levels(self.row, side, LEVELS_A_PAGE, after)
        ):
            yield _in_units(page)
            after = page[-1][0]


class WholeBook:
    """Quantities are absolute, so a snapshot taken between two updates fits the second."""

    def __init__(self, book: BookReader) -> None:
        self._book = book
        self._first: Sides | None = None
        self._merged: _Quantities | None = None

    def snapshot(self) -> Sides | None:
        """None if it is too long to be read at once."""
        sides = self._book.top(LEVELS_A_PAGE + 1)
        return None if max(map(len, sides)) > LEVELS_A_PAGE else sides

    @property
    def is_long(self) -> bool:
        changes = self._merged or self._first or ((), ())
        return len(changes[0]) + len(changes[1]) >= LONG_UPDATE_LEVELS

    def note(self, changes: Sides) -> None:
        if self._first is None:
            self._first = changes
            return
        self._merged = self._merged or (dict(self._first[0]), dict(self._first[1]))
        for merged, levels in zip(self._merged, changes, strict=True):
            merged.update(levels)

    def take_changes(self) -> Sides:
        changes = _best_first(self._merged) if self._merged else self._first
        self._first = self._merged = None
        return changes or ([], [])


class TopOfBook:
    """A level that comes into view is sent, and one that leaves it is removed."""

    is_long = False

    def __init__(self, book: BookReader, depth: int) -> None:
        self._book = book
        self._depth = depth
        self._shown = book.top(depth)
        self._is_stale = False

    def snapshot(self) -> Sides:
        return self._shown

    def note(self, changes: Sides) -> None:
        for sign, shown, changed in zip((1, -1), self._shown, changes, strict=True):
            if changed and (len(shown) < self._depth or sign * (changed[0][0] - shown[-1][0]) >= 0):
                self._is_stale = True

    def take_changes(self) -> Sides:
        if not (self._is_stale or self._book.row == NONE):
            return [], []
        before, self._shown, self._is_stale = self._shown, self._book.top(self._depth), False
        bids, asks = (
            {price: 0.0 for price, _ in set(old).difference(new)} | dict(set(new).difference(old))
            for old, new in zip(before, self._shown, strict=True)
        )
        return _best_first((bids, asks))
