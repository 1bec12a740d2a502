"""The exchange's own commands, each of which ends or deactivates many orders."""

from compiled.jit import kernel, rare
from engine.books import MOST_PERIODS, find_book, first_period, spanning, terms_of
from engine.fills import cancel, deactivate, discard
from engine.ladder import best_level, ladder_row
from engine.state import NONE, Core, Order
from engine.vetting import check_form, check_slices, refused
from wattbook.contracts import ZONE_SHIFT
from wattbook.records import EVERY_PARTICIPANT, Action, Command, Flag, Reason, Refusal, Scope


@kernel
def empty_book(core: Core, book: int) -> None:
    """Emits CANCELLED for the bids, the asks, and then the inactive orders."""
    for side in range(2):
        ladder = core.ladders[ladder_row(book, side)]
        while best_level(core, ladder) != ladder.end:
            discard(core, core.levels[best_level(core, ladder)].first, Reason.GATE_CLOSED)
    parked = core.levels[core.books[book].parked]
    while parked.first != NONE:
        discard(core, parked.first, Reason.GATE_CLOSED)


@kernel
def close_gate(core: Core, contract: int) -> None:
    """Empty a period's book and those of the blocks that include it (Trading Rules 3.5.12)."""
    period = first_period(contract)
    for first in range(1, period + 1):
        for last in range(period, MOST_PERIODS + 1):
            book = find_book(core, spanning(contract, first, last))
            if book != NONE:
                empty_book(core, book)


@kernel
def expire(core: Core) -> None:
    while core.counters.expiries and core.expiries[1].expires_ns <= core.batch.time_ns:
        discard(core, core.expiries[1].row, Reason.EXPIRED)


@kernel
def reason_against(core: Core, order: Order) -> Reason:
    """Why the order may not stay in the book, if there is a reason."""
    book = terms_of(core, core.books[order.book].contract, order.book)
    if core.accounts[order.participant].bars:
        return Reason.SUSPENDED
    if book.barred == Refusal.HALTED:
        return Reason.HALTED
    hidden_kw = order.open_kw - order.shown_kw
    if refused(check_form(core, book, order.price, order.open_kw)) or refused(
        check_slices(book, order.price, hidden_kw, order.peak_kw, order.peak_delta)
    ):
        return Reason.RULES_CHANGED
    return Reason.NONE


@kernel
def is_in_scope(core: Core, order: Order, command: Command) -> bool:
    contract = core.books[order.book].contract
    if command.mode == Scope.ZONE:
        return contract >> ZONE_SHIFT == command.contract >> ZONE_SHIFT
    if command.mode == Scope.CONTRACT:
        return contract == command.contract
    return command.mode == Scope.MARKET or order.actor == command.session


@kernel
def visit(core: Core, row: int, command: Command) -> None:
    order = core.orders[row]
    if not is_in_scope(core, order, command):
        return
    if command.action == Action.CANCEL_MANY:
        cancel(core, row, command.reason)
    elif not order.flags & Flag.INACTIVE:
        is_review = command.action == Action.REVIEW
        reason = reason_against(core, order).value if is_review else command.reason
        if reason != Reason.NONE:
            deactivate(core, row, reason)


@rare
def obey_exchange(core: Core, command: Command) -> None:
    if command.action == Action.CLOSE_CONTRACT:
        close_gate(core, command.contract)
    elif command.action == Action.EXPIRE:
        expire(core)
    else:
        is_everyone = command.participant == EVERY_PARTICIPANT
        first = 0 if is_everyone else command.participant
        for participant in range(first, core.counters.participants if is_everyone else first + 1):
            row = core.members[participant].first_owned
            while row != NONE:
                following = core.orders[row].next_owned
                events = core.batch.events
                visit(core, row, command)
                core.batch.visits += events == core.batch.events
                row = following
