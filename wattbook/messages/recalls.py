"""Recalling a trade that was made in error."""

from typing import Annotated

from msgspec import Meta, Struct

from wattbook.messages.base import (
    OPERATORS,
    TRADERS,
    Page,
    Paged,
    Private,
    Request,
    SideName,
    Time,
)


class RequestRecall(Request):
    """Ask the operator to reverse one of your trades, within the rulebook's `recall_minutes`.

    The operator may open a recall of any trade, without that limit.
    """

    roles = TRADERS | OPERATORS
    trade_id: int
    reason: Annotated[str, Meta(max_length=500)] = ""


class DecideRecall(Request):
    """Approve or decline a recall. One that is open when its delivery begins lapses."""

    trade_id: int
    approve: bool


class ListRecalls(Paged):
    """List the recalls that wait for a decision."""


class PendingRecall(Struct):
    trade_id: int
    contract: str
    price: float
    quantity: float
    buyer: str
    seller: str
    traded_at: Time
    asked_by: str | None
    reason: str


class Recalls(Page):
    """The recalls that wait for a decision."""

    recalls: list[PendingRecall]


class _OwnTrade(Private):
    trade_id: int
    order_id: int
    contract: str
    side: SideName
    price: float
    quantity: float


class RecallRequested(_OwnTrade):
    """A recall of your trade waits for the operator's decision. The trade stands meanwhile."""


class RecallDeclined(_OwnTrade):
    """The trade stands. The recall has `lapsed` if delivery began before any decision."""

    lapsed: bool = False


class TradeRecalled(_OwnTrade):
    """The trade is reversed, with its money, fee and position. The order does not come back."""
