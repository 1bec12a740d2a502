"""A double-entry ledger in whole hundredths. Any segment posts to it with a `Posted` fact."""

from collections.abc import Iterable

from msgspec import Struct
from sortedcontainers import SortedDict

from clearing.listing import from_key
from clearing.settlement.money import amount_of, cents_of
from risk.funds import EscrowMoved
from wattbook.errors import InputError
from wattbook.in_force import InForce
from wattbook.log import Fact
from wattbook.messages.settlement import GetLedger, LedgerBalances
from wattbook.paging import BAD_CURSOR, Rows
from wattbook.participants import Roster
from wattbook.segments import Segment, Stamp, answers, applies

BANK, ENERGY, FEES, VAT = "operator:bank", "operator:energy", "operator:fees", "operator:vat"
ROUNDING, CONGESTION = "operator:rounding", "operator:congestion"
ADJUSTMENTS = "operator:adjustments"
TSO_BANK, TSO_VAT = "tso:bank", "tso:vat"


def shortfall_legs(creditor: str, cents: int) -> dict[str, int]:
    """The creditor provides for an overdue debt from its own means, until that is paid."""
    return {f"{creditor}:shortfall": -cents, f"{creditor}:provision": cents}


def escrow_of(name: str) -> str:
    return f"escrow:{name}"


def owed_to(name: str) -> str:
    """Stated, but not yet paid."""
    return f"owed:{name}"


def tso_owes(name: str) -> str:
    return f"tso-owed:{name}"


def cover_of(name: str) -> str:
    return f"cover:{name}"


def accounts_of(name: str) -> tuple[str, ...]:
    return escrow_of(name), owed_to(name), tso_owes(name), cover_of(name)


class Posted(Fact):
    """Hundredths by account; a credit is positive. One that does not balance cannot be made."""

    memo: str
    legs: dict[str, int]

    def __post_init__(self) -> None:
        if excess := sum(self.legs.values()):
            raise ValueError(f"the posting {self.memo!r} is out by {amount_of(excess)}")


def posting_of(fact: EscrowMoved, roster: Roster) -> Posted:
    cents = cents_of(fact.amount)
    legs = {escrow_of(roster.name(fact.participant)): cents, BANK: -cents}
    return Posted("deposit" if cents > 0 else "withdrawal", legs)


class LedgerState(Struct):
    balances: dict[str, int] = {}


class GeneralLedger(Segment[LedgerState]):
    def __init__(self, in_force: InForce, roster: Roster) -> None:
        self.state = LedgerState()
        self._in_force = in_force
        self._roster = roster
        self.restored()

    def restored(self) -> None:
        self._balances = SortedDict(self.state.balances)

    @applies
    def posted(self, fact: Posted) -> None:
        for account, cents in fact.legs.items():
            balance = self.state.balances.get(account, 0) + cents
            self.state.balances[account] = self._balances[account] = balance

    @applies
    def moved(self, fact: EscrowMoved) -> None:
        self.posted(posting_of(fact, self._roster))

    @answers
    def get_ledger(self, query: GetLedger, stamp: Stamp) -> Rows:
        """The cursor is an account's name."""
        shown: Iterable[tuple[str, int]]
        own = () if stamp.participant is None else accounts_of(self._roster.name(stamp.participant))
        if query.cursor is not None and query.cursor not in (own or self._balances):
            raise InputError(BAD_CURSOR)
        if stamp.participant is None:
            shown = from_key(self._balances, query.cursor or "")
        else:
            first = own.index(query.cursor) if query.cursor in own else 0
            shown = [(name, self._balances[name]) for name in own[first:] if name in self._balances]
        rows = ((name, (name, amount_of(cents))) for name, cents in shown)
        reply = LedgerBalances(self._in_force.rules.currency, {})
        return Rows(reply, "balances", rows, query.limit)
