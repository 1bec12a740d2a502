"""Work in Python: long lists, and timers with much to do."""

import asyncio
import re
from datetime import datetime, time, timedelta
from decimal import Decimal

from bench.fairness import market
from bench.fairness.market import ARENA, BUYER, HOLDER, NEXT_DAY, OPERATOR, SELLER, ZONE
from bench.fairness.member import Member, frame
from bench.fairness.patterns.matching import MOST_LOTS, rest_icebergs, sweeps
from bench.fairness.scene import Pattern, Scene
from bench.fairness.schedules import purchases
from wattbook.messages.access import AddParticipant
from wattbook.messages.auction import (
    AuctionOrder,
    AuctionStep,
    CancelAuctionOrders,
    ListAuctionOrders,
    SubmitAuctionOrders,
)
from wattbook.messages.base import Request
from wattbook.messages.control import ChangeRules, ListSchedule, SetClock
from wattbook.messages.forward import BilateralLine, ListBilaterals, RegisterBilaterals
from wattbook.messages.funds import SetSaleLimit
from wattbook.messages.market_data import ListTrades
from wattbook.messages.nominations import SubmitSchedule
from wattbook.messages.orders import ListOrders

ORDER_ROW = b'"client_order_id"'
_BILATERAL_ROW, _STEP_ROW, _SCHEDULE_ROW = b'"counterparty"', b'"period"', b'"schedule_id"'
_EFFECTIVE_AT = market.OPENING + timedelta(minutes=10)
_EARLY_GATE = time(10, 45)  # the crowd's orders are gone by the usual one
_HOURS = 24
_LOT = Decimal("0.1")
_SERIES = 400  # of 24 points each, which nearly fill a frame
_PAGE_ROWS = 1_000
_RETRY_SECONDS = 0.05
_find_cursor = re.compile(rb'"next_cursor":"([^"]*)"').search


async def _ask_often(scene: Scene, member: Member, query: Request, times: int, rows: int) -> None:
    requests = frame([query] * times)
    await scene.begin({"rows": rows})
    await member.converse([requests])


async def _reach(scene: Scene, moment: datetime, wanted: dict[str, int]) -> None:
    """Only the last second on the way there is measured."""
    operator = await scene.join(OPERATOR, "ok")
    await operator.ask(SetClock(moment - timedelta(seconds=1)))
    await scene.begin(wanted)
    await operator.converse([frame(SetClock(moment))])


def _sale_limits(scene: Scene) -> list[SetSaleLimit]:
    return [
        SetSaleLimit(
            SELLER,
            f"{ZONE}:{NEXT_DAY}:H{n % _HOURS + 1:02}",
            Decimal(n),
            effective_at=_EFFECTIVE_AT,
        )
        for n in range(scene.size(4_800))
    ]


async def schedule_limits(scene: Scene) -> None:
    operator, limits = await scene.join(OPERATOR, "scheduled"), _sale_limits(scene)
    requests = frame(limits)
    await scene.begin({"scheduled": len(limits)})
    await operator.send([requests])


async def _schedule_limits(scene: Scene) -> None:
    operator, limits = await scene.join(OPERATOR, "scheduled"), _sale_limits(scene)
    await operator.converse([frame(limits)])
    scene.require("scheduled", len(limits))


async def limits_fall_due(scene: Scene) -> None:
    operator = await scene.join(OPERATOR, "schedule", rows=_SCHEDULE_ROW)
    query, tally = frame(ListSchedule()), scene.tally
    await scene.begin({"schedule_emptied": 1})
    await operator.converse([frame(SetClock(_EFFECTIVE_AT))])
    # A request that was refused when its time came would stay listed.
    while not operator.failure:
        lists, rows = tally.count("schedule"), tally.count("rows")
        await operator.converse([query])
        if tally.count("schedule") > lists and tally.count("rows") == rows:
            tally.done["schedule_emptied"] += 1
            return
        await asyncio.sleep(_RETRY_SECONDS)


async def list_schedule(scene: Scene) -> None:
    operator = await scene.join(OPERATOR, "schedule", rows=_SCHEDULE_ROW)
    await _ask_often(scene, operator, ListSchedule(), 50, len(_sale_limits(scene)))


async def list_orders(scene: Scene) -> None:
    holder = await scene.join(HOLDER, "orders", rows=ORDER_ROW)
    await _ask_often(scene, holder, ListOrders(), 10, scene.crowd[HOLDER])


async def list_orders_paged(scene: Scene) -> None:
    holder = await scene.join(HOLDER, "orders", rows=ORDER_ROW)
    query = {"type": "list_orders", "limit": _PAGE_ROWS}
    await holder.converse([frame(query)])
    if scene.tally.count("invalid_message"):
        scene.misses.append("list_orders cannot be asked for by the page")
        await scene.begin({})
        return
    await scene.begin({"rows": scene.crowd[HOLDER]})
    while not holder.failure:
        pages, answers = scene.tally.count("orders"), scene.tally.count("orders or refusal")
        await holder.send([frame(query)])
        await scene.heard(holder, "orders or refusal", answers + 1)
        if scene.tally.count("orders") == pages:
            await asyncio.sleep(_RETRY_SECONDS)
        elif cursor := _find_cursor(holder.last_text):
            query["cursor"] = cursor[1].decode()
        else:
            return


async def _fill_the_tape(scene: Scene) -> None:
    lots = scene.size(MOST_LOTS)
    await rest_icebergs(scene, 3 * lots)
    buyer = await scene.join(BUYER, "trade")
    for number in range(3):
        await buyer.converse([sweeps(number, lots)])
    scene.require("trade", 3 * lots)


async def list_trades(scene: Scene) -> None:
    buyer = await scene.join(BUYER, "trade_list", rows=b'"trade_id"')
    await _ask_often(scene, buyer, ListTrades(ARENA, own=True), scene.size(1_000), 1)


def _counterparties(scene: Scene) -> list[str]:
    return [f"counterparty-{number}" for number in range(scene.size(500))]


def _bilaterals(scene: Scene) -> bytes:
    whole_day = f"{ZONE}:{NEXT_DAY}:H01-H{_HOURS}"
    lines = [BilateralLine(other, "buy", whole_day, _LOT) for other in _counterparties(scene)]
    return frame(RegisterBilaterals(lines))


async def _add_counterparties(scene: Scene) -> None:
    operator, names = await scene.join(OPERATOR, "participant_added"), _counterparties(scene)
    await operator.converse([frame([AddParticipant(name) for name in names])])
    scene.require("participant_added", len(names))


async def _hold_bilaterals(scene: Scene) -> None:
    await _add_counterparties(scene)
    buyer = await scene.join(BUYER, "ok")
    await buyer.send([_bilaterals(scene)])
    await scene.heard(buyer, "ok or refusal", 1)
    scene.require("ok", 1)


async def register_bilaterals(scene: Scene) -> None:
    buyer, request = await scene.join(BUYER, "ok"), _bilaterals(scene)
    await scene.begin({"ok": 1})
    await buyer.converse([request] * 10)


async def list_bilaterals(scene: Scene) -> None:
    buyer = await scene.join(BUYER, "bilaterals", rows=_BILATERAL_ROW)
    rows = len(_counterparties(scene)) * _HOURS
    await _ask_often(scene, buyer, ListBilaterals(NEXT_DAY), 10, rows)


async def bilaterals_close(scene: Scene) -> None:
    await scene.join(BUYER, "bilaterals_checked", rows=_BILATERAL_ROW)
    closes_at = market.on_the_day(market.CALENDAR.rules.forward.closes_at)
    await _reach(scene, closes_at, {"rows": len(_counterparties(scene)) * _HOURS})


def _step_count(scene: Scene) -> int:
    """With one more, a participant has all that it may."""
    return scene.size(market.AUCTION.steps_each - 1)


def _curve(name: str, steps: int) -> bytes:
    curve = [AuctionStep(n % _HOURS + 1, _LOT, Decimal(1_000 + n // _HOURS)) for n in range(steps)]
    return frame(SubmitAuctionOrders(NEXT_DAY, [AuctionOrder(name, ZONE, "buy", curve)]))


async def _hold_steps(scene: Scene) -> None:
    for count, name in enumerate((BUYER, *market.EXTRAS), 1):
        member = await scene.join(name, "auction_orders")
        await member.converse([_curve("curve", _step_count(scene))])
        scene.require("auction_orders", count)


async def auction_steps(scene: Scene) -> None:
    buyer = await scene.join(BUYER, "auction_orders", rows=_STEP_ROW)
    request = _curve("curve", _step_count(scene))
    await scene.begin({"rows": _step_count(scene)})
    await buyer.converse([request] * 10)


def _one_step_orders(scene: Scene) -> list[bytes]:
    """All that a participant may have, in two messages that each nearly fill a frame."""
    orders = [
        AuctionOrder(str(n), ZONE, "buy", [AuctionStep(n % _HOURS + 1, _LOT, Decimal(1_000))])
        for n in range(_step_count(scene))
    ]
    halves = orders[::2], orders[1::2]
    return [frame(SubmitAuctionOrders(NEXT_DAY, half)) for half in halves if half]


async def auction_orders(scene: Scene) -> None:
    buyer = await scene.join(BUYER, "auction_orders", rows=_STEP_ROW)
    requests = [*_one_step_orders(scene), frame(CancelAuctionOrders(NEXT_DAY))]
    await scene.begin({"rows": _step_count(scene)})
    await buyer.converse(requests * 3)


async def _hold_both_sides(scene: Scene) -> None:
    operator = await scene.join(OPERATOR)
    # The other zone has no orders, which would call for an additional session.
    changes = {"gate_at": _EARLY_GATE.isoformat(), "additional_minutes": 0}
    await operator.ask(ChangeRules(changes={"auction": changes}))
    await _hold_steps(scene)
    seller = await scene.join(SELLER, "auction_orders")
    # Too little for the TSO to be asked about.
    steps = [AuctionStep(hour, _LOT, Decimal(1_000)) for hour in range(1, _HOURS + 1)]
    await seller.ask(SubmitAuctionOrders(NEXT_DAY, [AuctionOrder("sale", ZONE, "sell", steps)]))


async def auction_result(scene: Scene) -> None:
    buyer = await scene.join(BUYER, "auction_result")
    await _reach(scene, market.on_the_day(_EARLY_GATE), {"auction_result": 1})
    await scene.heard(buyer, "auction_result", 1)


async def submit_schedule(scene: Scene) -> None:
    buyer = await scene.join(BUYER, "schedule_acknowledged", rows=b'"accepted":true')
    request = frame(SubmitSchedule(purchases(BUYER, _counterparties(scene)[:_SERIES], NEXT_DAY)))
    await scene.begin({"rows": 1})
    await buyer.converse([request] * 5)


async def auction_small_changes(scene: Scene) -> None:
    """Once inspections have begun, each change is checked beside all the other steps."""
    operator = await scene.join(OPERATOR)
    await operator.ask(SetClock(market.on_the_day(market.AUCTION.checks_at)))
    buyer = await scene.join(BUYER, "auction_orders")
    requests = _curve("small", 1) * scene.size(1_000)
    await scene.begin({"auction_orders": 1})
    await buyer.converse([requests])


async def list_auction_orders(scene: Scene) -> None:
    buyer = await scene.join(BUYER, "auction_orders", rows=_STEP_ROW)
    await _ask_often(scene, buyer, ListAuctionOrders(NEXT_DAY), 20, _step_count(scene))


async def auction_inspection(scene: Scene) -> None:
    buyer = await scene.join(BUYER, rows=b'"status":"admitted"')
    await _reach(scene, market.on_the_day(market.AUCTION.checks_at), {"rows": 1})
    while not (scene.tally.count("rows") or buyer.failure):
        await buyer.converse([frame(ListAuctionOrders(NEXT_DAY))])
        await asyncio.sleep(_RETRY_SECONDS)


PATTERNS = [
    Pattern(schedule_limits),
    Pattern(limits_fall_due, stock=_schedule_limits),
    Pattern(list_schedule, stock=_schedule_limits),
    Pattern(list_orders),
    Pattern(list_orders_paged),
    Pattern(list_trades, stock=_fill_the_tape),
    Pattern(register_bilaterals, stock=_add_counterparties),
    Pattern(list_bilaterals, stock=_hold_bilaterals),
    Pattern(bilaterals_close, stock=_hold_bilaterals),
    Pattern(auction_steps),
    Pattern(auction_orders),
    Pattern(auction_result, stock=_hold_both_sides),
    Pattern(submit_schedule, stock=_add_counterparties),
    Pattern(auction_small_changes, stock=_hold_steps),
    Pattern(list_auction_orders, stock=_hold_steps),
    Pattern(auction_inspection, stock=_hold_steps),
]
