"""Matching block orders, each all or none, within their own contract (Trading Rules 3.5.10).

Two blocks whose prices cross but whose quantities do not fit both stay in the book.
"""

from compiled.jit import rare
from engine.fills import trade
from engine.foresight import (
    CANNOT_FILL,
    best_within_limit,
    is_counterpart,
    next_within_limit,
    plan_block,
)
from engine.state import Core


@rare
def match_block(core: Core, incoming_row: int) -> bool:
    """Fill the block if it can be filled. False if that is more than the step may do."""
    incoming = core.orders[incoming_row]
    trades, smallest_kw = plan_block(core, incoming)
    if trades == CANNOT_FILL:
        return True
    if trades > core.step.trades_left:
        return False
    core.step.trades_left -= trades
    row = best_within_limit(core, incoming)
    while incoming.open_kw:
        resting = core.orders[row]
        following = next_within_limit(core, resting, incoming)
        fits = smallest_kw <= resting.open_kw <= incoming.open_kw
        if fits and is_counterpart(core, resting, incoming):
            trade(core, row, incoming_row, resting.open_kw)
        row = following
    return True
