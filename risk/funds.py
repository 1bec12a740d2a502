"""Escrow accounts and trade limits: the exact money behind the kernel's `Account` records."""

from collections.abc import Callable
from datetime import date
from decimal import Decimal

from msgspec import Struct

from risk.accounts import CARRY, NO_TRADE_LIMIT, Account, Bar
from wattbook import units
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import InForce, RulesAdopted
from wattbook.log import Fact
from wattbook.messages import funds as messages
from wattbook.participants import ParticipantRegistered, Roster
from wattbook.rulebook import Rulebook
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.units import EXACT, MAX_BALANCE


class EscrowMoved(Fact):
    participant: int
    amount: Decimal


class TradeLimitSet(Fact):
    participant: int
    amount: Decimal | None


class StandingSet(Fact):
    participant: int
    bars: int


class TradesFinal(Fact):
    """A delivery day with intraday trades has ended, so none can be added or recalled."""

    day: date


class Taken(Struct):
    """The money units that one day's trades in one market have cost and earned."""

    is_intraday: bool = False
    spent: int = 0
    earned: int = 0
    fees: int = 0  # part of `spent`


class EscrowSettled(Fact):
    """An invoice is paid: its rounded amount takes the place of these exact units."""

    participant: int
    amount: Decimal
    taken: list[Taken]


class EscrowHeld(Fact):
    """Another market than the intraday one reserves so many money units more, or fewer."""

    participant: int
    change: int


class Charged(Fact):
    """What another market's trades cost and earn, in money units."""

    participant: int
    spent: int
    earned: int


class OwedSet(Fact):
    """A participant's debts beyond its covered trades. See `Escrow`."""

    participant: int
    owed: Decimal
    secured: Decimal


class Escrow(Struct):
    cash: Decimal = Decimal(0)  # deposits, withdrawals and paid invoices
    trade_limit: Decimal | None = None
    # The other markets' money units. They count against the escrow, but not the trade limit.
    held: int = 0
    spent: int = 0
    earned: int = 0
    owed: Decimal = Decimal(0)  # it can be neither traded with nor withdrawn
    # A further debt, not yet invoiced, that security cover backs. It cannot be withdrawn.
    secured: Decimal = Decimal(0)


class FundsState(Struct):
    escrows: list[Escrow] = []


def checked_amount(amount: Decimal, least: Decimal = units.CENT) -> Decimal:
    units.whole(amount, 100, "an amount")
    if not least <= amount <= MAX_BALANCE:
        raise InputError(f"an amount must be from {least} to {MAX_BALANCE:,}, not {amount}")
    return units.tidy(amount)


class Funds(Segment[FundsState]):
    def __init__(
        self, in_force: InForce, roster: Roster, account: Callable[[int], Account]
    ) -> None:
        self.state = FundsState()
        self._in_force = in_force
        self._roster = roster
        self._account = account
        self._vat_percent: Decimal | None = None  # under which every cover was worked out
        in_force.checks.append(self._check_vat)

    def restored(self) -> None:
        self._vat_percent = self._in_force.rules.vat_percent

    def _with_vat(self, money_units: int) -> Decimal:
        return units.money(money_units, self._in_force.rules.vat_percent)

    def _update_cover(self, participant: int) -> None:
        escrow, account = self.state.escrows[participant], self._account(participant)
        vat_percent = self._in_force.rules.vat_percent
        own_cash = EXACT.subtract(escrow.cash, escrow.owed)
        cover = units.units_covered_by(max(-MAX_BALANCE, min(own_cash, MAX_BALANCE)), vat_percent)
        account.cover = cover - escrow.held - escrow.spent
        account.trade_limit = NO_TRADE_LIMIT
        if escrow.trade_limit is not None:
            account.trade_limit = units.units_covered_by(escrow.trade_limit, vat_percent)

    def free_units(self, participant: int) -> int:
        account = self._account(participant)
        return account.cover - account.spent - account.reserved

    def bars(self, participant: int) -> int:
        return self._account(participant).bars

    @applies
    def held(self, fact: EscrowHeld) -> None:
        self.state.escrows[fact.participant].held += fact.change
        self._update_cover(fact.participant)

    @applies
    def charged(self, fact: Charged) -> None:
        escrow = self.state.escrows[fact.participant]
        escrow.spent += fact.spent
        escrow.earned += fact.earned
        self._update_cover(fact.participant)

    @applies
    def owed_set(self, fact: OwedSet) -> None:
        escrow = self.state.escrows[fact.participant]
        escrow.owed, escrow.secured = fact.owed, fact.secured
        self._update_cover(fact.participant)

    def unreserved(self, participant: int) -> Decimal:
        """What trades and orders leave of the escrow. Debts are paid from it."""
        escrow, account = self.state.escrows[participant], self._account(participant)
        taken = account.spent + escrow.spent + account.reserved + escrow.held
        return EXACT.subtract(escrow.cash, self._with_vat(taken))

    def statement(self, participant: int) -> messages.Account:
        escrow, account = self.state.escrows[participant], self._account(participant)
        balance = EXACT.subtract(escrow.cash, self._with_vat(account.spent + escrow.spent))
        for_orders = self._with_vat(account.reserved + escrow.held)
        for_debts = min(escrow.owed, max(self.unreserved(participant), Decimal(0)))
        reserved = units.tidy(EXACT.add(for_orders, for_debts))
        return messages.Account(
            participant=self._roster.name(participant),
            currency=self._in_force.rules.currency,
            balance=units.tidy(balance),
            reserved=reserved,
            available=units.tidy(EXACT.subtract(balance, reserved)),
            receivable=self._with_vat(
                account.earned_carries * CARRY + account.earned + escrow.earned
            ),
            trade_limit=escrow.trade_limit,
            barred=[bar.name.lower() for bar in Bar if account.bars & bar],
            owed=units.tidy(escrow.owed + escrow.secured),
        )

    @answers
    def get_account(self, query: messages.GetAccount, stamp: Stamp) -> messages.Account:
        return self.statement(self._roster.subject(query.participant, stamp))

    @applies
    def registered(self, fact: ParticipantRegistered) -> None:
        self.state.escrows.append(Escrow())
        self._update_cover(fact.number)

    @decides
    def deposit(self, request: messages.Deposit, stamp: Stamp) -> Decision:
        participant = self._roster.number(request.participant)
        amount = checked_amount(request.amount)
        if self.state.escrows[participant].cash + amount > MAX_BALANCE:
            raise InputError(f"an escrow account holds at most {MAX_BALANCE:,}")
        return Decision([EscrowMoved(participant, amount)])

    @decides
    def withdraw(self, request: messages.Withdraw, stamp: Stamp) -> Decision:
        participant = self._roster.number(request.participant)
        amount, account = checked_amount(request.amount), self.statement(participant)
        free = EXACT.subtract(self.unreserved(participant), account.owed)
        if amount > free:
            problem = f"only {max(units.cents_down(free), 0):,} {account.currency} is free"
            if account.owed:
                problem += f", since {account.owed:,} is owed"
            rule = "Market Design 11.7" if account.owed else "3.5.4(5)"
            raise RefusedError("insufficient_funds", problem, rule)
        return Decision([EscrowMoved(participant, -amount)])

    @applies
    def moved(self, fact: EscrowMoved) -> None:
        escrow = self.state.escrows[fact.participant]
        escrow.cash = EXACT.add(escrow.cash, fact.amount)
        self._update_cover(fact.participant)

    @decides
    def set_trade_limit(self, request: messages.SetTradeLimit, stamp: Stamp) -> Decision:
        amount = None if request.amount is None else checked_amount(request.amount, Decimal(0))
        return Decision([TradeLimitSet(self._roster.number(request.participant), amount)])

    @applies
    def trade_limit_set(self, fact: TradeLimitSet) -> None:
        self.state.escrows[fact.participant].trade_limit = fact.amount
        self._update_cover(fact.participant)

    @decides
    def set_standing(self, request: messages.SetStanding, stamp: Stamp) -> Decision:
        participant = self._roster.number(request.participant)
        bars = self._account(participant).bars
        for bar, is_met in (
            (Bar.NO_IMBALANCE_AGREEMENT, request.imbalance_agreement),
            (Bar.ACCESS_CLOSED, request.access),
            (Bar.NO_MARKET_AGREEMENT, request.market_agreement),
        ):
            if is_met is not None:
                bars = bars & ~bar if is_met else bars | bar
        return Decision([StandingSet(participant, bars)])

    @decides
    def suspend(self, request: messages.SuspendParticipant, stamp: Stamp) -> Decision:
        return self.set_standing(messages.SetStanding(request.participant, access=False), stamp)

    @decides
    def reinstate(self, request: messages.ReinstateParticipant, stamp: Stamp) -> Decision:
        return self.set_standing(messages.SetStanding(request.participant, access=True), stamp)

    @applies
    def standing_set(self, fact: StandingSet) -> None:
        self._account(fact.participant).bars = fact.bars

    @applies
    def settled(self, fact: EscrowSettled) -> None:
        escrow, account = self.state.escrows[fact.participant], self._account(fact.participant)
        escrow.cash = EXACT.add(escrow.cash, fact.amount)
        for taken in fact.taken:
            if taken.is_intraday:
                account.spent -= taken.spent
                account.fees -= taken.fees
                earned = account.earned_carries * CARRY + account.earned - taken.earned
                account.earned_carries, account.earned = divmod(earned, CARRY)
            else:
                escrow.spent -= taken.spent
                escrow.earned -= taken.earned
        self._update_cover(fact.participant)

    def _check_vat(self, rules: Rulebook) -> None:
        """Accounts are kept before VAT, so a new rate would change what is already owed."""
        if rules.vat_percent == self._in_force.rules.vat_percent:
            return
        accounts = map(self._account, range(len(self.state.escrows)))
        in_use = any(a.spent or a.earned or a.earned_carries or a.reserved for a in accounts)
        in_use |= any(e.held or e.spent or e.earned for e in self.state.escrows)
        if in_use:
            raise RefusedError(
                "incompatible_rules",
                "VAT can change only after a settlement of every traded day, with no open orders",
            )

    @applies
    def rules_adopted(self, fact: RulesAdopted) -> None:
        if fact.rules.vat_percent != self._vat_percent:
            self._vat_percent = fact.rules.vat_percent
            for participant in range(len(self.state.escrows)):
                self._update_cover(participant)
