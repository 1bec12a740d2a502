"""The exchange's own commands, each of which ends or deactivates many orders.

A run does one slice of them, `orders_at_once` of work. A command that it cannot finish is noted
in `core.unfinished`, in the form that will carry it on.
"""

from compiled.instructions import copy
from compiled.jit import kernel, rare
from engine.books import MOST_PERIODS, find_book, first_order_in, first_period, spanning
from engine.fills import discard
from engine.lapses import end, has_expired_orders, lapse_under
from engine.owned import first_from, newest_up_to, order_id_of, rank_of
from engine.state import NONE, Claim, Core
from engine.work import round_work
from wattbook.records import EVERY_PARTICIPANT, Action, Command, Reason

# In a larger heap, finding the next order to expire costs as much again as ending it.
CACHED_EXPIRIES = 65_536


@kernel
def is_slice_over(core: Core) -> bool:
    return core.run.work + round_work(core) >= core.settings.orders_at_once


@rare
def leave_unfinished(core: Core, command: Command) -> Command:
    rest = core.unfinished[core.run.unfinished]
    core.run.unfinished += 1
    copy(rest, command)
    return rest


@rare
def empty_book(core: Core, book: int) -> bool:
    """Emits CANCELLED for the bids, the asks, and then the inactive orders. False if some stay."""
    row = first_order_in(core, book)
    while row != NONE and not is_slice_over(core):
        discard(core, row, Reason.GATE_CLOSED)
        row = first_order_in(core, book)
    return row == NONE


@kernel
def close_gate(core: Core, contract: int) -> bool:
    """Empty a period's book and those of the blocks that include it (Trading Rules 3.5.12)."""
    period = first_period(contract)
    for first in range(1, period + 1):
        for last in range(period, MOST_PERIODS + 1):
            book = find_book(core, spanning(contract, first, last))
            if book != NONE and not empty_book(core, book):
                return False
    return True


@kernel
def empty_closed_books(core: Core) -> bool:
    book = core.closed_books.first
    while book != NONE and empty_book(core, book):
        book = core.books[book].next
    return book == NONE


@kernel
def expire(core: Core) -> None:
    """What is left needs no note: it is still at the top of the heap."""
    while has_expired_orders(core) and not is_slice_over(core):
        core.batch.visits += core.counters.expiries > CACHED_EXPIRIES
        discard(core, core.expiries[1].row, Reason.EXPIRED)


@kernel
def stake(claim: Claim, command: Command) -> None:
    claim.last_order_id = command.last_order_id
    claim.contract = command.contract
    claim.session = command.session
    claim.actor = command.actor
    claim.action = command.action
    claim.mode = command.mode
    claim.reason = command.reason


@kernel
def sweep_owner(core: Core, participant: int, from_rank: int, claim: Claim) -> int:
    """Returns the order before which the slice ended, or NONE."""
    row = first_from(core, participant, from_rank)
    while row != NONE and rank_of(core.orders[row]) <= claim.last_order_id:
        if is_slice_over(core):
            return row
        following = core.orders[row].next_owned
        lapse = lapse_under(core, core.orders[row], claim)
        if lapse[0] == Reason.NONE:
            core.batch.visits += 1
        else:
            end(core, row, lapse)
        row = following
    return NONE


@kernel
def sweep_owners(core: Core, command: Command) -> None:
    claim, is_everyone = core.claim_at_hand, command.participant == EVERY_PARTICIPANT
    stake(claim, command)
    if not command.sweep_id:
        claim.last_order_id = core.counters.last_order_id
    first = command.from_participant if is_everyone else command.participant
    for participant in range(first, core.counters.participants if is_everyone else first + 1):
        is_resumed = command.sweep_id != 0 and participant == first
        from_rank = command.from_rank if is_resumed else -claim.last_order_id
        row = sweep_owner(core, participant, from_rank, claim)
        if row != NONE:
            rest = leave_unfinished(core, command)
            rest.last_order_id = claim.last_order_id
            rest.from_participant, rest.from_rank = participant, rank_of(core.orders[row])
            return


@rare
def trim(core: Core, command: Command) -> None:
    """Emits DEACTIVATED, newest first, until the owner is within its limits."""
    claim = core.claim_at_hand
    stake(claim, command)
    if not command.sweep_id:
        claim.last_order_id = core.counters.last_order_id
    plain, quote = newest_up_to(core, command.participant, claim.last_order_id)
    while True:
        plain_id, quote_id = order_id_of(core, plain, False), order_id_of(core, quote, True)
        if plain_id == quote_id:
            return
        if is_slice_over(core):
            leave_unfinished(core, command).last_order_id = max(plain_id, quote_id)
            return
        if plain_id > quote_id:
            row, plain = plain, core.orders[plain].previous_owned
        else:
            row, quote = quote, core.orders[quote].next_owned
        core.batch.visits += 1
        lapse = lapse_under(core, core.orders[row], claim)
        if lapse[0] != Reason.NONE:
            end(core, row, lapse)


@rare
def obey_exchange(core: Core, command: Command) -> None:
    if command.action == Action.EXPIRE:
        expire(core)
    elif command.action == Action.CLOSE_CONTRACT:
        if not close_gate(core, command.contract):
            rest = leave_unfinished(core, command)
            rest.action, rest.participant, rest.contract = Action.EMPTY_CLOSED, EVERY_PARTICIPANT, 0
    elif command.action == Action.EMPTY_CLOSED:
        if not empty_closed_books(core):
            leave_unfinished(core, command)
    elif command.action == Action.TRIM:
        trim(core, command)
    else:
        sweep_owners(core, command)
