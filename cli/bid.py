"""`bid` and `bilateral`: a file of day-ahead orders or of contracts, sent to a running server."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cli.admin import connect, print_reply, send
from cli.options import parse_day
from wattbook.errors import InputError, RefusedError
from wattbook.messages.auction import SubmitAuctionOrders
from wattbook.messages.base import Ok
from wattbook.messages.forward import BilateralLine, RegisterBilaterals


def bid(
    orders: Annotated[
        Path, Argument(help="zone, side, period, price, quantity; more as for `auction`.")
    ],
    day: Annotated[str, Option(metavar="DAY", help="The delivery day, as 2026-12-21.")],
    unit: Annotated[str | None, Option(help="The unit that all of them sell from.")] = None,
    border: Annotated[str | None, Option(help="The border that all of them cross.")] = None,
    url: str | None = None,
    token_file: Annotated[str | None, Option(help="Or set WATTBOOK_TOKEN.")] = None,
    ca_file: Annotated[str | None, Option(help="The certificate to trust.")] = None,
) -> None:
    """Submit day-ahead orders, all or none. Those with known ids are replaced."""
    from wattbook.auction_files import read_orders
    from wattbook.auction_messages import to_message

    read = read_orders(orders, own_zone="")
    if len({order.participant for order in read}) != 1:
        raise InputError(f"{orders} must hold orders, all of one participant")
    request = SubmitAuctionOrders(
        parse_day(day), [to_message(order, unit, border) for order in read]
    )
    send(request, {"data": None, "url": url, "token_file": token_file, "ca_file": ca_file})


def bilateral(
    contracts: Annotated[
        Path, Argument(help="counterparty, side, contract, quantity; unit, border.")
    ],
    url: str | None = None,
    token_file: Annotated[str | None, Option(help="Or set WATTBOOK_TOKEN.")] = None,
    ca_file: Annotated[str | None, Option(help="The certificate to trust.")] = None,
) -> None:
    """Register your side of bilateral contracts, all or none.

    A file that is too large for one message goes in parts, each of them all or none.
    """
    import asyncio

    from wattbook.bilateral_files import read_bilaterals

    connection = {"data": None, "url": url, "token_file": token_file, "ca_file": ca_file}
    asyncio.run(_register(read_bilaterals(contracts), connection))
    print_reply(Ok())


async def _register(lines: list[BilateralLine], connection: dict[str, str | None]) -> None:
    parts, registered = [lines], 0
    async with connect(connection) as client:
        while parts:
            part = parts.pop()
            try:
                await client.request(RegisterBilaterals(part))
            except RefusedError as error:
                if error.code == "too_large" and len(part) > 1:
                    parts += _halves(part)
                    continue
                if not registered:
                    raise
                done = f"{registered:,} of the {len(lines):,} lines were registered before this"
                raise RefusedError(error.code, f"{error.message}; {done}", error.rule) from None
            registered += len(part)


def _halves(lines: list[BilateralLine]) -> tuple[list[BilateralLine], list[BilateralLine]]:
    """The later half, and the earlier. Purchases and withdrawals go first: they make room."""
    ordered = sorted(lines, key=lambda line: line.side == "sell" and line.quantity != 0)
    return ordered[len(ordered) // 2 :], ordered[: len(ordered) // 2]
