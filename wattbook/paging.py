"""Lists that may be long. They are worked out row by row, and can be asked for by the page."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import msgspec
from msgspec.structs import replace

from wattbook.errors import InputError
from wattbook.log import encode
from wattbook.messages.base import Page, Paged, Reply

# JSON never holds this byte, so it can mark the list's place in an encoded reply.
GAP = b"\0"


@dataclass
class Rows:
    """A reply whose list `field` is still to be filled. A query's answer may be this.

    Each row comes with the cursor of a page that would start at it. The market goes on between
    two rows, so the iterator must hold no place in anything that may change meanwhile.
    """

    reply: Reply
    field: str
    rows: Iterable[tuple[int | str, object]]
    limit: int | None = None

    def _page(self) -> Iterator[object]:
        rows = iter(self.rows)
        for _, row in islice(rows, self.limit):
            yield row
        if isinstance(self.reply, Page) and (following := next(rows, None)):
            self.reply.next_cursor = str(following[0])

    def _with(self, value: object) -> Reply:
        changes: dict[str, Any] = {self.field: value}
        return replace(self.reply, **changes)

    def collect(self) -> Reply:
        return self._with(list(self._page()))

    def encoded(self) -> Iterator[bytes]:
        """The whole reply as JSON, in a piece for each row."""
        yield encode(self._with(msgspec.Raw(GAP))).partition(GAP)[0] + b"["
        for position, row in enumerate(self._page()):
            yield b"," + encode(row) if position else encode(row)
        yield b"]" + encode(self._with(msgspec.Raw(GAP))).partition(GAP)[2]


def cursor_numbers(query: Paged, count: int = 1) -> list[int]:
    """The numbers of a cursor that is written as `7` or `7.12`. Zeros for the first page."""
    if query.cursor is None:
        return [0] * count
    parts = query.cursor.split(".")
    if len(parts) != count or not all(p.isascii() and p.isdigit() and len(p) < 19 for p in parts):
        raise InputError("cursor takes the next_cursor of the page before, as it came")
    return [int(part) for part in parts]
