"""Sorting a batch's events by participant, and copying one participant's out as records."""

from compiled.instructions import copy
from compiled.jit import EntryPoint
from compiled.tables import Table
from gateway.fast.state import END, Desk
from wattbook.records import Event, Happened

# Python words each rejection, and may have to look in the calendar for it.
REJECTION_COST = 128
AS_LOGGED = -1


@EntryPoint
def chain_events(desk: Desk, events: Table[Event]) -> int:
    """Link each participant's events in order. Returns the number of `desk.owners`."""
    count = 0
    for row in range(len(events) - 1, -1, -1):
        participant = events[row].participant
        # Rows are kept plus one here, so that zero can mean "none yet".
        first = desk.first_of[participant]
        desk.owners[count].participant = participant
        count += first.row == 0
        desk.following[row].row = first.row - 1
        first.row = row + 1
        first.cost += REJECTION_COST if events[row].happened == Happened.REJECTED else 1
    for number in range(count):
        first = desk.first_of[desk.owners[number].participant]
        desk.owners[number].row = first.row - 1
        desk.owners[number].cost = first.cost
        first.row = first.cost = 0
    return count


@EntryPoint
def copy_records(desk: Desk, events: Table[Event], row: int, time_ns: int) -> int:
    """Copy a chain to `desk.records`, and return its length.

    An owner sees the time where the log has the command's number. AS_LOGGED leaves that in place.
    """
    count = 0
    while row != END:
        copy(desk.records[count], events[row])
        if time_ns != AS_LOGGED:
            desk.records[count].time_ns = time_ns
        count, row = count + 1, desk.following[row].row
    return count
