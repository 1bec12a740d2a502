"""Books, trades and status, and what gate closure does to them."""

import json
import random
from collections import Counter
from datetime import datetime

from gateway.clock import Clock
from tests.support.service import (
    CLOCK,
    CONTRACT,
    cancel_order,
    exchange,
    fields,
    new_order,
    raw_socket,
    subscribe,
)
from wattbook.units import to_ns

GATE = "2026-12-21T08:00:00+02:00"


def set_clock(time):
    return {"type": "set_clock", "time": time}


async def levels_of(trader):
    tenths = Counter()
    for order in (await trader.ask({"type": "list_orders"}))["orders"]:
        tenths[order["price"]] += round(10 * order["remaining"])
    return {price: quantity / 10 for price, quantity in tenths.items()}


async def test_numbered_updates_keep_a_copy_equal_to_the_book(buyer, seller, operator):
    draw = random.Random(1)
    await buyer.ask(new_order("first", price=3990))
    snapshot = await operator.ask(subscribe("book", CONTRACT))
    assert fields([snapshot], "type", "contract", "bids", "asks") == [
        ("book_snapshot", CONTRACT, [[3990, 1]], [])
    ]
    copy, revision = {"bids": {3990: 1}, "asks": {}}, snapshot["revision"]
    for turn in range(0, 300, 6):
        for trader, side in ((buyer, "buy"), (seller, "sell")):
            frame = []
            for number in range(turn, turn + 6):
                order = new_order(str(number), side, draw.randint(3990, 4010), draw.randint(1, 9))
                earlier = str(draw.randint(0, number))
                change = {"client_order_id": earlier, "price": order["price"], "quantity": 0.7}
                modify = {"type": "modify_order", **change}
                frame.append(draw.choice([order, order, cancel_order(earlier), modify]))
            await trader.tell(frame)
        for update in await operator.drain():
            revision += 1
            assert (update["type"], update["revision"]) == ("book_update", revision)
            for side, levels in copy.items():
                copy[side] = {p: q for p, q in (levels | dict(update[side])).items() if q}
        await buyer.drain()
        assert copy == {"bids": await levels_of(buyer), "asks": await levels_of(seller)}
    last = await operator.ask(subscribe("book", CONTRACT))
    assert last["revision"] == revision > 50
    assert list(map(tuple, last["bids"])) == sorted(copy["bids"].items(), reverse=True)
    assert list(map(tuple, last["asks"])) == sorted(copy["asks"].items())


async def test_public_trades_name_nobody_and_stop_on_unsubscribing(buyer, seller, operator):
    await operator.tell([subscribe("trades"), subscribe("book", CONTRACT)])
    await seller.ask(new_order("secret-s", "sell", 3900, 5))
    await buyer.tell(new_order("secret-b", quantity=2))
    heard = await operator.drain()
    assert fields(heard, "type", "price", "quantity", "aggressor", "asks") == [
        ("book_update", None, None, None, [[3900, 5]]),
        ("public_trade", 3900, 2, "buy", None),
        ("book_update", None, None, None, [[3900, 3]]),
    ]
    assert not any(word in json.dumps(heard) for word in ("Ltd", "secret", "order_id"))
    await operator.tell([{"type": "unsubscribe", "channel": c} for c in ("trades", "book")])
    await buyer.tell(new_order("unheard"))
    assert await operator.drain() == []
    assert (await operator.ask(subscribe("book", "nonsense")))["code"] == "unknown_contract"


async def test_set_clock_closes_the_gate_on_the_dot(buyer, operator):
    await buyer.tell([new_order("a"), subscribe("book", CONTRACT), subscribe("status", CONTRACT)])
    await operator.ask(set_clock("2026-12-21T07:59:59.999999+02:00"))
    assert await buyer.drain() == []
    await operator.ask(set_clock(GATE))
    heard = await buyer.tell([new_order("b"), {"type": "get_account"}])
    assert fields(heard, "type", "reason", "bids", "status", "code", "reserved") == [
        ("order_cancelled", "gate_closed", None, None, None, None),
        ("book_update", None, [[4000, 0]], None, None, None),
        ("contract_status", None, None, "closed", None, None),
        ("order_rejected", None, None, None, "gate_closed", None),
        ("account", None, None, None, None, 0),
    ]


async def test_the_running_clock_closes_the_gate_with_no_request(tmp_path, monkeypatch):
    now = CLOCK
    monkeypatch.setattr(Clock, "now_ns", lambda _: to_ns(datetime.fromisoformat(now)))
    monkeypatch.setattr(Clock, "steady_ns", Clock.now_ns)
    async with (
        exchange(tmp_path, clock=None) as service,
        raw_socket(service.url, await service.add_trader("A")) as trader,
        raw_socket(service.url, service.operator_token) as operator,
    ):
        assert (await operator.ask(set_clock(GATE)))["code"] == "clock_not_settable"
        await trader.ask(new_order("a"))
        now = GATE
        assert fields([await trader.receive()], "reason", "time") == [("gate_closed", GATE)]


async def test_books_that_open_later_are_followed_under_their_own_names(buyer, seller, operator):
    later = "UA-IPS:2026-12-25:H10"
    await buyer.tell([new_order("a"), subscribe("book")])
    await seller.tell(subscribe("book", later))
    await operator.ask(set_clock("2026-12-24T17:00+02:00"))
    for trader in (buyer, seller):
        heard = [m for m in await trader.drain() if m["contract"] == later]
        assert fields(heard, "type", "revision") == [("book_snapshot", 0)]
    await buyer.ask(new_order("b", contract=later))
    for trader in (buyer, seller):
        assert fields(await trader.drain(), "contract", "revision", "bids") == [
            (later, 1, [[4000, 1]])
        ]


async def test_an_unwatched_book_trades_where_a_watched_one_was(tmp_path):
    async with exchange(tmp_path) as service:
        token = await service.add_trader("A")
        async with raw_socket(service.url, token) as trader:
            await trader.tell([subscribe("book"), new_order("a")])
    async with exchange(tmp_path) as service, raw_socket(service.url, token) as trader:
        heard = await trader.tell([new_order("b"), subscribe("book", CONTRACT)])
        assert fields(heard, "type", "bids") == [
            ("order_accepted", None),
            ("book_snapshot", [[4000, 2]]),
        ]


async def test_a_blocks_status_follows_its_periods_and_is_never_repeated(buyer, operator):
    async def after(message):
        assert (await operator.ask(message))["type"] == "ok"
        await operator.drain()
        return [message["status"] for message in await buyer.drain()]

    await buyer.tell(subscribe("status", "UA-IPS:2026-12-21:H10-H12"))
    assert await after({"type": "halt", "contract": "UA-IPS:2026-12-21:H11"}) == ["halted"]
    assert await after({"type": "halt"}) == []
    assert await after({"type": "resume"}) == ["open"]
    assert await after({"type": "change_rules", "max_price": 9000}) == []
    assert await after(set_clock(GATE)) == ["closed"]
    assert await after({"type": "halt"}) == []


async def test_maintenance_and_late_openings_are_announced(buyer, seller, operator):
    start, end = "2026-12-20T18:00:00+02:00", "2026-12-20T19:00:00+02:00"
    await buyer.tell(subscribe("status", CONTRACT))
    await operator.ask({"type": "schedule_maintenance", "starts_at": start, "ends_at": end})
    opening = {"day": "2026-12-22", "opens_at": "2026-12-21T16:00:00+02:00"}
    await operator.ask({"type": "postpone_opening", **opening})
    notices = [
        {"type": "market_notice", "subject": "maintenance", "starts_at": start, "ends_at": end},
        {"type": "market_notice", "subject": "late_opening", **opening},
    ]
    assert await buyer.drain() == notices
    assert (await seller.tell(subscribe("status", CONTRACT)))[2:] == notices
    await operator.tell(set_clock(start))
    await operator.tell({"type": "cancel_maintenance", "starts_at": start})
    assert fields(await buyer.drain(), "status", "called_off") == [
        ("maintenance", None),
        (None, True),
        ("open", None),
    ]


async def test_statistics_and_the_ticker_follow_trades_and_recalls(buyer, seller, operator):
    names = "trades", "volume", "last", "high", "low", "average"
    heard = await operator.tell([subscribe("trades", CONTRACT), subscribe("statistics", CONTRACT)])
    assert fields(heard[2:], *names) == [(0, 0, None, None, None, None)]
    await seller.tell([new_order("a", "sell", 3900, 1), new_order("b", "sell", 4000, 3)])
    await buyer.tell(new_order("c", quantity=4))
    *trades, statistics = await operator.drain()
    assert fields([statistics], *names) == [(2, 4, 4000, 4000, 3900, 3975)]
    trade = {"trade_id": trades[1]["trade_id"]}
    await buyer.tell({"type": "request_recall", "reason": "a slip", **trade})
    heard = await operator.tell({"type": "decide_recall", "approve": True, **trade})
    terms = {"contract": CONTRACT, "price": 4000, "quantity": 3, "time": CLOCK}
    assert heard[0] == {"type": "public_trade_recalled", **trade, **terms}
    heard += await operator.drain()
    statistics = [message for message in heard if message["type"] == "contract_statistics"]
    assert fields(statistics, *names) == [(1, 1, 3900, 3900, 3900, 3900)]


async def test_subscriptions_are_bounded_and_closed_contracts_do_not_count(
    buyer, operator, monkeypatch
):
    monkeypatch.setattr("gateway.public_feed.MAX_NAMED_CONTRACTS", 1)
    other = subscribe("book", "UA-IPS:2026-12-21:H20")
    requests = [
        subscribe("book", "UA-IPS:2026-12-19:H10", CONTRACT),
        other,
        subscribe("book", "UA-IPS:2026-12-28:H01"),
        subscribe("trades") | {"depth": 5},
    ]
    assert fields(await buyer.tell(requests), "type", "code") == [
        ("book_snapshot", None),
        ("book_snapshot", None),
        ("error", "too_many_subscriptions"),
        ("error", "too_far_ahead"),
        ("error", "invalid_message"),
    ]
    await operator.ask(set_clock(GATE))
    assert fields(await buyer.tell(other), "type") == [("book_snapshot",)]


async def test_statistics_wait_for_a_slow_reader_and_outlive_the_gate(
    service, buyer, seller, operator
):
    await operator.tell(subscribe("statistics", CONTRACT))
    feed, outbox = (
        service.server.public_feed,
        service.server.sessions[operator.login["session"]].outbox,
    )
    feed.fall_behind(outbox)
    await seller.tell(new_order("a", "sell", quantity=5))
    for name in "bc":
        await buyer.tell(new_order(name))
    assert fields(await operator.tell(set_clock(GATE)), "type") == [("ok",)]
    feed.catch_up(outbox)
    assert fields(await operator.drain(), "trades", "volume") == [(2, 2)]
