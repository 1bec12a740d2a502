"""Rejections and open orders as messages. The other events are written in compiled code."""

from collections.abc import Iterator

from wattbook.calendar import Calendar
from wattbook.layout import Buffer
from wattbook.messages.base import SideName
from wattbook.messages.orders import (
    OpenOrder,
    OrderRejected,
)
from wattbook.records import Event, Flag, Refusal
from wattbook.refusals import RULES, explain
from wattbook.units import KW_PER_MW, PRICE_SCALE

SIDE_NAMES: tuple[SideName, SideName] = ("buy", "sell")

_INACTIVE = int(Flag.INACTIVE)


def rejection(event: Event, calendar: Calendar, time_ns: int) -> OrderRejected:
    refusal = Refusal(event.reason)
    text = explain(event, calendar, time_ns)
    return OrderRejected(event.client_id.decode(), refusal.name.lower(), text, RULES.get(refusal))


def open_orders(described: Buffer, calendar: Calendar) -> Iterator[OpenOrder]:
    """Orders that `Event` records describe."""
    records = Event.array(described)
    columns = ["client_id", "order_id", "contract", "side", "price", "open_kw", "revision", "flags"]
    rows = records[[*columns, "peak_kw", "peak_delta", "expires_ns"]]
    return (
        OpenOrder(
            client_id.decode(), order_id, calendar.name(contract), SIDE_NAMES[side],
            price / PRICE_SCALE, open_kw / KW_PER_MW, revision, not flags & _INACTIVE,
            peak_kw / KW_PER_MW if peak_kw else None, delta / PRICE_SCALE if peak_kw else None,
            calendar.local(expires_ns) if expires_ns else None,
        )
        for (
            client_id, order_id, contract, side, price, open_kw, revision, flags,
            peak_kw, delta, expires_ns,
        ) in rows.tolist()
    )  # fmt: skip
