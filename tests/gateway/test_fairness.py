"""No step of anyone's is longer than a turn allows, and the result is as if it had been."""

import asyncio
import json
import time

import pytest

from gateway import book_views, private_feed, sequencer, ticker
from gateway.decoding import outline_of
from gateway.long_messages import send_in_pieces
from gateway.outbox import Deferred
from gateway.public_feed import MAX_VIEWS
from gateway.pulse import Pulse
from tests.support.service import (
    CONTRACT,
    HeldCommits,
    exchange,
    fields,
    freeze_bucket,
    new_order,
    raw_socket,
    run_job,
    session_of,
    subscribe,
    until,
)
from wattbook.local_book import LocalBook
from wattbook.messages import decode_replies
from wattbook.messages.market_data import BookSnapshot
from wattbook.records import Command, Event

OTHER = "UA-IPS:2026-12-21:H11"


def sells(count, step=0.0, contract=CONTRACT):
    return [
        new_order(f"{contract[-2:]}-{n}", "sell", round(4000 + n * step, 2), 0.1, contract)
        for n in range(count)
    ]


def entries_after(service, number):
    return list(service.server.journal.read(number + 1))


async def test_a_batch_stops_at_its_budget_and_another_member_comes_between(
    service, buyer, seller, monkeypatch
):
    quiet_token = await service.add_trader("Quiet")
    await seller.tell(sells(2000))
    monkeypatch.setattr(sequencer, "BATCH_WORK", 300)
    async with raw_socket(service.url, quiet_token) as quiet:
        before = service.server.exchange.last_number
        takers = [new_order(str(n), quantity=10, request_id=n) for n in range(20)]
        # Both frames are there in one turn, and the costly one is first.
        session_of(service, buyer).text_received(json.dumps(takers).encode())
        session_of(service, quiet).text_received(json.dumps(new_order("q", price=10)).encode())
        accepted = [each for each in await buyer.drain() if each["type"] == "order_accepted"]
        assert fields(accepted, "client_order_id", "request_id") == [(str(n), n) for n in range(20)]
    entries = entries_after(service, before)
    assert max(len(entry.events) // Event.size for entry in entries) == 2 * 201
    ids = [c["client_id"] for entry in entries for c in Command.array(entry.commands)]
    assert ids.index(b"q") == 2 and len(ids) == 21


async def test_events_past_a_turns_allowance_stay_records_and_read_the_same(service, monkeypatch):
    async def sweep(name, contract):
        maker, taker = await service.add_trader(f"M{name}"), await service.add_trader(f"T{name}")
        async with raw_socket(service.url, maker) as m, raw_socket(service.url, taker) as t:
            await m.tell(sells(3000, contract=contract))
            with HeldCommits(service.server) as held:
                await m.send(new_order("holds the commit", price=10))
                await held.begun.wait()
                orders = [new_order("x", quantity=300, contract=contract, request_id=7)] * 2
                await t.send(orders + [new_order("y", price=10, request_id=8)] * 300)
                outbox = session_of(service, t).outbox
                await until(lambda: outbox.waiting)
                kinds = {type(message) for message in outbox.waiting}
            names = "type", "seq", "request_id", "client_order_id", "price", "quantity", "code"
            return kinds, fields(await t.drain(), *names)

    monkeypatch.setattr(private_feed, "EVENTS_A_TURN", 10**6)
    kinds, at_once = await sweep("1", CONTRACT)
    assert Deferred not in kinds and len(at_once) == 3302
    monkeypatch.setattr(private_feed, "EVENTS_A_TURN", 1000)
    assert await sweep("2", OTHER) == ({Deferred}, at_once)


async def test_a_long_run_of_trades_reaches_each_subscriber_whole(service, buyer, seller, operator):
    count = 2 * ticker.TRADES_A_SLICE + 1
    await seller.tell(sells(count) + sells(3, contract=OTHER))
    await operator.tell(subscribe("trades"))
    await seller.tell(subscribe("trades", OTHER))
    await buyer.tell([new_order("a", quantity=100), new_order("b", contract=OTHER)])
    assert [trade["trade_id"] for trade in await operator.drain()] == list(range(1, count + 4))
    by_name = [each for each in await seller.drain() if each["type"] == "public_trade"]
    assert fields(by_name, "trade_id", "contract") == [(count + n, OTHER) for n in (1, 2, 3)]


async def test_a_deep_book_comes_in_pages_and_a_sweep_in_several_updates(
    service, buyer, seller, operator, monkeypatch
):
    engine, depths = service.server.exchange.engine, []
    read_levels = engine.levels
    monkeypatch.setattr(engine, "levels", lambda *a: depths.append(a[2]) or read_levels(*a))
    orders = sells(9000, step=0.01)
    await seller.tell(orders[:5000])
    await seller.tell(orders[5000:])
    snapshot = await operator.ask(subscribe("book", CONTRACT))
    assert snapshot["asks"] == [[order["price"], 0.1] for order in orders]
    assert max(depths) == book_views.LEVELS_A_PAGE + 1
    book, updates = LocalBook(*decode_replies(json.dumps(snapshot))), []
    await buyer.tell(new_order("sweep", price=5000, quantity=901))
    while not book.bids:
        updates += decode_replies(json.dumps(await operator.receive()))
        book.apply(updates[-1])
    assert (book.is_current, book.bids, book.asks) == (True, [(5000, 1)], [])
    assert [len(update.asks) for update in updates] == [8192, 808]


@pytest.mark.parametrize("depth", [None, 3])
async def test_a_book_that_its_gate_empties_in_slices_is_empty_to_its_readers(
    service, seller, operator, depth
):
    await operator.tell({"type": "change_rules", "changes": {"limits": {"orders_at_once": 100}}})
    await seller.tell([new_order(str(n), price=10 + n, quantity=0.1) for n in range(300)])
    await seller.tell(sells(300, step=1))
    heard = await operator.tell(subscribe("book", CONTRACT) | {"depth": depth})
    heard += await operator.tell({"type": "set_clock", "time": "2026-12-21T08:00:00+02:00"})
    book = LocalBook(*decode_replies(json.dumps(heard[0])))
    assert book.bids and book.asks
    for message in decode_replies(json.dumps(heard[1:-1])):
        if isinstance(message, BookSnapshot):
            book = LocalBook(message)
        else:
            book.apply(message)
    assert (book.is_current, book.bids, book.asks) == (True, [], [])


async def test_a_mass_cancel_in_slices_is_answered_once_with_its_whole_count(
    service, seller, operator
):
    await operator.tell({"type": "change_rules", "changes": {"limits": {"orders_at_once": 100}}})
    await seller.tell(sells(1000))
    before, bucket = service.server.exchange.last_number, freeze_bucket(service, seller, 100_000)
    heard = await seller.tell({"type": "mass_cancel"})
    assert fields(heard, "type", "count") == [("order_cancelled", None)] * 1000 + [
        ("mass_cancelled", 1000)
    ]
    assert max(len(entry.events) for entry in entries_after(service, before)) <= 100 * Event.size
    assert bucket.level <= 100_000 - 1000


@pytest.mark.parametrize(
    "pieces", [[b"", b"[1,2]"], [b"[1,", b"", b"2]", b""], [b"", b"[1,", b"2]"]]
)
async def test_a_message_is_whole_wherever_its_slices_end(service, buyer, monkeypatch, pieces):
    monkeypatch.setattr("gateway.long_messages._SLICE_SECONDS", -1)
    outbox = session_of(service, buyer).outbox
    job = send_in_pieces(outbox, iter(pieces))
    next(job)
    outbox.put(b"0")
    assert run_job(job) == 5
    assert sorted([await buyer.receive() for _ in range(3)]) == [0, 1, 2]
    assert await buyer.drain() == []


async def test_a_members_views_and_names_are_counted_over_its_sessions(service, monkeypatch):
    monkeypatch.setattr("gateway.public_feed.MAX_NAMED_BY_A_MEMBER", 3)
    token = await service.add_trader("A")
    async with raw_socket(service.url, token) as one, raw_socket(service.url, token) as two:
        await one.tell(subscribe("trades", CONTRACT, OTHER))
        refusal = await two.ask(subscribe("trades", CONTRACT, OTHER))
        assert refusal["code"] == "too_many_subscriptions" and "sessions" in refusal["message"]
        monkeypatch.undo()
        for depth in range(1, MAX_VIEWS + 1):
            await one.tell(subscribe("book", f"UA-IPS:2026-12-21:H{depth:02}") | {"depth": depth})
        another = subscribe("book", CONTRACT) | {"depth": 50}
        assert (await two.ask(another))["code"] == "too_many_subscriptions"
        assert (await two.ask(another | {"depth": 1}))["type"] == "book_snapshot"
        await one.tell({"type": "unsubscribe", "channel": "book"})
        assert (await two.ask(another))["type"] == "book_snapshot"


@pytest.mark.parametrize(
    ("text", "outline"),
    [
        (b'[1, {"a": [2, 3]}, "],\\"[["]', (3, 3)),
        (b'["\\\\", [[]]]', (3, 2)),
        (b'"[[', (0, 1)),
        (b"", (0, 1)),
    ],
)
def test_the_outline_of_json_passes_over_its_strings(text, outline):
    assert outline_of(text) == outline


async def test_the_pulse_keeps_the_longest_turn_for_a_while(monkeypatch):
    now = 100.0
    monkeypatch.setattr("gateway.pulse.monotonic", lambda: now)
    pulse = Pulse()
    pulse.start()
    for pause in (0.5, 2.0, 30.0, 1.0, 0.25):
        now += 0.01 + pause
        pulse.stop()
        pulse._timer = asyncio.get_running_loop().call_later(9, list)
        assert pulse.silent_seconds() == pytest.approx(pause)
        pulse._beat()
    assert pulse.longest_turn() == pytest.approx(30)
    assert pulse.longest_turn(within_seconds=1) == pytest.approx(1)
    pulse.stop()
    now += 61
    assert pulse.longest_turn() == 0


async def test_health_follows_the_loop_and_the_journal(tmp_path):
    async with exchange(tmp_path, lease_seconds=0.2) as service:
        server = service.server
        await until(lambda: server.health() == "ok")
        time.sleep(0.25)
        assert server.health() == "stalled"
        metrics = dict(line.split()[:2] for line in server.sequencer.metrics.render().splitlines())
        assert float(metrics[b"wattbook_longest_turn_seconds"]) > 0.2
        with HeldCommits(server):
            adding = asyncio.create_task(service.add_trader("A"))
            await until(lambda: server.health() == "waiting for the journal")
        await adding
        await until(lambda: server.health() == "ok")
