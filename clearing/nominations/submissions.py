"""Participants' schedules, which register bilateral contracts."""

import hashlib
from typing import TYPE_CHECKING

from clearing.context import Context
from clearing.forward.bilaterals import BilateralRegister
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import RulesAdopted
from wattbook.messages.forward import RegisterBilaterals
from wattbook.messages.nominations import ScheduleAcknowledged, SubmitSchedule
from wattbook.participants import ParticipantDescribed, ParticipantRegistered
from wattbook.segments import (
    Conclusion,
    Decision,
    Paused,
    Segment,
    Stamp,
    Stateless,
    applies,
    prepares,
)

if TYPE_CHECKING:
    from clearing.nominations.schedule_reader import Parties

_LONG_DOCUMENT = 100_000  # characters, which take about a millisecond to parse


class ScheduleSubmissions(Segment[Stateless]):
    def __init__(self, context: Context) -> None:
        self.state = Stateless()
        self._context = context
        self.restored()

    def restored(self) -> None:
        self._parties: Parties | None = None  # until a schedule needs them

    @applies
    def codes_changed(
        self, fact: ParticipantRegistered | ParticipantDescribed | RulesAdopted
    ) -> None:
        self.restored()

    @prepares
    def submit(self, request: SubmitSchedule, stamp: Stamp) -> Paused[Conclusion]:
        from clearing.nominations.acknowledgements import Answer, write_acknowledgement
        from clearing.nominations.schedule_reader import Parties, ScheduleReader, heading
        from wattbook import cim

        in_force, roster = self._context.in_force, self._context.roster
        if self._parties is None:
            self._parties = Parties(roster, in_force.rules.nominations.national_scheme)
        reader = ScheduleReader(
            in_force.calendar, roster, self._parties, roster.subject(None, stamp)
        )
        root = cim.parse(request.document, "Schedule_MarketDocument")
        if len(request.document) > _LONG_DOCUMENT:
            yield
        document_id, revision = "", None
        registration: Conclusion | str  # or why it is refused
        try:
            document_id, revision = heading(root)
            lines = yield from reader.lines(root)
            register = self._context.segment(BilateralRegister).register
            registration = yield from register(RegisterBilaterals(lines), stamp)
        except (InputError, RefusedError) as error:
            registration = str(error)

        def conclude(final_stamp: Stamp) -> Decision:
            decision, reason = _attempt(registration, final_stamp)
            own_id = hashlib.sha256(f"{final_stamp}{request.document}".encode()).hexdigest()[:32]
            answer = Answer(document_id, revision, reason is None, [reason] if reason else [])
            codes, time_ns = in_force.rules.nominations, final_stamp.time_ns
            document = write_acknowledgement(own_id, time_ns, codes, reader.sender_id, answer)
            decision.reply = ScheduleAcknowledged(answer.accepted, reason, document)
            return decision

        return conclude


def _attempt(registration: Conclusion | str, stamp: Stamp) -> tuple[Decision, str | None]:
    """With the reason, if it is refused."""
    if isinstance(registration, str):
        return Decision(), registration
    try:
        return registration(stamp), None
    except RefusedError as error:
        return Decision(), str(error)
