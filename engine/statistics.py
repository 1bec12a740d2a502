"""Reading a contract's statistics, and correcting them after a recall."""

from typing import NamedTuple

from engine.engine import Engine
from engine.state import NONE, TAPE_LENGTH, TapeTrade
from risk.accounts import CARRY
from wattbook.trades import TradeTerms


class Summary(NamedTuple):
    """Prices in hundredths. The average is weighted by volume, and a half rounds up."""

    trades: int
    volume_kw: int
    last: int
    high: int
    low: int
    average: int


def summary(engine: Engine, contract: int) -> Summary | None:
    """None if the contract is closed or has no trades."""
    row = engine.book_row(contract)
    so_far = engine.core.statistics[row]
    if row == NONE or so_far.trades == 0:
        return None
    turnover = so_far.turnover_carries * CARRY + so_far.turnover
    average = (2 * turnover + so_far.volume_kw) // (2 * so_far.volume_kw)
    return Summary(so_far.trades, so_far.volume_kw, so_far.last, so_far.high, so_far.low, average)


def take_back(engine: Engine, trade: TradeTerms) -> None:
    """A trade that has left the tape meanwhile stays in the last, highest and lowest price."""
    core, row = engine.core, engine.book_row(trade.contract)
    if core.tape[trade.trade_id % TAPE_LENGTH].trade_id == trade.trade_id:
        core.tape[trade.trade_id % TAPE_LENGTH].recalled = 1
    so_far = core.statistics[row]
    # A contract that closed and opened again has forgotten its earlier trades.
    if row == NONE or trade.trade_id <= so_far.opened_after_trade:
        return
    so_far.trades -= 1
    so_far.volume_kw -= trade.power_kw
    turnover = so_far.turnover_carries * CARRY + so_far.turnover - trade.price * trade.power_kw
    so_far.turnover_carries, so_far.turnover = divmod(turnover, CARRY)
    tape = TapeTrade.array(core.tape.head(core.counters.last_trade_id + 1))
    standing = (tape["recalled"] == 0) & (tape["trade_id"] > so_far.opened_after_trade)
    standing &= tape["contract"] == trade.contract
    prices = [so_far.firm_high, so_far.firm_low, so_far.firm_last] if so_far.firm_trades else []
    if len(on_tape := tape["price"][standing]):
        latest = on_tape[tape["trade_id"][standing].argmax()]
        prices += map(int, (on_tape.max(), on_tape.min(), latest))
    if prices:
        so_far.last, so_far.high, so_far.low = prices[-1], max(prices), min(prices)
