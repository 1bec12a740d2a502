"""An auction as the solver gets it."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from msgspec import Raw, msgpack
from msgspec.structs import replace

from clearing.auction.days import Auctions
from wattbook.auction import Auction, Capacity, Order
from wattbook.contracts import Contract
from wattbook.segments import Pace, Paused

_HANDOVER_COST = 4  # of an order, in about microseconds


def encoded_problem(auctions: Auctions, day: date) -> Paused[bytes]:
    """As MessagePack. If an order changes meanwhile, so does the stage, and the result is stale."""
    market, pace = _market(auctions, day), Pace()
    orders: list[Any] = []
    for order in _orders(auctions, day):
        orders.append(Raw(msgpack.encode(order)))
        if pace.is_due(_HANDOVER_COST + len(order.steps) // 4):
            yield
    return msgpack.encode(replace(market, orders=orders))


def _orders(auctions: Auctions, day: date) -> Iterator[Order]:
    """They go by their codes, since two participants may use one id."""
    own = auctions.on(day).orders
    for participant, entered in auctions.admitted(day):
        parent = entered.order.parent and str(own[participant][entered.order.parent].code)
        yield replace(entered.order, order_id=str(entered.code), parent=parent)


def _market(auctions: Auctions, day: date) -> Auction:
    auction, frame = auctions.on(day), auctions.frame(day)
    capacities = [
        Capacity(frame.zones[contract.zone], frame.zones[to_zone], contract.first, power_kw)
        for key, by_zone in auction.capacities_kw.items()
        for contract in [Contract.from_key(key)]
        for to_zone, power_kw in by_zone.items()
    ]
    return replace(frame, capacities=capacities)
