"""Lists that may be long. They are worked out row by row, and can be asked for by the page."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import msgspec
from msgspec.structs import replace

from wattbook.errors import InputError
from wattbook.log import encode
from wattbook.messages.base import Page, Paged, Reply

# JSON never holds this byte, so it can mark a list's place in an encoded reply.
GAP = b"\0"
BAD_CURSOR = "cursor takes the next_cursor of the page before, as it came"
# Rows, each with the cursor of a page that would start at it. None is a pause: some work was done,
# and gave no row.
Section: TypeAlias = Iterable[tuple[int | str, Any] | None]


class Rows:
    """A reply whose list `field` is still to be filled. A query's answer may be this.

    The market goes on between two rows, so a section must hold no place in anything that may
    change meanwhile. `later` sections fill the fields of their names, in the reply's own order.
    `limit` counts the rows of them all. A row of a field that is a dict is a key with its value.
    """

    def __init__(
        self, reply: Reply, field: str, rows: Section, limit: int | None = None, **later: Section
    ) -> None:
        self.reply = reply
        self.limit = limit
        self._sections = {field: rows, **later}
        self._are_dicts = [isinstance(getattr(reply, name), dict) for name in self._sections]

    def _numbered_rows(self) -> Iterator[tuple[int, Any] | None]:
        """The page's rows, each with the number of its section."""
        given = 0
        for number, section in enumerate(self._sections.values()):
            for found in section:
                if found is None:
                    yield None
                elif given == self.limit:
                    if isinstance(self.reply, Page):
                        self.reply.next_cursor = str(found[0])
                    return
                else:
                    given += 1
                    yield number, found[1]

    def _filled(self, values: Iterable[Any]) -> Reply:
        return replace(self.reply, **dict(zip(self._sections, values, strict=True)))

    def collect(self) -> Reply:
        lists: list[list[Any]] = [[] for _ in self._sections]
        for number, row in filter(None, self._numbered_rows()):
            lists[number].append(row)
        pairs = zip(lists, self._are_dicts, strict=True)
        return self._filled(dict(rows) if is_dict else rows for rows, is_dict in pairs)

    def _joints(self) -> list[bytes]:
        """The JSON before each section's rows, and after the last."""
        gaps = (msgspec.Raw((b"{%b}" if is_dict else b"[%b]") % GAP) for is_dict in self._are_dicts)
        return encode(self._filled(gaps)).split(GAP)

    def encoded(self) -> Iterator[bytes]:
        """The whole reply as JSON, in a piece for each row. A pause is an empty piece."""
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


def cursor_numbers(query: Paged, count: int = 1) -> list[int]:
    """The numbers of a cursor that is written as `7` or `7.12`. Zeros for the first page."""
    if query.cursor is None:
        return [0] * count
    parts = query.cursor.split(".")
    if len(parts) != count or not all(p.isascii() and p.isdigit() and len(p) < 19 for p in parts):
        raise InputError(BAD_CURSOR)
    return [int(part) for part in parts]
