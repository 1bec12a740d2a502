"""What the log says of the TSO's months. A month is its first day, and money whole hundredths."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from clearing.imbalance.model import Line, Service
from clearing.settlement.business_days import Timetable
from wattbook.log import Fact, Tagged
from wattbook.messages.imbalance import MonthlyInvoice


class MonthEnded(Fact):
    month: date
    responsible: dict[int, int]  # for each participant that does not answer for itself


class ScheduleMonth(Tagged):
    """The date comes from outside, since holidays change between releases."""

    month: date
    statement_on: date


class MonthScheduled(Fact):
    month: date
    statement_on: date


class MonthDue(Fact):
    month: date


class MonthHeld(Fact):
    """The worker's turn has ended with no new statements. With no problems, nothing had changed."""

    month: date
    problems: list[str]


class CallOffMonth(Tagged):
    month: date


class MonthCalledOff(Fact):
    """Nobody waits for it any more. New data, or `settle_month`, takes it up again."""

    month: date


class MonthJob(Struct):
    """What the worker cannot read from the month's own part of the log."""

    month: date
    responsible: dict[int, int]
    reserves: list[Service]
    problems: list[str]


class MonthWorkedOut(Tagged):
    """The worker's result: each participant's lines, or else what keeps it from having any."""

    month: date
    timetable: Timetable
    problems: list[str] = []
    lines: dict[int, list[Line]] = {}
    traded_wh: dict[int, int] = {}
    mean_price: int = 0


class Statement(Struct, frozen=True):
    lines: list[Line] = []
    vat: int = 0

    @property
    def total(self) -> int:
        return sum(line.cents for line in self.lines) + self.vat


class MonthSettled(Fact):
    month: date
    revision: int
    vat_percent: Decimal
    statements: dict[int, Statement]
    mean_price: int


class MonthBilled(Fact):
    """How much each total has changed, and with which month's invoices that goes."""

    month: date
    revision: int
    cycle: date
    changes: dict[int, int]
    timetable: Timetable | None  # given with a month's first statements


class MonthlyInvoiceAdvanced(Fact):
    participant: int
    notice: MonthlyInvoice
    time_ns: int


class CoverMoved(Fact):
    participant: int
    cents: int


class CoverRequired(Fact):
    cents: dict[int, int]
