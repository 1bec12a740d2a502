"""Continuous matching: best price first, then oldest first, at the resting order's price.

Trading Rules 3.5.8; Market Design 6.4.
"""

from compiled.jit import kernel, rare
from engine.blocks import match_block
from engine.fills import cancel, crosses, discard, far_side, is_self_trade, tradable_kw, trade
from engine.foresight import CANNOT_FILL, trades_to_fill
from engine.ladder import best_level, rest
from engine.lapses import end_early, has_lapsed
from engine.state import Core, SelfTrade
from wattbook.records import Execution, Flag, Reason


@kernel
def obstacle(core: Core, trades: int) -> Reason:
    """Why an order that fills whole in so many trades, or not at all, is killed."""
    if trades == CANNOT_FILL:
        return Reason.FOK_KILLED
    return Reason.MATCH_LIMIT if trades > core.step.trades_left else Reason.NONE


@rare
def sweep(core: Core, incoming_row: int) -> Reason:
    """Trade the incoming order against the far side. Returns why its rest must go, if it must."""
    incoming = core.orders[incoming_row]
    ladder = far_side(core, incoming)
    while incoming.open_kw > 0 and crosses(core, best_level(core, ladder), incoming):
        if core.step.trades_left <= 0:
            return Reason.MATCH_LIMIT
        resting_row = core.levels[best_level(core, ladder)].first
        resting = core.orders[resting_row]
        if has_lapsed(core, resting):
            end_early(core, resting_row)
        elif not is_self_trade(core, resting, incoming):
            trade(core, resting_row, incoming_row, min(resting.shown_kw, tradable_kw(incoming)))
        elif core.settings.self_trade == SelfTrade.CANCEL_RESTING:
            discard(core, resting_row, Reason.SELF_TRADE)
        else:
            return Reason.SELF_TRADE
        core.step.trades_left -= 1
    return Reason.NONE


@kernel
def match(core: Core, row: int) -> Reason:
    """Make the order's trades. Returns a reason to cancel what is left, if there is one."""
    incoming = core.orders[row]
    if crosses(core, best_level(core, far_side(core, incoming)), incoming):
        reason = Reason.NONE
        if core.books[incoming.book].is_block:
            reason = Reason.NONE if match_block(core, row) else Reason.MATCH_LIMIT
        else:
            if incoming.execution == Execution.FOK:
                reason = obstacle(core, trades_to_fill(core, incoming))
            if reason == Reason.NONE:
                reason = sweep(core, row)
        if reason != Reason.NONE:
            return reason
    if incoming.execution == Execution.IOC:
        return Reason.IOC_REMAINDER
    return Reason.FOK_KILLED if incoming.execution == Execution.FOK else Reason.NONE


@kernel
def execute(core: Core, row: int) -> None:
    """Take an order that is in no queue. It ends filled, cancelled or resting."""
    incoming = core.orders[row]
    reason = Reason.NONE if incoming.flags & Flag.INACTIVE else match(core, row)
    if incoming.open_kw == 0:
        return
    if reason == Reason.NONE:
        rest(core, row)
    else:
        cancel(core, row, reason.value)
