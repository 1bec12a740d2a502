"""One request, or one moment, that ends or deactivates very many orders."""

from collections.abc import Iterable
from datetime import timedelta
from decimal import Decimal

from bench.fairness import market
from bench.fairness.market import ARENA, CROWD_BOOK, HOLDER, OPERATOR, SELLER
from bench.fairness.member import frame
from bench.fairness.scene import Pattern, Scene
from wattbook.messages.base import Request
from wattbook.messages.control import ChangeRules, Halt, Resume, SetClock
from wattbook.messages.funds import SuspendParticipant
from wattbook.messages.orders import MassCancel
from wattbook.units import to_ns

_EXPIRY = market.OPENING + timedelta(minutes=10)


async def _by_the_operator(
    scene: Scene, requests: list[Request], owners: Iterable[str], event: str, count: int
) -> None:
    for owner in owners:
        await scene.join(owner, event)
    operator = await scene.join(OPERATOR, "ok", "mass_cancelled")
    frames = [frame(request) for request in requests]
    await scene.begin({event: count, "ok or mass_cancelled": len(frames)})
    await operator.send(frames)


async def _on_the_crowd(scene: Scene, event: str, *requests: Request) -> None:
    await _by_the_operator(scene, list(requests), scene.crowd, event, scene.plan.resting)


async def mass_cancel(scene: Scene) -> None:
    holder = await scene.join(HOLDER, "order_cancelled")
    await scene.begin({"order_cancelled": scene.crowd[HOLDER]})
    await holder.send([frame(MassCancel())])


async def empty_mass_cancels(scene: Scene) -> None:
    holder = await scene.join(HOLDER, "mass_cancelled", "order_cancelled")
    scopes = MassCancel(contract=ARENA), MassCancel(zone=market.OTHER_ZONE)
    requests = frame(scopes * scene.size(2_000))
    await scene.begin({"mass_cancelled": 1})
    await holder.converse([requests])


async def operator_mass_cancel(scene: Scene) -> None:
    await _on_the_crowd(scene, "order_cancelled", MassCancel(contract=CROWD_BOOK))


async def cancel_on_disconnect(scene: Scene) -> None:
    count = scene.size(market.ORDERS_EACH)
    orders = market.sells(ARENA, market.distinct_prices(count))
    leaving = await scene.rest(SELLER, orders, on_disconnect="cancel")
    await scene.join(SELLER, "order_cancelled")
    await scene.begin({"order_cancelled": count})
    leaving.close()


async def halt_and_resume(scene: Scene) -> None:
    halt, resume = Halt(contract=CROWD_BOOK), Resume(contract=CROWD_BOOK)
    await _on_the_crowd(scene, "order_deactivated", halt, resume)


async def empty_halts(scene: Scene) -> None:
    operator = await scene.join(OPERATOR, "ok")
    pair = Halt(contract=market.SIDE_BOOK), Resume(contract=market.SIDE_BOOK)
    requests = frame(pair * scene.size(100))
    await scene.begin({"ok": 2})
    await operator.converse([requests])


async def suspension(scene: Scene) -> None:
    request, count = SuspendParticipant(HOLDER), scene.crowd[HOLDER]
    await _by_the_operator(scene, [request], [HOLDER], "order_deactivated", count)


async def rule_change(scene: Scene) -> None:
    """The new price limits leave room for the quiet member alone."""
    limits = ChangeRules(min_price=Decimal(market.QUIET_BID), max_price=Decimal(market.QUIET_PRICE))
    await _on_the_crowd(scene, "order_deactivated", limits)


async def _expire(scene: Scene, owners: list[str]) -> None:
    orders = market.sells(ARENA, market.distinct_prices(scene.size(market.ORDERS_EACH)))
    orders["expires_ns"] = to_ns(_EXPIRY)
    for owner in owners:
        await scene.rest(owner, orders)
    count = len(orders) * len(owners)
    await _by_the_operator(scene, [SetClock(_EXPIRY)], owners, "order_cancelled", count)


async def expiry(scene: Scene) -> None:
    await _expire(scene, [SELLER])


async def expiry_of_a_million(scene: Scene) -> None:
    await _expire(scene, market.EXTRAS)


async def gate(scene: Scene) -> None:
    calendar = market.CALENDAR
    closes_at = calendar.local(calendar.trading_window(calendar.parse(CROWD_BOOK))[1])
    operator = await scene.join(OPERATOR)
    await operator.ask(SetClock(closes_at - timedelta(seconds=1)))
    await _on_the_crowd(scene, "order_cancelled", SetClock(closes_at))


PATTERNS = [
    Pattern(mass_cancel),
    Pattern(empty_mass_cancels),
    Pattern(operator_mass_cancel),
    Pattern(cancel_on_disconnect),
    Pattern(halt_and_resume),
    Pattern(empty_halts),
    Pattern(suspension),
    Pattern(rule_change),
    Pattern(expiry),
    Pattern(expiry_of_a_million),
    Pattern(gate),
]
