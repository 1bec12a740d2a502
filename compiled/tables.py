"""Tables of records in raw memory, shared by Python and compiled code."""

import ctypes
import mmap
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import (
    Annotated,
    Any,
    ClassVar,
    Generic,
    NamedTuple,
    TypeAlias,
    TypeVar,
    cast,
    get_args,
    get_type_hints,
)
from zlib import crc32

import numpy as np

from wattbook.layout import Record

LANE_COUNT = 32
# A field of 32 integers that the processor searches and shifts all at once.
Lanes: TypeAlias = Annotated[list[int], f"{LANE_COUNT}i"]

R = TypeVar("R", bound=Record)


HUGE_PAGE = 2 << 20
# MAP_NORESERVE, or Linux refuses a table larger than its memory, however little is used.
_ON_DEMAND = mmap.MAP_PRIVATE | (0x4000 if sys.platform == "linux" else 0)
# MREMAP_MAYMOVE, MREMAP_FIXED and MREMAP_DONTUNMAP: the old place stays mapped, and reads as zeros.
_MOVE_PAGES = 1 | 2 | 4
_ADDRESS_AND_LENGTH = struct.Struct("<Qq")


def _address_of(memory: memoryview | mmap.mmap) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))


def _allocate(size: int) -> memoryview:
    """A large table gets huge pages: 512 times fewer page faults and address translations."""
    if size < HUGE_PAGE or not hasattr(mmap, "MADV_HUGEPAGE"):
        return memoryview(mmap.mmap(-1, size, flags=_ON_DEMAND))
    pages = mmap.mmap(-1, size + HUGE_PAGE, flags=_ON_DEMAND)
    with suppress(OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    start = -_address_of(pages) % HUGE_PAGE
    return memoryview(pages)[start : start + size]


def _move_huge_page(source: int, target: int) -> bool:
    """Hand memory over from one address to another without a copy, if the system can."""
    if sys.platform != "linux":
        return False
    mremap = _libc().mremap
    mremap.restype = ctypes.c_void_p
    size = ctypes.c_size_t(HUGE_PAGE)
    moved = mremap(ctypes.c_void_p(source), size, size, _MOVE_PAGES, ctypes.c_void_p(target))
    return bool(moved == target)


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


class Table(Generic[R]):
    """Zeroed records at a fixed address. The system supplies each page when it is first used,
    so a table grows to its full length without being copied."""

    def __init__(self, record: type[R], length: int, memory: memoryview | None = None) -> None:
        self.record = record
        self.length = length
        # Rows at the same place in their pages would compete for one set of the cache.
        stagger = crc32(record.__name__.encode()) % 32 * 128
        self.memory = memory or _allocate(stagger + length * record.size)[stagger:]
        self.address = _address_of(self.memory)

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, row: int) -> R:
        if not 0 <= row < self.length:
            raise IndexError(f"row {row} of {self.length} {self.record.__name__} records")
        return self.record(self.memory, row * self.record.size)

    @property
    def array(self) -> np.ndarray[Any, np.dtype[Any]]:
        return self.record.array(self.memory)

    def touch(self) -> None:
        """Have the first page supplied now, rather than while an order waits."""
        self.memory[0] = self.memory[0]

    def take_over(self, old: "Table[R]", size: int) -> int:
        """Move so many bytes out of a shorter table. Returns how many had to be copied."""
        stagger, moved = old.address % HUGE_PAGE, 0
        if stagger == self.address % HUGE_PAGE and stagger < mmap.PAGESIZE:
            while moved + HUGE_PAGE <= size and _move_huge_page(
                old.address - stagger + moved, self.address - stagger + moved
            ):
                moved += HUGE_PAGE
        start = max(moved - stagger, 0)
        self.memory[start:size] = old.memory[start:size]
        return size - start

    def head(self, rows: int) -> memoryview:
        return self.memory[: rows * self.record.size]


def in_place(records: bytes) -> Table[Any]:
    """Records for an entry point that takes a table and only reads it. Nothing is copied."""
    return records  # type: ignore[return-value]


class Place(NamedTuple):
    record: type[Record]
    is_table: bool
    offset: int


class Tables:
    """Named tables and records that compiled functions take as one argument.

    Subclasses annotate each as `Table[SomeRecord]` or as `SomeRecord`. Compiled code gets one
    pointer, to a directory that holds the single records and each table's address and length.
    """

    places: ClassVar[dict[str, Place]]

    def __init_subclass__(cls) -> None:
        hints, offset = get_type_hints(cls), 0
        cls.places = {}
        for name in cls.__annotations__:
            (record,) = get_args(hints[name]) or (hints[name],)
            cls.places[name] = Place(record, record is not hints[name], offset)
            offset += _ADDRESS_AND_LENGTH.size if cls.places[name].is_table else record.size

    def __init__(self, **lengths: int) -> None:
        """A table whose length is not given starts with one row."""
        self._directory = _allocate(mmap.PAGESIZE)
        self.address = _address_of(self._directory)
        for name, (record, is_table, offset) in self.places.items():
            if is_table:
                self.replace(name, Table(record, lengths.get(name, 1)))
            else:
                setattr(self, name, record(self._directory, offset))

    def replace(self, name: str, table: Table[Any]) -> None:
        offset = self.places[name].offset
        _ADDRESS_AND_LENGTH.pack_into(self._directory, offset, table.address, table.length)
        setattr(self, name, table)

    def table(self, name: str) -> Table[Any]:
        """A single record counts as a table of one row."""
        record, is_table, offset = self.places[name]
        if is_table:
            return cast(Table[Any], getattr(self, name))
        return Table(record, 1, self._directory[offset : offset + record.size])

    def __iter__(self) -> Iterator[tuple[str, Table[Any]]]:
        return ((name, self.table(name)) for name in self.places)
