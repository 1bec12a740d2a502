"""Reading an uploaded table of auction orders, in a worker, with the reader that files get."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

import msgspec

from gateway.workers import in_worker
from wattbook.auction_files import read_orders
from wattbook.auction_messages import to_message
from wattbook.errors import InputError, RefusedError
from wattbook.log import encode
from wattbook.messages.auction import AuctionOrdersRead, ReadAuctionOrders
from wattbook.messages.base import Error, Reply

log = logging.getLogger(__name__)

AT_ONCE, SECONDS = 2, 20


def read_upload(content: bytes, zone: str, periods: range, minutes: int) -> bytes:
    """As JSON, which the server can pass on without building each order."""
    orders = read_orders(content, periods, minutes, own_zone=zone)
    if not orders:
        raise InputError("the table holds no orders")
    if len({order.participant for order in orders}) > 1:
        raise InputError("the table holds orders of several participants")
    return encode([to_message(order) for order in orders])


class Uploads:
    def __init__(self) -> None:
        self._running: dict[int | None, asyncio.Task[None]] = {}

    def read(
        self,
        who: int | None,
        request: ReadAuctionOrders,
        periods: range,
        minutes: int,
        answer: Callable[[Reply], None],
    ) -> None:
        if not request.content:
            raise InputError("the table is empty")
        if who in self._running or len(self._running) >= AT_ONCE:
            raise RefusedError("rate_limited", "other tables are being read", retry_after=1)

        async def work() -> None:
            reply: Reply
            try:
                async with asyncio.timeout(SECONDS):
                    terms = request.content, request.zone, periods, minutes
                    orders: Any = msgspec.Raw(await in_worker(read_upload, *terms))
                    reply = AuctionOrdersRead(orders)
            except InputError as error:
                reply = Error("invalid_message", str(error))
            except Exception:
                log.exception("a table could not be read")
                reply = Error("invalid_message", f"the table could not be read within {SECONDS} s")
            finally:
                del self._running[who]
            reply.request_id = request.request_id
            answer(reply)

        self._running[who] = asyncio.create_task(work())
