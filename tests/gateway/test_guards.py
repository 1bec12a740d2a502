"""Each guard acts at its limit, says why, and leaves others alone."""

import asyncio
import socket
import ssl
from contextlib import asynccontextmanager
from time import monotonic
from urllib.parse import urlsplit

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from gateway.rates import Bucket
from gateway.settings import Guards
from tests.gateway.test_server import write_certificate
from tests.support.service import (
    CONTRACT,
    PATIENCE_SECONDS,
    RawSocket,
    connection_of,
    exchange,
    fields,
    freeze_bucket,
    new_order,
    raw_socket,
    subscribe,
    trips,
    until,
)
from wattbook.errors import InputError

ACCOUNT = {"type": "get_account"}


async def answers(trader, requests):
    await trader.send(requests)
    return [await trader.receive() for _ in requests]


async def close_of(trader):
    with pytest.raises(ConnectionClosed) as closed:
        while True:
            await trader.receive()
    return closed.value.rcvd.code, closed.value.rcvd.reason


def test_a_bucket_fills_at_its_rate_up_to_its_burst():
    now = 0
    bucket = Bucket(10, 50, lambda: now)
    assert (bucket.take(60), bucket.seconds_until(5)) == (50, 0.5)
    now = 0.5
    assert bucket.take(6) == 5
    bucket.level -= 20
    assert (bucket.take(1), bucket.seconds_until(1)) == (0, 2.1)
    now = 1000
    assert bucket.take(60) == 50


@pytest.mark.parametrize(
    "wrong", [{"rate": 0}, {"login_seconds": float("nan")}, {"allowed_origins": ("a.example",)}]
)
def test_a_senseless_setting_is_refused(wrong):
    with pytest.raises(InputError):
        Guards(**wrong)


async def test_messages_in_a_frame_and_nesting(service, buyer, operator):
    cancel = {"type": "cancel_order", "client_order_id": "a"}
    assert len(await buyer.tell([cancel] * 10_000)) == 10_000
    for frame, code in (
        ([cancel] * 10_001, "too_many_messages"),
        ([7] * 10_001, "too_many_messages"),
        ("[" * 16 + "]" * 16, "invalid_message"),
        ("[" * 17 + "]" * 17, "too_deep"),
        ({"type": '"' + "[" * 99}, "unknown_message"),
    ):
        assert fields(await buyer.tell(frame), "code") == [(code,)]
    deep = '{"type": "change_rules", "changes": ' + '{"a":' * 16 + "1" + "}" * 17
    assert (await operator.ask(deep))["code"] == "too_deep"
    assert trips(service) == {"frame_messages": 2, "nesting": 2}


async def test_the_rate_is_shared_by_a_participants_sessions_and_nobody_else(service, seller):
    token = await service.add_trader("A")
    async with raw_socket(service.url, token) as one, raw_socket(service.url, token) as two:
        bucket = freeze_bucket(service, one, 2)
        requests = [new_order("a"), new_order("b"), new_order("c", request_id=7), ACCOUNT]
        assert fields(await answers(one, requests), "type", "code", "seq", "request_id") == [
            ("order_accepted", None, 1, None),
            ("order_accepted", None, 2, None),
            ("order_rejected", "rate_limited", None, 7),
            ("error", "rate_limited", None, None),
        ]
        await two.receive(), await two.receive()
        refused = await two.ask(new_order("c"))
        assert (refused["client_order_id"], refused["code"]) == ("c", "rate_limited")
        assert (await seller.ask(ACCOUNT))["type"] == "account"
        bucket._clock = lambda: refused["retry_after"]
        assert (await two.ask(new_order("c")))["seq"] == 3


async def test_legs_bad_messages_and_big_replies_cost_more(service, buyer):
    async def cost(request):
        bucket = freeze_bucket(service, buyer, 10_000)
        await buyer.ask(request)
        units = 10_000 - bucket.level
        await buyer.drain()
        return units

    legs = [new_order(str(n), quantity=0.1) for n in range(400)]
    quote = {"contract": CONTRACT, "bid_price": 20, "bid_quantity": 1}
    assert await cost(new_order("a")) == 1
    assert await cost({"type": "new_basket", "basket_id": "b", "orders": legs}) == 400
    assert await cost({"type": "mass_quote", "quote_id": "q", "quotes": [quote]}) == 2
    assert await cost("{") == 10
    assert await cost("x" * 256_000) == 1000
    assert await cost({"type": "list_orders"}) > 150
    assert await cost(subscribe("book")) > 24


async def test_the_small_bucket_lasts_until_the_login(tmp_path):
    async with exchange(tmp_path, guards=Guards(rate_before_login=2)) as service:
        login = {"type": "login", "token": await service.add_trader("A")}
        async with raw_socket(service.url) as stranger, raw_socket(service.url) as trader:
            codes = [reply["code"] for reply in await answers(stranger, [ACCOUNT] * 50)]
            assert (codes[0], codes[-1]) == ("not_logged_in", "rate_limited")
            assert (await answers(trader, [login] + [ACCOUNT] * 50))[-1]["type"] == "account"


async def test_failed_logins(service):
    async with raw_socket(service.url) as stranger:
        wrong = {"type": "login", "token": "wrong"}
        await stranger.send([wrong] * 5 + [{**wrong, "token": service.operator_token}])
        assert [(await stranger.receive())["code"] for _ in range(5)] == ["invalid_token"] * 5
        with pytest.raises(ConnectionClosed, match="5 failed logins"):
            await stranger.receive()


async def test_connections_and_origins(tmp_path):
    async def status(origin=None):
        await until(lambda: len(service.server.websockets) <= 1 + is_full)
        try:
            async with connect(service.url, origin=origin, proxy=None):
                return 101
        except InvalidStatus as error:
            return error.response.status_code

    guards, is_full = Guards(connections=2, allowed_origins=("https://desk.example",)), False
    async with exchange(tmp_path, guards=guards) as service:
        own = f"http://{urlsplit(service.url).netloc}"
        for origin in (None, own, "https://DESK.example"):
            assert await status(origin) == 101
        for origin in ("null", "http://desk.example", "http://127.0.0.1:1", f"{own}.example"):
            assert await status(origin) == 403
        async with raw_socket(service.url):
            is_full = True
            assert await status() == 503
        assert trips(service) == {"origin": 4, "connections": 1}


@pytest.mark.parametrize("tls", [False, True])
async def test_the_time_to_log_in_covers_a_silent_socket(tmp_path, tls):
    certificate = write_certificate(tmp_path / "exchange.pem") if tls else None
    trust = ssl.create_default_context(cafile=certificate) if tls else None
    settings = {"guards": Guards(login_seconds=1), "tls_certificate": certificate}
    async with exchange(tmp_path, ssl=trust, **settings) as service:
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(service.url).port)
        async with connect(service.url, ssl=trust, proxy=None) as idle:
            assert await close_of(RawSocket(idle)) == (1008, "no login within 1 s")
        assert await asyncio.wait_for(reader.read(), PATIENCE_SECONDS) == b""
        writer.close()
        assert len(service.server.sessions) == 1


async def test_silence_closes_unless_a_ping_is_answered_or_input_is_held(service, buyer):
    connection, now = connection_of(service, buyer), monotonic()
    connection.check_deadlines(now)
    connection.check_deadlines(now + 21)
    await until(lambda: connection._was_heard)
    connection.check_deadlines(now + 61)
    connection.intake.hold()
    connection.check_deadlines(now + 200)
    connection.intake.release()
    assert connection.is_open
    connection.check_deadlines(now + 261)
    assert await close_of(buyer) == (1008, "no answer to a ping, nor a word, in 60 s")


@asynccontextmanager
async def slow_reader(service):
    """A trader with one order, who has stopped reading, and whose socket is full."""
    token = await service.add_trader("Slow")
    async with raw_socket(service.url, token, on_disconnect="cancel") as slow:
        await slow.tell([new_order("a", price=10), subscribe("book", CONTRACT)])
        connection = connection_of(service, slow)
        server_side = connection._transport.get_extra_info("socket")
        server_side.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
        slow.socket.transport.pause_reading()
        while connection.writable.is_set():
            connection.send([b'{"type":"ok"}'.ljust(1 << 18)])
        yield slow, connection


async def test_a_slow_reader_is_conflated_and_its_pings_take_no_room(service, buyer):
    async with slow_reader(service) as (slow, connection):
        written = connection._written_bytes
        for number in range(20):
            await buyer.ask(new_order(str(number)))
            pong = await slow.socket.ping(b"%d" % number)
        await until(lambda: connection._owed_pong.endswith(b"19"))
        assert connection._written_bytes == written
        slow.socket.transport.resume_reading()
        await asyncio.wait_for(pong, PATIENCE_SECONDS)
        while (message := await slow.receive())["type"] == "ok":
            pass
        assert message["bids"][0] == [4000, 20]


@pytest.mark.parametrize("cause", ["bytes", "stall"])
async def test_a_slow_reader_is_closed_with_the_reason_and_its_orders_go(tmp_path, cause):
    async with (
        exchange(tmp_path, guards=Guards(unsent_bytes=2 << 20)) as service,
        slow_reader(service) as (slow, connection),
    ):
        now = monotonic()
        if cause == "bytes":
            await slow.send([{"type": "list_contracts"}] * 500)
            await until(lambda: not connection.is_open)
        else:
            connection.check_deadlines(now)
            connection.check_deadlines(now + 31)
        connection.check_deadlines(now + 59)
        # The cancel is a job in the member's lane, whose share of this turn may be spent.
        await until(lambda: not any(each.inward.jobs for each in service.server._members.values()))
        assert service.server.exchange.engine.core.order_pool.used == 0
        slow.socket.transport.resume_reading()
        assert await close_of(slow) == (1008, "slow reader: log in again with resume_from")
        assert trips(service) == {"slow_reader": 1}


async def test_a_closed_reader_that_never_reads_is_dropped(service):
    async with slow_reader(service) as (slow, connection):
        connection.close_as_slow()
        connection.check_deadlines(monotonic() + 61)
        await until(lambda: connection not in service.server.connections)
        slow.socket.transport.abort()
