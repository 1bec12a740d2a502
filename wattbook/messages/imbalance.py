"""The TSO's month: statements, invoices and security cover. A month is named by any of its days."""

from datetime import date
from typing import Literal, TypeAlias

from msgspec import Struct

from wattbook.messages.base import (
    EVERYONE,
    OPERATORS_AND_TSO,
    Amount,
    Name,
    Private,
    Query,
    Reply,
    Request,
)

MonthStatus: TypeAlias = Literal["running", "waiting", "settling", "held", "settled"]
MonthlyStage: TypeAlias = Literal["invoiced", "overdue", "paid"]


class MonthLine(Struct):
    item: str
    energy: Amount
    amount: Amount


class MonthStatement(Private):
    """Your month, in MWh and before VAT. `total` is with VAT, and positive if you receive it."""

    month: date
    revision: int
    lines: list[MonthLine]
    vat: Amount
    total: Amount


class MonthlyItem(Struct, frozen=True):
    month: date
    revision: int
    amount: Amount


class MonthlyInvoice(Private):
    """An invoice has been issued or paid, or is overdue. `amount` is positive if you receive it.

    An item of another month than the invoice's is supplementary. While one is overdue, you may not
    trade. A deposit is put towards it at once.
    """

    invoice: int
    month: date
    stage: MonthlyStage
    amount: Amount
    items: list[MonthlyItem]
    payment_on: date
    from_cover: Amount
    unpaid: Amount


class SettleMonth(Request):
    """Settle a month that is over now, rather than wait for its day."""

    roles = OPERATORS_AND_TSO
    month: date


class GetMonth(Query):
    """Ask how a month's settlement stands. A participant gets its latest statement too."""

    roles = EVERYONE
    month: date
    participant: Name | None = None


class MonthStanding(Reply):
    """`problems` say why a month is held. They are for the TSO, who is also told unasked.

    `waits_for` says in general words what keeps a month from being settled.
    """

    month: date
    status: MonthStatus
    revision: int
    problems: list[str]
    statement: MonthStatement | None = None
    waits_for: str | None = None


class DepositCover(Request):
    """Add to a participant's security cover, which the TSO holds apart from the escrow."""

    roles = OPERATORS_AND_TSO
    participant: Name
    amount: Amount


class WithdrawCover(Request):
    """Give back cover beyond what is required."""

    roles = OPERATORS_AND_TSO
    participant: Name
    amount: Amount


class GetCover(Query):
    """Ask for the security cover that is held and required (Market Design 11.1)."""

    roles = EVERYONE
    participant: Name | None = None


class Cover(Reply):
    """`unpaid` is what overdue invoices still lack."""

    participant: str
    held: Amount
    required: Amount
    unpaid: Amount


class CoverCalled(Private):
    """Your security cover is less than is required."""

    held: Amount
    required: Amount
