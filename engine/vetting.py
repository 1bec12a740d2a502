"""Whether an order may enter the book: the seven conditions of Trading Rules 3.5.4."""

from compiled.jit import kernel, rare
from engine.books import first_position, terms_of
from engine.state import MAX_BOOKS_WITH_BLOCKS, NONE, Book, Core, Order
from engine.work import UNLISTED_WORK
from risk.checks import PASSED, Verdict, check_money, check_sale, check_standing, escrow_needed
from wattbook.records import OFF_TICK, TOO_LARGE, Command, Execution, Flag, Flaw, Refusal, Side


@kernel
def refused(verdict: Verdict) -> bool:
    return verdict[0] != Refusal.NONE


@kernel
def flawed(flaw: Flaw) -> Verdict:
    return Refusal.INVALID_ORDER, flaw.value, 0


@kernel
def is_off_tick(figure: int, step: int) -> bool:
    return figure == OFF_TICK or (step > 1 and figure != TOO_LARGE and figure % step != 0)


@kernel
def check_form(core: Core, book: Book, price: int, power_kw: int) -> Verdict:
    """Conditions 4 and 7. Whatever passes is small enough for the sums that follow."""
    settings = core.settings
    if is_off_tick(price, settings.price_step):
        return Refusal.INVALID_TICK, settings.price_step, 0
    if is_off_tick(power_kw, settings.lot_kw):
        return Refusal.INVALID_TICK, 0, settings.lot_kw
    if not 0 < power_kw <= settings.max_kw:
        return Refusal.INVALID_QUANTITY, settings.lot_kw, settings.max_kw
    if not book.min_price <= price <= book.max_price:
        return Refusal.PRICE_OUT_OF_RANGE, book.min_price, book.max_price
    return PASSED


@kernel
def check_slices(book: Book, price: int, hidden_kw: int, peak_kw: int, delta: int) -> Verdict:
    """An iceberg's last slice must lie within the price caps too."""
    if delta and hidden_kw > 0:
        last_price = price + delta * ((hidden_kw + peak_kw - 1) // peak_kw)
        if not book.min_price <= last_price <= book.max_price:
            return Refusal.PRICE_OUT_OF_RANGE, book.min_price, book.max_price
    return PASSED


@kernel
def check_slice_count(core: Core, power_kw: int, peak_kw: int) -> Verdict:
    slices, lot_kw = core.settings.iceberg_slices, core.settings.lot_kw
    if power_kw <= peak_kw * slices:
        return PASSED
    least_lots = (power_kw + slices * lot_kw - 1) // (slices * lot_kw)
    return Refusal.INVALID_ORDER, Flaw.TOO_MANY_SLICES.value, least_lots * lot_kw


@kernel
def check_entry(core: Core, participant: int, book: Book, price: int, power_kw: int) -> Verdict:
    """Conditions 1 to 4 and 7, and that the contract is trading."""
    verdict = check_standing(core.accounts[participant])
    if refused(verdict):
        return verdict
    if book.barred:
        return (Refusal.HALTED if book.barred == Refusal.HALTED else Refusal.MAINTENANCE), 0, 0
    return check_form(core, book, price, power_kw)


@kernel
def check_cover(
    core: Core,
    participant: int,
    book: Book,
    side: int,
    price: int,
    power_kw: int,
    held: int,
    held_kw: int,
) -> Verdict:
    """Conditions 5 and 6 and the trade limit, for an order that already holds so much."""
    needed = escrow_needed(side, price, core.settings.fee, power_kw * book.quarters)
    verdict = check_money(core.accounts[participant], needed, held)
    if not refused(verdict) and side == Side.SELL:
        first = first_position(core, book, participant)
        verdict = check_sale(core.positions, first, book.position_count, power_kw, held_kw)
    return verdict


@rare
def check_extras(core: Core, command: Command, book: Book) -> Verdict:
    """The terms of icebergs and good-till-date orders."""
    peak_kw, delta, settings = command.peak_kw, command.peak_delta, core.settings
    if command.execution == Execution.IOC or command.execution == Execution.FOK:
        return flawed(Flaw.CANNOT_REST)
    if command.expires_ns and command.expires_ns <= core.batch.time_ns:
        return flawed(Flaw.EXPIRY)
    if not (peak_kw or delta):
        return PASSED
    if book.is_block:
        return flawed(Flaw.ICEBERG_BLOCK)
    if is_off_tick(delta, settings.price_step):
        return Refusal.INVALID_TICK, settings.price_step, 0
    if is_off_tick(peak_kw, settings.lot_kw):
        return Refusal.INVALID_TICK, 0, settings.lot_kw
    if not 0 < peak_kw <= command.power_kw:
        return flawed(Flaw.PEAK)
    # Later slices are never keener, so what the first one reserves covers them all.
    if delta > 0 if command.side == Side.BUY else delta < 0:
        return flawed(Flaw.PEAK_DELTA)
    verdict = check_slices(book, command.price, command.power_kw - peak_kw, peak_kw, delta)
    return verdict if refused(verdict) else check_slice_count(core, command.power_kw, peak_kw)


@kernel
def check_room(core: Core, participant: int, book_row: int, earlier_legs: int) -> Verdict:
    if core.members[participant].open_orders + earlier_legs >= core.settings.max_orders_each:
        return Refusal.TOO_MANY_ORDERS, 0, core.settings.max_orders_each
    if core.order_pool.used + earlier_legs >= core.settings.max_orders:
        return Refusal.MARKET_FULL, 0, 0
    if book_row == NONE and core.book_pool.used >= MAX_BOOKS_WITH_BLOCKS:
        return Refusal.MARKET_FULL, 0, 0
    return PASSED


@kernel
def check_room_to_quote(core: Core, participant: int) -> Verdict:
    """A mass quote walks all its sender's quotes in one step, so their number has a limit."""
    if core.members[participant].open_quotes >= core.settings.max_quotes_each:
        return Refusal.TOO_MANY_ORDERS, Flag.QUOTE.value, core.settings.max_quotes_each
    return PASSED


@kernel
def vet_new(
    core: Core, command: Command, known_row: int, book_row: int, earlier_legs: int
) -> Verdict:
    # A resent order is called a duplicate whatever else has changed since.
    if known_row != NONE:
        return Refusal.DUPLICATE_ORDER, 0, 0
    book, participant = terms_of(core, command.contract, book_row), command.participant
    if book.quarters == 0:
        core.batch.unlisted += 1
        core.batch.visits += UNLISTED_WORK
        return Refusal.GATE_CLOSED, 0, 0
    if command.execution == Execution.AON and not book.is_block:
        return flawed(Flaw.AON_NOT_BLOCK)
    verdict = check_entry(core, participant, book, command.price, command.power_kw)
    if not refused(verdict) and command.peak_kw | command.peak_delta | command.expires_ns:
        verdict = check_extras(core, command, book)
    if not refused(verdict):
        verdict = check_cover(
            core, participant, book, command.side, command.price, command.power_kw, 0, 0
        )
    return verdict if refused(verdict) else check_room(core, participant, book_row, earlier_legs)


@kernel
def vet_change(
    core: Core, order: Order, price: int, power_kw: int, stays_inactive: bool
) -> Verdict:
    """May the order take this price and quantity? Inactive, it needs no cover."""
    book = terms_of(core, core.books[order.book].contract, order.book)
    verdict = check_entry(core, order.participant, book, price, power_kw)
    if not refused(verdict):
        verdict = check_slices(
            book, price, power_kw - order.peak_kw, order.peak_kw, order.peak_delta
        )
    # An iceberg from before the limit, or a lower one, may keep the slices that it has.
    if not refused(verdict) and order.peak_kw and power_kw > order.open_kw:
        verdict = check_slice_count(core, power_kw, order.peak_kw)
    if refused(verdict) or stays_inactive:
        return verdict
    held_kw = 0 if order.flags & Flag.INACTIVE else order.open_kw
    held = escrow_needed(order.side, order.price, order.fee, held_kw * book.quarters)
    return check_cover(core, order.participant, book, order.side, price, power_kw, held, held_kw)
