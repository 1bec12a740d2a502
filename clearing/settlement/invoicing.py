"""Daily netting, invoices, and their payment through the escrow (Market Design 11.7)."""

from collections import Counter
from collections.abc import Callable, Container
from datetime import date

from msgspec import Struct, json
from sortedcontainers import SortedDict

from clearing.settlement.business_days import Timetable
from clearing.settlement.facts import InvoiceAdvanced, StatementIssued
from clearing.settlement.ledger import Posted, escrow_of, owed_to
from clearing.settlement.money import amount_of
from risk.funds import EscrowSettled, Taken
from wattbook.in_force import InForce
from wattbook.messages.settlement import InvoiceItem, InvoiceNotice, InvoiceStage
from wattbook.participants import Roster
from wattbook.segments import Decision, Segment, Stamp, applies
from wattbook.units import NEVER

_NEXT: dict[InvoiceStage | None, InvoiceStage] = {
    None: "netted",
    "netted": "invoiced",
    "invoiced": "paid",
}


class Bill(Struct):
    """One participant's day in both markets, with any supplementary items."""

    participant: int
    day: date
    timetable: Timetable
    cents: int = 0
    items: list[InvoiceItem] = []
    taken: list[Taken] = []
    stage: InvoiceStage | None = None

    @property
    def dates(self) -> tuple[date, date]:
        return self.timetable.debtor if self.cents < 0 else self.timetable.creditor

    @property
    def next_date(self) -> date:
        return self.dates[self.stage == "invoiced"] if self.stage else self.timetable.netting


class InvoicingState(Struct):
    bills: dict[int, Bill] = {}  # by invoice number, until paid
    last_number: int = 0


class Invoicing(Segment[InvoicingState]):
    def __init__(
        self, in_force: InForce, roster: Roster, unfinished: Callable[[], Container[date]]
    ) -> None:
        self.state = InvoicingState()
        self._in_force = in_force
        self._roster = roster
        self._unfinished = unfinished
        self.restored()

    def restored(self) -> None:
        # The bills' numbers, by the date of their next step and then their own day.
        self._steps: SortedDict[tuple[date, date], set[int]] = SortedDict()
        self._open: dict[tuple[int, date], int] = {}  # not yet invoiced, by participant and day
        self.unpaid_days: Counter[date] = Counter()
        for number, bill in self.state.bills.items():
            self._index(number, bill)

    def _index(self, number: int, bill: Bill) -> None:
        self._steps.setdefault((bill.next_date, bill.day), set()).add(number)
        self.unpaid_days[bill.day] += 1
        if bill.stage != "invoiced":
            self._open[bill.participant, bill.day] = number

    def _unindex(self, number: int, bill: Bill) -> None:
        """Before any change to the bill."""
        numbers = self._steps[bill.next_date, bill.day]
        numbers.remove(number)
        if not numbers:
            del self._steps[bill.next_date, bill.day]
        self.unpaid_days[bill.day] -= 1
        if not self.unpaid_days[bill.day]:
            del self.unpaid_days[bill.day]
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
        for number in sorted(number for numbers in due for number in numbers):
            bill = self.state.bills[number]
            who, stage, amount = bill.participant, _NEXT[bill.stage], amount_of(bill.cents)
            notice = InvoiceNotice(number, bill.day, stage, amount, bill.items, bill.dates[1])
            decision.facts.append(InvoiceAdvanced(bill.day, who, notice))
            decision.notices.append((who, notice))
            if stage == "paid":
                name = self._roster.name(who)
                legs = {owed_to(name): -bill.cents, escrow_of(name): bill.cents}
                decision.facts.append(Posted(f"payment of invoice {number}", legs))
                decision.facts.append(EscrowSettled(who, amount, bill.taken))
        return decision

    @applies
    def advanced(self, fact: InvoiceAdvanced) -> None:
        number = fact.notice.invoice
        bill = self.state.bills[number]
        self._unindex(number, bill)
        if fact.notice.stage == "paid":
            del self.state.bills[number]
        else:
            bill.stage = fact.notice.stage
            self._index(number, bill)
