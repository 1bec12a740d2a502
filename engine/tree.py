"""The B+ tree that finds a price level in a few steps, however far it lies from the best price.

A node's merits ascend, and its unused lanes hold UNUSED. In an inner node, a child's merit is a
lower bound on all beneath it, and the first is WORST: a node takes over the range of a neighbour
that empties, so it must have a child for any merit.

An empty leaf is freed, and an inner node with one child gives way to it. So there are fewer than
two nodes for each level, and nothing is ever merged.
"""

from compiled.instructions import count_up_to, insert_lane, remove_lane
from compiled.jit import kernel, rare
from compiled.tables import LANE_COUNT
from engine.pools import give_back, take
from engine.state import NONE, Core, Ladder, Node

UNUSED = 2**31 - 1
WORST = -(2**31)
HALF = LANE_COUNT // 2


@kernel
def new_node(core: Core, is_inner: int, parent: int) -> int:
    row = take(core.node_pool, core.nodes)
    node = core.nodes[row]
    for lane in range(LANE_COUNT):
        node.merits[lane] = UNUSED
    node.count = node.is_summed = 0
    node.is_inner = is_inner
    node.parent = parent
    return row


@kernel
def add_child(core: Core, row: int, merit: int, child: int) -> None:
    """The node must have a lane free."""
    node = core.nodes[row]
    lane = count_up_to(node.merits, merit)
    insert_lane(node.merits, lane, merit)
    insert_lane(node.children, lane, child)
    node.count += 1
    if node.is_inner == 0:
        core.levels[child].leaf = row
    else:
        core.nodes[child].parent = row


@kernel
def find_leaf(core: Core, ladder: Ladder, merit: int) -> int:
    row = ladder.root
    while core.nodes[row].is_inner:
        node = core.nodes[row]
        row = node.children[count_up_to(node.merits, merit) - 1]
    return row


@rare
def forget_totals(core: Core, row: int) -> None:
    """Something beneath this node changes. The root's parent, row NONE, is never summed."""
    while core.nodes[row].is_summed:
        core.nodes[row].is_summed = 0
        row = core.nodes[row].parent


@rare
def split(core: Core, ladder: Ladder, row: int) -> None:
    """Split a full node, or its full parent first: call again until there is room."""
    while row != ladder.root and core.nodes[core.nodes[row].parent].count == LANE_COUNT:
        row = core.nodes[row].parent
    node = core.nodes[row]
    forget_totals(core, row)
    if row == ladder.root:
        ladder.root = new_node(core, 1, NONE)
        add_child(core, ladder.root, WORST, row)
    sibling = new_node(core, node.is_inner, node.parent)
    add_child(core, node.parent, node.merits[HALF], sibling)
    for lane in range(HALF, LANE_COUNT):
        add_child(core, sibling, node.merits[lane], node.children[lane])
        node.merits[lane] = UNUSED
    node.count = HALF
    if node.is_inner:
        core.nodes[sibling].merits[0] = WORST


@kernel
def drop_child(node: Node, merit: int) -> None:
    lane = count_up_to(node.merits, merit) - 1
    # An inner node keeps WORST in its first lane when its first child goes.
    remove_lane(node.merits, max(lane, 1) if node.is_inner else lane, UNUSED)
    remove_lane(node.children, lane, NONE)
    node.count -= 1


@rare
def prune(core: Core, ladder: Ladder, leaf: int, merit: int) -> None:
    """Free an empty leaf, which is never the root: that would hold the end level."""
    row = core.nodes[leaf].parent
    parent = core.nodes[row]
    give_back(core.node_pool, core.nodes, leaf)
    drop_child(parent, merit)
    if parent.count > 1:
        return
    only_child = parent.children[0]
    core.nodes[only_child].parent = parent.parent
    if row == ladder.root:
        ladder.root = only_child
    else:
        above = core.nodes[parent.parent]
        above.children[count_up_to(above.merits, merit) - 1] = only_child
    give_back(core.node_pool, core.nodes, row)
