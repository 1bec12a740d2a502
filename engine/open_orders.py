"""A participant's open orders as the rows of a list, however many they are."""

from collections.abc import Iterator

from engine.engine import Engine
from wattbook.calendar import Calendar
from wattbook.messages.orders import ListOrders, OpenOrder, Orders
from wattbook.paging import Rows, cursor_numbers
from wattbook.records import Event
from wattbook.rendering import open_orders

# So many are read from the kernel together, and so stand as they did at one moment.
ORDERS_A_READ = 1000


def order_rows(engine: Engine, calendar: Calendar, participant: int, query: ListOrders) -> Rows:
    """Orders that are entered meanwhile are left out, so that the list has an end."""
    (from_id,) = cursor_numbers(query)
    # One more than the limit tells whether another page follows.
    count = min(query.limit or ORDERS_A_READ, ORDERS_A_READ) + 1
    last_id = engine.core.counters.last_order_id

    def rows(described: bytes) -> Iterator[tuple[int, OpenOrder]]:
        while True:
            for order in open_orders(described, calendar):
                if order.order_id > last_id:
                    return
                yield order.order_id, order
            if len(described) < count * Event.size:
                return
            described = engine.orders_of(participant, order.order_id + 1, count)

    reply = Orders([], engine.core.members[participant].seq)
    return Rows(reply, "orders", rows(engine.orders_of(participant, from_id, count)), query.limit)
