"""Sending a participant the events that it missed, from the log and at its own cost."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from time import thread_time
from typing import TYPE_CHECKING, Any

import msgspec

from gateway.outbox import Outbox, Part, Written
from gateway.rates import BYTES_PER_UNIT
from persistence.journal import LogReader
from wattbook.log import notices_of
from wattbook.records import Event

if TYPE_CHECKING:
    from gateway.server import Server
    from gateway.session import Session

# A thread reads this much of the log at a time. An entry counts for something, however small.
_READ_BYTES, _ENTRY_BYTES = 2 << 20, 1024
_ENTRIES_A_PART = 50

# An entry's time, and the participant's events and notices in it.
_Missed = tuple[int, bytes, list[msgspec.Raw]]


def _read_missed(
    reader: LogReader, spans: Iterable[range], participant: int, after_seq: int
) -> Iterator[list[_Missed]]:
    found, read_bytes = list[_Missed](), 0
    for entry in (entry for span in spans for entry in reader.read(span[0], span[-1])):
        events = Event.array(entry.events)
        own = events[(events["participant"] == participant) & (events["seq"] > after_seq)]
        notices = [
            notice.message.copy()
            for notice in notices_of(entry)
            if notice.participant == participant and notice.seq > after_seq
        ]
        if len(own) or notices:
            found.append((entry.time_ns, own.tobytes(), notices))
        read_bytes += _ENTRY_BYTES + entry.size
        if read_bytes >= _READ_BYTES:
            yield found
            found, read_bytes = [], 0
    yield found


def _timed_next(reading: Iterator[list[_Missed]]) -> tuple[list[_Missed] | None, float]:
    began = thread_time()
    return next(reading, None), thread_time() - began


def _when_done(work: asyncio.Future[Any], go_on: Callable[[], None]) -> None:
    work.add_done_callback(lambda _: go_on())


class Resume:
    """Made at the login, and written once that is durable, as all that it reads then is."""

    def __init__(self, server: "Server", session: "Session", after_seq: int) -> None:
        assert session.member is not None and session.participant is not None
        exchange, participant = server.exchange, session.participant
        spans = list(exchange.bookmarks.spans(participant, after_seq, exchange.last_number))
        self._reading = _read_missed(server.journal, spans, participant, after_seq)
        self._calendar = exchange.in_force.calendar
        self._feed, self._session, self._member = server.private_feed, session, session.member
        session.is_resuming = True

    def write(self, outbox: Outbox) -> Iterator[Part]:
        loop, member = asyncio.get_running_loop(), self._member
        yield from member.resumes.enter()
        try:
            while True:
                while seconds := member.bucket.seconds_in_debt():
                    # Briefly, so that a session that has closed meanwhile soon gives way.
                    yield partial(loop.call_later, min(seconds, 0.1))
                work = loop.run_in_executor(None, _timed_next, self._reading)
                yield partial(_when_done, work)
                found, seconds = work.result()
                member.bucket.charge_time(seconds)
                if found is None:
                    self._session.is_resuming = False
                    return
                yield from self._written(found, outbox)
        finally:
            member.resumes.leave()

    def _written(self, found: list[_Missed], outbox: Outbox) -> Iterator[list[Written]]:
        """Small entries go together, and a large one in slices."""
        part, write = list[Written](), self._feed.write_late
        is_binary = self._session.connection.is_binary
        for count, (time_ns, events, notices) in enumerate(found, 1):
            self._member.bucket.charge(len(events) // BYTES_PER_UNIT + len(notices))
            is_long = len(events) > _ENTRIES_A_PART * Event.size
            for messages in write(events, time_ns, self._calendar, {}, is_binary, outbox):
                part += messages
                if is_long:
                    yield part
                    part = []
            part += notices
            if count % _ENTRIES_A_PART == 0 or len(part) > _ENTRIES_A_PART:
                yield part
                part = []
        yield part
