from datetime import date

import pytest

from gateway.archive import Archive
from persistence.segments import FolderLog
from persistence.snapshots import Snapshots
from tests.support.service import CONTRACT, FUNDS, fields
from tests.support.venue import ask, at, enter, open_venue, outcome


@pytest.fixture
async def venue(tmp_path):
    async with open_venue(tmp_path) as venue:
        yield venue


async def recall(socket, trade_id):
    return await outcome(socket, "request_recall", trade_id=trade_id)


async def decide(venue, trade_id, approve=True):
    return await outcome(venue.operator, "decide_recall", trade_id=trade_id, approve=approve)


async def accounts(venue):
    replies = [await ask(socket, "get_account") for socket in (venue.buyer, venue.seller)]
    return fields(replies, "balance", "reserved", "receivable")


def exported(venue):
    archive = Archive(FolderLog(venue.data), Snapshots(venue.data))
    return [trade.trade_id for trade in archive.trades(date(2026, 12, 21))]


@pytest.mark.parametrize("contract", [CONTRACT, "UA-IPS:2026-12-21:H09-H12"])
async def test_an_approved_recall_gives_back_money_and_position(venue, contract):
    await venue.do("set_sale_limit", participant="Seller Ltd", contract=CONTRACT, quantity=1)
    trade_id = await venue.trade(contract=contract)
    await venue.do("change_rules", fee=20)
    await venue.do("set_clock", time=at("17:10"))
    assert await recall(venue.buyer, trade_id) == "ok"
    assert fields(await venue.seller.drain(), "type", "side") == [("recall_requested", "sell")]
    assert await recall(venue.seller, trade_id) == "already_requested"
    assert await enter(venue.seller, "more", "sell") == "sale_limit_exceeded"
    await venue.restart()
    pending = (await ask(venue.operator, "list_recalls"))["recalls"]
    assert fields(pending, "asked_by", "seller") == [("Buyer Ltd", "Seller Ltd")]
    assert exported(venue) == [trade_id]
    assert await decide(venue, trade_id) == "ok"
    for socket in (venue.buyer, venue.seller):
        assert fields(await socket.drain(), "type", "contract") == [("trade_recalled", contract)]
    assert await accounts(venue) == [(FUNDS, 0, 0)] * 2
    await venue.restart(from_log=True)
    assert await recall(venue.buyer, trade_id) == "already_recalled"
    assert await decide(venue, trade_id) == "unknown_recall"
    assert [await venue.trade("again")] == exported(venue)


async def test_after_the_time_limit_only_the_operator_opens_a_recall(venue):
    trade_id = await venue.trade()
    await venue.do("set_clock", time="2026-12-20T17:10:00.001+02:00")
    assert await recall(venue.buyer, trade_id) == "too_late"
    assert await recall(venue.operator, trade_id) == await decide(venue, trade_id) == "ok"


async def test_a_declined_recall_leaves_the_trade(venue):
    trade_id = await venue.trade()
    traded = await accounts(venue)
    await recall(venue.seller, trade_id)
    assert await decide(venue, trade_id, approve=False) == "ok"
    assert fields(await venue.buyer.drain(), "type") == [
        ("recall_requested",),
        ("recall_declined",),
    ]
    assert (await accounts(venue), exported(venue)) == (traded, [trade_id])


async def test_a_recall_is_approved_until_delivery_begins_and_then_lapses(venue):
    first, second, third = [await venue.trade(name) for name in "123"]
    await recall(venue.buyer, first)
    await recall(venue.buyer, second)
    await venue.do("set_clock", time=at("08:59", 21))
    assert await decide(venue, first) == "ok"
    await venue.restart(from_log=True)
    await venue.do("set_clock", time=at("09:00", 21))
    for party in (venue.buyer, venue.seller):
        told = fields(await party.drain(), "type", "trade_id", "lapsed")
        assert told == [("recall_declined", second, True)]
    assert await decide(venue, second) == "unknown_recall"
    assert await recall(venue.operator, third) == "too_late"
    assert await accounts(venue) == [(9_990_381.736, 0, 0), (9_999_981.736, 0, 9600)]
    assert exported(venue) == [second, third]


@pytest.mark.parametrize("trade_id", [0, -1, 2, 2**63, 2**70])
async def test_a_trade_that_never_was_cannot_be_recalled(venue, trade_id):
    await venue.trade()
    assert await recall(venue.buyer, trade_id) == "unknown_trade"
