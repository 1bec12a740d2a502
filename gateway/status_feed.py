"""The status channel: each contract's state, and notice of maintenance and late openings."""

from collections.abc import Iterator

from engine.timetable import Overrides
from gateway.exchange import Exchange
from gateway.outbox import Outbox
from gateway.subscribers import Subscribers, broadcast
from gateway.timetable_news import TimetableNews
from wattbook.contracts import Contract
from wattbook.messages.market_data import ContractStatus, Status

# A block is in the first of these states that any of its periods is in.
_PRECEDENCE: tuple[Status, ...] = ("closed", "halted", "maintenance", "open")


def cost_of_state(key: int) -> int:
    contract = Contract.from_key(key)
    return 10 * (contract.last - contract.first + 1)


class StatusFeed:
    def __init__(self, exchange: Exchange) -> None:
        self.subscribers = Subscribers()
        self._exchange = exchange
        self._told: dict[int, tuple[Status, int]] = {}
        self._changes_waiting = 0
        self._news = TimetableNews(exchange)

    def state_of(self, key: int) -> tuple[Status, int]:
        """A contract's status, and when its gate closes."""
        listed, timetable = self._exchange.intraday.state.listed, self._exchange.intraday.timetable
        if key in listed:
            return listed[key].status, listed[key].closes_ns
        periods = Contract.from_key(key).periods()
        listings = [listed.get(period.key) or timetable.listing(period) for period in periods]
        states = {each.status if each.contract in listed else "closed" for each in listings}
        status = next(status for status in _PRECEDENCE if status in states)
        return status, min(each.closes_ns for each in listings)

    def _message(self, key: int, status: Status, closes_ns: int) -> ContractStatus:
        calendar = self._exchange.in_force.calendar
        return ContractStatus(calendar.name(key), status, calendar.local(closes_ns))

    def greet(self, outbox: Outbox, keys: list[int]) -> Iterator[int]:
        """Tell a new subscriber how things stand, in steps."""
        for key in keys:
            state = self.state_of(key)
            outbox.put(self._message(key, *state))
            is_followed = key in self.subscribers.by_contract or state[0] != "closed"
            # Earlier subscribers may be yet to hear of this state.
            if is_followed and not self._changes_waiting:
                self._told[key] = state
            yield cost_of_state(key)
        for notice in self._news.standing():
            outbox.put(notice)
            yield 1

    def changes(self, closed: list[int]) -> Iterator[int]:
        """The steps that tell of each contract whose state has changed."""
        self._changes_waiting += 1
        return self._publish_changes(closed)

    def _publish_changes(self, closed: list[int]) -> Iterator[int]:
        subscribers, told, self._told = self.subscribers, self._told, {}
        periods = {*self._exchange.intraday.state.listed, *closed} if subscribers.to_all else set()
        for key in sorted({*periods, *subscribers.by_contract}):
            state = self._told[key] = self.state_of(key)
            if state != told.get(key):
                by_name = subscribers.by_contract.get(key, set())
                audience = subscribers.of(key) if key in periods else by_name
                broadcast(audience, self._message(key, *state))
                yield len(audience) // 4
            yield cost_of_state(key)
        self._changes_waiting -= 1

    def announce(self, overrides: Overrides) -> None:
        for notice in self._news.changes(overrides):
            broadcast(self.subscribers.of_any(), notice)
