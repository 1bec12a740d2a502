"""Participants' schedules, which register bilateral contracts."""

import hashlib
from typing import TYPE_CHECKING

from clearing.context import Context
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import RulesAdopted
from wattbook.messages.forward import RegisterBilaterals
from wattbook.messages.nominations import ScheduleAcknowledged, SubmitSchedule
from wattbook.participants import ParticipantDescribed, ParticipantRegistered
from wattbook.segments import Decision, Segment, Stamp, Stateless, applies, decides

if TYPE_CHECKING:
    from clearing.nominations.schedule_reader import Parties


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

    @decides
    def submit(self, request: SubmitSchedule, stamp: Stamp) -> Decision:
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
        document_id, revision, reason = "", None, None
        try:
            document_id, revision = heading(root)
            decision = self._context.decide(RegisterBilaterals(reader.lines(root)), stamp)
        except (InputError, RefusedError) as error:
            decision, reason = Decision(), str(error)
        own_id = hashlib.sha256(f"{stamp}{request.document}".encode()).hexdigest()[:32]
        answer = Answer(document_id, revision, reason is None, [reason] if reason else [])
        codes = in_force.rules.nominations
        document = write_acknowledgement(own_id, stamp.time_ns, codes, reader.sender_id, answer)
        decision.reply = ScheduleAcknowledged(answer.accepted, reason, document)
        return decision
