"""The asyncio client."""

import asyncio
import math
import secrets
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from ssl import SSLContext
from typing import Literal, Self, TypeAlias, TypeVar

from msgspec.structs import replace

from wattbook.errors import DisconnectedError, RefusedError, WattbookError
from wattbook.link import Link
from wattbook.local_book import LocalBook
from wattbook.messages import funds, market_data, orders, session
from wattbook.messages.base import Error, Figure, Page, Paged, Private, Reply, Request, SideName
from wattbook.messages.market_data import BookSnapshot, BookUpdate, Channel, Subscribe, Unsubscribe

R = TypeVar("R", bound=Reply)
P = TypeVar("P", bound=Page)
Number: TypeAlias = float | Decimal | str

MAX_UNREAD_EVENTS = 200_000


def _figure(number: Number) -> Figure:
    return str(number) if isinstance(number, Decimal | str) else float(number)


def _optional_figure(number: Number | None) -> Figure | None:
    return None if number is None else _figure(number)


def _new_id() -> str:
    return secrets.token_hex(12)


class Client:
    """A login that reconnects and resumes by itself. Use it in `async with`.

    Private events and market data go to `on_event` if it is given, and otherwise to `events()`.
    With `resume_from`, the private events after that `seq` come first. `reconnect` is True, False,
    or the seconds for which to keep trying. `on_disconnect` acts whenever a connection ends, even
    if the client then connects again. Given several addresses, it finds the leader among them.
    """

    def __init__(
        self,
        url: str | Sequence[str],
        token: str,
        *,
        resume_from: int | None = None,
        on_event: Callable[[Reply], None] | None = None,
        reconnect: bool | float = True,
        ssl: SSLContext | None = None,
        on_disconnect: session.OnDisconnect = "keep",
        on_behalf_of: str | None = None,
    ) -> None:
        self.books: dict[str, LocalBook] = {}
        login = session.Login(
            token, resume_from, on_disconnect=on_disconnect, on_behalf_of=on_behalf_of
        )
        self._link = Link(url, login, ssl, self._received, self._subscribe_again)
        self._reconnect_seconds = math.inf if reconnect is True else float(reconnect)
        self._on_event = on_event or self._keep
        self._unread: deque[Reply] = deque(maxlen=MAX_UNREAD_EVENTS)
        self._has_overflowed = False
        self._has_news = asyncio.Event()
        self._subscriptions: list[Subscribe] = []

    async def __aenter__(self) -> Self:
        self._task = await self._link.start(self._reconnect_seconds)
        self._task.add_done_callback(lambda _: self._has_news.set())
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._link.close()

    @property
    def participant(self) -> str | None:
        return self._link.login.participant

    @property
    def last_seq(self) -> int:
        """The number of the latest private event received."""
        return self._link.last_seq or 0

    def send(self, request: Request) -> asyncio.Future[Reply]:
        """Queue any message. All that are queued in one turn of the loop share a frame.

        The future gives the direct reply, which may be an `Error` or an `OrderRejected`.
        Cancelling it withdraws the message, if that has not yet been sent.
        """
        return self._link.send(request)

    async def request(self, request: Request) -> Reply:
        """Send any message and await its reply. A refusal raises `RefusedError`."""
        reply = await self.send(request)
        if isinstance(reply, Error | orders.OrderRejected):
            raise RefusedError(reply.code, reply.message, reply.rule, reply.retry_after)
        return reply

    async def ask(self, request: Request, expected: type[R]) -> R:
        """`request`, with the type of the reply made known."""
        reply = await self.request(request)
        if not isinstance(reply, expected):
            raise WattbookError(f"expected {expected.__name__}, not {reply!r}")
        return reply

    async def pages(self, query: Paged, expected: type[P], limit: int = 1000) -> AsyncIterator[P]:
        """A list by the page, from the query's `cursor`. Its own `limit`, if any, comes first."""
        query = replace(query, limit=query.limit or limit)
        while True:
            page = await self.ask(query, expected)
            yield page
            if page.next_cursor is None:
                return
            query = replace(query, cursor=page.next_cursor)

    async def order(
        self,
        side: SideName,
        contract: str,
        price: Number,
        quantity: Number,
        client_order_id: str | None = None,
        *,
        execution: orders.ExecutionName | None = None,
        peak_quantity: Number | None = None,
        peak_price_delta: Number | None = None,
        expires_at: datetime | None = None,
    ) -> orders.OrderAccepted:
        order = orders.NewOrder(
            client_order_id or _new_id(),
            contract,
            side,
            _figure(price),
            _figure(quantity),
            execution=execution,
            peak_quantity=_optional_figure(peak_quantity),
            peak_price_delta=_optional_figure(peak_price_delta),
            expires_at=expires_at,
        )
        return await self.ask(order, orders.OrderAccepted)

    async def modify(
        self, client_order_id: str, price: Number, quantity: Number, revision: int | None = None
    ) -> orders.OrderModified:
        change = orders.ModifyOrder(client_order_id, _figure(price), _figure(quantity), revision)
        return await self.ask(change, orders.OrderModified)

    async def cancel(self, client_order_id: str) -> orders.OrderCancelled:
        return await self.ask(orders.CancelOrder(client_order_id), orders.OrderCancelled)

    async def deactivate(self, client_order_id: str) -> orders.OrderDeactivated:
        return await self.ask(orders.DeactivateOrder(client_order_id), orders.OrderDeactivated)

    async def activate(self, client_order_id: str) -> orders.OrderActivated:
        return await self.ask(orders.ActivateOrder(client_order_id), orders.OrderActivated)

    async def basket(
        self,
        legs: Iterable[orders.NewOrder],
        mode: Literal["independent", "all_or_none", "linked"] = "independent",
        basket_id: str | None = None,
    ) -> orders.BasketDone:
        """A refused leg does not raise: it is counted, and its `OrderRejected` is an event."""
        basket = orders.NewBasket(basket_id or _new_id(), list(legs), mode)
        return await self.ask(basket, orders.BasketDone)

    async def mass_quote(
        self, quotes: Iterable[orders.Quote], quote_id: str | None = None
    ) -> orders.MassQuoteDone:
        """Replace your quotes in these contracts. Refused sides are counted, as in `basket`."""
        request = orders.MassQuote(quote_id or _new_id(), list(quotes))
        return await self.ask(request, orders.MassQuoteDone)

    async def mass_cancel(self, contract: str | None = None, zone: str | None = None) -> int:
        """Cancel all your orders, or those in a contract or a zone. Returns how many."""
        return (await self.ask(orders.MassCancel(contract, zone), orders.MassCancelled)).count

    async def open_orders(self) -> list[orders.OpenOrder]:
        return (await self.ask(orders.ListOrders(), orders.Orders)).orders

    async def account(self) -> funds.Account:
        return await self.ask(funds.GetAccount(), funds.Account)

    async def contracts(self, zone: str | None = None) -> list[market_data.ContractInfo]:
        return (await self.ask(market_data.ListContracts(zone), market_data.Contracts)).contracts

    async def market_time(self) -> datetime:
        return (await self.ask(session.GetMarket(), session.Market)).time

    async def subscribe(
        self,
        channel: Channel,
        *contracts: str,
        depth: int | None = None,
        interval_ms: int | None = None,
    ) -> None:
        """Follow these contracts, or all. On return, their books are in `books`."""
        subscription = Subscribe(channel, list(contracts), depth, interval_ms)
        await self.request(subscription)
        # A later view of a book replaces an earlier one, so they are renewed in this order.
        if subscription in self._subscriptions:
            self._subscriptions.remove(subscription)
        self._subscriptions.append(subscription)

    async def unsubscribe(self, channel: Channel, *contracts: str) -> None:
        """Stop following these contracts, or the whole channel, and forget their books."""
        renewed = []
        for each in self._subscriptions:
            if each.channel != channel or (contracts and not each.contracts):
                renewed.append(each)
            elif contracts and (others := [c for c in each.contracts if c not in contracts]):
                renewed.append(replace(each, contracts=others))
        self._subscriptions = renewed
        await self.request(Unsubscribe(channel, list(contracts)))
        if channel == "book":
            for contract in contracts or list(self.books):
                self.books.pop(contract, None)

    async def events(self) -> AsyncIterator[Reply]:
        """Each private event once and in order, with market data in between."""
        while True:
            if self._has_overflowed:
                self._has_overflowed = False
                raise WattbookError(f"over {MAX_UNREAD_EVENTS:,} events were unread: some are lost")
            if self._unread:
                yield self._unread.popleft()
            elif self._task.done():
                if self._task.cancelled():
                    return
                raise self._link.failure or DisconnectedError("the connection is gone")
            else:
                self._has_news.clear()
                await self._has_news.wait()

    def _keep(self, event: Reply) -> None:
        self._has_overflowed |= len(self._unread) == MAX_UNREAD_EVENTS
        self._unread.append(event)
        self._has_news.set()

    def _received(self, message: Reply) -> None:
        if isinstance(message, BookSnapshot):
            self.books.setdefault(message.contract, LocalBook(message)).reset(message)
        elif isinstance(message, BookUpdate):
            self._update_book(message)
        elif isinstance(message, market_data.ContractStatus) and message.status == "closed":
            self.books.pop(message.contract, None)
        elif message.request_id is not None and not (isinstance(message, Private) and message.seq):
            return
        self._on_event(message)

    def _update_book(self, update: BookUpdate) -> None:
        book = self.books.get(update.contract)
        if book is not None and book.is_current:
            book.apply(update)
            if not book.is_current:
                self._subscribe_again()

    def _subscribe_again(self) -> None:
        for book in self.books.values():
            book.is_current = False
        for subscription in self._subscriptions:
            self.send(subscription)
