"""Each participant's list of open orders, and finding a place in it again.

Quotes come first, newest first, so that a mass quote need not walk the rest. The other orders
follow, oldest first. About one order in 512 is a signpost too, in a second list that skips ahead.
"""

from compiled.jit import kernel, rare
from engine.state import NONE, Core, Order
from wattbook.records import Flag

# Bits of the salted hash, so that no trader can choose which of its orders are signposts.
_SIGNPOST_BITS = 511 << 40


@kernel
def rank_of(order: Order) -> int:
    """It rises along the list, and names a place there even after the order has gone."""
    return -order.order_id if order.flags & Flag.QUOTE else order.order_id


@rare
def put_up_signpost(core: Core, row: int) -> None:
    post, member = core.signposts[row], core.members[core.orders[row].participant]
    is_quote = core.orders[row].flags & Flag.QUOTE
    post.previous = NONE if is_quote else member.last_signpost
    post.next = member.first_signpost if is_quote else NONE
    core.signposts[post.previous].next = core.signposts[post.next].previous = row
    member.first_signpost = row if post.previous == NONE else member.first_signpost
    member.last_signpost = row if post.next == NONE else member.last_signpost


@rare
def take_down_signpost(core: Core, row: int) -> None:
    post, member = core.signposts[row], core.members[core.orders[row].participant]
    core.signposts[post.previous].next = post.next
    core.signposts[post.next].previous = post.previous
    member.first_signpost = post.next if post.previous == NONE else member.first_signpost
    member.last_signpost = post.previous if post.next == NONE else member.last_signpost


@kernel
def own(core: Core, row: int) -> None:
    order = core.orders[row]
    member = core.members[order.participant]
    is_quote = order.flags & Flag.QUOTE != 0
    order.previous_owned = NONE if is_quote else member.last_owned
    order.next_owned = member.first_owned if is_quote else NONE
    core.orders[order.previous_owned].next_owned = row
    core.orders[order.next_owned].previous_owned = row
    member.first_owned = row if order.previous_owned == NONE else member.first_owned
    member.last_owned = row if order.next_owned == NONE else member.last_owned
    member.open_orders += 1
    member.open_quotes += is_quote
    if order.id_hash & _SIGNPOST_BITS == 0:
        put_up_signpost(core, row)


@kernel
def disown(core: Core, row: int) -> None:
    order = core.orders[row]
    member = core.members[order.participant]
    core.orders[order.previous_owned].next_owned = order.next_owned
    core.orders[order.next_owned].previous_owned = order.previous_owned
    member.first_owned = order.next_owned if order.previous_owned == NONE else member.first_owned
    member.last_owned = order.previous_owned if order.next_owned == NONE else member.last_owned
    member.open_orders -= 1
    member.open_quotes -= order.flags & Flag.QUOTE != 0
    if order.id_hash & _SIGNPOST_BITS == 0:
        take_down_signpost(core, row)


@rare
def first_from(core: Core, participant: int, rank: int) -> int:
    """The participant's first order of this rank or a higher one, or NONE."""
    row, post = core.members[participant].first_owned, core.members[participant].first_signpost
    while post != NONE and rank_of(core.orders[post]) < rank:
        row, post = post, core.signposts[post].next
        core.run.seek_steps += 1
    while row != NONE and rank_of(core.orders[row]) < rank:
        row = core.orders[row].next_owned
        core.run.seek_steps += 1
    return row


@kernel
def order_id_of(core: Core, row: int, is_quote: bool) -> int:
    """0 unless the row is an order of that kind."""
    order = core.orders[row]
    return order.order_id if row != NONE and (order.flags & Flag.QUOTE != 0) == is_quote else 0


@rare
def newest_up_to(core: Core, participant: int, order_id: int) -> tuple[int, int]:
    """From where to read the plain orders backwards, and the quotes forwards, to go by age."""
    newer = first_from(core, participant, order_id + 1)
    last = core.members[participant].last_owned
    plain = last if newer == NONE else core.orders[newer].previous_owned
    return plain, first_from(core, participant, -order_id)
