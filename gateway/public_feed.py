"""Market data: taking subscriptions, and handing each entry of the log to the channels."""

from collections.abc import Generator, Iterator
from datetime import timedelta
from typing import TypeAlias

from engine.intraday import ContractsClosed, ContractsListed, OverridesSet, TimetableFollowed
from engine.state import NONE
from gateway.book_streams import JOIN_COST, BookStreams
from gateway.book_views import View
from gateway.exchange import Exchange
from gateway.outbox import Askers, Outbox
from gateway.status_feed import StatusFeed, cost_of_state
from gateway.subscribers import Subscribers, broadcast
from gateway.trade_feed import STATISTICS_COST, TradeFeed
from gateway.turns import SLICE_COST, Errands, Job, Turns, Wait, paced
from wattbook.contracts import Contract
from wattbook.errors import InputError, RefusedError
from wattbook.log import Entry, Fact
from wattbook.messages.base import Reply
from wattbook.messages.market_data import (
    BookSnapshot,
    Channel,
    Subscribe,
    Subscribed,
    Unsubscribe,
)
from wattbook.trades import TradeReversed

# Contracts followed by name on one channel: by one session, and by all of a member's together.
MAX_NAMED_CONTRACTS, MAX_NAMED_BY_A_MEMBER = 2000, 20_000
# Different pairs of depth and interval among a member's sessions. Each is worked out by itself.
MAX_VIEWS = 8
MAX_DAYS_AHEAD = 7
_NAME_COST = 10

# A job that returns what its member is to pay, in units of the rate.
Charged: TypeAlias = Generator[Wait | None, None, int]


class PublicFeed:
    def __init__(self, exchange: Exchange, turns: Turns) -> None:
        self._exchange = exchange
        self._wake = turns.wake
        self._errands = Errands(turns)
        self._books = BookStreams(exchange, self._errands)
        self._trades = TradeFeed(exchange, self._errands)
        self._status = StatusFeed(exchange)
        self._channels: dict[Channel, Subscribers] = {
            "book": Subscribers(),
            "trades": self._trades.ticker,
            "statistics": self._trades.statistics,
            "status": self._status.subscribers,
        }

    def _read_names(self, names: list[str], keys: dict[int, None]) -> Iterator[int]:
        for name in names:
            try:
                keys[self._exchange.in_force.calendar.parse(name).key] = None
            except InputError as error:
                raise RefusedError("unknown_contract", str(error)) from None
            yield _NAME_COST

    def _keys(self, names: list[str]) -> Generator[None, None, list[int]]:
        keys: dict[int, None] = {}
        yield from paced(self._read_names(names, keys))
        return list(keys)

    def _find_still_to_close(self, keys: list[int], kept: set[int]) -> Iterator[int]:
        calendar, now_ns = self._exchange.in_force.calendar, self._exchange.time_ns
        last_day = calendar.day_of(now_ns) + timedelta(MAX_DAYS_AHEAD)
        for key in keys:
            if Contract.from_key(key).day > last_day:
                raise RefusedError(
                    "too_far_ahead",
                    f"{calendar.name(key)} delivers more than {MAX_DAYS_AHEAD} days from now",
                )
            if self._status.state_of(key)[1] > now_ns:
                kept.add(key)
            yield cost_of_state(key)

    def _check_limits(self, outbox: Outbox, request: Subscribe, kept: set[int]) -> None:
        subscribers = self._channels[request.channel]
        more = len(kept - subscribers.named_by(outbox))
        advice = "on a channel; unsubscribe from some, or name none to follow all"
        views = self._books.views_of_member(outbox) | {View(request.depth, request.interval_ms)}
        if len(subscribers.named_by(outbox)) + more > MAX_NAMED_CONTRACTS:
            problem = f"a session names at most {MAX_NAMED_CONTRACTS:,} contracts {advice}"
        elif subscribers.count_of_member(outbox) + more > MAX_NAMED_BY_A_MEMBER:
            problem = f"your sessions name at most {MAX_NAMED_BY_A_MEMBER:,} contracts {advice}"
        elif request.channel == "book" and len(views) > MAX_VIEWS:
            problem = (
                f"your sessions use at most {MAX_VIEWS} different pairs of depth and interval_ms; "
                "use one of those again, or unsubscribe from one"
            )
        else:
            return
        raise RefusedError("too_many_subscriptions", problem)

    def subscribe(self, outbox: Outbox, request: Subscribe) -> Charged:
        """It costs the contracts named, and the messages and levels sent."""
        channel, subscribers, kept = request.channel, self._channels[request.channel], set[int]()
        if channel != "book" and (request.depth or request.interval_ms):
            raise InputError("depth and interval_ms are for the book channel")
        named = yield from self._keys(request.contracts)
        yield from paced(self._find_still_to_close(named, kept))
        if outbox.is_closed:
            return len(named)
        self._check_limits(outbox, request, kept)
        self.round_off()
        self._wake()
        if channel == "book" and not subscribers:
            self._books.note_books()
        for key in kept:
            subscribers.add(outbox, key)
        if not named:
            subscribers.to_all.add(outbox)
        if channel == "book":
            return len(named) + (yield from self._greet_with_books(outbox, request, named, kept))
        outbox.put(Subscribed(channel, request_id=request.request_id))
        keys = []
        if channel == "status":
            keys = named or sorted(self._exchange.intraday.state.listed)
            yield from paced(self._status.greet(outbox, keys))
        elif channel == "statistics":
            keys = named or self._books.contracts()
            yield from paced(self._greet_with_statistics(outbox, keys))
        return len(named) + 1 + len(keys)

    def _greet_with_statistics(self, outbox: Outbox, keys: list[int]) -> Iterator[int]:
        for key in keys:
            self._trades.drop_missed(outbox, [key])
            outbox.put(self._trades.statistics_of(key))
            yield STATISTICS_COST

    def _greet_with_books(
        self, outbox: Outbox, request: Subscribe, named: list[int], kept: set[int]
    ) -> Charged:
        view, request_id = View(request.depth, request.interval_ms), request.request_id
        keys = named or self._books.contracts()
        if not named:
            self._books.join_new_books(outbox, view)
        if not keys:
            outbox.put(Subscribed("book", request_id=request_id))
        levels = paused_at = 0
        for done, key in enumerate(keys, 1):
            if outbox.is_closed:
                break
            more = len(keys) - done
            if key in kept if named else self._exchange.engine.book_row(key) != NONE:
                self._books.publish_changes()
                stream, readers = self._books.join(outbox, key, view), self._books.readers
                levels += yield from readers.send_snapshot(outbox, stream, request_id, more)
            else:
                name = self._exchange.in_force.calendar.name(key)
                outbox.put(BookSnapshot(name, 0, [], [], more, request_id=request_id))
            if (cost := levels + 3 * JOIN_COST * done) > paused_at + SLICE_COST:
                paused_at = cost
                yield None
        return max(len(keys), 1) + levels

    def announce(self, message: Reply) -> None:
        broadcast(self._status.subscribers.of_any(), message)

    def unsubscribe(self, outbox: Outbox, request: Unsubscribe) -> Job:
        keys = yield from self._keys(request.contracts)
        yield from paced(self._leave(outbox, request.channel, keys))

    def _leave(self, outbox: Outbox, channel: Channel, keys: list[int]) -> Iterator[int]:
        """Those contracts or, with none, the whole channel."""
        subscribers = self._channels[channel]
        if not keys:
            subscribers.to_all.discard(outbox)
        if channel == "book" and not keys:
            yield from self._books.leave_all(outbox)
        for key in keys or list(subscribers.named_by(outbox)):
            subscribers.remove(outbox, key)
            if channel == "book" and outbox not in subscribers.to_all:
                self._books.leave(outbox, key)
            yield JOIN_COST
        if channel == "statistics" and outbox not in subscribers.to_all:
            self._trades.drop_missed(outbox, keys)

    def forget(self, outbox: Outbox) -> Job:
        for channel in self._channels:
            yield from paced(self._leave(outbox, channel, []))
        self._books.readers.forget(outbox)
        self._trades.forget(outbox)

    def fall_behind(self, outbox: Outbox) -> None:
        """The outbox's socket takes no data: withhold whatever a later message can replace."""
        self._books.readers.fall_behind(outbox)
        self._trades.fall_behind(outbox)

    def catch_up(self, outbox: Outbox) -> None:
        self._books.readers.catch_up(outbox)
        self._trades.catch_up(outbox)
        self._wake()

    def tell(self, entry: Entry, facts: list[Fact], askers: Askers) -> None:
        self._trades.publish_trades(entry)
        closed: list[int] = []
        contracts_changed = False
        for fact in facts:
            if isinstance(fact, TradeReversed):
                self._trades.publish_recall(fact.trade, entry.time_ns)
            elif isinstance(fact, OverridesSet):
                self._status.announce(fact.overrides)
            elif isinstance(fact, ContractsClosed):
                closed += fact.contracts
            contracts_changed |= isinstance(
                fact, ContractsClosed | ContractsListed | TimetableFollowed
            )
        if self._channels["book"]:
            self._books.follow_books(contracts_changed)
        if contracts_changed:
            self._trades.publish_statistics()
            self._errands.add(paced(self._status.changes(closed)))
            self._errands.add(paced(self._drop_closed(set(closed))))

    def _drop_closed(self, closed: set[int]) -> Iterator[int]:
        """A block closes with any of its periods. One that never opened goes with its day."""
        today = self._exchange.in_force.calendar.day_of(self._exchange.time_ns)
        for key in set[int]().union(*(channel.by_contract for channel in self._channels.values())):
            contract = Contract.from_key(key)
            periods = contract.periods() if closed else []
            if contract.day < today or not closed.isdisjoint(period.key for period in periods):
                yield from self._books.close(key)
                for subscribers in self._channels.values():
                    subscribers.drop_contract(key)
            yield 2 + 2 * len(periods)

    def round_off(self) -> None:
        self._books.publish_changes()
        self._trades.publish_statistics()
