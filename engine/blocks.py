"""Matching block orders, each all or none, within their own contract (Trading Rules 3.5.10).

Two blocks whose prices cross but whose quantities do not fit both stay in the book.
"""

from compiled.jit import kernel, rare
from engine.fills import crosses, far_side, is_self_trade, trade
from engine.ladder import best_level
from engine.state import NONE, Core, Order


@kernel
def first_within_limit(core: Core, level: int, incoming: Order) -> int:
    return core.levels[level].first if crosses(core, level, incoming) else NONE


@kernel
def next_within_limit(core: Core, resting: Order, incoming: Order) -> int:
    core.batch.visits += 1
    if resting.next != NONE:
        return resting.next
    return first_within_limit(core, core.levels[resting.level].next, incoming)


@kernel
def best_within_limit(core: Core, incoming: Order) -> int:
    return first_within_limit(core, best_level(core, far_side(core, incoming)), incoming)


@rare
def smallest_counterpart_kw(core: Core, incoming: Order) -> int:
    """How the incoming block can fill: by taking, in priority, each block that fits and is at
    least this large. That is any block if they then add up, or else one of its own size.

    0 if it cannot fill.
    """
    wanted_kw, has_twin = incoming.open_kw, False
    row = best_within_limit(core, incoming)
    while row != NONE and wanted_kw:
        resting = core.orders[row]
        if not is_self_trade(core, resting, incoming):
            has_twin |= resting.open_kw == incoming.open_kw
            wanted_kw -= resting.open_kw if resting.open_kw <= wanted_kw else 0
        row = next_within_limit(core, resting, incoming)
    if wanted_kw == 0:
        return 1
    return incoming.open_kw if has_twin else 0


@rare
def match_block(core: Core, incoming_row: int) -> None:
    incoming = core.orders[incoming_row]
    smallest_kw = smallest_counterpart_kw(core, incoming)
    row = best_within_limit(core, incoming)
    while smallest_kw and incoming.open_kw:
        resting = core.orders[row]
        following = next_within_limit(core, resting, incoming)
        fits = smallest_kw <= resting.open_kw <= incoming.open_kw
        if fits and not is_self_trade(core, resting, incoming):
            trade(core, row, incoming_row, resting.open_kw)
        row = following
