"""Rebuilding the kernel's state from events. Nothing is checked or matched again."""

from compiled.instructions import prefetch
from compiled.jit import EntryPoint, kernel
from compiled.tables import Table
from engine import index
from engine.books import find_book, forget_draft, terms_of
from engine.ids import find_order, hash_id
from engine.ladder import rest
from engine.lookahead import DISTANCE
from engine.state import NONE, Core
from engine.transitions import apply_accepted, apply_cancelled, apply_changed, apply_traded
from wattbook.records import Event, Happened


@kernel
def apply_event(core: Core, event: Event) -> bool:
    """False if the event concerns a book or an order that does not exist.

    An incoming order goes straight into its queue. The book is crossed until its trades follow.
    """
    core.members[event.participant].seq = event.seq
    if event.happened == Happened.REJECTED or event.happened == Happened.GROUP_DONE:
        return True
    hashed = hash_id(core, event.participant, event.client_id)
    if event.happened == Happened.ACCEPTED:
        book = find_book(core, event.contract)
        is_open = terms_of(core, event.contract, book).quarters > 0
        if is_open:
            rest(core, apply_accepted(core, event, book, hashed))
        return is_open
    row = find_order(core, hashed, event.participant, event.client_id)
    if row <= NONE:
        return False
    if event.happened == Happened.TRADED:
        apply_traded(core, event, row)
    elif event.happened == Happened.CANCELLED:
        apply_cancelled(core, row)
    else:
        apply_changed(core, event, row)
        rest(core, row)
    return True


@EntryPoint
def apply_events(core: Core, events: Table[Event]) -> int:
    """Returns how many could be applied."""
    core.batch.changes = 0
    forget_draft(core)
    for number in range(len(events)):
        event = events[number]
        coming = events[min(number + DISTANCE, len(events) - 1)]
        hashed = hash_id(core, coming.participant, coming.client_id)
        prefetch(core.id_index[index.home(core.id_index, hashed)])
        if event.participant >= len(core.members) or not apply_event(core, event):
            return number
    return len(events)
