"""Cursors, and walks through collections that may change between two rows."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import count, takewhile
from typing import Any, TypeVar

from sortedcontainers import SortedDict

K = TypeVar("K", bound=Any)
V = TypeVar("V")


def cursor_of(*numbers: int) -> str:
    return ".".join(map(str, numbers))


def day_of_cursor(ordinal: int) -> date:
    return date.fromordinal(min(max(ordinal, 1), date.max.toordinal()))


def from_position(rows: Sequence[V], first: int) -> Iterator[tuple[int, V]]:
    """For a list that grows only at its end."""
    return ((at, rows[at]) for at in takewhile(lambda at: at < len(rows), count(first)))


def from_key(rows: "SortedDict[K, V]", first: K) -> Iterator[tuple[K, V]]:
    """Each row is looked up afresh by the key before it, so rows may come and go meanwhile."""
    at = rows.bisect_left(first)
    while at < len(rows):
        key, row = rows.peekitem(at)
        yield key, row
        at = rows.bisect_right(key)
