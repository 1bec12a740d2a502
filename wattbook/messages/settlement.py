"""Statements, invoices and payments."""

from datetime import date
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from wattbook.messages.base import (
    OPERATORS,
    PARTICIPANTS,
    TRADERS,
    Amount,
    Name,
    Page,
    Paged,
    Private,
    Request,
    Time,
)

SettledMarket: TypeAlias = Literal["day_ahead", "intraday"]
InvoiceStage: TypeAlias = Literal["netted", "invoiced", "paid"]
_Text: TypeAlias = Annotated[str, Meta(min_length=1, max_length=2000)]


class StatementReady(Private):
    """A statement has been issued. `amount` is positive if you receive it."""

    day: date
    market: SettledMarket
    revision: int
    amount: Amount
    is_signed: bool
    object_by: Time


class ObjectToStatement(Request):
    """Disagree with your latest statement, by its `object_by` (Trading Rules 3.4.3, 3.6.4)."""

    roles = TRADERS
    day: date
    market: SettledMarket
    reason: _Text


class ListObjections(Paged):
    """Ask for the objections that await an answer."""


class OpenObjection(Struct):
    participant: str
    day: date
    market: SettledMarket
    reason: str
    answer_by: Time


class Objections(Page):
    """The objections that await an answer."""

    objections: list[OpenObjection]


class ConfirmStatement(Request):
    """Answer an objection: the statement stands (Trading Rules 3.4.4, 3.6.5)."""

    participant: Name
    day: date
    market: SettledMarket
    reason: _Text


class StatementConfirmed(Private):
    """The operator has checked your objection, and the statement stands."""

    day: date
    market: SettledMarket
    revision: int
    reason: str


class ReissueStatement(Request):
    """Compile a statement again. `adjustment`, before VAT, is positive if the participant gains.

    It replaces any earlier adjustment; without it, the earlier one stays.
    """

    participant: Name
    day: date
    market: SettledMarket
    reason: _Text
    adjustment: Amount | None = None


class InvoiceItem(Struct):
    day: date
    market: SettledMarket
    revision: int
    amount: Amount
    is_supplementary: bool


class InvoiceNotice(Private):
    """A day has been netted, invoiced or paid. `amount` is positive if you receive it.

    `waived` is what rounding added beyond your escrow. The operator bears that. An invoice that
    your escrow cannot pay stays `invoiced`, with what is `overdue`, and bars you from trading.
    """

    invoice: int
    day: date
    stage: InvoiceStage
    amount: Amount
    items: list[InvoiceItem]
    payment_on: date
    waived: Amount | None = None
    overdue: Amount | None = None


class GetLedger(Paged):
    """Ask for the ledger's balances: your own or, as the operator, all."""

    roles = PARTICIPANTS | OPERATORS


class LedgerBalances(Page):
    """Balances by account. Credits are positive, and the whole ledger sums to zero."""

    currency: str
    balances: dict[str, Amount]
