"""What the log says of nominations."""

from datetime import date

from msgspec import Struct

from clearing.reports.volumes import MarketName
from wattbook.log import Fact, Tagged
from wattbook.rules.nominations import Nominations

MAX_REVISION = 999  # the schema allows three digits


class Issue(Struct, frozen=True, array_like=True):
    """One nomination. `number` counts a day's and market's nominations from 1."""

    day: date
    market: MarketName
    number: int

    @property
    def revision(self) -> int:
        return (self.number - 1) % MAX_REVISION + 1

    @property
    def document_id(self) -> str:
        """When the revisions run out, a new document takes over."""
        earlier = (self.number - 1) // MAX_REVISION
        return f"{self.day}-{self.market}" + (f"-{earlier + 1}" if earlier else "")


class Identities(Struct):
    """All in a document that may change later."""

    codes: Nominations
    participant_eics: dict[int, str]
    zone_eics: list[str | None]


class Nominated(Fact):
    """The market's trades so far are nominated, for delivery before `until_ns`."""

    issue: Issue
    time_ns: int
    until_ns: int
    identities: Identities


class RecordNominationFiles(Tagged):
    """The worker's word that these are in the outbox."""

    issues: list[Issue]


class AbandonNominations(Tagged):
    """They could not be written, and are given up."""

    issues: list[Issue]


class NominationsWritten(Fact):
    issues: list[Issue]


class NominationAnswered(Fact):
    issue: Issue
    accepted: bool
    reasons: list[str]
