"""What each event does to the state. Live trading and recovery both go through these."""

from math import gcd

from compiled.jit import kernel, rare
from engine import expiry, tape
from engine.books import first_position, open_block
from engine.ids import file_closed, file_open
from engine.ladder import add_power, best_level, ladder_row, lift
from engine.owned import disown, own
from engine.pools import give_back, take
from engine.state import NONE, Book, Core, Order
from risk.checks import add_offered, add_sold, charge, escrow_needed
from wattbook.records import TOKEN_MASK, Event, Execution, Flag, Happened, Side


@kernel
def hold(core: Core, participant: int, book: Book, side: int, needed: int, power_kw: int) -> None:
    """Set aside money and, for a sale, the right to sell. Negative amounts free them."""
    core.accounts[participant].reserved += needed
    if side == Side.SELL:
        first = first_position(core, book, participant)
        add_offered(core.positions, first, book.position_count, power_kw)


@kernel
def reserve(core: Core, order: Order, power_kw: int) -> None:
    """Hold what this much of the order needs. An inactive order needs nothing."""
    if not order.flags & Flag.INACTIVE:
        book = core.books[order.book]
        needed = escrow_needed(order.side, order.price, order.fee, power_kw * book.quarters)
        hold(core, order.participant, book, order.side, needed, power_kw)


@rare
def note_block_size(core: Core, order: Order) -> None:
    """It is noted before it is matched, where live trading and recovery have the same book."""
    if order.flags & Flag.INACTIVE or order.execution in (Execution.IOC.value, Execution.FOK.value):
        return
    row = ladder_row(order.book, order.side)
    sizes, ladder = core.block_sizes[row], core.ladders[row]
    if best_level(core, ladder) == ladder.end:
        sizes.least_kw = sizes.step_kw = order.open_kw
    sizes.least_kw = min(sizes.least_kw, order.open_kw)
    sizes.step_kw = gcd(sizes.step_kw, order.open_kw)


@kernel
def take_terms(core: Core, order: Order, event: Event) -> None:
    order.price = event.price
    order.open_kw = event.open_kw
    order.shown_kw = event.shown_kw
    order.fee = event.fee
    order.revision = event.revision
    order.flags = event.flags & (Flag.INACTIVE.value | Flag.QUOTE.value)
    reserve(core, order, order.open_kw)
    if core.books[order.book].is_block:
        note_block_size(core, order)


@kernel
def close_order(core: Core, row: int) -> None:
    order = core.orders[row]
    lift(core, order)
    disown(core, row)
    file_closed(core, row)
    if order.expires_ns:
        expiry.forget(core, order)
    give_back(core.order_pool, core.orders, row)


@kernel
def apply_accepted(core: Core, event: Event, book: int, hashed: int) -> int:
    """Make the order, in no queue yet, and return its row."""
    row = take(core.order_pool, core.orders)
    order = core.orders[row]
    order.client_id = event.client_id
    order.id_hash = hashed
    order.order_id = core.counters.last_order_id = event.order_id
    order.actor = event.actor
    order.participant = event.participant
    order.book = book if book != NONE else open_block(core, event.contract)
    order.peak_kw = event.peak_kw
    order.peak_delta = event.peak_delta
    order.expires_ns = event.expires_ns
    order.side = event.side
    order.execution = event.execution
    order.level = NONE
    take_terms(core, order, event)
    own(core, row)
    file_open(core, row)
    if order.expires_ns:
        expiry.schedule(core, row)
    return row


@kernel
def apply_changed(core: Core, event: Event, row: int) -> None:
    """MODIFIED, REFILLED, DEACTIVATED and ACTIVATED.

    The order is in no queue afterwards: it has lost its priority (Trading Rules 3.5.3).
    """
    order = core.orders[row]
    # An order is tied to the session that made it active, and an inactive one to none.
    if event.happened == Happened.ACTIVATED:
        order.actor = event.actor
    elif event.happened == Happened.DEACTIVATED:
        order.actor &= TOKEN_MASK
    lift(core, order)
    reserve(core, order, -order.open_kw)
    take_terms(core, order, event)


@kernel
def apply_cancelled(core: Core, row: int) -> None:
    reserve(core, core.orders[row], -core.orders[row].open_kw)
    close_order(core, row)


@kernel
def book_trade(core: Core, event: Event, book_row: int) -> None:
    """Move one party's money and position."""
    book = core.books[book_row]
    account = core.accounts[event.participant]
    charge(account, event.side, event.price, event.fee, event.power_kw * book.quarters)
    sold_kw = event.power_kw if event.side == Side.SELL else -event.power_kw
    first = first_position(core, book, event.participant)
    add_sold(core.positions, first, book.position_count, sold_kw)


@kernel
def apply_traded(core: Core, event: Event, row: int) -> None:
    order = core.orders[row]
    core.counters.last_trade_id = event.trade_id
    reserve(core, order, -event.power_kw)
    book_trade(core, event, order.book)
    tape.record(core, event, order.book)
    if order.level != NONE:
        add_power(core, order, event.shown_kw - order.shown_kw, -event.power_kw)
    order.open_kw = event.open_kw
    order.shown_kw = event.shown_kw
    order.revision = event.revision
    if order.open_kw == 0:
        close_order(core, row)
