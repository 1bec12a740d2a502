"""Escrow, limits and the right to trade."""

from wattbook.messages.base import (
    OPERATORS,
    OPERATORS_AND_TSO,
    PARTICIPANTS,
    Amount,
    Name,
    Query,
    Reply,
    Request,
    Timed,
)


class GetAccount(Query):
    """Ask for an escrow account: your own or, as the operator, anyone's."""

    roles = PARTICIPANTS | OPERATORS
    participant: Name | None = None


class Account(Reply):
    """An escrow account, exact and with VAT. `available` is `balance` less `reserved`.

    Purchases and fees leave `balance` as they trade. Sales gather in `receivable`, and join the
    balance when their day is paid. `owed` is any other debt. It cannot be withdrawn. It is
    `reserved` too, as far as the balance goes, unless it is not yet invoiced and cover backs it.
    """

    participant: str
    currency: str
    balance: Amount
    reserved: Amount
    available: Amount
    receivable: Amount
    trade_limit: Amount | None
    barred: list[str] = []  # each condition of Trading Rules 3.5.4(1) to (3) that fails
    owed: Amount = Amount(0)


class Deposit(Request):
    """Add money to a participant's escrow."""

    participant: Name
    amount: Amount


class Withdraw(Request):
    """Pay money out of a participant's escrow, never what is reserved or owed."""

    participant: Name
    amount: Amount


class SetTradeLimit(Timed):
    """Cap what a participant may commit intraday on unpaid days. No amount lifts the cap."""

    participant: Name
    amount: Amount | None = None


class SetSaleLimit(Timed):
    """Cap a participant's net intraday sales in each period of a contract, in MW.

    With no quantity, lift the cap.
    """

    roles = OPERATORS_AND_TSO
    participant: Name
    contract: str
    quantity: Amount | None = None


class SetStanding(Timed):
    """Record which of the conditions 3.5.4(1) to (3) a participant meets or fails."""

    participant: Name
    imbalance_agreement: bool | None = None
    access: bool | None = None
    market_agreement: bool | None = None


class SuspendParticipant(Timed):
    """Close a participant's access to the market, and deactivate its orders."""

    participant: Name


class ReinstateParticipant(Timed):
    """Open a participant's access again. Its orders stay inactive until it activates them."""

    participant: Name
