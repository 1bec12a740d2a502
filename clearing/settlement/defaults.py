"""Money owed is held back, and a default is noticed, told and listed (Market Design 11.7)."""

from collections.abc import Iterable

from msgspec import Struct
from sortedcontainers import SortedDict

from clearing.context import Context
from clearing.listing import from_key
from clearing.settlement import ledger
from clearing.settlement.debts import Debt, Invoicer
from clearing.settlement.money import amount_of, cents_of
from risk.accounts import Bar
from risk.funds import EscrowHeld, EscrowMoved, EscrowSettled, OwedSet, StandingSet
from risk.standing import refusal_for
from wattbook.log import Fact
from wattbook.messages import debts as messages
from wattbook.messages.reserves import OfferReserve
from wattbook.paging import Rows, cursor_numbers
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.trades import TradeReversed
from wattbook.units import NEVER

_CREDITORS: tuple[messages.Creditor, ...] = ("operator", "tso")
_REVIEWED_AT_ONCE = 100


class DebtsReviewed(Fact):
    participants: list[int]


class ArrearsSet(Fact):
    """With no invoices, the default is over."""

    participant: int
    since_ns: int
    invoices: list[messages.OverdueInvoice]


class DefaultsState(Struct):
    arrears: dict[int, ArrearsSet] = {}
    to_review: set[int] = set()


class Defaults(Segment[DefaultsState]):
    """The invoicers say whose debts have changed. A tick, before any order, then acts on it."""

    def __init__(self, context: Context) -> None:
        self.state = DefaultsState()
        self._in_force, self._roster, self._funds = context.in_force, context.roster, context.funds
        self.invoicers: list[Invoicer] = []
        self.restored()

    def restored(self) -> None:
        self._arrears = SortedDict(self.state.arrears)

    def debts_changed(self, participant: int) -> None:
        """Part of applying an invoicer's fact."""
        self.state.to_review.add(participant)

    def _means_changed(self, participant: int) -> None:
        """A defaulter may now be able to pay."""
        if participant in self.state.arrears:
            self.state.to_review.add(participant)

    @applies
    def escrow_changed(self, fact: EscrowMoved | EscrowSettled | EscrowHeld) -> None:
        self._means_changed(fact.participant)

    @applies
    def trade_recalled(self, fact: TradeReversed) -> None:
        for party in fact.trade.parties:
            self._means_changed(party.participant)

    @decides
    def refuse_reserves(self, request: OfferReserve, stamp: Stamp) -> Decision:
        """The other markets go by standing. Balancing bids stay, since some are compulsory."""
        refusal = refusal_for(Bar.IN_DEFAULT)
        if refusal and request.quantity and stamp.participant in self.state.arrears:
            raise refusal
        return Decision()

    def next_due_ns(self) -> int:
        return 0 if self.state.to_review else NEVER

    def decide_due(self, stamp: Stamp) -> Decision:
        decision, reviewed = Decision(), []
        for who in sorted(self.state.to_review)[:_REVIEWED_AT_ONCE]:
            payments = (each.collect_overdue(who, stamp) for each in self.invoicers)
            if payment := next(filter(None, payments), None):
                decision.add(payment)
            else:
                decision.add(self._review(who, stamp))
                reviewed.append(who)
        decision.facts.insert(0, DebtsReviewed(reviewed))
        return decision

    def _review(self, who: int, stamp: Stamp) -> Decision:
        debts = [debt for each in self.invoicers for debt in each.debts_of(who)]
        secured = sum(debt.secured for debt in debts)
        owed = sum(debt.cents for debt in debts) - secured
        decision = Decision([OwedSet(who, amount_of(owed), amount_of(secured))])
        before = self.state.arrears.get(who) or ArrearsSet(who, stamp.time_ns, [])
        now = ArrearsSet(who, before.since_ns, _overdue(debts))
        if now != before:
            decision.add(self._change_arrears(before, now))
        return decision

    def _change_arrears(self, before: ArrearsSet, now: ArrearsSet) -> Decision:
        who, bars = now.participant, self._funds.bars(now.participant)
        decision = Decision([now])
        if bool(now.invoices) != bool(before.invoices):
            bars = bars | Bar.IN_DEFAULT if now.invoices else bars & ~Bar.IN_DEFAULT
            decision.facts.append(StandingSet(who, bars))
        for creditor in _CREDITORS:
            was, is_now = (
                _unpaid_cents(each for each in arrears.invoices if each.creditor == creditor)
                for arrears in (before, now)
            )
            if is_now != was:
                memo = f"shortfall of {self._roster.name(who)}"
                legs = ledger.shortfall_legs(creditor, is_now - was)
                decision.facts.append(ledger.Posted(memo, legs))
        return decision

    @applies
    def reviewed(self, fact: DebtsReviewed) -> None:
        self.state.to_review.difference_update(fact.participants)

    @applies
    def arrears_set(self, fact: ArrearsSet) -> None:
        if fact.invoices:
            # The bar takes its orders out, and what they had reserved can then pay.
            self.state.to_review.add(fact.participant)
            self.state.arrears[fact.participant] = self._arrears[fact.participant] = fact
        else:
            del self.state.arrears[fact.participant], self._arrears[fact.participant]

    def describe(self, arrears: ArrearsSet) -> messages.Debtor:
        return messages.Debtor(
            self._roster.name(arrears.participant),
            self._in_force.calendar.local(arrears.since_ns),
            amount_of(_unpaid_cents(arrears.invoices)),
            arrears.invoices,
        )

    @answers
    def list_debtors(self, query: messages.ListDebtors, stamp: Stamp) -> Rows:
        debtors = from_key(self._arrears, *cursor_numbers(query))
        rows = ((who, self.describe(arrears)) for who, arrears in debtors)
        return Rows(messages.Debtors([]), "debtors", rows, query.limit)


def _overdue(debts: list[Debt]) -> list[messages.OverdueInvoice]:
    return [
        messages.OverdueInvoice(debt.creditor, debt.invoice, debt.payment_on, amount_of(debt.cents))
        for debt in debts
        if debt.stage == "overdue" and debt.invoice and debt.payment_on
    ]


def _unpaid_cents(invoices: Iterable[messages.OverdueInvoice]) -> int:
    return sum(cents_of(each.unpaid) for each in invoices)
