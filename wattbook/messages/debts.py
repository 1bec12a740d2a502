"""Money owed, and default (Market Design 11.1 and 11.7)."""

from datetime import date
from typing import Literal, TypeAlias

from msgspec import Struct

from wattbook.messages.base import OPERATORS_AND_TSO, Amount, Page, Paged, Time

Creditor: TypeAlias = Literal["operator", "tso"]
DebtStage: TypeAlias = Literal["stated", "invoiced", "overdue"]


class OverdueInvoice(Struct):
    creditor: Creditor
    invoice: int
    payment_on: date
    unpaid: Amount


class ListDebtors(Paged):
    """List the participants with overdue invoices."""

    roles = OPERATORS_AND_TSO


class Debtor(Struct):
    participant: str
    since: Time
    unpaid: Amount
    invoices: list[OverdueInvoice]


class Debtors(Page):
    """The participants in default.

    The operator and the TSO also get each change unasked. One that has paid up has 0 `unpaid`.
    """

    debtors: list[Debtor]
