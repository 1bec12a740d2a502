"""The TSO's invoices, their payment, and the security cover behind them.

Market Design 11.1 and 11.7. A debtor pays from its free escrow, then from its cover. What is still
lacking is overdue, and is taken as money comes. Creditors are paid in full, so the TSO bears it.
"""

from datetime import date
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace
from sortedcontainers import SortedList

from clearing.context import Context
from clearing.imbalance import facts
from clearing.settlement import ledger
from clearing.settlement.business_days import Timetable
from clearing.settlement.debts import Collection, Debt, collect, spendable_cents
from clearing.settlement.defaults import Defaults
from clearing.settlement.money import amount_of, cents_of
from risk.funds import EscrowSettled, checked_amount
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import RulesAdopted
from wattbook.messages import imbalance as messages
from wattbook.messages.debts import DebtStage
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.units import MAX_BALANCE, NEVER


class _Step(NamedTuple):
    """At one time, invoices are issued in the order they were stated, and then collected."""

    at_ns: int
    is_collection: bool
    order: int  # for a collection, the invoice's number
    month: date = date.min
    participant: int = 0


class Cycle(Struct):
    """What is stated, and waits for a month's invoices."""

    items: dict[int, list[messages.MonthlyItem]] = {}
    timetable: Timetable | None = None
    has_begun: bool = False


class BillingState(Struct):
    cycles: dict[date, Cycle] = {}
    unpaid: dict[int, facts.MonthlyInvoiceAdvanced] = {}  # by invoice number
    last_number: int = 0
    cover: dict[int, int] = {}
    required: dict[int, int] = {}


class Billing(Segment[BillingState]):
    def __init__(self, context: Context) -> None:
        self.state = BillingState()
        self._in_force, self._roster, self._funds = context.in_force, context.roster, context.funds
        self._defaults: Defaults = context.segment(Defaults)
        self._defaults.invoicers.append(self)
        self.restored()

    def restored(self) -> None:
        self._steps: SortedList[_Step] | None = None  # made when they are next needed
        self._invoicings: dict[tuple[date, int], _Step] = {}
        self._unpaid_of: dict[int, set[int]] = {}
        for number, last in self.state.unpaid.items():
            self._unpaid_of.setdefault(last.participant, set()).add(number)

    def takes_items(self, month: date) -> bool:
        return month in self.state.cycles and not self.state.cycles[month].has_begun

    @applies
    def billed(self, fact: facts.MonthBilled) -> None:
        cycle = self.state.cycles.setdefault(fact.cycle, Cycle())
        cycle.timetable = cycle.timetable or fact.timetable
        for who, cents in fact.changes.items():
            item = messages.MonthlyItem(fact.month, fact.revision, amount_of(cents))
            cycle.items.setdefault(who, []).append(item)
            self._defaults.debts_changed(who)
        if not cycle.items:
            del self.state.cycles[fact.cycle]
        self._steps = None

    def _business_ns(self, day: date) -> int:
        return self._in_force.calendar.at(day, self._in_force.rules.settlement.business_at)

    def _collection(self, last: facts.MonthlyInvoiceAdvanced) -> _Step:
        at_ns = self._business_ns(last.notice.payment_on)
        if last.notice.stage == "overdue":
            business_at = self._in_force.rules.settlement.business_at
            at_ns = self._in_force.calendar.next_at(business_at, last.time_ns)
        return _Step(at_ns, True, last.notice.invoice)

    def _timetable(self) -> SortedList[_Step]:
        if self._steps is None:
            self._invoicings = {}
            for month, cycle in self.state.cycles.items():
                for who, items in cycle.items.items() if cycle.timetable else ():
                    at_ns, order = self._business_ns(_dates(cycle, items)[0]), len(self._invoicings)
                    self._invoicings[month, who] = _Step(at_ns, False, order, month, who)
            collections = map(self._collection, self.state.unpaid.values())
            self._steps = SortedList([*self._invoicings.values(), *collections])
        return self._steps

    def next_due_ns(self) -> int:
        return steps[0].at_ns if (steps := self._timetable()) else NEVER

    def decide_due(self, stamp: Stamp) -> Decision:
        _, is_collection, number, month, who = self._timetable()[0]
        if is_collection:
            return self._collect(self.state.unpaid[number], stamp)
        cycle, zero = self.state.cycles[month], amount_of(0)
        items = cycle.items[who]
        amount = sum((item.amount for item in items), zero)
        notice = messages.MonthlyInvoice(
            self.state.last_number + 1, month, "invoiced", amount, items, _dates(cycle, items)[1],
            from_cover=zero, unpaid=abs(amount),
        )  # fmt: skip
        advanced = facts.MonthlyInvoiceAdvanced(who, notice, stamp.time_ns)
        return Decision([advanced], notices=[(who, notice)])

    def _unpaid_invoices(self, who: int) -> list[facts.MonthlyInvoiceAdvanced]:
        return [self.state.unpaid[number] for number in sorted(self._unpaid_of.get(who, ()))]

    def debts_of(self, participant: int) -> list[Debt]:
        debts = []
        for notice in (each.notice for each in self._unpaid_invoices(participant)):
            if notice.amount < 0:
                stage: DebtStage = "overdue" if notice.stage == "overdue" else "invoiced"
                cents = cents_of(notice.unpaid)
                debts.append(Debt("tso", stage, cents, notice.invoice, notice.payment_on))
        for cycle in self.state.cycles.values():
            stated = -sum(cents_of(item.amount) for item in cycle.items.get(participant, ()))
            if stated > 0:
                spare_cover = self.state.cover.get(participant, 0) - sum(d.cents for d in debts)
                secured = min(stated, max(spare_cover, 0))
                debts.append(Debt("tso", "stated", stated, secured=secured))
        return debts

    def _collectable(self, last: facts.MonthlyInvoiceAdvanced) -> Collection:
        free_cents = spendable_cents(self._funds.unreserved(last.participant))
        cover_cents = self.state.cover.get(last.participant, 0)
        return collect(cents_of(last.notice.unpaid), free_cents, cover_cents)

    def collect_overdue(self, participant: int, stamp: Stamp) -> Decision | None:
        for last in self._unpaid_invoices(participant):
            is_overdue = last.notice.stage == "overdue"
            if is_overdue and self._collectable(last).unpaid < cents_of(last.notice.unpaid):
                return self._collect(last, stamp)
        return None

    def _collect(self, last: facts.MonthlyInvoiceAdvanced, stamp: Stamp) -> Decision:
        who, name, old = last.participant, self._roster.name(last.participant), last.notice
        to_escrow, from_cover, unpaid = cents_of(old.amount), 0, 0
        if old.amount < 0:
            from_escrow, from_cover, unpaid = self._collectable(last)
            to_escrow = -from_escrow
        notice = replace(
            old,
            stage="overdue" if unpaid else "paid",
            from_cover=old.from_cover + amount_of(from_cover),
            unpaid=amount_of(unpaid),
        )
        decision = Decision([facts.MonthlyInvoiceAdvanced(who, notice, stamp.time_ns)])
        if notice != old:
            decision.notices.append((who, notice))
        if to_escrow or from_cover:
            legs = {
                ledger.tso_owes(name): from_cover - to_escrow,
                ledger.escrow_of(name): to_escrow,
                ledger.cover_of(name): -from_cover,
            }
            decision.facts += [
                ledger.Posted(f"payment of the TSO's invoice {old.invoice}", legs),
                EscrowSettled(who, amount_of(to_escrow), []),
                facts.CoverMoved(who, -from_cover),
            ]
        if from_cover:
            held = self.state.cover[who] - from_cover
            decision.add(_call(who, held, self._required(who)))
        return decision

    @applies
    def advanced(self, fact: facts.MonthlyInvoiceAdvanced) -> None:
        state, notice = self.state, fact.notice
        self._step_on(fact)
        if notice.amount < 0:
            self._defaults.debts_changed(fact.participant)
        state.unpaid[notice.invoice] = fact
        self._unpaid_of.setdefault(fact.participant, set()).add(notice.invoice)
        if notice.stage == "paid":
            self._unpaid_of[fact.participant].remove(notice.invoice)
            del state.unpaid[notice.invoice]
        elif notice.stage == "invoiced":
            cycle = state.cycles[notice.month]
            state.last_number, cycle.has_begun = notice.invoice, True
            del cycle.items[fact.participant]
            if not cycle.items:
                del state.cycles[notice.month]

    def _step_on(self, fact: facts.MonthlyInvoiceAdvanced) -> None:
        if self._steps is None:
            return
        if last := self.state.unpaid.get(fact.notice.invoice):
            self._steps.remove(self._collection(last))
        else:
            self._steps.remove(self._invoicings.pop((fact.notice.month, fact.participant)))
        if fact.notice.stage != "paid":
            self._steps.add(self._collection(fact))

    @applies
    def rules_adopted(self, fact: RulesAdopted) -> None:
        self._steps = None

    def _required(self, who: int) -> int:
        least = cents_of(self._in_force.rules.imbalance.minimum_cover)
        return max(self.state.required.get(who, 0), least)

    def call_cover(self, required: dict[int, int] | None) -> Decision:
        if required is None:
            return Decision()
        decision = Decision([facts.CoverRequired({w: c for w, c in required.items() if c})])
        for who, cents in required.items():
            decision.add(_call(who, self.state.cover.get(who, 0), cents))
        return decision

    @applies
    def required(self, fact: facts.CoverRequired) -> None:
        self.state.required = fact.cents

    def _move(self, who: int, cents: int, memo: str) -> Decision:
        legs = {ledger.cover_of(self._roster.name(who)): cents, ledger.TSO_BANK: -cents}
        return Decision([facts.CoverMoved(who, cents), ledger.Posted(memo, legs)])

    @decides
    def deposit(self, request: messages.DepositCover, stamp: Stamp) -> Decision:
        who, amount = self._roster.number(request.participant), checked_amount(request.amount)
        if amount_of(self.state.cover.get(who, 0)) + amount > MAX_BALANCE:
            raise InputError(f"security cover is at most {MAX_BALANCE:,}")
        return self._move(who, cents_of(amount), "cover deposited")

    @decides
    def withdraw(self, request: messages.WithdrawCover, stamp: Stamp) -> Decision:
        who, amount = self._roster.number(request.participant), checked_amount(request.amount)
        cover = self.cover_of(who)
        owed = cover.unpaid
        if self._in_force.has_safeguards:
            owed = amount_of(sum(debt.cents for debt in self.debts_of(who)))
        free = max(cover.held - cover.required - owed, amount_of(0))
        if amount > free:
            problem = f"only {free:,} {self._in_force.rules.currency} of the cover is not needed"
            raise RefusedError("insufficient_funds", problem, "Market Design 11.1")
        return self._move(who, -cents_of(amount), "cover withdrawn")

    @applies
    def moved(self, fact: facts.CoverMoved) -> None:
        self.state.cover[fact.participant] = self.state.cover.get(fact.participant, 0) + fact.cents
        if self.debts_of(fact.participant):
            self._defaults.debts_changed(fact.participant)

    def cover_of(self, who: int) -> messages.Cover:
        overdue = (debt for debt in self.debts_of(who) if debt.stage == "overdue")
        unpaid = amount_of(sum(debt.cents for debt in overdue))
        held, required = amount_of(self.state.cover.get(who, 0)), amount_of(self._required(who))
        return messages.Cover(self._roster.name(who), held, required, unpaid)

    @answers
    def get_cover(self, query: messages.GetCover, stamp: Stamp) -> messages.Cover:
        return self.cover_of(self._roster.subject(query.participant, stamp))


def _dates(cycle: Cycle, items: list[messages.MonthlyItem]) -> tuple[date, date]:
    assert cycle.timetable is not None
    is_debtor = sum(item.amount for item in items) < 0
    return cycle.timetable.debtor if is_debtor else cycle.timetable.creditor


def _call(who: int, held: int, required: int) -> Decision:
    notice = messages.CoverCalled(amount_of(held), amount_of(required))
    return Decision(notices=[(who, notice)] if held < required else [])
