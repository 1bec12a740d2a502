"""Public, anonymous market data (Trading Rules 3.1.12)."""

from datetime import date
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from wattbook.messages.base import EVERYONE, ContractName, Page, Paged, Query, Reply, SideName, Time

Channel: TypeAlias = Literal["book", "trades", "status", "statistics"]
Levels: TypeAlias = list[tuple[float, float]]
ContractNames: TypeAlias = Annotated[list[str], Meta(max_length=1000)]
Status: TypeAlias = Literal["open", "halted", "maintenance", "closed"]


class Subscribe(Query):
    """Follow a channel. With no `contracts`, follow them all, those that open later too.

    The `book` channel answers with a snapshot of each contract, the others with `subscribed`.
    A book may be cut to its best `depth` levels a side, and to one update in `interval_ms`.
    Subscribing to a book again replaces your view of it.
    """

    roles = EVERYONE
    channel: Channel
    contracts: ContractNames = []
    depth: Annotated[int, Meta(ge=1, le=100)] | None = None
    interval_ms: Annotated[int, Meta(ge=10, le=60_000)] | None = None


class Subscribed(Reply):
    """The subscription has begun."""

    channel: Channel


class Unsubscribe(Query):
    """Stop following these contracts or, with none given, the whole channel."""

    roles = EVERYONE
    channel: Channel
    contracts: ContractNames = []


class BookSnapshot(Reply):
    """Your view of a book as `[price, quantity]`, best first. It replaces whatever you had.

    `more` counts the snapshots still to come in answer to the same request.
    """

    contract: str
    revision: int
    bids: Levels
    asks: Levels
    more: int = 0


class BookUpdate(Reply):
    """The levels that changed, each with its new quantity; 0 removes it.

    `revision` is one more than that of the contract's previous snapshot or update.
    """

    contract: str
    revision: int
    bids: Levels
    asks: Levels
    time: Time


class PublicTrade(Reply):
    """A trade, without its parties. `aggressor` is the side of the incoming order."""

    trade_id: int
    contract: str
    price: float
    quantity: float
    aggressor: SideName
    time: Time


class PublicTradeRecalled(Reply):
    """An earlier trade has been reversed, and no longer counts."""

    trade_id: int
    contract: str
    price: float
    quantity: float
    time: Time


class ContractStatistics(Reply):
    """A contract's trades so far. `average` is weighted by volume; no trades, no prices."""

    contract: str
    trades: int
    volume: float
    last: float | None = None
    high: float | None = None
    low: float | None = None
    average: float | None = None


class MarketNotice(Reply):
    """Maintenance from `starts_at` to `ends_at`, or a delivery `day` that `opens_at` a later time.

    It comes again with `called_off` if it is withdrawn (Trading Rules 3.5.1 and 3.5.2).
    """

    subject: Literal["maintenance", "late_opening"]
    starts_at: Time | None = None
    ends_at: Time | None = None
    day: date | None = None
    opens_at: Time | None = None
    called_off: bool = False


class ContractStatus(Reply):
    """A contract's state: sent on subscribing, and whenever it changes."""

    contract: str
    status: Status
    closes_at: Time


class ListContracts(Paged):
    """Ask for the single-period contracts that are open, in order of delivery."""

    roles = EVERYONE
    zone: str | None = None


class ContractInfo(Struct):
    contract: str
    contract_id: int  # the number that stands for it in binary records
    status: Status
    delivery_start: Time
    delivery_end: Time
    closes_at: Time
    min_price: float
    max_price: float


class Contracts(Page):
    """The open contracts."""

    contracts: list[ContractInfo]


class ListTrades(Paged):
    """Ask for the last 500 trades, in one contract or in all, of the market's last 262,144.

    With `own`, only yours, each with your `side`. Recalled trades are left out.
    """

    roles = EVERYONE
    contract: ContractName | None = None
    own: bool = False


class RecentTrade(Struct, omit_defaults=True):
    trade_id: int
    contract: str
    price: float
    quantity: float
    time: Time
    side: SideName | None = None


class TradeList(Page):
    """Oldest first."""

    trades: list[RecentTrade]
