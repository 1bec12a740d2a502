"""How much one side of a book holds within a price, found without walking it.

The tree's nodes keep totals, but only in a book where someone has asked for them, and only until
a level beneath them changes. A node is summed only if all beneath it are.
"""

from compiled.instructions import count_up_to
from compiled.jit import kernel, rare
from engine.ladder import best_level
from engine.state import Book, Core, Ladder

# So many levels are read one by one. Most orders need no more, and their books keep no totals.
NEAR_LEVELS = 8


@kernel
def level_kw(core: Core, level: int) -> int:
    return core.levels[level].shown_kw + core.hidden[level].power_kw


@kernel
def lanes_kw(core: Core, row: int, first_lane: int) -> int:
    """The total of a node's children from this lane on. They must be levels, or summed."""
    node, total_kw = core.nodes[row], 0
    core.batch.visits += 1
    for lane in range(first_lane, node.count):
        child = node.children[lane]
        total_kw += core.nodes[child].total_kw if node.is_inner else level_kw(core, child)
    return total_kw


@kernel
def sum_up(core: Core, top: int, enough_kw: int) -> int:
    """A node's total, brought up to date, children first. Or a part of it that is enough."""
    row, fresh_kw = top, 0
    while not core.nodes[top].is_summed:
        if fresh_kw >= enough_kw:
            return fresh_kw
        node, lane = core.nodes[row], 0
        while node.is_inner and lane < node.count and core.nodes[node.children[lane]].is_summed:
            lane += 1
        if node.is_inner and lane < node.count:
            row = node.children[lane]
        else:
            node.total_kw, node.is_summed = lanes_kw(core, row, 0), 1
            fresh_kw += 0 if node.is_inner else node.total_kw
            row = node.parent
    return core.nodes[top].total_kw


@kernel
def tree_holds(core: Core, ladder: Ladder, worst_merit: int, wanted_kw: int) -> bool:
    row = ladder.root
    while core.nodes[row].is_inner:
        node = core.nodes[row]
        core.batch.visits += 1
        better = count_up_to(node.merits, worst_merit)
        for lane in range(better, node.count):
            wanted_kw -= sum_up(core, node.children[lane], wanted_kw)
            if wanted_kw <= 0:
                return True
        row = node.children[better - 1]
    return lanes_kw(core, row, count_up_to(core.nodes[row].merits, worst_merit - 1)) >= wanted_kw


@rare
def holds(core: Core, book: Book, ladder: Ladder, worst_merit: int, wanted_kw: int) -> bool:
    """Do the orders at this merit or better add up to so much, with all that they hide?"""
    level, near_kw = best_level(core, ladder), 0
    for _ in range(NEAR_LEVELS):
        if core.levels[level].merit < worst_merit:
            return False
        near_kw += level_kw(core, level)
        if near_kw >= wanted_kw:
            return True
        level = core.levels[level].next
    book.keeps_totals = 1
    return tree_holds(core, ladder, worst_merit, wanted_kw)
