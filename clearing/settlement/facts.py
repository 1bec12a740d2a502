"""What the log says of statements and invoices. Money is in whole hundredths."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from clearing.settlement.business_days import Timetable
from risk.funds import Taken
from wattbook.log import Fact, Tagged
from wattbook.messages.settlement import InvoiceNotice, SettledMarket


class Totals(Struct, frozen=True):
    """Each is positive if the participant receives it."""

    energy: int = 0
    fees: int = 0
    adjustment: int = 0
    vat: int = 0

    @property
    def net(self) -> int:
        return self.energy + self.fees + self.adjustment + self.vat


class Correction(Struct, frozen=True):
    participant: int
    revision: int
    adjustment: int
    reason: str
    vat_percent: Decimal  # that of the first issue


class Job(Struct, frozen=True):
    """Statements to compile: all of a market's day, or one again."""

    day: date
    market: SettledMarket
    cycle: date  # the day with whose trades they are invoiced
    correction: Correction | None = None


class Compiled(Struct):
    participant: int
    revision: int
    vat_percent: Decimal
    totals: Totals
    taken: Taken
    document: str  # the very text that is signed
    signature: bytes | None


class IssueStatement(Tagged):
    """The worker's result. The dates come with it, since holidays change between releases."""

    job: Job
    statement: Compiled
    timetable: Timetable


class FinishStatements(Tagged):
    job: Job
    congestion: int


class _OfDay(Fact):
    day: date


class StatementsDue(_OfDay):
    job: Job


class StatementIssued(_OfDay):
    job: Job
    statement: Compiled
    timetable: Timetable
    object_by_ns: int


class StatementsFinished(_OfDay):
    job: Job


class ObjectionSet(_OfDay):
    """With no reason, the objection has been answered."""

    market: SettledMarket
    participant: int
    reason: str | None
    answer_by_ns: int = 0


class InvoiceAdvanced(_OfDay):
    participant: int
    notice: InvoiceNotice


class InvoiceOverdue(_OfDay):
    """The escrow could not pay it all. The invoice is `paid` once the rest is."""

    invoice: int
    unpaid: int


class SettlementClosed(_OfDay):
    """The log says nothing more of this day's statements or invoices."""
