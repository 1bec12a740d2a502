"""The checks of Trading Rules 3.5.4 that concern a participant, and the bookkeeping behind them."""

from compiled.jit import kernel
from compiled.tables import Table
from risk.accounts import CARRY, Account, Bar, Position
from wattbook.records import Reason, Refusal, Side

# A refusal, what the order needed, and what was allowed.
Verdict = tuple[Refusal, int, int]
PASSED: Verdict = (Refusal.NONE, 0, 0)


@kernel
def price_paid(side: int, price: int) -> int:
    """What this side pays per MWh. A seller pays only at a negative price."""
    return price if side == Side.BUY else -price


@kernel
def escrow_needed(side: int, price: int, fee: int, kw_quarters: int) -> int:
    return (max(price_paid(side, price), 0) + fee) * kw_quarters


@kernel
def check_standing(account: Account) -> Verdict:
    if account.bars == 0:
        return PASSED
    if account.bars & Bar.NO_IMBALANCE_AGREEMENT:
        return Refusal.NO_IMBALANCE_AGREEMENT, 0, 0
    if account.bars & (Bar.ACCESS_CLOSED.value | Bar.SUSPENDED_FOR_SALES.value):
        return Refusal.ACCESS_CLOSED, 0, 0
    if account.bars & Bar.NO_MARKET_AGREEMENT:
        return Refusal.NO_MARKET_AGREEMENT, 0, 0
    return Refusal.IN_DEFAULT, 0, 0


@kernel
def check_money(account: Account, needed: int, held: int) -> Verdict:
    """Can an order that now holds `held` take `needed`? Taking no more than before always can."""
    committed = account.spent + account.reserved - held
    if needed > max(account.cover - committed, held):
        return Refusal.INSUFFICIENT_FUNDS, needed, account.cover - committed
    if needed > max(account.trade_limit - committed, held):
        return Refusal.TRADE_LIMIT_EXCEEDED, needed, account.trade_limit - committed
    return PASSED


@kernel
def check_sale(
    positions: Table[Position], first: int, count: int, power_kw: int, held_kw: int
) -> Verdict:
    """Can an order that now offers `held_kw` offer `power_kw`, in each of these periods?"""
    for row in range(first, first + count):
        position = positions[row]
        if position.sale_ceiling_kw:
            committed_kw = position.net_sold_kw + position.offered_kw - held_kw
            room_kw = position.sale_ceiling_kw - 1 - committed_kw
            if power_kw > max(room_kw, held_kw):
                return Refusal.SALE_LIMIT_EXCEEDED, power_kw, room_kw
    return PASSED


@kernel
def money_limit_passed(account: Account) -> Reason:
    """Which limit, if any, the trades and open orders together are past."""
    committed = account.spent + account.reserved
    if committed > account.cover:
        return Reason.MONEY_OWED
    return Reason.TRADE_LIMIT if committed > account.trade_limit else Reason.NONE


@kernel
def is_oversold(positions: Table[Position], first: int, count: int) -> bool:
    """Are net sales and open sell orders together past the limit, in any of these periods?"""
    for row in range(first, first + count):
        position = positions[row]
        if 0 < position.sale_ceiling_kw <= position.net_sold_kw + position.offered_kw:
            return True
    return False


@kernel
def add_offered(positions: Table[Position], first: int, count: int, power_kw: int) -> None:
    for row in range(first, first + count):
        positions[row].offered_kw += power_kw


@kernel
def add_sold(positions: Table[Position], first: int, count: int, power_kw: int) -> None:
    for row in range(first, first + count):
        positions[row].net_sold_kw += power_kw
        positions[row].sold_kw += max(power_kw, 0)


@kernel
def charge(account: Account, side: int, price: int, fee: int, kw_quarters: int) -> None:
    """Book one side of a trade. A negative quantity takes it back."""
    account.spent += escrow_needed(side, price, fee, kw_quarters)
    account.fees += fee * kw_quarters
    earned = account.earned + max(-price_paid(side, price), 0) * kw_quarters
    account.earned_carries += earned // CARRY
    account.earned = earned % CARRY
