"""A participant's bill for one day, and what it can pay of it."""

from datetime import date
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct

from clearing.settlement.business_days import Timetable
from clearing.settlement.debts import collect, spendable_cents
from clearing.settlement.money import cents_of
from risk.funds import Taken
from wattbook.messages.settlement import InvoiceItem, InvoiceStage
from wattbook.units import EXACT, cents_down, money


class Payment(NamedTuple):
    to_escrow: int  # negative if the participant pays
    waived: int = 0
    unpaid: int = 0


class Bill(Struct):
    """One participant's day in both markets, with any supplementary items.

    `cents` is positive if the participant receives it.
    """

    participant: int
    day: date
    timetable: Timetable
    cents: int = 0
    items: list[InvoiceItem] = []
    taken: list[Taken] = []
    stage: InvoiceStage | None = None
    overdue: int = 0

    @property
    def _dates(self) -> tuple[date, date]:
        return self.timetable.debtor if self.cents < 0 else self.timetable.creditor

    @property
    def payment_on(self) -> date:
        return self._dates[1]

    @property
    def next_date(self) -> date:
        if self.stage is None:
            return self.timetable.netting
        return self._dates[0] if self.stage == "netted" else self.payment_on

    @property
    def corrections(self) -> int:
        return sum(cents_of(item.amount) for item in self.items if item.revision > 1)

    def set_aside(self, vat_percent: Decimal) -> Decimal:
        """What its trades took from the escrow as they were made."""
        return money(sum(each.spent for each in self.taken), vat_percent)

    def uncovered(self, vat_percent: Decimal) -> int:
        """What corrections have added beyond that."""
        beyond = -self.cents - spendable_cents(self.set_aside(vat_percent))
        return max(min(-self.corrections, beyond), 0)

    def payment(self, unreserved: Decimal, vat_percent: Decimal) -> Payment:
        """Rounding each figure of a statement can ask for a kopiyka or two more than the trades
        that the escrow covered. If the escrow lacks that, it is waived."""
        if self.cents >= 0:
            return Payment(self.cents)
        means = EXACT.add(max(unreserved, Decimal(0)), self.set_aside(vat_percent))
        from_escrow, _, lacking = collect(-self.cents, spendable_cents(means))
        exact_cost = money(sum(each.spent - each.earned for each in self.taken), vat_percent)
        rounded_cost = self.corrections - self.cents
        from_rounding = max(rounded_cost - cents_of(cents_down(exact_cost)), 0)
        waived = min(lacking, from_rounding)
        return Payment(-from_escrow, waived, lacking - waived)
