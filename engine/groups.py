"""Baskets and mass quotes: a GROUP command and the legs that follow it.

Each leg is answered like an order of its own, and GROUP_DONE comes last.
"""

from compiled.jit import kernel, rare
from compiled.tables import Table
from engine.books import find_book, terms_of
from engine.events import emit_reply, reject
from engine.fills import discard
from engine.foresight import might_fill, trades_to_fill
from engine.ids import find_order
from engine.matching import execute, obstacle
from engine.orders import accept
from engine.state import NO_LIMIT, NONE, Core
from engine.transitions import hold
from engine.vetting import check_room_to_quote, flawed, refused, vet_new
from risk.checks import PASSED, Verdict, escrow_needed
from wattbook.records import Command, Execution, Flag, Flaw, Grouping, Happened, Reason, Refusal
from wattbook.units import MAX_LOTS

# Comparing two legs, or passing a quote that is in the cache, is a small part of a visit.
SIBLINGS_A_VISIT = 64
QUOTES_A_VISIT = 16
CACHED_QUOTES = 1024


@rare
def known_row(core: Core, leg: Command, number: int) -> int:
    return find_order(core, core.command_hashes[number].value, leg.participant, leg.client_id)


@rare
def vet_leg(core: Core, leg: Command, number: int, earlier_legs: int) -> Verdict:
    book = find_book(core, leg.contract)
    return vet_new(core, leg, known_row(core, leg, number), book, earlier_legs)


@rare
def accept_leg(core: Core, leg: Command, number: int, flags: int) -> int:
    core.batch.command = number
    hashed = core.command_hashes[number].value
    return accept(core, leg, hashed, find_book(core, leg.contract), flags)


@rare
def execute_leg(core: Core, row: int, number: int) -> None:
    core.batch.command = number
    execute(core, row)


@rare
def reject_leg(core: Core, leg: Command, number: int, verdict: Verdict) -> None:
    core.batch.command = number
    reject(core, leg, verdict)


@kernel
def only_withdraws(leg: Command, mode: int) -> bool:
    return mode == Grouping.QUOTES and leg.power_kw == 0


@kernel
def check_group(core: Core, commands: Table[Command], first: int, end: int, mode: int) -> Verdict:
    """What refuses every leg at once. A resent mass quote must leave the first one's quotes."""
    power_kw = 0
    for number in range(first, end):
        leg = commands[number]
        power_kw += leg.power_kw if 0 < leg.power_kw <= core.settings.max_kw else 0
        if mode == Grouping.QUOTES and leg.power_kw and known_row(core, leg, number) != NONE:
            return Refusal.DUPLICATE_ORDER, 0, 0
    return flawed(Flaw.GROUP_TOO_LARGE) if power_kw > MAX_LOTS * core.settings.lot_kw else PASSED


@kernel
def check_siblings(
    core: Core, commands: Table[Command], first: int, number: int, mode: int
) -> Verdict:
    leg, hashes = commands[number], core.command_hashes
    if mode == Grouping.LINKED and leg.execution != Execution.FOK:
        return flawed(Flaw.LINKED_NOT_FOK)
    core.batch.visits += (number - first) // SIBLINGS_A_VISIT
    for earlier in range(first, number):
        if hashes[earlier].value == hashes[number].value:
            return Refusal.DUPLICATE_ORDER, 0, 0
        # Legs in different books cannot take each other's counterparts.
        if mode == Grouping.LINKED and commands[earlier].contract == leg.contract:
            return flawed(Flaw.LINKED_TWICE)
    return PASSED


@rare
def hold_leg(core: Core, leg: Command, sign: int) -> None:
    book = terms_of(core, leg.contract, find_book(core, leg.contract))
    power_kw = sign * leg.power_kw
    needed = escrow_needed(leg.side, leg.price, core.settings.fee, power_kw * book.quarters)
    hold(core, leg.participant, book, leg.side, needed, power_kw)


@kernel
def vet_together(
    core: Core, commands: Table[Command], first: int, end: int, mode: int
) -> tuple[int, Verdict]:
    """The first leg that fails while the earlier ones hold their cover, and why."""
    number, verdict = first, PASSED
    while number < end:
        verdict = check_siblings(core, commands, first, number, mode)
        if not refused(verdict):
            verdict = vet_leg(core, commands[number], number, number - first)
        if refused(verdict):
            break
        hold_leg(core, commands[number], 1)
        number += 1
    for held in range(first, number):
        hold_leg(core, commands[held], -1)
    return number, verdict


@kernel
def linked_obstacle(core: Core, legs: int) -> Reason:
    """No book is walked until every leg has passed the quick test."""
    for leg in range(legs):
        if not might_fill(core, core.orders[core.legs[leg].row]):
            return Reason.FOK_KILLED
    for leg in range(legs):
        trades = trades_to_fill(core, core.orders[core.legs[leg].row])
        reason = obstacle(core, trades)
        if reason != Reason.NONE:
            return reason
        core.step.trades_left -= trades
    return Reason.NONE


@kernel
def enter_linked(core: Core, commands: Table[Command], first: int, end: int) -> None:
    for number in range(first, end):
        core.legs[number - first].row = accept_leg(core, commands[number], number, 0)
    reason = linked_obstacle(core, end - first)
    # The legs are known to fit the step together, and none may now fail.
    core.step.trades_left = core.step.looks_left = NO_LIMIT
    for number in range(first, end):
        if reason == Reason.NONE:
            execute_leg(core, core.legs[number - first].row, number)
        else:
            core.batch.command = number
            discard(core, core.legs[number - first].row, reason)


@kernel
def enter_together(core: Core, commands: Table[Command], first: int, end: int, mode: int) -> int:
    """Accept every leg or none. Returns how many were accepted."""
    failed, verdict = vet_together(core, commands, first, end, mode)
    if failed < end:
        for number in range(first, end):
            cause = (
                verdict if number == failed else (Refusal.BASKET_REJECTED, failed - first + 1, 0)
            )
            reject_leg(core, commands[number], number, cause)
        return 0
    if mode == Grouping.LINKED:
        enter_linked(core, commands, first, end)
    else:
        # A trade never commits more than its order had reserved, so later legs stay covered.
        for number in range(first, end):
            execute_leg(core, accept_leg(core, commands[number], number, 0), number)
    return end - first


@kernel
def withdraw_quotes(core: Core, commands: Table[Command], first: int, end: int) -> None:
    """Emits CANCELLED, newest first, for the participant's quotes in the legs' contracts."""
    for number in range(first, end):
        core.books[find_book(core, commands[number].contract)].marked = 1
    row, kept = core.members[commands[first].participant].first_owned, 0
    while row != NONE and core.orders[row].flags & Flag.QUOTE:
        following = core.orders[row].next_owned
        if core.books[core.orders[row].book].marked:
            discard(core, row, Reason.REPLACED)
        else:
            kept += 1
        row = following
    core.batch.visits += max(kept // QUOTES_A_VISIT, kept - CACHED_QUOTES)
    for number in range(first, end):
        core.books[find_book(core, commands[number].contract)].marked = 0


@kernel
def enter_each(
    core: Core, commands: Table[Command], first: int, end: int, mode: int, shared: Verdict
) -> int:
    """Returns how many legs were accepted. `shared` may refuse them all."""
    accepted, flags = 0, Flag.QUOTE.value if mode == Grouping.QUOTES else 0
    for number in range(first, end):
        leg = commands[number]
        if only_withdraws(leg, mode):
            continue
        verdict = shared if refused(shared) else vet_leg(core, leg, number, 0)
        if flags and not refused(verdict):
            verdict = check_room_to_quote(core, leg.participant)
        if refused(verdict):
            reject_leg(core, leg, number, verdict)
        else:
            execute_leg(core, accept_leg(core, leg, number, flags), number)
            accepted += 1
    return accepted


@rare
def obey_group(core: Core, commands: Table[Command], number: int) -> None:
    group = commands[number]
    first, end, mode = number + 1, number + 1 + group.legs, group.mode
    verdict = check_group(core, commands, first, end, mode)
    if refused(verdict) or mode == Grouping.INDEPENDENT or mode == Grouping.QUOTES:
        if mode == Grouping.QUOTES and group.legs and not refused(verdict):
            withdraw_quotes(core, commands, first, end)
        accepted = enter_each(core, commands, first, end, mode, verdict)
    else:
        accepted = enter_together(core, commands, first, end, mode)
    core.batch.command = number
    done = emit_reply(core, Happened.GROUP_DONE, group)
    done.execution = mode
    done.legs_accepted = accepted
    done.legs_rejected = group.legs - accepted
    for leg_number in range(first, end):
        done.legs_rejected -= only_withdraws(commands[leg_number], mode)
