"""Client order ids: finding an open order by one, and remembering those of closed orders.

One index serves both. A positive row is an open order. A negative row is a place in the ring
`closed_ids`, which keeps the 64-bit hashes of the orders that closed most recently.
"""

from compiled.instructions import mix, prefetch
from compiled.jit import kernel, rare
from engine import index
from engine.state import NONE, Core
from wattbook.layout import ClientId

CLOSED = -1


@kernel
def hash_id(core: Core, participant: int, client_id: ClientId) -> int:
    salt = core.salt.words
    head = mix(client_id[0] ^ salt[0], client_id[1] ^ salt[1])
    middle = mix(client_id[2] ^ salt[2], client_id[3] ^ salt[3])
    tail = mix(client_id[4] ^ salt[4], participant ^ core.salt.participant)
    return mix(head ^ middle, tail)


@kernel
def same_id(left: ClientId, right: ClientId) -> bool:
    difference = 0
    for word in range(5):
        difference |= left[word] ^ right[word]
    return difference == 0


@kernel
def find_order(core: Core, hashed: int, participant: int, client_id: ClientId) -> int:
    """The open order's row, CLOSED if the id is remembered, or NONE."""
    found = NONE
    place = index.probe(core.id_index, hashed, hashed)
    while core.id_index[place].row != NONE:
        row = core.id_index[place].row
        if row > 0:
            order = core.orders[row]
            if order.participant == participant and same_id(order.client_id, client_id):
                return row
        elif core.closed_ids[~row].value == hashed:
            found = CLOSED
        place = index.probe(core.id_index, hashed, place + 1)
    return found


@rare
def mirror(core: Core, hashed: int, old_row: int, new_row: int) -> None:
    """Make a change to the id index in the spare one too, if that has the id's part already."""
    if index.home(core.id_index, hashed) < core.growth.copied:
        if old_row != NONE:
            index.remove(core.spare_index, hashed, old_row)
        if new_row != NONE:
            index.insert(core.spare_index, hashed, new_row)


@kernel
def file_open(core: Core, row: int) -> None:
    index.insert(core.id_index, core.orders[row].id_hash, row)
    if core.growth.copied:
        mirror(core, core.orders[row].id_hash, NONE, row)
    core.counters.indexed_ids += 1


@kernel
def file_closed(core: Core, row: int) -> None:
    """Move the order's id into the ring, in place of the oldest id there."""
    counters, hashed = core.counters, core.orders[row].id_hash
    turn = counters.closed_turn
    if core.growth.copied:
        if counters.closed_orders >= len(core.closed_ids):
            mirror(core, core.closed_ids[turn].value, ~turn, NONE)
        mirror(core, hashed, row, ~turn)
    if counters.closed_orders >= len(core.closed_ids):
        index.remove(core.id_index, core.closed_ids[turn].value, ~turn)
        counters.indexed_ids -= 1
        soon = core.closed_ids[min(turn + 8, len(core.closed_ids) - 1)].value
        prefetch(core.id_index[index.home(core.id_index, soon)])
    core.closed_ids[turn].value = hashed
    core.id_index[index.place_of(core.id_index, hashed, row)].row = ~turn
    counters.closed_orders += 1
    counters.closed_turn = turn + 1 if turn + 1 < len(core.closed_ids) else 0
