"""Each participant's own events, to all its sessions."""

from collections.abc import Iterator
from functools import partial

from gateway.fast.writer import EventWriter, load_writer
from gateway.outbox import Askers, Deferred, Outbox, Written
from gateway.turns import Turns
from wattbook.calendar import Calendar
from wattbook.in_force import InForce
from wattbook.log import Entry, Fact, notices_of
from wattbook.records import Event, Happened

# So many events are written in one turn as they are decided. The rest stay records for now.
EVENTS_A_TURN = 24_000
# So few are always written at once, whatever the others have used.
_FEW_EVENTS = 16
# Python words each rejection, and so a slice with many is shorter.
_SLICE_BYTES, _SHORT_SLICE_BYTES = 1024 * Event.size, 32 * Event.size


class PrivateFeed:
    def __init__(self, in_force: InForce, turns: Turns) -> None:
        load_writer()
        self._in_force = in_force
        self._writer, self._late_writer = EventWriter(), EventWriter()
        self._turns = turns
        self._turn, self._allowance = -1, 0
        # Each participant's sessions, and whether each is binary.
        self._listeners: dict[int, dict[Outbox, bool]] = {}

    def join(self, participant: int, outbox: Outbox, is_binary: bool) -> None:
        self._listeners.setdefault(participant, {})[outbox] = is_binary

    def leave(self, participant: int, outbox: Outbox) -> None:
        del self._listeners[participant][outbox]
        if not self._listeners[participant]:
            del self._listeners[participant]

    def tell(self, entry: Entry, facts: list[Fact], askers: Askers) -> None:
        if entry.events and self._listeners:
            self._tell_events(entry, askers)
        for notice in notices_of(entry):
            for outbox in self._listeners.get(notice.participant, ()):
                outbox.put(notice.message)

    def _tell_events(self, entry: Entry, askers: Askers) -> None:
        listeners, writer, calendar = self._listeners, self._writer, self._in_force.calendar
        if self._turn != self._turns.number:
            self._turn, self._allowance = self._turns.number, EVENTS_A_TURN
        if len(entry.events) > EVENTS_A_TURN * Event.size:
            self._allowance = 0
        for row, participant, cost in writer.owners(entry.events, entry.time_ns, calendar, askers):
            if participant not in listeners:
                continue
            sessions = listeners[participant]
            cost *= len(sessions)
            if cost > self._allowance and cost > _FEW_EVENTS:
                self._defer(writer.compact(row), entry.time_ns, askers, sessions)
                continue
            self._allowance -= cost
            for outbox, is_binary in sessions.items():
                if is_binary:
                    outbox.put(writer.records(row))
                else:
                    outbox.put_all(writer.messages(row, id(outbox)))

    def _defer(
        self, events: bytes, time_ns: int, askers: Askers, sessions: dict[Outbox, bool]
    ) -> None:
        write = partial(self.write_late, events, time_ns, self._in_force.calendar, askers)
        as_json, as_records = (Deferred(len(events), partial(write, b)) for b in (False, True))
        for outbox, is_binary in sessions.items():
            outbox.put(as_records if is_binary else as_json)

    def write_late(
        self,
        events: bytes,
        time_ns: int,
        calendar: Calendar,
        askers: Askers,
        is_binary: bool,
        outbox: Outbox,
    ) -> Iterator[list[Written]]:
        """One participant's events of one entry, a slice at a time."""
        writer, start = self._late_writer, 0
        while start < len(events):
            part = events[start : start + _SLICE_BYTES]
            if not is_binary and Happened.REJECTED in part[:: Event.size]:
                part = part[:_SHORT_SLICE_BYTES]
            start += len(part)
            commands = set(Event.array(part)["command"].tolist()) if askers else set()
            asked = {command: askers[command] for command in commands if command in askers}
            ((row, _, _),) = writer.owners(part, time_ns, calendar, asked)
            yield [writer.records(row)] if is_binary else writer.messages(row, id(outbox))

    def round_off(self) -> None:
        pass
