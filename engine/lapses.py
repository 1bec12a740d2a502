"""Orders that a sweep has yet to reach. They have lapsed already, and must not trade."""

from compiled.jit import kernel, rare
from engine.books import first_position, terms_of
from engine.fills import cancel, deactivate
from engine.state import CLAIMS_EACH, Claim, Core, Order
from engine.vetting import check_form, check_slices, refused
from engine.work import bill
from risk.checks import escrow_needed, is_oversold, money_limit_passed
from wattbook.contracts import ZONE_SHIFT
from wattbook.log import SYSTEM
from wattbook.records import EVERY_PARTICIPANT, Action, Flag, Reason, Refusal, Scope, Side

# The Reason, whether the order is cancelled rather than deactivated, and by which actor.
Lapse = tuple[int, bool, int]
STANDS: Lapse = (Reason.NONE.value, False, SYSTEM)


@kernel
def has_expired_orders(core: Core) -> bool:
    return core.counters.expiries > 0 and core.expiries[1].expires_ns <= core.batch.time_ns


@kernel
def may_have_lapsed_orders(core: Core) -> bool:
    return core.claimed.count > 0 or (
        core.settings.sweeps_in_slices > 0 and has_expired_orders(core)
    )


@kernel
def reason_against(core: Core, order: Order) -> Reason:
    """Why the order may not stay in the book, if there is a reason."""
    if core.books[order.book].barred == Refusal.GATE_CLOSED:
        return Reason.NONE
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


@rare
def limit_passed(core: Core, order: Order) -> Reason:
    """The limit that an active order helps to take its owner past, if there is one."""
    book = core.books[order.book]
    if book.barred == Refusal.GATE_CLOSED:
        return Reason.NONE
    first = first_position(core, book, order.participant)
    if order.side == Side.SELL and is_oversold(core.positions, first, book.position_count):
        return Reason.SALE_LIMIT
    if escrow_needed(order.side, order.price, order.fee, 1) == 0:
        return Reason.NONE
    return money_limit_passed(core.accounts[order.participant])


@rare
def is_being_trimmed(core: Core, participant: int) -> bool:
    for place in range(core.claims_of[participant].count):
        if core.claims[participant * CLAIMS_EACH + place].action == Action.TRIM:
            return True
    return False


@kernel
def is_in_scope(core: Core, order: Order, claim: Claim) -> bool:
    contract = core.books[order.book].orders_contract
    if claim.mode == Scope.ZONE:
        return contract >> ZONE_SHIFT == claim.contract >> ZONE_SHIFT
    if claim.mode == Scope.CONTRACT:
        return contract == claim.contract
    return claim.mode == Scope.MARKET or order.actor == claim.session


@rare
def lapse_under(core: Core, order: Order, claim: Claim) -> Lapse:
    """What one sweep does to one of its owner's orders."""
    if order.order_id > claim.last_order_id or not is_in_scope(core, order, claim):
        return STANDS
    if claim.action == Action.CANCEL_MANY:
        return claim.reason, True, claim.actor
    if order.flags & Flag.INACTIVE:
        return STANDS
    if claim.action == Action.TRIM:
        return limit_passed(core, order).value, False, claim.actor
    is_review = claim.action == Action.REVIEW
    return (reason_against(core, order).value if is_review else claim.reason), False, claim.actor


@rare
def lapse_of(core: Core, order: Order) -> Lapse:
    if order.expires_ns and order.expires_ns <= core.batch.time_ns:
        return Reason.EXPIRED.value, True, SYSTEM
    if core.books[order.book].barred == Refusal.GATE_CLOSED:
        return Reason.GATE_CLOSED.value, True, SYSTEM
    for owner in (order.participant, EVERY_PARTICIPANT):
        for place in range(core.claims_of[owner].count):
            lapse = lapse_under(core, order, core.claims[owner * CLAIMS_EACH + place])
            if lapse[0] != Reason.NONE:
                return lapse
    return STANDS


@kernel
def has_lapsed(core: Core, order: Order) -> bool:
    return core.step.meets_lapsed != 0 and lapse_of(core, order)[0] != Reason.NONE


@rare
def end(core: Core, row: int, lapse: Lapse) -> None:
    """Emits CANCELLED or DEACTIVATED."""
    reason, is_cancelled, actor = lapse
    event = cancel(core, row, reason) if is_cancelled else deactivate(core, row, reason)
    event.actor = actor


@rare
def end_early(core: Core, row: int) -> bool:
    """End a lapsed order that a command has met, at its owner's cost. True if it has closed."""
    order = core.orders[row]
    lapse = lapse_of(core, order)
    # One sweep may deactivate what a later one cancels.
    while lapse[0] != Reason.NONE:
        end(core, row, lapse)
        bill(core, order.participant, 1)
        core.step.work_of_others += 1
        if lapse[1]:
            return True
        lapse = lapse_of(core, order)
    return False
