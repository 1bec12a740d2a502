"""What a participant owes beyond its covered trades, and how a debt is collected."""

from datetime import date
from decimal import Decimal
from typing import NamedTuple, Protocol

from clearing.settlement.money import cents_of
from wattbook.messages.debts import Creditor, DebtStage
from wattbook.segments import Decision, Stamp
from wattbook.units import cents_down


class Debt(NamedTuple):
    creditor: Creditor
    stage: DebtStage
    cents: int
    invoice: int | None = None
    payment_on: date | None = None
    secured: int = 0  # the part of a stated debt that security cover backs


class Invoicer(Protocol):
    def debts_of(self, participant: int) -> list[Debt]: ...

    def collect_overdue(self, participant: int, stamp: Stamp) -> Decision | None:
        """Its oldest overdue invoice, if there is now anything to pay it with."""


class Collection(NamedTuple):
    from_escrow: int
    from_cover: int
    unpaid: int


def collect(owed_cents: int, free_cents: int, cover_cents: int = 0) -> Collection:
    """Free escrow pays first, and security cover the rest (Market Design 11.7)."""
    from_escrow = min(owed_cents, free_cents)
    from_cover = min(owed_cents - from_escrow, cover_cents)
    return Collection(from_escrow, from_cover, owed_cents - from_escrow - from_cover)


def spendable_cents(amount: Decimal) -> int:
    return max(cents_of(cents_down(amount)), 0)
