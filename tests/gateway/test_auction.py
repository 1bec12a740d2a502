"""The day-ahead auction for 2026-12-22, whose gate is at noon on the 21st."""

import asyncio
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from clearing.auction.facts import AuctionCleared
from persistence.segments import FolderLog
from tests.support.service import ServerProcess, add_trader, fields, raw_socket, subscribe
from tests.support.venue import ask, at, enter, open_venue, outcome
from wattbook import Client
from wattbook.log import facts_of

DAY, H10 = "2026-12-22", "UA-IPS:2026-12-22:H10"


def bid(order_id, side, price, quantity, periods=(10,), zone="UA-IPS", **more):
    steps = [{"period": period, "price": price, "quantity": quantity} for period in periods]
    return {"order_id": order_id, "zone": zone, "side": side, "steps": steps, **more}


async def submit(socket, *orders, day=DAY):
    return await outcome(socket, "submit_auction_orders", day=day, orders=orders)


async def statuses(socket):
    listed = (await ask(socket, "list_auction_orders", day=DAY))["orders"]
    return {each["order"]["order_id"]: each["status"] for each in listed}


async def reaches(socket, phase):
    async with asyncio.timeout(30):
        while (status := await ask(socket, "get_auction", day=DAY))["phase"] != phase:
            await asyncio.sleep(0.05)
    return status


async def money(socket):
    account = await ask(socket, "get_account")
    return account["balance"], account["reserved"], account["receivable"]


@pytest.fixture
async def venue(tmp_path):
    async with open_venue(tmp_path) as venue:
        yield venue


async def test_a_result_moves_escrow_and_sets_the_intraday_sale_limit(venue):
    await venue.do("change_rules", changes={"auction": {"additional_minutes": 0}})
    await venue.do("set_auction_sale_limit", participant="Seller Ltd", contract=H10, quantity=12)
    assert await submit(venue.buyer, bid("b", "buy", 4000, 10)) == "auction_orders"
    assert await submit(venue.seller, bid("s", "sell", 3000, 10)) == "auction_orders"
    assert (await statuses(venue.buyer), await money(venue.buyer)) == (
        {"b": "registered"},
        (10_000_000, 0, 0),
    )
    await venue.do("set_clock", time=at("10:30", 21))
    assert await money(venue.buyer) == (10_000_000, 48_091.32, 0)
    await venue.restart()
    await venue.do("set_clock", time=at("12:00", 21))
    assert await submit(venue.other, bid("late", "buy", 4000, 1)) == "gate_closed"
    prices = (await reaches(venue.other, "cleared"))["prices"]
    assert {"contract": H10, "price": 3500, "sold": 10, "bought": 10} in prices
    (result,) = await venue.buyer.drain()
    assert fields([result], "type", "seq", "payable") == [("auction_result", 1, 42_091.32)]
    assert fields(result["fills"], "order_id", "accepted", "price", "reason") == [
        ("b", 10, 3500, "accepted")
    ]
    assert await money(venue.buyer) == (9_957_908.68, 0, 0)
    assert await money(venue.seller) == (9_999_908.68, 0, 42_000)
    await venue.do("set_clock", time=at("15:00", 21))
    assert await enter(venue.seller, "x", "sell", 5000, 2.1, H10) == "sale_limit_exceeded"
    assert await enter(venue.seller, "x", "sell", 5000, 2, H10) == "order_accepted"


async def test_both_markets_draw_on_one_escrow_and_a_rejected_order_can_be_corrected(venue):
    late_hour = "UA-IPS:2026-12-21:H24"
    assert await enter(venue.buyer, "i", "buy", 5000, 1000, late_hour) == "order_accepted"
    block = {"kind": "block", "periods": (10, 11)}
    orders = (
        bid("big", "buy", 5000, 500, **block),
        bid("child", "buy", 10, 1, parent="big", **block),
    )
    assert await submit(venue.buyer, *orders) == "auction_orders"
    await venue.do("set_clock", time=at("10:30", 21))
    assert fields(await venue.buyer.drain(), "type", "order_id", "code", "rule") == [
        ("auction_order_rejected", "big", "insufficient_funds", "3.2.7(4)"),
        ("auction_order_rejected", "child", "parent_rejected", "3.2.9"),
    ]
    assert await submit(venue.buyer, orders[0]) == "insufficient_funds"
    assert await submit(venue.buyer, orders[1], bid("big", "buy", 5000, 300, **block)) == (
        "auction_orders"
    )
    assert await statuses(venue.buyer) == {"big": "admitted", "child": "admitted"}
    assert await enter(venue.buyer, "j", "buy", 5000, 100, late_hour) == "insufficient_funds"
    cancel = {"day": DAY, "order_ids": ["big"]}
    assert await outcome(venue.buyer, "cancel_auction_orders", **cancel) == "invalid_order"
    assert await outcome(venue.buyer, "cancel_auction_orders", day=DAY) == "ok"
    assert await enter(venue.buyer, "j", "buy", 5000, 100, late_hour) == "order_accepted"


async def test_each_condition_cites_its_rule(venue):
    async def refusal(*orders, day=DAY):
        reply = await ask(venue.seller, "submit_auction_orders", day=day, orders=orders)
        return reply.get("code"), reply.get("rule")

    order = bid("s", "sell", 3000, 10)
    assert await refusal(order, day="2026-12-28") == ("gate_closed", "3.2.1")
    assert await refusal(order, day="2026-12-27") == (None, None)
    await venue.do("set_clock", time=at("11:00", 21))
    assert await refusal(bid("s", "sell", 9, 10)) == ("price_out_of_range", "3.2.7(5)")
    assert await refusal(bid("s", "sell", 3000.005, 10)) == ("invalid_tick", "3.2.6")
    assert await refusal(bid("s", "sell", 3000, 10, (25,))) == ("unknown_contract", "3.2.6")
    assert await refusal(order, order) == ("duplicate_order", "3.2.6")
    for number, condition in enumerate(("imbalance_agreement", "access", "market_agreement"), 1):
        await venue.do("set_standing", participant="Seller Ltd", **{condition: False})
        assert (await refusal(order))[1] == f"3.2.7({number})"
        await venue.do("set_standing", participant="Seller Ltd", **{condition: True})
    await venue.do("set_auction_sale_limit", participant="Seller Ltd", contract=H10, quantity=10)
    either = [bid(name, "sell", 3000, 10, (10, 11), kind="block", group="g") for name in "ab"]
    assert await refusal(*either) == (None, None)
    assert (await money(venue.seller))[1] == 182.64
    assert await refusal(bid("s", "sell", 3000, 0.1)) == ("sale_limit_exceeded", "3.2.7")


async def test_an_additional_session_reopens_the_periods_with_no_price(venue):
    await venue.other.tell(subscribe("status", H10))
    assert await outcome(
        venue.operator, "reschedule_auction", day=DAY, closes_at=at("21:01", 21)
    ) == ("invalid_time")
    await venue.do("reschedule_auction", day=DAY, closes_at=at("13:00", 21))
    await venue.do(
        "set_auction_capacity", contract="UA-BEI:2026-12-22:H11", to_zone="UA-IPS", quantity=3
    )
    await venue.do("set_clock", time=at("12:59", 21))
    await submit(venue.buyer, bid("b", "buy", 4000, 10, (10, 11)))
    await submit(venue.seller, bid("s", "sell", 3000, 10))
    await venue.do("set_clock", time=at("13:00", 21))
    status = await reaches(venue.operator, "additional")
    assert H10 not in status["contracts"] and "prices" not in status
    assert await submit(venue.seller, bid("s", "sell", 2000, 10)) == "gate_closed"
    assert await outcome(venue.buyer, "cancel_auction_orders", day=DAY) == "gate_closed"
    assert (
        await submit(venue.seller, bid("t", "sell", 1000, 5, (11,), "UA-BEI")) == "auction_orders"
    )
    await venue.do("set_clock", time=at("13:30", 21))
    prices = (await reaches(venue.operator, "cleared"))["prices"]
    assert [tuple(each.values()) for each in prices if each["sold"] or each["bought"]] == [
        (H10, 3500, 10, 10),
        ("UA-IPS:2026-12-22:H11", 4000, 0, 3),
        ("UA-BEI:2026-12-22:H11", 1000, 3, 0),
    ]
    told = [m["phase"] for m in await venue.other.drain() if m["type"] == "auction_status"]
    assert told == ["open", "open", "solving", "additional", "solving", "cleared"]


async def test_large_sales_wait_for_the_tso_and_unconfirmed_ones_bring_seven_days(venue):
    await venue.do("change_rules", changes={"auction": {"additional_minutes": 0}})
    await venue.do("set_market_roles", participant="Buyer Ltd", market_roles=["producer"])
    tso = await venue.connect(await venue.issue("tso"))
    for seller in (venue.buyer, venue.seller, venue.other):
        await submit(seller, bid("s", "sell", 3000, 50.1))
    await enter(venue.seller, "i", "sell", 5000, 1, "UA-IPS:2026-12-21:H24")
    await venue.do("set_clock", time=at("12:00", 21))
    (asked,) = await tso.drain()
    assert fields(asked["checks"], "participant", "quantities", "answer_by") == [
        (name, {H10: 50.1}, at("12:25", 21)) for name in ("Seller Ltd", "Other Ltd")
    ]
    answer = {"day": DAY, "participant": "Seller Ltd", "confirmed": False}
    assert await outcome(tso, "confirm_sales", **answer) == "ok"
    assert fields(await venue.seller.drain(), "type", "reason", "code") == [
        ("order_cancelled", "suspended", None),
        ("auction_order_rejected", None, "sales_unconfirmed"),
    ]
    assert (await ask(tso, "get_auction", day=DAY))["phase"] == "confirming"
    await venue.do("set_clock", time=at("12:25", 21))
    await reaches(tso, "cleared")
    assert await statuses(venue.other) == {"s": "admitted"}
    for day, clock, expected in (
        (21, "20:00", "order_accepted"),
        (22, "00:00", "access_closed"),
        (28, "20:00", "access_closed"),
        (29, "00:00", "order_accepted"),
    ):
        await venue.do("set_clock", time=at(clock, day))
        contract = f"UA-IPS:2026-12-{day}:H24"
        assert await enter(venue.seller, str(day), "sell", 5000, 1, contract) == expected


async def test_only_an_unusual_sale_is_checked_once_a_seller_has_a_history(venue):
    await venue.do("set_clock", time="2027-03-25T16:00:00+02:00")
    await venue.trade(quantity=40, contract="UA-IPS:2027-03-26:H10")
    await venue.do("set_clock", time="2027-03-29T09:00:00+03:00")
    (sellers,) = (s for s in venue.service.server.exchange.segments if s.title == "Sellers")
    now_ns, mwh = venue.service.server.exchange.time_ns, 4000
    assert sellers.causes_for_checks(now_ns)(1, 80 * mwh) is None
    assert "over 2 times" in sellers.causes_for_checks(now_ns)(1, 81 * mwh)
    assert "sold nothing" in sellers.causes_for_checks(now_ns)(0, 51 * mwh)
    await venue.issue(participant="Seller Ltd")
    assert "people have changed" in sellers.causes_for_checks(now_ns)(1, 51 * mwh)


def workers_of(server):
    tasks = Path(f"/proc/{server.process.pid}/task")
    workers = []
    # A thread or a child may end while we look.
    with suppress(OSError):
        for children in tasks.glob("*/children"):
            for pid in children.read_text().split():
                if b"clearing.auction.worker" in Path(f"/proc/{pid}/cmdline").read_bytes():
                    workers.append(int(pid))
    return workers


async def test_trading_goes_on_during_an_auction_and_a_kill_leaves_one_result(tmp_path):
    rules, orders = tmp_path / "rules.toml", tmp_path / "orders.csv"
    rules.write_text('based_on = "ukraine"\nauction.additional_minutes = 0')
    orders.write_text(
        "order_id;participant;zone;type;side;period;price;quantity\nb;B;UA-IPS;step;buy;10;4000,50;10"
    )
    with ServerProcess(tmp_path / "data", rules=str(rules)) as server:
        async with Client(server.url, server.operator_token) as operator:
            tokens = [await add_trader(operator, name) for name in "BS"]
        command = [
            sys.executable,
            "-m",
            "cli.main",
            "bid",
            orders,
            "--day",
            DAY,
            "--url",
            server.url,
        ]
        subprocess.run(command, env=os.environ | {"WATTBOOK_TOKEN": tokens[0]}, check=True)
        async with (
            raw_socket(server.url, tokens[1]) as seller,
            raw_socket(server.url, server.operator_token) as operator,
        ):
            await submit(seller, bid("s", "sell", 3000.5, 10))
            await ask(operator, "set_clock", time=at("12:00", 21))
            async with asyncio.timeout(20):
                while not (workers := workers_of(server)):
                    await asyncio.sleep(0.001)
            # A frozen worker holds the auction in the middle for as long as the test needs.
            worker = workers[0]
            os.kill(worker, signal.SIGSTOP)
            try:
                late_hour = "UA-IPS:2026-12-21:H24"
                assert await enter(seller, "i", "sell", 5000, 1, late_hour) == "order_accepted"
                assert (await ask(seller, "get_auction", day=DAY))["phase"] == "solving"
                server.kill()
            finally:
                os.kill(worker, signal.SIGKILL)
        for _ in range(2):
            await asyncio.to_thread(server.start)
            async with raw_socket(server.url, tokens[0]) as buyer:
                await reaches(buyer, "cleared")
                assert (await money(buyer))[0] == 10_000_000 - 42_097.32
            server.kill()
    log = FolderLog(server.data).read()
    assert len([fact for entry in log for fact in facts_of(entry, [AuctionCleared])]) == 1
