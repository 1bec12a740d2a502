"""One entry's trades as the public sees them. They stay records until a socket wants them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from gateway.outbox import Deferred, Outbox, Written
from gateway.subscribers import encoded_once
from wattbook.calendar import Calendar
from wattbook.messages.market_data import PublicTrade
from wattbook.rendering import SIDE_NAMES
from wattbook.units import KW_PER_MW, PRICE_SCALE

TRADES_A_SLICE = 400
_COLUMNS = ["trade_id", "contract", "price", "power_kw", "side"]
_WRITTEN_TRADE_BYTES = 160


class Ticker:
    """Each slice is written once, for whichever subscriber comes to it first."""

    def __init__(
        self, events: NDArray[Any], rows: NDArray[np.intp], calendar: Calendar, time_ns: int
    ) -> None:
        """`rows` are those of the events that are the aggressors' trades."""
        self._count = len(rows)
        self._columns = [events[name][rows] for name in _COLUMNS]
        self._calendar, self._time = calendar, calendar.local(time_ns)
        self._slices: dict[int, list[tuple[int, msgspec.Raw]]] = {}
        self._joined: dict[int, list[Written]] = {}

    def tell(self, outbox: Outbox, contracts: set[int] | None) -> None:
        """Of the trades in these contracts, or of all."""
        if self._count <= TRADES_A_SLICE:
            outbox.put_all(self._part(0, contracts))
        else:
            held_bytes = self._count * _WRITTEN_TRADE_BYTES
            outbox.put(Deferred(held_bytes, partial(self._parts, contracts)))

    def _parts(self, contracts: set[int] | None, outbox: Outbox) -> Iterator[list[Written]]:
        for start in range(0, self._count, TRADES_A_SLICE):
            yield self._part(start, contracts)

    def _part(self, start: int, contracts: set[int] | None) -> list[Written]:
        if start not in self._slices:
            columns = (each[start : start + TRADES_A_SLICE].tolist() for each in self._columns)
            trades = zip(*columns, strict=True)
            self._slices[start] = [(trade[1], self._written(*trade)) for trade in trades]
        messages = self._slices[start]
        if contracts is not None or len(messages) == 1:
            return [text for key, text in messages if contracts is None or key in contracts]
        if start not in self._joined:
            self._joined[start] = [b",".join([text for _, text in messages])]
        return self._joined[start]

    def _written(
        self, trade_id: int, key: int, price: int, power_kw: int, side: int
    ) -> msgspec.Raw:
        terms = self._calendar.name(key), price / PRICE_SCALE, power_kw / KW_PER_MW
        return encoded_once(PublicTrade(trade_id, *terms, SIDE_NAMES[side], self._time))
