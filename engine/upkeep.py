"""What Python asks of the kernel between batches."""

from compiled.instructions import clear
from compiled.jit import EntryPoint
from compiled.tables import Table
from engine import books, index
from engine.events import describe
from engine.ids import find_order, hash_id
from engine.ladder import best_level
from engine.state import NONE, Core
from risk.checks import charge
from wattbook.records import Command


@EntryPoint
def find_book(core: Core, contract: int) -> int:
    return books.find_book(core, contract)


@EntryPoint
def open_book(core: Core, contract: int) -> int:
    return books.open_book(core, contract)


@EntryPoint
def close_books(core: Core, contract: int) -> None:
    """Close a period's book, and those of the blocks that include it."""
    period = books.first_period(contract)
    for first in range(1, period + 1):
        for last in range(period, books.MOST_PERIODS + 1):
            row = books.find_book(core, books.spanning(contract, first, last))
            if row != NONE:
                books.close_book(core, row)


@EntryPoint
def charge_trade(
    core: Core, participant: int, side: int, price: int, fee: int, kw_quarters: int
) -> None:
    charge(core.accounts[participant], side, price, fee, kw_quarters)


@EntryPoint
def fill_spare_index(core: Core, places: int) -> bool:
    """Copy so many more places of the id index. True once the spare one has them all."""
    start = core.growth.copied
    stop = core.growth.copied = min(start + places, len(core.id_index))
    index.copy_homes(core.id_index, core.spare_index, start, stop)
    return stop == len(core.id_index)


@EntryPoint
def open_row(core: Core, commands: Table[Command]) -> int:
    """The row of the open order that the one command names, or NONE."""
    participant, client_id = commands[0].participant, commands[0].client_id
    hashed = hash_id(core, participant, client_id)
    return max(find_order(core, hashed, participant, client_id), NONE)


@EntryPoint
def list_levels(core: Core, ladder_row: int, depth: int) -> int:
    """Write a ladder's best levels to `core.changes`, and return their number."""
    ladder = core.ladders[ladder_row]
    count, row = 0, best_level(core, ladder)
    while row != ladder.end and count < depth:
        level, change = core.levels[row], core.changes[count]
        change.ladder = ladder_row
        change.merit = level.merit
        change.shown_kw = level.shown_kw
        count, row = count + 1, level.next
    return count


@EntryPoint
def list_orders(core: Core, participant: int) -> int:
    """Describe a participant's open orders in `core.events`, and return their number."""
    count, row = 0, core.members[participant].first_owned
    while row != NONE:
        clear(core.events[count])
        describe(core, core.events[count], core.orders[row])
        count, row = count + 1, core.orders[row].next_owned
    return count
