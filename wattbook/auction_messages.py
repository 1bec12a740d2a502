"""Auction orders between their two forms: as messages, and in whole units."""

from decimal import Decimal

from wattbook.auction import Order, Step
from wattbook.errors import RefusedError
from wattbook.messages.auction import AuctionOrder, AuctionStep
from wattbook.units import KW_PER_MW, PRICE_SCALE, scaled


def from_message(order: AuctionOrder, participant: str, zone: str) -> Order:
    def whole(value: Decimal, scale: int) -> int:
        steps = scaled(value, scale)
        if steps is None or abs(steps) >= 2**62:
            problem = f"order {order.order_id!r}: {str(value)[:40]} is off the tick"
            raise RefusedError("invalid_tick", problem, "3.2.6")
        return steps

    def price(value: Decimal | None) -> int | None:
        return None if value is None else whole(value, PRICE_SCALE)

    steps = tuple(
        Step(step.period, price(step.price), whole(step.quantity, KW_PER_MW), price(step.price_end))
        for step in order.steps
    )
    links = order.min_ratio, order.parent, order.group
    return Order(order.order_id, participant, zone, order.kind, order.side, steps, *links)


def _price_shown(value: int | None) -> Decimal | None:
    return None if value is None else Decimal(value) / PRICE_SCALE


def step_to_message(step: Step) -> AuctionStep:
    prices = _price_shown(step.price), _price_shown(step.price_end)
    return AuctionStep(step.period, Decimal(step.power_kw) / KW_PER_MW, *prices)


def to_message(order: Order, unit: str | None = None, border: str | None = None) -> AuctionOrder:
    steps = list(map(step_to_message, order.steps))
    links = order.min_ratio, order.parent, order.group, unit, border
    return AuctionOrder(order.order_id, order.zone, order.side, steps, order.kind, *links)
