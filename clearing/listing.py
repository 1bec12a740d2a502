"""Answers that have several lists, or that must search or reckon between two rows."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import count, takewhile
from typing import Any, TypeAlias, TypeVar

import msgspec
from msgspec.structs import replace
from sortedcontainers import SortedDict

from wattbook.log import encode
from wattbook.messages.base import Page, Reply
from wattbook.paging import Rows

K = TypeVar("K", bound=Any)
V = TypeVar("V")

# Rows with their cursors. None is a pause: some work was done, and gave no row.
Section: TypeAlias = Iterable[tuple[int | str, Any] | None]


class Listing(Rows):
    """Its sections fill the reply's fields of the same names, and come in the reply's own order.

    `limit` counts the rows of them all. A row of a field that is a dict is a key with its value.
    """

    def __init__(self, reply: Page, limit: int | None, **sections: Section) -> None:
        super().__init__(reply, next(iter(sections)), (), limit)
        self._reply = reply
        self._sections = sections
        self._are_dicts = [isinstance(getattr(reply, field), dict) for field in sections]

    def _numbered_rows(self) -> Iterator[tuple[int, Any] | None]:
        """The page's rows, each with the number of its section."""
        given = 0
        for number, section in enumerate(self._sections.values()):
            for found in section:
                if found is None:
                    yield None
                elif given == self.limit:
                    self._reply.next_cursor = str(found[0])
                    return
                else:
                    given += 1
                    yield number, found[1]

    def _filled(self, values: Iterable[Any]) -> Reply:
        return replace(self._reply, **dict(zip(self._sections, values, strict=True)))

    def collect(self) -> Reply:
        lists: list[list[Any]] = [[] for _ in self._sections]
        for number, row in filter(None, self._numbered_rows()):
            lists[number].append(row)
        pairs = zip(lists, self._are_dicts, strict=True)
        return self._filled(dict(rows) if is_dict else rows for rows, is_dict in pairs)

    def _joints(self) -> list[bytes]:
        """The JSON before each section's rows, and after the last. JSON never holds a zero byte."""
        gaps = (msgspec.Raw(b"{\0}" if is_dict else b"[\0]") for is_dict in self._are_dicts)
        return encode(self._filled(gaps)).split(b"\0")

    def encoded(self) -> Iterator[bytes]:
        """A pause is an empty piece."""
        begun = 0
        for found in self._numbered_rows():
            if found is None:
                yield b""
                continue
            number, row = found
            lead = b"," if number < begun else b"".join(self._joints()[begun : number + 1])
            begun = number + 1
            yield lead + (encode(dict([row]))[1:-1] if self._are_dicts[number] else encode(row))
        yield b"".join(self._joints()[begun:])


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
