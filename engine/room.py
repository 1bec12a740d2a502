"""How large the kernel's tables are, how much of each is in use, and how they grow."""

from compiled.tables import Table
from engine.commands import EVENTS_PER_ROUND
from engine.state import CLAIMS_EACH, GUESSES, MAX_BOOKS, TAPE_LENGTH, Core
from wattbook.records import EVERY_PARTICIPANT
from wattbook.units import MAX_LEGS, MAX_LOTS

MAX_BATCH = 65_536
# No snapshot holds these: they last for a batch, or are rebuilt from a segment's state.
WORKING_TABLES = {
    "batch", "step", "run", "growth", "debtors", "bills", "draft", "guesses", "wire", "stamped",
    "legs", "command_hashes", "events", "changes", "spare_index",
    "claimed", "claim_at_hand", "claims", "claims_of", "unfinished",
}  # fmt: skip


def new_core(id_places: int) -> Core:
    """The tables whose length no rulebook changes have it from the start."""
    return Core(
        books=MAX_BOOKS + 1,
        statistics=MAX_BOOKS + 1,
        ladders=2 * (MAX_BOOKS + 1),
        block_sizes=2 * (MAX_BOOKS + 1),
        book_index=2 * (MAX_BOOKS + 1),
        tape=TAPE_LENGTH,
        guesses=GUESSES,
        legs=MAX_LEGS + 1,
        debtors=EVERY_PARTICIPANT,
        bills=EVERY_PARTICIPANT,
        claims=(EVERY_PARTICIPANT + 1) * CLAIMS_EACH,
        claims_of=EVERY_PARTICIPANT + 1,
        id_index=id_places,
        stamped=MAX_BATCH,
        command_hashes=MAX_BATCH,
        unfinished=MAX_BATCH,
    )


def make_room_for_orders(core: Core, count: int) -> None:
    # One command trades at most MAX_LOTS times, and may end every other order besides.
    most_events = EVENTS_PER_ROUND + 4 * MAX_LOTS + count
    grow(core, "events", most_events)
    grow(core, "changes", 2 * most_events)
    grow(core, "orders", count + 1)
    grow(core, "signposts", count + 1)
    grow(core, "expiries", count + 2)
    grow(core, "levels", count + 4 * MAX_BOOKS)
    grow(core, "hidden", len(core.levels))
    grow(core, "nodes", 2 * len(core.levels))


def grow(core: Core, name: str, length: int) -> None:
    old = core.table(name)
    if length > len(old):
        new = Table(old.record, length)
        new.take_over(old, len(used_part(core, name)))
        core.replace(name, new)


def grow_positions(core: Core, per_participant: int) -> None:
    old_width, used = core.settings.positions_per_participant, used_part(core, "positions")
    if per_participant * len(core.members) > len(core.positions):
        new = Table(core.positions.record, per_participant * len(core.members))
        if used:
            old_rows = core.positions.record.array(used).reshape(-1, old_width)
            new.array.reshape(-1, per_participant)[: len(old_rows), :old_width] = old_rows
        core.replace("positions", new)
        core.settings.positions_per_participant = per_participant


def used_part(core: Core, name: str) -> memoryview:
    table = core.table(name)
    participants = core.counters.participants
    rows = {
        "orders": core.order_pool.highest + 1,
        "signposts": core.order_pool.highest + 1,
        "levels": core.level_pool.highest + 1,
        "hidden": core.level_pool.highest + 1,
        "nodes": core.node_pool.highest + 1,
        "books": core.book_pool.highest + 1,
        "ladders": 2 * (core.book_pool.highest + 1),
        "block_sizes": 2 * (core.book_pool.highest + 1),
        "statistics": core.book_pool.highest + 1,
        "tape": core.counters.last_trade_id + 1,
        "expiries": core.counters.expiries + 1,
        "closed_ids": core.counters.closed_orders,
        "members": participants,
        "accounts": participants,
        "positions": participants * core.settings.positions_per_participant,
    }
    return table.head(0 if name in WORKING_TABLES else rows.get(name, len(table)))
