"""Intraday orders and what becomes of them."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from wattbook.messages.base import (
    OPERATORS,
    PARTICIPANTS,
    TRADERS,
    ContractName,
    Figure,
    Name,
    Page,
    Paged,
    Private,
    Reply,
    Request,
    SideName,
    Time,
)
from wattbook.units import MAX_LEGS

ExecutionName: TypeAlias = Literal["ioc", "fok", "aon"]


class NewOrder(Request):
    """Enter an order. `client_order_id` is yours to choose: 1 to 40 bytes, never used before.

    An iceberg shows `peak_quantity` at a time, each slice `peak_price_delta` from the last:
    zero or less for a buy, zero or more for a sell. An order for a block is all or none.
    """

    roles = TRADERS
    client_order_id: str
    contract: ContractName
    side: SideName
    price: Figure
    quantity: Figure
    execution: ExecutionName | None = None
    peak_quantity: Figure | None = None
    peak_price_delta: Figure | None = None
    expires_at: Time | None = None


class ModifyOrder(Request):
    """Set an order's price and open quantity. It goes to the back of its queue.

    With `revision`, the change is refused if the order has changed or traded since then.
    """

    roles = TRADERS
    client_order_id: str
    price: Figure
    quantity: Figure
    revision: Annotated[int, Meta(ge=1, lt=2**32)] | None = None


class CancelOrder(Request):
    """Cancel what is left of an order."""

    roles = TRADERS
    client_order_id: str


class DeactivateOrder(Request):
    """Take an order out of the book but keep it. It then reserves nothing."""

    roles = TRADERS
    client_order_id: str


class ActivateOrder(Request):
    """Put an inactive order back, at the end of its queue. Every check runs again."""

    roles = TRADERS
    client_order_id: str


class NewBasket(Request):
    """Enter several orders at once. Each is answered on its own, and then comes `basket_done`.

    `independent` orders stand alone. Those of `all_or_none` are all accepted or all rejected.
    `linked` orders, each in another contract, all fill at once or are all cancelled.
    """

    roles = TRADERS
    basket_id: str
    orders: Annotated[list[NewOrder], Meta(min_length=1, max_length=MAX_LEGS)]
    mode: Literal["independent", "all_or_none", "linked"] = "independent"


class Quote(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """A side that is left out, or has a quantity of 0, is only withdrawn."""

    contract: ContractName
    bid_price: Figure | None = None
    bid_quantity: Figure | None = None
    ask_price: Figure | None = None
    ask_quantity: Figure | None = None


class MassQuote(Request):
    """Replace your quotes in these contracts. Then comes `mass_quote_done`.

    The orders of the quote at position N, from 0, get the ids `QUOTE_ID/Nb` and `QUOTE_ID/Na`.
    """

    roles = TRADERS
    quote_id: str
    quotes: Annotated[list[Quote], Meta(min_length=1, max_length=MAX_LEGS // 2)]


class MassCancel(Request):
    """Cancel all your orders, or those in a zone or a contract.

    The operator cancels everyone's, or one participant's.
    """

    roles = TRADERS | OPERATORS
    contract: ContractName | None = None
    zone: Name | None = None
    participant: Name | None = None


class MassCancelled(Reply):
    """So many orders were cancelled. Each has had its `order_cancelled`."""

    count: int


class _OrderTerms(Private):
    client_order_id: str
    order_id: int
    contract: str
    side: SideName
    price: float
    quantity: float
    revision: int


class OrderAccepted(_OrderTerms):
    """The order passed every check. Any trades it makes at once come next."""


class OrderModified(_OrderTerms):
    """The order has this price and open quantity now."""


class OrderActivated(_OrderTerms):
    """The order is back in the market."""


class OrderRefilled(_OrderTerms):
    """An iceberg shows its next slice, at this price. `quantity` is all that is open."""


class OrderDeactivated(Private):
    """The order is out of the book, with `quantity` open, until you activate it."""

    client_order_id: str
    order_id: int
    contract: str
    quantity: float
    reason: str
    revision: int


class BasketDone(Private):
    """Every order of the basket has been answered."""

    basket_id: str
    accepted: int
    rejected: int


class MassQuoteDone(Private):
    """The old quotes are gone, and every new one has been answered."""

    quote_id: str
    accepted: int
    rejected: int


class OrderCancelled(Private):
    """The order is gone, and `quantity` of it never traded."""

    client_order_id: str
    order_id: int
    contract: str
    quantity: float
    reason: str


class OrderRejected(Private):
    """An order, or a change to one, was refused. Nothing changed.

    A `rate_limited` request never reached the market: it has no `seq`, and says when to retry.
    """

    client_order_id: str
    code: str
    message: str
    rule: str | None
    retry_after: float | None = None


class Trade(Private):
    """Your order traded `quantity`, and `remaining` is still open."""

    trade_id: int
    client_order_id: str
    order_id: int
    contract: str
    side: SideName
    price: float
    quantity: float
    remaining: float
    revision: int
    aggressor: bool


class ListOrders(Paged):
    """Ask for your open orders."""

    roles = PARTICIPANTS


class OpenOrder(Struct, omit_defaults=True):
    client_order_id: str
    order_id: int
    contract: str
    side: SideName
    price: float
    remaining: float
    revision: int
    active: bool
    peak_quantity: float | None = None
    peak_price_delta: float | None = None
    expires_at: Time | None = None


class Orders(Page):
    """Your open orders, oldest first, as they stood after the event `last_seq`.

    Beyond the first 1,000 of a reply, an order may show later changes too, as its `revision` tells.
    """

    orders: list[OpenOrder]
    last_seq: int
