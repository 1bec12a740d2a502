"""Depth-limited, conflated and wildcard views, blocks, and readers that fall behind."""

import asyncio
import json
import random

import pytest

from engine.state import LevelChange
from gateway.book_views import net_changes
from tests.support.service import CONTRACT, cancel_order, fields, new_order, run_job, subscribe
from wattbook.local_book import LocalBook
from wattbook.log import encode
from wattbook.messages import decode_replies
from wattbook.messages.market_data import BookSnapshot, Subscribe, Unsubscribe
from wattbook.records import Side

BLOCK, OTHER = "UA-IPS:2026-12-21:H10-H12", "UA-IPS:2026-12-21:H20"
GATE = {"type": "set_clock", "time": "2026-12-21T08:00:00+02:00"}


class Reader:
    """A subscriber without a socket, which keeps local books."""

    def __init__(self, server, contracts=(), **view):
        self.books, self.heard, self.depth = {}, [], view.get("depth")
        self.delivered = asyncio.Event()
        self.outbox = server.sequencer.new_outbox(self._deliver)
        self.work = run_job(
            server.public_feed.subscribe(self.outbox, Subscribe("book", list(contracts), **view))
        )

    def _deliver(self, messages):
        for message in decode_replies(encode(messages)):
            self.heard.append(message)
            if isinstance(message, BookSnapshot):
                self.books[message.contract] = LocalBook(message)
            else:
                self.books[message.contract].apply(message)
        self.delivered.set()

    def shows(self, name):
        book = self.books.get(name)
        assert book is None or book.is_current
        return [book.bids, book.asks] if book else [[], []]


def row_of(server, name):
    return server.exchange.engine.book_row(server.exchange.in_force.calendar.parse(name).key)


def true_book(server, name, depth=None):
    row = row_of(server, name)
    sides = [server.exchange.engine.levels(row, side) if row else [] for side in Side]
    return [[(price / 100, kw / 1000) for price, kw in side[:depth]] for side in sides]


def random_frame(draw, side, first, count):
    for number in range(first, first + count):
        price = 4000 + draw.randint(-12, 3) * (1 if side == "buy" else -1)
        contract = draw.choice([CONTRACT, OTHER, BLOCK])
        order = new_order(str(number), side, price, draw.randint(2, 4) / 10, contract)
        if contract != BLOCK and draw.random() < 0.2:
            order["peak_quantity"] = 0.1
        yield draw.choice([order, order, cancel_order(str(draw.randint(0, number)))])


@pytest.mark.parametrize("seed", range(3))
async def test_every_view_equals_the_engines_book(service, buyer, seller, operator, seed):
    server, draw, names = service.server, random.Random(seed), (CONTRACT, OTHER, BLOCK)
    views = [
        {"contracts": contracts, "depth": depth, "interval_ms": interval_ms}
        for contracts in ((), names)
        for depth in (None, 1, 3)
        for interval_ms in (None, 10)
    ]
    readers = [Reader(server, **view) for view in views]
    for turn in range(21):
        slow = draw.sample(readers, 3)
        for reader in slow:
            server.public_feed.fall_behind(reader.outbox)
        for trader, side in ((buyer, "buy"), (seller, "sell")):
            await trader.tell(list(random_frame(draw, side, 100 * turn, draw.choice([2, 100]))))
            readers.append(Reader(server, **draw.choice(views)))
        if turn == 15:
            await operator.ask({"type": "set_clock", "time": "2026-12-21T16:00:00+02:00"})
        for reader in slow:
            server.public_feed.catch_up(reader.outbox)
        await server.sequencer.durable()
        for reader in readers:
            expected = [true_book(server, name, reader.depth) for name in names]
            while list(map(reader.shows, names)) != expected:
                reader.delivered.clear()
                await asyncio.wait_for(reader.delivered.wait(), 20)
    assert all(true_book(server, OTHER))
    assert all(any(m.bids for m in r.heard if m.contract == BLOCK) for r in readers[:12])
    later = [m for r in readers for m in r.heard if m.contract not in names]
    assert later
    assert not any(message.bids or message.asks for message in later)


def test_long_and_short_lists_of_changes_net_alike():
    changes = [(500, 2, 0), (100, 3, 0), (700, 2, -1), (0, 2, 0), (200, 3, 1), (300, 5, -7)]
    records = b"".join(LevelChange.packing.pack(*change) for change in changes)
    expected = {1: ([(0.0, 0.0), (-0.01, 0.7)], [(-0.01, 0.2), (0.0, 0.1)]), 2: ([], [(0.07, 0.3)])}
    for repeats in (1, 100):
        assert json.dumps(net_changes(records * repeats)) == json.dumps(expected)


async def test_a_level_moves_into_view_and_a_new_view_replaces_the_old(buyer, operator):
    await operator.tell([subscribe("book", CONTRACT), subscribe("book", CONTRACT) | {"depth": 1}])
    await buyer.tell(new_order("a", quantity=9, peak_quantity=2))
    await buyer.tell(new_order("b", price=3990))
    await buyer.tell(cancel_order("a"))
    assert fields(await operator.drain(), "revision", "bids") == [
        (1, [[4000, 2]]),
        (2, [[4000, 0], [3990, 1]]),
    ]


async def test_a_conflated_view_waits_for_its_interval_but_not_past_the_gate(buyer, operator):
    await operator.tell(subscribe("book", CONTRACT) | {"interval_ms": 60_000})
    for price in (4000, 4001):
        await buyer.tell(new_order(str(price), price=price))
    assert fields(await operator.drain(), "revision", "bids") == [(1, [[4000, 1]])]
    assert fields(await operator.tell(GATE), "revision", "bids") == [
        (2, [[4001, 0], [4000, 0]]),
        (None, None),
    ]


async def test_a_reader_that_fell_behind_gets_one_snapshot_of_what_changed(service, buyer):
    server = service.server
    reader = Reader(server, [CONTRACT, OTHER])
    server.public_feed.fall_behind(reader.outbox)
    for name in "abc":
        await buyer.tell(new_order(name))
    assert len(reader.heard) == 2
    server.public_feed.catch_up(reader.outbox)
    await server.sequencer.durable()
    assert reader.heard[2:] == [BookSnapshot(CONTRACT, 3, [(4000, 3)], [])]


async def test_a_book_is_watched_only_while_it_is_followed(service, buyer):
    server = service.server
    await buyer.tell([new_order("a"), new_order("b", price=3000)])
    book = server.exchange.engine.core.books[row_of(server, CONTRACT)]
    first, second = Reader(server, [CONTRACT]), Reader(server, depth=1)
    assert first.work == 4
    run_job(server.public_feed.forget(second.outbox))
    assert book.watched
    run_job(server.public_feed.unsubscribe(first.outbox, Unsubscribe("book", [CONTRACT])))
    assert not server.exchange.engine.core.books.array["watched"].any()
