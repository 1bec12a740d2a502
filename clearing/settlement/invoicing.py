"""Daily netting, invoices, and their payment through the escrow (Market Design 11.7)."""

from collections import Counter
from collections.abc import Callable, Container
from datetime import date
from decimal import Decimal

from msgspec import Struct, json
from sortedcontainers import SortedDict

from clearing.context import Context
from clearing.settlement import ledger
from clearing.settlement.bills import Bill, Payment
from clearing.settlement.debts import Debt, collect, spendable_cents
from clearing.settlement.defaults import Defaults
from clearing.settlement.facts import InvoiceAdvanced, InvoiceOverdue, StatementIssued
from clearing.settlement.money import amount_of
from risk.funds import EscrowSettled
from wattbook.messages.debts import DebtStage
from wattbook.messages.settlement import InvoiceItem, InvoiceNotice, InvoiceStage
from wattbook.segments import Decision, Segment, Stamp, applies
from wattbook.units import EXACT, NEVER


class InvoicingState(Struct):
    bills: dict[int, Bill] = {}  # by invoice number, until paid
    last_number: int = 0


class Invoicing(Segment[InvoicingState]):
    def __init__(
        self, context: Context, defaults: Defaults, unfinished: Callable[[], Container[date]]
    ) -> None:
        self.state = InvoicingState()
        self._in_force, self._roster, self._funds = context.in_force, context.roster, context.funds
        self._defaults = defaults
        defaults.invoicers.append(self)
        self._unfinished = unfinished
        self.restored()

    def restored(self) -> None:
        # The bills' numbers, by the date of their next step and then their own day.
        self._steps: SortedDict[tuple[date, date], set[int]] = SortedDict()
        self._open: dict[tuple[int, date], int] = {}  # not yet invoiced, by participant and day
        self.unpaid_days: Counter[date] = Counter()
        self._payment_dates: dict[date, Counter[date]] = {}  # of each day's bills, until overdue
        self._numbers_of: dict[int, set[int]] = {}  # by participant
        for number, bill in self.state.bills.items():
            self._index(number, bill)

    def _index(self, number: int, bill: Bill) -> None:
        if not bill.overdue:
            self._steps.setdefault((bill.next_date, bill.day), set()).add(number)
            self._payment_dates.setdefault(bill.day, Counter())[bill.payment_on] += 1
        self._numbers_of.setdefault(bill.participant, set()).add(number)
        self.unpaid_days[bill.day] += 1
        if bill.stage != "invoiced":
            self._open[bill.participant, bill.day] = number

    def _unindex(self, number: int, bill: Bill) -> None:
        """Before any change to the bill."""
        if not bill.overdue:
            numbers = self._steps[bill.next_date, bill.day]
            numbers.remove(number)
            if not numbers:
                del self._steps[bill.next_date, bill.day]
            self._payment_dates[bill.day][bill.payment_on] -= 1
        self._numbers_of[bill.participant].remove(number)
        self.unpaid_days[bill.day] -= 1
        if not self.unpaid_days[bill.day]:
            del self.unpaid_days[bill.day]
            self._payment_dates.pop(bill.day, None)
        if bill.stage != "invoiced":
            del self._open[bill.participant, bill.day]

    def dump(self) -> bytes:
        """JSON, since a day's sales in money units can pass MessagePack's 64 bits."""
        return json.encode(self.state)

    def load(self, dumped: bytes) -> None:
        self.state = json.decode(dumped, type=InvoicingState)
        self.restored()

    def has_open_bill(self, participant: int, day: date) -> bool:
        """An invoice never changes once it is issued."""
        return (participant, day) in self._open

    def add(self, fact: StatementIssued, cents: int) -> None:
        job, statement = fact.job, fact.statement
        if number := self._open.get((statement.participant, job.cycle)):
            bill = self.state.bills[number]
            self._unindex(number, bill)
        else:
            number = self.state.last_number = self.state.last_number + 1
            bill = self.state.bills[number] = Bill(statement.participant, job.cycle, fact.timetable)
        bill.cents += cents
        bill.taken.append(statement.taken)
        terms = statement.revision, amount_of(cents), job.cycle != job.day
        bill.items.append(InvoiceItem(job.day, job.market, *terms))
        self._index(number, bill)
        self._tell_defaults(bill)

    def _tell_defaults(self, bill: Bill) -> None:
        if bill.overdue or any(item.revision > 1 for item in bill.items):
            self._defaults.debts_changed(bill.participant)

    def last_payment(self, day: date) -> date | None:
        """When the last of the day's bills is to be paid. One that is overdue no longer counts."""
        return max(+self._payment_dates.get(day, Counter()), default=None)

    def _first_date(self) -> date | None:
        """A day waits for its statements, however late they are."""
        held = self._unfinished()
        return next((step_on for step_on, day in self._steps if day not in held), None)

    def next_due_ns(self) -> int:
        first = self._first_date()
        if first is None:
            return NEVER
        return self._in_force.calendar.at(first, self._in_force.rules.settlement.business_at)

    def decide_due(self, stamp: Stamp) -> Decision:
        decision, first, held = Decision(), self._first_date(), self._unfinished()
        due = (each for (on, day), each in self._steps.items() if on == first and day not in held)
        unreserved: dict[int, Decimal] = {}  # as the payments so far leave it
        for number in sorted(number for numbers in due for number in numbers):
            bill = self.state.bills[number]
            if bill.stage == "invoiced":
                decision.add(self._pay(number, self._payment(bill, unreserved)))
            else:
                stage: InvoiceStage = "netted" if bill.stage is None else "invoiced"
                decision.add(_advance(bill, _notice(number, bill, stage)))
        return decision

    def _payment(self, bill: Bill, unreserved: dict[int, Decimal]) -> Payment:
        if not self._in_force.has_safeguards:
            return Payment(bill.cents)
        who, vat_percent = bill.participant, self._in_force.rules.vat_percent
        before = unreserved[who] if who in unreserved else self._funds.unreserved(who)
        payment = bill.payment(before, vat_percent)
        change = EXACT.add(bill.set_aside(vat_percent), amount_of(payment.to_escrow))
        unreserved[who] = EXACT.add(before, change)
        return payment

    def _pay(self, number: int, payment: Payment) -> Decision:
        bill = self.state.bills[number]
        name = self._roster.name(bill.participant)
        notice = _notice(number, bill, "invoiced" if payment.unpaid else "paid")
        notice.waived = amount_of(payment.waived) if payment.waived else None
        if payment.unpaid:
            notice.overdue = amount_of(payment.unpaid)
            overdue = InvoiceOverdue(bill.day, number, payment.unpaid)
            decision = Decision([overdue], notices=[(bill.participant, notice)])
        else:
            decision = _advance(bill, notice)
        legs = {
            ledger.owed_to(name): payment.waived - payment.to_escrow,
            ledger.escrow_of(name): payment.to_escrow,
        }
        if payment.waived:
            legs[ledger.ROUNDING] = -payment.waived
        decision.facts.append(ledger.Posted(f"payment of invoice {number}", legs))
        settled = EscrowSettled(bill.participant, amount_of(payment.to_escrow), bill.taken)
        decision.facts.append(settled)
        return decision

    def debts_of(self, participant: int) -> list[Debt]:
        debts = []
        for number in sorted(self._numbers_of.get(participant, ())):
            bill = self.state.bills[number]
            stage: DebtStage = "invoiced" if bill.stage == "invoiced" else "stated"
            if bill.overdue:
                debts.append(Debt("operator", "overdue", bill.overdue, number, bill.payment_on))
            elif cents := bill.uncovered(self._in_force.rules.vat_percent):
                debts.append(Debt("operator", stage, cents))
        return debts

    def collect_overdue(self, participant: int, stamp: Stamp) -> Decision | None:
        """The security cover is the TSO's, so only the escrow pays the operator."""
        free_cents = spendable_cents(self._funds.unreserved(participant))
        for number in sorted(self._numbers_of.get(participant, ())):
            if free_cents and (overdue := self.state.bills[number].overdue):
                from_escrow, _, unpaid = collect(overdue, free_cents)
                return self._pay(number, Payment(-from_escrow, unpaid=unpaid))
        return None

    @applies
    def advanced(self, fact: InvoiceAdvanced) -> None:
        number = fact.notice.invoice
        bill = self.state.bills[number]
        self._unindex(number, bill)
        self._tell_defaults(bill)
        if fact.notice.stage == "paid":
            del self.state.bills[number]
        else:
            bill.stage = fact.notice.stage
            self._index(number, bill)

    @applies
    def fell_overdue(self, fact: InvoiceOverdue) -> None:
        bill = self.state.bills[fact.invoice]
        self._unindex(fact.invoice, bill)
        bill.overdue, bill.taken = fact.unpaid, []
        self._index(fact.invoice, bill)
        self._tell_defaults(bill)


def _notice(number: int, bill: Bill, stage: InvoiceStage) -> InvoiceNotice:
    amount = amount_of(bill.cents)
    return InvoiceNotice(number, bill.day, stage, amount, bill.items, bill.payment_on)


def _advance(bill: Bill, notice: InvoiceNotice) -> Decision:
    advanced = InvoiceAdvanced(bill.day, bill.participant, notice)
    return Decision([advanced], notices=[(bill.participant, notice)])
