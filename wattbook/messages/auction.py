"""The day-ahead auction (Trading Rules 3.2 to 3.4)."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from wattbook.auction import Kind, Why
from wattbook.messages.base import (
    EVERYONE,
    OPERATORS_AND_TSO,
    PARTICIPANTS,
    TRADERS,
    Amount,
    ContractName,
    Name,
    Page,
    Paged,
    Private,
    Query,
    Reply,
    Request,
    SideName,
    Time,
)

Phase: TypeAlias = Literal["open", "confirming", "solving", "additional", "cleared"]
OrderStatus: TypeAlias = Literal["registered", "admitted", "rejected"]


class AuctionStep(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """So many MW more in a period, from `price` on. With no price, at any; with `price_end`,
    evenly between the two."""

    period: int
    quantity: Amount
    price: Amount | None = None
    price_end: Amount | None = None


class AuctionOrder(Struct, omit_defaults=True, forbid_unknown_fields=True):
    order_id: Name
    zone: Name
    side: SideName
    steps: list[AuctionStep]
    kind: Kind = "curve"
    min_ratio: Amount = Decimal(1)
    parent: Name | None = None
    group: Name | None = None
    unit: Name | None = None  # a sale is held to this unit's remaining capacity
    border: Name | None = None  # an import or export curve is cut to the daily rights held


class SubmitAuctionOrders(Request):
    """Enter orders for a delivery day, all or none. One with a known `order_id` replaces it."""

    roles = TRADERS
    day: date
    orders: Annotated[list[AuctionOrder], Meta(min_length=1)]


class ReadAuctionOrders(Query):
    """Turn a CSV or xlsx table, in base64, into orders to submit. Later replies may overtake it.

    It has the columns of `wattbook auction`, but needs only side, period, price and quantity.
    """

    roles = TRADERS
    day: date
    zone: Name  # for rows that name none
    content: bytes


class AuctionOrdersRead(Reply):
    """Nothing has been submitted."""

    orders: list[AuctionOrder]


class CancelAuctionOrders(Request):
    """Cancel these orders for a delivery day or, with none given, all."""

    roles = TRADERS
    day: date
    order_ids: list[Name] = []


class ListAuctionOrders(Paged):
    """Ask for your orders for a delivery day."""

    roles = PARTICIPANTS
    day: date


class AuctionOrderState(Struct, omit_defaults=True):
    """A `registered` order has not been inspected yet, and reserves nothing."""

    order: AuctionOrder
    code: int  # the market operator's own, unique identifier (3.2.6)
    status: OrderStatus
    refusal: str | None = None


class AuctionOrders(Page):
    """The orders that were asked for or just entered, and what the whole day's reserve."""

    day: date
    orders: list[AuctionOrderState]
    reserved: Amount


class AuctionOrderRejected(Private):
    """An inspection rejected the order (3.2.10). Until the gate, submit it again to correct it."""

    day: date
    order_id: str
    code: str
    message: str
    rule: str | None


class AuctionOrderCut(Private):
    """This is what is left of an order. It exceeded your daily rights at a border, or some of its
    periods can no longer be nominated."""

    day: date
    order: AuctionOrder


class AuctionFill(Struct):
    order_id: str
    contract: str
    side: SideName
    accepted: float
    price: float | None
    reason: Why


class AuctionResult(Private):
    """What became of each of your orders in each period. Amounts include fee and VAT.

    If the auction was `cancelled`, that says why. Nothing has traded, and your escrow is free.
    """

    day: date
    fills: list[AuctionFill]
    payable: Amount
    receivable: Amount
    cancelled: str | None = None


class GetAuction(Query):
    """Ask how a delivery day's auction stands. The server keeps it until the day after delivery."""

    roles = EVERYONE
    day: date


class AuctionPrice(Struct):
    contract: str
    price: float | None
    sold: float
    bought: float


class AuctionStatus(Reply, omit_defaults=True):
    """Also sent to the `status` channel whenever it changes.

    In an `additional` session, `contracts` are those that take orders until `closes_at`.
    An auction that waits is `solving`, and `held` says why and until when. One that has ended with
    no result is `cleared`, and `cancelled` says why.
    """

    day: date
    phase: Phase
    closes_at: Time
    contracts: list[str] = []
    prices: list[AuctionPrice] = []
    held: str | None = None
    cancelled: str | None = None


class RescheduleAuction(Request):
    """Move a delivery day's gate to a later time (3.2.1), also while its auction is held."""

    day: date
    closes_at: Time


class CancelAuction(Request):
    """End a delivery day's auction with no result. Escrow is freed, and intraday trading opens."""

    day: date
    reason: Annotated[str, Meta(min_length=1, max_length=500)] = "the operator's decision"


class SetAuctionCapacity(Request):
    """Couple two zones: so many MW may flow from the contract's zone to the other, in each of its
    periods."""

    roles = OPERATORS_AND_TSO
    contract: ContractName
    to_zone: Name
    quantity: Amount


class SetAuctionSaleLimit(Request):
    """Cap a participant's day-ahead sales in each period of a contract (3.2.7). What the auction
    leaves of it becomes the intraday sale limit (3.5.4(6))."""

    roles = OPERATORS_AND_TSO
    participant: Name
    contract: ContractName
    quantity: Amount


class ListSaleChecks(Paged):
    """List the large sales that wait for the TSO's confirmation (3.2.13)."""

    roles = OPERATORS_AND_TSO


class SaleCheck(Struct):
    day: date
    participant: str
    cause: str
    quantities: dict[str, float]  # MW by contract
    answer_by: Time


class SaleChecks(Page):
    """Also sent, unasked, to the TSO's sessions at the gate."""

    checks: list[SaleCheck]


class ConfirmSales(Request):
    """Say whether generation, bilateral purchases or imports back a participant's sale orders.

    If not, its orders are rejected, it may sell nothing more for that day, and it is suspended
    from the next.
    """

    roles = OPERATORS_AND_TSO
    day: date
    participant: Name
    confirmed: bool
