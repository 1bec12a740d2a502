"""Opening, finding and closing the book of a contract."""

from compiled.instructions import clear, mix
from compiled.jit import kernel, rare
from engine import index
from engine.ladder import best_level, close_ladder, ladder_row, new_level, open_ladder
from engine.pools import give_back, take
from engine.state import NONE, Book, Core
from wattbook.contracts import BYTE, FIRST_SHIFT, NO_CONTRACT
from wattbook.records import Refusal, Side
from wattbook.units import MAX_PRICE

MOST_PERIODS = 26 * 4
GOLDEN_RATIO = 0x1E37_79B9_7F4A_7C15


@kernel
def hash_contract(contract: int) -> int:
    return mix(contract, GOLDEN_RATIO)


@kernel
def find_book(core: Core, contract: int) -> int:
    hashed = hash_contract(contract)
    place = index.probe(core.book_index, hashed, hashed)
    row = core.book_index[place].row
    while row != NONE and core.books[row].contract != contract:
        place = index.probe(core.book_index, hashed, place + 1)
        row = core.book_index[place].row
    return row


@kernel
def open_book(core: Core, contract: int) -> int:
    row = take(core.book_pool, core.books)
    clear(core.books[row])
    clear(core.statistics[row])
    core.statistics[row].opened_after_trade = core.counters.last_trade_id
    core.books[row].contract = core.books[row].orders_contract = contract
    core.books[row].parked = new_level(core, 0)
    for side in range(2):
        open_ladder(core, core.ladders[ladder_row(row, side)])
    index.insert(core.book_index, hash_contract(contract), row)
    return row


@kernel
def first_order_in(core: Core, book: int) -> int:
    """The best bid, or else the best ask, or else the first inactive order, or NONE."""
    for side in range(2):
        row = core.levels[best_level(core, core.ladders[ladder_row(book, side)])].first
        if row != NONE:
            return row
    return core.levels[core.books[book].parked].first


@rare
def free_book(core: Core, row: int) -> None:
    """The book must be empty."""
    close_ladder(core, core.ladders[ladder_row(row, Side.BUY.value)])
    close_ladder(core, core.ladders[ladder_row(row, Side.SELL.value)])
    give_back(core.level_pool, core.levels, core.books[row].parked)
    clear(core.books[row])
    give_back(core.book_pool, core.books, row)


@kernel
def close_book(core: Core, row: int) -> None:
    """Nothing finds the book from now on. If it has orders, it waits in a chain to be emptied."""
    book, closed = core.books[row], core.closed_books
    index.remove(core.book_index, hash_contract(book.contract), row)
    if first_order_in(core, row) == NONE:
        free_book(core, row)
        return
    book.contract, book.barred, book.watched = NO_CONTRACT, Refusal.GATE_CLOSED, 0
    book.next = NONE
    if closed.first == NONE:
        closed.first = row
    else:
        core.books[closed.last].next = row
    closed.last = row


@kernel
def first_position(core: Core, book: Book, participant: int) -> int:
    """The row in `positions` of the participant's first period in this book."""
    return participant * core.settings.positions_per_participant + book.first_position


@kernel
def first_period(contract: int) -> int:
    return contract >> FIRST_SHIFT & BYTE


@kernel
def last_period(contract: int) -> int:
    return contract & BYTE


@kernel
def spanning(contract: int, first: int, last: int) -> int:
    """The contract of the same zone, day and kind that runs from `first` to `last`."""
    return contract & ~(BYTE << FIRST_SHIFT | BYTE) | first << FIRST_SHIFT | last


@rare
def join_periods(core: Core, block: Book, contract: int) -> bool:
    """Fill in a block's terms from its periods' books. False unless they are all open."""
    block.min_price, block.max_price = -MAX_PRICE, MAX_PRICE
    block.quarters = block.position_count = block.barred = 0
    block.is_block = 1
    for period in range(last_period(contract), first_period(contract) - 1, -1):
        row = find_book(core, spanning(contract, period, period))
        if row == NONE:
            return False
        book = core.books[row]
        block.min_price = max(block.min_price, book.min_price)
        block.max_price = min(block.max_price, book.max_price)
        block.quarters += book.quarters
        block.first_position = book.first_position
        block.position_count += book.position_count
        # A halt outranks maintenance, since only a halt deactivates orders.
        if book.barred and block.barred != Refusal.HALTED:
            block.barred = book.barred
    return block.quarters > 0


@kernel
def terms_of(core: Core, contract: int, row: int) -> Book:
    """What an order in this contract is checked against. Its `quarters` is 0 if it is not open.

    `row` is the contract's book, if it has one. A block gets its own with its first order.
    """
    if row != NONE and not core.books[row].is_block:
        return core.books[row]
    if core.draft.contract != contract:
        core.draft.contract = contract
        if not join_periods(core, core.draft, contract):
            core.draft.quarters = 0
    return core.draft


@kernel
def forget_draft(core: Core) -> None:
    """Periods' terms change only between batches, so a draft holds until the next."""
    core.draft.contract, core.draft.quarters = NO_CONTRACT, 0


@rare
def open_block(core: Core, contract: int) -> int:
    row = open_book(core, contract)
    join_periods(core, core.books[row], contract)
    return row
