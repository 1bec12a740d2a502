"""Requests that take effect at a later time."""

from collections.abc import Callable, Iterator
from heapq import nsmallest

import msgspec
from msgspec import Struct
from sortedcontainers import SortedDict, SortedList

from clearing.listing import cursor_of, from_key
from clearing.registry.access import TokenRevoked
from wattbook.errors import InputError, WattbookError
from wattbook.in_force import InForce
from wattbook.log import Fact, Tagged, encode
from wattbook.messages import control
from wattbook.messages.base import Timed
from wattbook.paging import Rows, cursor_numbers
from wattbook.records import TOKEN_MASK
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.units import NEVER, to_ns

MAX_WAITING = 10_000
REFUSALS_KEPT = 100
_CALLED_OFF_AT_ONCE = 200
_REFUSED, _WAITING = range(2)  # the parts of the list


class Postponed(Fact):
    schedule_id: int
    due_ns: int
    actor: int
    request: str


class Unscheduled(Fact):
    """The request was carried out, called off or, if there is a `refusal`, refused."""

    schedule_id: int
    refusal: str | None = None


class ScheduleState(Struct):
    waiting: dict[int, Postponed] = {}
    refused: list[tuple[Postponed, str]] = []
    last_id: int = 0
    orphans: set[int] = set()  # those that wait, and whose token has been revoked


class Schedule(Segment[ScheduleState]):
    is_patient = True

    def __init__(
        self,
        in_force: InForce,
        decide: Callable[[Tagged, Stamp], Decision],
        decode: Callable[[bytes], Tagged],
    ) -> None:
        self.state = ScheduleState()
        self._in_force = in_force
        self._decide = decide
        self._decode = decode
        self.restored()

    def restored(self) -> None:
        self._by_id = SortedDict(self.state.waiting)
        self._by_time = SortedList((each.due_ns, n) for n, each in self.state.waiting.items())

    def postpone(self, request: Tagged, stamp: Stamp) -> Decision | None:
        """None if the request is for now."""
        if not isinstance(request, Timed) or request.effective_at is None:
            return None
        due_ns = to_ns(request.effective_at)
        if due_ns <= stamp.time_ns:
            return None
        if len(self.state.waiting) >= MAX_WAITING:
            raise InputError(f"{MAX_WAITING:,} requests are waiting already")
        # What would be refused as things stand is refused now, while someone is there to hear it.
        self._decide(request, stamp._replace(time_ns=due_ns))
        schedule_id = self.state.last_id + 1
        postponed = Postponed(schedule_id, due_ns, stamp.actor, encode(request).decode())
        return Decision([postponed], reply=control.Scheduled(schedule_id))

    @applies
    def postponed(self, fact: Postponed) -> None:
        self.state.waiting[fact.schedule_id] = self._by_id[fact.schedule_id] = fact
        self._by_time.add((fact.due_ns, fact.schedule_id))
        self.state.last_id = fact.schedule_id

    @applies
    def token_revoked(self, fact: TokenRevoked) -> None:
        waiting = self.state.waiting.items()
        self.state.orphans |= {n for n, each in waiting if each.actor & TOKEN_MASK == fact.token_id}

    @property
    def _has_orphans(self) -> bool:
        return bool(self.state.orphans) and self._in_force.has_safeguards

    def next_due_ns(self) -> int:
        if self._has_orphans:
            return 0
        return self._by_time[0][0] if self._by_time else NEVER

    def decide_due(self, stamp: Stamp) -> Decision:
        if self._has_orphans:
            first = nsmallest(_CALLED_OFF_AT_ONCE, self.state.orphans)
            return Decision([Unscheduled(n, "called off: its token was revoked") for n in first])
        due = self.state.waiting[self._by_time[0][1]]
        try:
            request = self._decode(due.request.encode())
            decision = self._decide(request, stamp._replace(actor=due.actor))
        except WattbookError as error:
            return Decision([Unscheduled(due.schedule_id, str(error))])
        decision.facts.append(Unscheduled(due.schedule_id))
        return decision

    @decides
    def call_off(self, request: control.CancelScheduled, stamp: Stamp) -> Decision:
        if request.schedule_id not in self.state.waiting:
            raise InputError(f"no request with the schedule_id {request.schedule_id} is waiting")
        return Decision([Unscheduled(request.schedule_id)])

    @applies
    def unscheduled(self, fact: Unscheduled) -> None:
        postponed = self.state.waiting.pop(fact.schedule_id)
        del self._by_id[fact.schedule_id]
        self.state.orphans.discard(fact.schedule_id)
        self._by_time.remove((postponed.due_ns, fact.schedule_id))
        if fact.refusal is not None:
            self.state.refused = [*self.state.refused, (postponed, fact.refusal)][-REFUSALS_KEPT:]

    @answers
    def list_schedule(self, query: control.ListSchedule, stamp: Stamp) -> Rows:
        rows = self._rows(*cursor_numbers(query, 2))
        return Rows(control.Schedule([]), "requests", rows, query.limit)

    def _rows(self, part: int, first_id: int) -> Iterator[tuple[str, control.ScheduledRequest]]:
        if part == _REFUSED:
            refused = self.state.refused
            ids = [each.schedule_id for each, _ in refused]
            # A refusal that is no longer kept was older than all that are.
            for each, refusal in refused[ids.index(first_id) if first_id in ids else 0 :]:
                yield cursor_of(_REFUSED, each.schedule_id), self._shown(each, refusal)
            first_id = 0
        for schedule_id, each in from_key(self._by_id, first_id):
            yield cursor_of(_WAITING, schedule_id), self._shown(each)

    def _shown(self, each: Postponed, refusal: str | None = None) -> control.ScheduledRequest:
        return control.ScheduledRequest(
            each.schedule_id,
            self._in_force.calendar.local(each.due_ns),
            msgspec.json.decode(each.request),
            each.actor & TOKEN_MASK,
            refusal,
        )
