"""What Python asks of the kernel between batches."""

from compiled.instructions import clear
from compiled.jit import EntryPoint
from compiled.tables import Table
from engine import books, index
from engine.events import describe
from engine.ids import find_order, hash_id
from engine.ladder import first_level_below
from engine.owned import first_from
from engine.state import CLAIMS_EACH, NONE, Core
from engine.sweeps import stake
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
def free_emptied_books(core: Core) -> None:
    closed = core.closed_books
    while closed.first != NONE and books.first_order_in(core, closed.first) == NONE:
        row = closed.first
        closed.first = core.books[row].next
        books.free_book(core, row)


@EntryPoint
def stake_claims(core: Core, owner: int, commands: Table[Command]) -> None:
    core.claimed.count += len(commands) - core.claims_of[owner].count
    core.claims_of[owner].count = len(commands)
    for place in range(len(commands)):
        stake(core.claims[owner * CLAIMS_EACH + place], commands[place])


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
def list_levels(core: Core, ladder_row: int, below_merit: int, depth: int) -> int:
    """Write the best levels below a merit to `core.changes`, and return their number."""
    ladder = core.ladders[ladder_row]
    count, row = 0, first_level_below(core, ladder, below_merit)
    while row != ladder.end and count < depth:
        level, change = core.levels[row], core.changes[count]
        change.ladder = ladder_row
        change.merit = level.merit
        change.shown_kw = level.shown_kw
        count, row = count + 1, level.next
    return count


@EntryPoint
def list_orders(core: Core, participant: int, from_id: int, most: int) -> int:
    """Describe a participant's open orders in `core.events`, oldest first. Returns their number."""
    plain, after_quote = (
        first_from(core, participant, from_id),
        first_from(core, participant, 1 - from_id),
    )
    # The quotes lie newest first, so they are read backwards.
    quote = core.members[participant].last_owned
    if after_quote != NONE:
        quote = core.orders[after_quote].previous_owned
    count = 0
    while count < most and (plain != NONE or quote != NONE):
        if plain == NONE or (
            quote != NONE and core.orders[quote].order_id < core.orders[plain].order_id
        ):
            row, quote = quote, core.orders[quote].previous_owned
        else:
            row, plain = plain, core.orders[plain].next_owned
        clear(core.events[count])
        describe(core, core.events[count], core.orders[row])
        count += 1
    return count
