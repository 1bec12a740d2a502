"""Nominations to the TSO, and participants' schedules."""

from datetime import date
from typing import Literal, TypeAlias

from msgspec import Struct

from wattbook.messages.base import (
    OPERATORS_AND_TSO,
    TRADERS,
    Page,
    Paged,
    Reply,
    Request,
    Time,
)

NominationStatus: TypeAlias = Literal["due", "unacknowledged", "accepted", "refused"]


class AcknowledgeNomination(Request):
    """Record the TSO's answer to a nomination: the text of an IEC 62325-451-1 document."""

    roles = OPERATORS_AND_TSO
    document: str


class ListNominations(Paged):
    """List recent nominations, with the TSO's answers."""

    roles = OPERATORS_AND_TSO
    day: date | None = None
    outstanding: bool = False  # only each document's latest revision, unless it was accepted


class NominationInfo(Struct):
    day: date
    market: str
    document_id: str
    revision: int
    created_at: Time
    status: NominationStatus
    reasons: list[str]


class NominationList(Page):
    """Nominations, by delivery day, market and revision."""

    nominations: list[NominationInfo]


class NominationSent(Reply):
    """To the TSO: a nomination is in the outbox."""

    nomination: NominationInfo


class SubmitSchedule(Request):
    """Register your side of a day's bilateral contracts from an IEC 62325-451-2 document."""

    roles = TRADERS
    document: str


class ScheduleAcknowledged(Reply):
    """A schedule is taken whole or not at all. `document` says so in IEC 62325-451-1."""

    accepted: bool
    reason: str | None
    document: str
