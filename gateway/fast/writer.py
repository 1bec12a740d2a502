"""One entry's events, cut up by participant into what each session is sent."""

from collections.abc import Iterator

import msgspec

from compiled.tables import in_place
from engine.engine import MAX_BATCH
from gateway.fast.chains import AS_LOGGED, chain_events, copy_records
from gateway.fast.state import END, NAME_PLACES, Asked, Desk, Owner, Pause, Word
from gateway.fast.write_json import write_messages
from gateway.outbox import Askers, Written
from wattbook.calendar import Calendar
from wattbook.log import encode
from wattbook.records import EVERY_PARTICIPANT, Event, Reason
from wattbook.rendering import rejection

EVENTS_AT_ONCE = 1 << 14
NO_SESSION = -1


def load_writer() -> None:
    for entry_point in (chain_events, copy_records, write_messages):
        entry_point.load()


def _fill(word: Word, value: object, key: int = 0) -> None:
    text = encode(value)
    start = word.offset + Word.fields["content"].offset
    word.buffer[start : start + len(text)] = text
    word.key, word.length = key, len(text)


class EventWriter:
    """Go through `owners`, and ask for each one's `messages` or `records` before the next."""

    def __init__(self) -> None:
        self._desk = desk = Desk(
            names=NAME_PLACES,
            reasons=len(Reason),
            first_of=EVERY_PARTICIPANT,
            owners=EVENTS_AT_ONCE + 1,
            following=EVENTS_AT_ONCE,
            asked=MAX_BATCH,
            records=EVENTS_AT_ONCE,
        )
        for reason in Reason:
            _fill(desk.reasons[reason], reason.name.lower())
        self._text = desk.text[0]
        self._write = write_messages.load()
        self._calendar: Calendar | None = None
        self._events, self._time_ns = b"", -1
        self._askers: Askers = {}
        self._request_ids = b""

    def owners(
        self, events: bytes, time_ns: int, calendar: Calendar, askers: Askers
    ) -> Iterator[tuple[int, int, int]]:
        """Each participant's first row, number and cost. A long entry names one many times."""
        desk = self._desk
        if calendar is not self._calendar:
            self._calendar = calendar
            desk.names.array["key"] = 0
        if time_ns != self._time_ns:
            self._time_ns = time_ns
            _fill(desk.time, calendar.local(time_ns))
        self._note_askers(askers)
        for start in range(0, len(events), EVENTS_AT_ONCE * Event.size):
            self._events = events[start : start + EVENTS_AT_ONCE * Event.size]
            count = chain_events(desk, in_place(self._events))
            yield from Owner.packing.iter_unpack(desk.owners.head(count))

    def _note_askers(self, askers: Askers) -> None:
        memory, pack_into = self._desk.asked.memory, Asked.packing.pack_into
        if self._askers:
            used = (max(self._askers) + 1) * Asked.size
            memory[:used] = bytes(used)
        self._askers, ids, start = askers, [], 0
        for command, (outbox, request_id) in askers.items():
            ids.append(text := encode(request_id))
            pack_into(memory, command * Asked.size, id(outbox), start, start := start + len(text))
        self._request_ids = b"".join(ids)

    def records(self, row: int) -> memoryview:
        count = copy_records(self._desk, in_place(self._events), row, self._time_ns)
        return memoryview(bytes(self._desk.records.head(count)))

    def compact(self, row: int) -> bytes:
        """The events as they are logged, to be written later."""
        count = copy_records(self._desk, in_place(self._events), row, AS_LOGGED)
        return bytes(self._desk.records.head(count))

    def messages(self, row: int, session: int = NO_SESSION) -> list[Written]:
        """`session` is the `id` of an outbox. Only its own request ids are repeated."""
        desk, written = self._desk, list[Written]()
        events, request_ids = in_place(self._events), in_place(self._request_ids)
        while row != END:
            row = self._write(desk, events, row, session, request_ids)
            count, pause, name_place = desk.progress.values()
            if count:
                text = bytes(self._text)
                written.append(text if count > 1 else msgspec.Raw(text))
            if row != END and pause != Pause.FULL:
                assert self._calendar is not None
                event = Event(self._events, row * Event.size)
                if pause == Pause.NAME_NEEDED:
                    _fill(
                        desk.names[name_place], self._calendar.name(event.contract), event.contract
                    )
                else:
                    written.append(self._rejection(event, self._calendar, session))
                    row = desk.following[row].row
        return written

    def _rejection(self, event: Event, calendar: Calendar, session: int) -> Written:
        message = rejection(event, calendar, self._time_ns)
        message.seq, message.time = event.seq, calendar.local(self._time_ns)
        asker, request_id = self._askers.get(event.command, (None, None))
        if id(asker) == session:
            message.request_id = request_id
        return message
