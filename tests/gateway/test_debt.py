"""Work is charged to whoever caused it. A member in debt waits, but can still withdraw."""

import json

from websockets.asyncio.client import connect

from gateway.backlog import Message
from tests.support.service import (
    RawSocket,
    cancel_order,
    fields,
    freeze_bucket,
    new_order,
    raw_socket,
    session_of,
    until,
)
from wattbook.messages.base import Error
from wattbook.records import Action, Command

SHOWN = "type", "client_order_id"


def forgive(service, trader):
    member = session_of(service, trader).member
    member.bucket.level = 100_000
    member._news.give()


def open_orders(service):
    return service.server.exchange.engine.core.order_pool.used


async def heard(trader, count):
    return [await trader.receive() for _ in range(count)]


async def test_the_taker_pays_for_a_sweep_and_the_maker_does_not(service, buyer, seller):
    await seller.tell([new_order(str(n), "sell", quantity=0.1) for n in range(500)])
    takers, makers = freeze_bucket(service, buyer, 10_000), freeze_bucket(service, seller, 10_000)
    await buyer.ask(new_order("sweep", quantity=50))
    # An acceptance and two events for each trade, of which four go with the order's own unit.
    assert (10_000 - takers.level, makers.level) == (1 + 1001 - 4, 10_000)


async def test_requests_wait_in_order_until_the_debt_is_paid_and_others_go_on(
    service, buyer, seller
):
    freeze_bucket(service, buyer, -1)
    await buyer.send([new_order("a"), {"type": "get_account"}, {"type": "nonsense"}])
    await buyer.send(new_order("b"))
    await until(lambda: session_of(service, buyer).waiting == 4)
    assert (await seller.ask(new_order("s", "sell", 5000)))["type"] == "order_accepted"
    assert open_orders(service) == 1
    forgive(service, buyer)
    assert fields(await heard(buyer, 4), *SHOWN) == [
        ("order_accepted", "a"),
        ("account", None),
        ("error", None),
        ("order_accepted", "b"),
    ]


async def test_a_cancel_passes_the_debt_but_never_its_own_order(service, buyer):
    await buyer.tell(new_order("old"))
    freeze_bucket(service, buyer, -1)
    await buyer.send([new_order("new"), cancel_order("new"), cancel_order("old")])
    assert fields(await heard(buyer, 1), *SHOWN) == [("order_cancelled", "old")]
    assert open_orders(service) == 0
    forgive(service, buyer)
    assert fields(await heard(buyer, 2), *SHOWN) == [
        ("order_accepted", "new"),
        ("order_cancelled", "new"),
    ]


async def test_a_mass_cancel_acts_at_once_and_again_in_its_place(service, buyer):
    await buyer.tell(new_order("old"))
    freeze_bucket(service, buyer, -1)
    await buyer.send([new_order("before"), {"type": "mass_cancel"}, new_order("after")])
    assert fields(await heard(buyer, 1), *SHOWN) == [("order_cancelled", "old")]
    forgive(service, buyer)
    assert fields(await heard(buyer, 4), *SHOWN, "count") == [
        ("order_accepted", "before", None),
        ("order_cancelled", "before", None),
        ("mass_cancelled", None, 2),
        ("order_accepted", "after", None),
    ]


async def test_cancel_on_disconnect_acts_though_the_socket_is_no_longer_read(service, monkeypatch):
    monkeypatch.setattr("gateway.members.FULL_BYTES", 1000)
    token = await service.add_trader("A")
    async with raw_socket(service.url, token, on_disconnect="cancel") as debtor:
        await debtor.tell(new_order("old"))
        session = session_of(service, debtor)
        freeze_bucket(service, debtor, -1)
        await debtor.send([new_order(str(n)) for n in range(20)])
        await until(lambda: session.connection.intake.holds)
        debtor.socket.transport.abort()
        await until(lambda: open_orders(service) == 0)
    session.bucket.level = 1
    session.member._news.give()
    await until(lambda: not session.waiting)
    assert open_orders(service) == 0


async def test_what_a_replaced_session_had_waiting_never_runs(service):
    token = await service.add_trader("A")
    async with raw_socket(service.url, token) as lost:
        freeze_bucket(service, lost, -1)
        await lost.send(new_order("a"))
        await until(lambda: session_of(service, lost).waiting)
        async with raw_socket(service.url, token, replaces=lost.login["session"]) as again:
            forgive(service, again)
            assert await again.drain() == []
            assert open_orders(service) == 0


async def test_a_login_and_a_resume_are_charged(service):
    token = await service.add_trader("A")
    async with raw_socket(service.url, token) as first:
        await first.tell(json.dumps([new_order(str(n), quantity=0.1) for n in range(1000)]))
        bucket = freeze_bucket(service, first, 100_000)
        async with raw_socket(service.url, token):
            assert bucket.level == 100_000 - 100
        async with raw_socket(service.url, token, resume_from=0) as again:
            assert len(await heard(again, 1000)) == 1000
            assert bucket.level <= 100_000 - 200 - 500


async def test_a_binary_cancel_never_overtakes_the_refusal_of_an_earlier_frame(service):
    token = await service.add_trader("Binary")
    async with connect(service.url, proxy=None, subprotocols=["wattbook.binary.1"]) as socket:
        trader = RawSocket(socket)
        trader.login = await trader.ask({"type": "login", "token": token})
        await socket.send(json.dumps(new_order("old")))
        await socket.recv()
        freeze_bucket(service, trader, -1)
        await socket.send(b"no whole record")
        await socket.send(bytes(Command.new(action=Action.CANCEL, client_id=b"old")))
        session = session_of(service, trader)
        await until(lambda: open_orders(service) == 0 or session.waiting == 2)
        await until(lambda: not session.member.backlog.unsearched)
        forgive(service, trader)
        kinds = [type(await socket.recv()) for _ in range(2)]
    assert kinds == [str, bytes]


async def test_a_refusal_for_the_rate_does_not_wait_for_a_later_debt(service, buyer):
    bucket, member = freeze_bucket(service, buyer, -1), session_of(service, buyer).member
    member.queue(Message(session_of(service, buyer), Error("rate_limited", "too fast")))
    assert ((await buyer.receive())["code"], bucket.level) == ("rate_limited", -1)
