"""A hash index with linear probing. Its length is a power of two, and it doubles when half full."""

from compiled.jit import kernel
from compiled.tables import Table
from engine.state import NONE, Slot

TAG_MASK = 0xFFFF_FFFF


@kernel
def home(index: Table[Slot], hashed: int) -> int:
    return hashed & (len(index) - 1)


@kernel
def probe(index: Table[Slot], hashed: int, place: int) -> int:
    """The first place from `place` on that is empty or carries this hash's tag."""
    place = home(index, place)
    while index[place].row != NONE and index[place].tag != hashed & TAG_MASK:
        place = home(index, place + 1)
    return place


@kernel
def place_of(index: Table[Slot], hashed: int, row: int) -> int:
    """Where `row` is filed under this hash. For NONE, the place where a new row would go."""
    place = home(index, hashed)
    while index[place].row != row:
        place = home(index, place + 1)
    return place


@kernel
def insert(index: Table[Slot], hashed: int, row: int) -> None:
    slot = index[place_of(index, hashed, NONE)]
    slot.tag = hashed
    slot.row = row


@kernel
def remove(index: Table[Slot], hashed: int, row: int) -> None:
    """Empty the row's place, and move back the rows that had to step over it."""
    hole = place_of(index, hashed, row)
    place = home(index, hole + 1)
    while index[place].row != NONE:
        if home(index, place - index[place].tag) >= home(index, place - hole):
            index[hole].tag = index[place].tag
            index[hole].row = index[place].row
            hole = place
        place = home(index, place + 1)
    index[hole].row = NONE


@kernel
def copy_homes(old: Table[Slot], new: Table[Slot], start: int, stop: int) -> None:
    """Copy the rows whose home in the old index is from `start` up to `stop`."""
    place = start
    while place < stop or old[home(old, place)].row != NONE:
        slot = old[home(old, place)]
        # Counted back from here, so that a row that has wrapped round the end is copied once.
        own_home = place - home(old, place - slot.tag)
        if slot.row != NONE and start <= own_home < stop:
            insert(new, slot.tag, slot.row)
        place += 1
