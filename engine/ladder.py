"""One side of a book: a ring of price levels from best to worst, each a queue of orders."""

from compiled.instructions import clear, count_up_to
from compiled.jit import kernel
from compiled.tables import LANE_COUNT
from engine import tree
from engine.pools import give_back, take
from engine.state import NONE, Core, Ladder, Level, Order
from risk.checks import price_paid
from wattbook.records import Flag

# The more a side pays, the better its price is for the other.
merit_of = price_paid


@kernel
def ladder_row(book: int, side: int) -> int:
    return 2 * book + side


@kernel
def best_level(core: Core, ladder: Ladder) -> int:
    """On an empty ladder this is the end level, which is worse than any limit."""
    return core.levels[ladder.end].next


@kernel
def new_level(core: Core, merit: int) -> int:
    row = take(core.level_pool, core.levels)
    clear(core.levels[row])
    core.levels[row].merit = merit
    return row


@kernel
def open_ladder(core: Core, ladder: Ladder) -> None:
    ladder.end = new_level(core, tree.WORST)
    core.levels[ladder.end].better = core.levels[ladder.end].next = ladder.end
    ladder.root = tree.new_node(core, 0, NONE)
    tree.add_child(core, ladder.root, tree.WORST, ladder.end)


@kernel
def close_ladder(core: Core, ladder: Ladder) -> None:
    """The ladder must be empty."""
    give_back(core.node_pool, core.nodes, ladder.root)
    give_back(core.level_pool, core.levels, ladder.end)


@kernel
def first_level_below(core: Core, ladder: Ladder, merit: int) -> int:
    """The best level that is worse than this merit. It may be the end level."""
    node = core.nodes[tree.find_leaf(core, ladder, merit - 1)]
    lane = count_up_to(node.merits, merit - 1) - 1
    return node.children[lane] if lane >= 0 else core.levels[node.children[0]].next


@kernel
def level_for(core: Core, ladder: Ladder, merit: int) -> int:
    """The level with this merit, made if there is none."""
    leaf = tree.find_leaf(core, ladder, merit)
    node = core.nodes[leaf]
    lane = count_up_to(node.merits, merit) - 1
    if lane >= 0 and node.merits[lane] == merit:
        return node.children[lane]
    worse = node.children[lane] if lane >= 0 else core.levels[node.children[0]].next
    while core.nodes[leaf].count == LANE_COUNT:
        tree.split(core, ladder, leaf)
        leaf = tree.find_leaf(core, ladder, merit)
    row = new_level(core, merit)
    tree.add_child(core, leaf, merit, row)
    level = core.levels[row]
    level.next = worse
    level.better = core.levels[worse].better
    core.levels[level.better].next = core.levels[worse].better = row
    return row


@kernel
def drop_level(core: Core, ladder: Ladder, row: int) -> None:
    level = core.levels[row]
    core.levels[level.better].next = level.next
    core.levels[level.next].better = level.better
    tree.drop_child(core.nodes[level.leaf], level.merit)
    if core.nodes[level.leaf].count == 0:
        tree.prune(core, ladder, level.leaf, level.merit)
    give_back(core.level_pool, core.levels, row)


@kernel
def join_queue(core: Core, level_row: int, row: int) -> None:
    # Row NONE of `orders` is a scratch record: writing to it saves a branch at a queue's ends.
    level, order = core.levels[level_row], core.orders[row]
    order.level = level_row
    order.previous = level.last
    order.next = NONE
    core.orders[level.last].next = row
    level.first = row if level.first == NONE else level.first
    level.last = row


@kernel
def leave_queue(core: Core, level: Level, order: Order) -> None:
    core.orders[order.previous].next = order.next
    core.orders[order.next].previous = order.previous
    level.first = order.next if order.previous == NONE else level.first
    level.last = order.previous if order.next == NONE else level.last
    order.level = NONE


@kernel
def note_change(core: Core, ladder: int, level: Level) -> None:
    """A run of changes to one level leaves one record."""
    count = core.batch.changes
    change = core.changes[max(count - 1, 0)]
    if count == 0 or change.ladder != ladder or change.merit != level.merit:
        change = core.changes[count]
        core.batch.changes += 1
        change.ladder = ladder
        change.merit = level.merit
    change.shown_kw = level.shown_kw


@kernel
def add_power(core: Core, order: Order, shown_kw: int, open_kw: int) -> None:
    """Change what the order's level holds, and note it if anyone subscribes to the book."""
    level, book = core.levels[order.level], core.books[order.book]
    level.shown_kw += shown_kw
    if open_kw != shown_kw:
        core.hidden[order.level].power_kw += open_kw - shown_kw
    if book.keeps_totals:
        tree.forget_totals(core, level.leaf)
    if book.watched:
        note_change(core, ladder_row(order.book, order.side), level)


@kernel
def rest(core: Core, row: int) -> None:
    """Put the order at the back of its price's queue or, if it is inactive, out of sight."""
    order = core.orders[row]
    if order.flags & Flag.INACTIVE:
        join_queue(core, core.books[order.book].parked, row)
        return
    ladder = core.ladders[ladder_row(order.book, order.side)]
    join_queue(core, level_for(core, ladder, merit_of(order.side, order.price)), row)
    add_power(core, order, order.shown_kw, order.open_kw)


@kernel
def lift(core: Core, order: Order) -> None:
    """Take the order out of its queue, if it is in one."""
    level_row = order.level
    if level_row == NONE:
        return
    if order.flags & Flag.INACTIVE:
        leave_queue(core, core.levels[level_row], order)
        return
    add_power(core, order, -order.shown_kw, -order.open_kw)
    leave_queue(core, core.levels[level_row], order)
    if core.levels[level_row].first == NONE:
        drop_level(core, core.ladders[ladder_row(order.book, order.side)], level_row)
