"""Whether an order that must fill whole can do so, and in how many trades.

Ending a lapsed order or the owner's own counts as a trade here, as it does in matching.
"""

from compiled.jit import kernel, rare
from engine.depth import holds
from engine.fills import crosses, far_side, is_self_trade
from engine.ladder import best_level, ladder_row, merit_of
from engine.lapses import has_lapsed, is_being_trimmed
from engine.state import NONE, Core, Order, SelfTrade
from wattbook.units import MAX_KW

# In the place of a number of trades.
CANNOT_FILL = -1
TOO_MANY = 2**62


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


@kernel
def is_counterpart(core: Core, resting: Order, incoming: Order) -> bool:
    if is_self_trade(core, resting, incoming) or has_lapsed(core, resting):
        return False
    # Whether an own order is past a limit would change with each trade, and spoil the plan.
    is_own = core.step.meets_lapsed != 0 and resting.participant == incoming.participant
    return not (is_own and is_being_trimmed(core, incoming.participant))


@rare
def might_fill(core: Core, incoming: Order) -> bool:
    """False if the far side's totals, or the sizes of its blocks, rule it out. No order is read."""
    book, wanted_kw = core.books[incoming.book], incoming.open_kw
    worst_merit = -merit_of(incoming.side, incoming.price)
    if not holds(core, book, far_side(core, incoming), worst_merit, wanted_kw):
        return False
    sizes = core.block_sizes[ladder_row(incoming.book, 1 - incoming.side)]
    return not book.is_block or (wanted_kw >= sizes.least_kw and wanted_kw % sizes.step_kw == 0)


@rare
def plan_block(core: Core, incoming: Order) -> tuple[int, int]:
    """The trades that fill a block, and the least size that it takes.

    It takes, in priority, each block that fits if they then add up, or else one of its own size.
    """
    if not might_fill(core, incoming):
        return CANNOT_FILL, 0
    wanted_kw, trades, has_twin = incoming.open_kw, 0, False
    row = best_within_limit(core, incoming)
    while row != NONE and wanted_kw:
        if core.step.looks_left <= 0:
            return TOO_MANY, 0
        core.step.looks_left -= 1
        resting = core.orders[row]
        if resting.open_kw <= incoming.open_kw and is_counterpart(core, resting, incoming):
            has_twin |= resting.open_kw == incoming.open_kw
            if resting.open_kw <= wanted_kw:
                wanted_kw, trades = wanted_kw - resting.open_kw, trades + 1
        row = next_within_limit(core, resting, incoming)
    if wanted_kw == 0:
        return trades, 1
    return (1, incoming.open_kw) if has_twin else (CANNOT_FILL, 0)


@kernel
def hidden_kw_within(resting: Order, worst_merit: int) -> int:
    """How much of an iceberg's hidden part would show at that merit or better."""
    room = merit_of(resting.side, resting.price) - worst_merit
    hidden_kw = resting.open_kw - resting.shown_kw
    if room < 0:
        return 0
    if resting.peak_delta == 0:
        return hidden_kw
    return min(hidden_kw, room // abs(resting.peak_delta) * resting.peak_kw)


@kernel
def moving_slices_kw(core: Core, incoming: Order, stop: int, worst_merit: int) -> int:
    """What the icebergs before `stop` whose slices move in price would still show."""
    row, hidden_kw = best_within_limit(core, incoming), 0
    while row != stop:
        resting = core.orders[row]
        if resting.peak_delta and is_counterpart(core, resting, incoming):
            hidden_kw += hidden_kw_within(resting, worst_merit)
        row = next_within_limit(core, resting, incoming)
    return hidden_kw


@kernel
def plan_period(core: Core, incoming: Order) -> int:
    """The most trades that filling can take: one for each order met, and one for each new slice."""
    wanted_kw, worst_merit = incoming.open_kw, -merit_of(incoming.side, incoming.price)
    met = icebergs = slices = level_hidden_kw = 0
    least_peak_kw, slices_move = MAX_KW, False
    row = best_within_limit(core, incoming)
    while row != NONE and wanted_kw > 0:
        if met >= core.step.trades_left or core.step.looks_left <= 0:
            return TOO_MANY
        met, core.step.looks_left = met + 1, core.step.looks_left - 1
        resting = core.orders[row]
        if is_counterpart(core, resting, incoming):
            wanted_kw -= resting.shown_kw
            if resting.open_kw > resting.shown_kw:
                hidden_kw = hidden_kw_within(resting, worst_merit)
                icebergs, slices = icebergs + 1, slices - (-hidden_kw // resting.peak_kw)
                least_peak_kw = min(least_peak_kw, resting.peak_kw)
                slices_move |= resting.peak_delta != 0
                level_hidden_kw += 0 if resting.peak_delta else hidden_kw
        elif core.settings.self_trade == SelfTrade.CANCEL_INCOMING and not has_lapsed(
            core, resting
        ):
            # Matching would end here, before any new slice at this price.
            worst_merit = merit_of(resting.side, resting.price) + 1
            break
        if resting.next == NONE:
            wanted_kw, level_hidden_kw = wanted_kw - level_hidden_kw, 0
        row = next_within_limit(core, resting, incoming)
    if wanted_kw > 0 and slices_move:
        wanted_kw -= moving_slices_kw(core, incoming, row, worst_merit)
    if wanted_kw > 0:
        return CANNOT_FILL
    # All but an iceberg's last slice, and the one that completes the order, trade a whole peak.
    return met + min(slices, incoming.open_kw // least_peak_kw + icebergs)


@rare
def trades_to_fill(core: Core, incoming: Order) -> int:
    if core.books[incoming.book].is_block:
        return plan_block(core, incoming)[0]
    return plan_period(core, incoming) if might_fill(core, incoming) else CANNOT_FILL
