"""Queries about the trades that the kernel still holds on its tape."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from engine.engine import Engine
from engine.state import TAPE_LENGTH
from wattbook.in_force import InForce
from wattbook.messages.base import SideName
from wattbook.messages.market_data import ListTrades, RecentTrade, TradeList
from wattbook.paging import Rows, cursor_numbers
from wattbook.segments import Segment, Stamp, Stateless, answers
from wattbook.units import KW_PER_MW, PRICE_SCALE

MOST_TRADES = 500
# It divides the tape's length, so that no stretch runs round the tape's end.
_STRETCH = TAPE_LENGTH // 32


class RecentTrades(Segment[Stateless]):
    def __init__(self, in_force: InForce, engine: Engine) -> None:
        self.state = Stateless()
        self._in_force = in_force
        self._core = engine.core

    @answers
    def list_trades(self, query: ListTrades, stamp: Stamp) -> Rows:
        """A trade with oneself is two rows, so a cursor holds a trade and which of its rows."""
        first_id, first_row = cursor_numbers(query, 2)
        latest = self._latest(query, stamp.participant, first_id)
        rows = (
            (f"{shown.trade_id}.{row}", shown)
            for trade in latest
            for row, shown in enumerate(self._shown(trade, query, stamp.participant))
            if (shown.trade_id, row) >= (first_id, first_row)
        )
        return Rows(TradeList([]), "trades", rows, query.limit)

    def _latest(self, query: ListTrades, who: int | None, first_id: int) -> list[Any]:
        """Copies of the trades, oldest first. The tape is read backwards, and only far enough."""
        key = None if query.contract is None else self._in_force.calendar.parse(query.contract).key
        end_id = self._core.counters.last_trade_id + 1
        first_id, tape = max(first_id, end_id - TAPE_LENGTH, 1), self._core.tape.array
        found: list[Any] = []
        while end_id > first_id and len(found) < MOST_TRADES:
            start_id = max((end_id - 1) // _STRETCH * _STRETCH, first_id)
            stretch = tape[start_id % TAPE_LENGTH :][: end_id - start_id]
            wanted = stretch["recalled"] == 0
            if key is not None:
                wanted &= stretch["contract"] == key
            if query.own:
                wanted &= (stretch["buyer"] == who) | (stretch["seller"] == who)
            found[:0] = stretch[np.flatnonzero(wanted)[len(found) - MOST_TRADES :]]
            end_id = start_id
        return found

    def _shown(self, trade: Any, query: ListTrades, who: int | None) -> Iterator[RecentTrade]:
        calendar = self._in_force.calendar
        parties: dict[SideName, int] = {"buy": trade["buyer"], "sell": trade["seller"]}
        own = [side for side, party in parties.items() if party == who]
        for side in own if query.own else [None]:
            yield RecentTrade(
                int(trade["trade_id"]),
                calendar.name(int(trade["contract"])),
                int(trade["price"]) / PRICE_SCALE,
                int(trade["power_kw"]) / KW_PER_MW,
                calendar.local(int(trade["time_ns"])),
                side,
            )
