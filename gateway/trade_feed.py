"""The trades and statistics channels. Neither names a party (Trading Rules 3.1.12)."""

from collections.abc import Iterator

import msgspec
import numpy as np

from engine.state import NONE
from engine.statistics import summary
from gateway.exchange import Exchange
from gateway.outbox import Outbox
from gateway.subscribers import Subscribers, broadcast, encoded_once
from gateway.ticker import Ticker
from gateway.turns import Errands, paced
from wattbook.log import Entry
from wattbook.messages.market_data import ContractStatistics, PublicTradeRecalled
from wattbook.records import Event, Flag
from wattbook.trades import TradeTerms
from wattbook.units import KW_PER_MW, PRICE_SCALE

STATISTICS_COST = 15
_STATISTICS_AT_ONCE = 250


class TradeFeed:
    def __init__(self, exchange: Exchange, errands: Errands) -> None:
        self.ticker = Subscribers()
        self.statistics = Subscribers()
        self._exchange = exchange
        self._errands = errands
        # Read at once, since the contract may close, and forget them, before the commit.
        self._unsent: dict[int, ContractStatistics] = {}
        self._unread: set[int] = set()  # too many traded at once for that
        self._missed: dict[Outbox, dict[int, msgspec.Raw]] = {}

    def statistics_of(self, key: int) -> ContractStatistics:
        name = self._exchange.in_force.calendar.name(key)
        so_far = summary(self._exchange.engine, key)
        if so_far is None:
            return ContractStatistics(name, 0, 0.0)
        prices = (p / PRICE_SCALE for p in (so_far.last, so_far.high, so_far.low, so_far.average))
        return ContractStatistics(name, so_far.trades, so_far.volume_kw / KW_PER_MW, *prices)

    def _note_statistics(self, key: int) -> None:
        if self.statistics.to_all or key in self.statistics.by_contract:
            self._unsent[key] = self.statistics_of(key)

    def publish_trades(self, entry: Entry) -> None:
        if not (entry.events and (self.ticker or self.statistics)):
            return
        events = Event.array(entry.events)
        (rows,) = np.nonzero(events["flags"] & Flag.AGGRESSOR)
        if not len(rows):
            return
        traded = set(events["contract"][rows].tolist())
        if self.statistics:
            self._note_traded(traded)
        if self.ticker:
            self._tick(
                Ticker(events, rows, self._exchange.in_force.calendar, entry.time_ns), traded
            )

    def _note_traded(self, keys: set[int]) -> None:
        if len(self._unsent) + len(keys) <= _STATISTICS_AT_ONCE:
            for key in keys:
                self._note_statistics(key)
            return
        if not self._unread:
            self._errands.add_later(paced(self._read_late()))
        self._unread |= keys

    def _read_late(self) -> Iterator[int]:
        keys, self._unread = self._unread, set()
        for key in keys:
            if self._exchange.engine.book_row(key) != NONE:
                self._note_statistics(key)
                self.publish_statistics()
            yield STATISTICS_COST + len(self.statistics.to_all) // 4

    def _tick(self, ticker: Ticker, traded: set[int]) -> None:
        subscribers = self.ticker
        for outbox in subscribers.to_all:
            ticker.tell(outbox, None)
        by_name = (subscribers.by_contract.get(key, ()) for key in traded)
        for outbox in set[Outbox]().union(*by_name) - subscribers.to_all:
            ticker.tell(outbox, subscribers.named_by(outbox) & traded)

    def publish_recall(self, trade: TradeTerms, time_ns: int) -> None:
        calendar, key = self._exchange.in_force.calendar, trade.contract
        terms = calendar.name(key), trade.price / PRICE_SCALE, trade.power_kw / KW_PER_MW
        recalled = PublicTradeRecalled(trade.trade_id, *terms, calendar.local(time_ns))
        broadcast(self.ticker.of(key), recalled)
        if self._exchange.engine.book_row(key) != NONE:
            self._note_statistics(key)

    def publish_statistics(self) -> None:
        for key, statistics in self._unsent.items():
            encoded = encoded_once(statistics)
            for outbox in self.statistics.of(key):
                if outbox in self._missed:
                    self._missed[outbox][key] = encoded
                else:
                    outbox.put(encoded)
        self._unsent.clear()

    def fall_behind(self, outbox: Outbox) -> None:
        self._missed.setdefault(outbox, {})

    def catch_up(self, outbox: Outbox) -> None:
        self.publish_statistics()
        for encoded in self._missed.pop(outbox, {}).values():
            outbox.put(encoded)

    def drop_missed(self, outbox: Outbox, keys: list[int]) -> None:
        """Withhold what was saved up of these contracts or, with none given, of all."""
        missed = self._missed.get(outbox, {})
        for key in keys or list(missed):
            missed.pop(key, None)

    def forget(self, outbox: Outbox) -> None:
        self._missed.pop(outbox, None)
