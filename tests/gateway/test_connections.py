"""Nobody can use up the connections, and the operator and the TSO always get in."""

import asyncio
import gc
import weakref
from contextlib import AsyncExitStack
from time import monotonic

import pytest
from websockets.exceptions import ConnectionClosed

from gateway.lobby import GRACE_SECONDS
from gateway.settings import Guards
from tests.support.service import (
    exchange,
    new_order,
    raw_socket,
    session_of,
    subscribe,
    trips,
    until,
)


async def try_login(stack, service, token, **more):
    socket = await stack.enter_async_context(raw_socket(service.url))
    return socket, await socket.ask({"type": "login", "token": token, **more})


async def close_code(socket):
    with pytest.raises(ConnectionClosed) as closed:
        await socket.receive()
    return closed.value.rcvd.code


@pytest.mark.parametrize(("every", "participants"), [(2000, 1984), (100, 90), (5, 3), (1, 1)])
def test_some_connections_are_kept(every, participants):
    assert Guards(connections=every).participants_connections == participants


async def test_a_participant_has_so_many_and_a_closed_or_replaced_one_frees_its_place(tmp_path):
    async with (
        exchange(tmp_path, guards=Guards(connections_each=2)) as service,
        AsyncExitStack() as stack,
    ):
        token = await service.add_trader("A")
        (first, _), (_, second) = [await try_login(stack, service, token) for _ in range(2)]
        third, refusal = await try_login(stack, service, token)
        assert refusal["code"] == "too_many_connections" and "2 connections" in refusal["message"]
        assert await close_code(third) == 1013
        other = await service.add_trader("B")
        assert (await try_login(stack, service, other))[1]["type"] == "logged_in"
        _, reply = await try_login(stack, service, token, replaces=second["session"])
        assert reply["type"] == "logged_in"
        await first.socket.close()
        await until(lambda: len(service.server.sessions) == 3)
        assert (await try_login(stack, service, token))[1]["type"] == "logged_in"
        assert trips(service) == {"connections_each": 1}


async def test_the_operator_gets_in_past_members_and_strangers(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.lobby.GRACE_SECONDS", 0)
    async with (
        exchange(tmp_path, guards=Guards(connections=6)) as service,
        AsyncExitStack() as stack,
    ):
        token = await service.add_trader("A")
        codes = [(await try_login(stack, service, token))[1].get("code") for _ in range(5)]
        assert codes == [None] * 4 + ["too_many_connections"]
        await until(lambda: len(service.server.websockets) == 5)
        stranger = await stack.enter_async_context(raw_socket(service.url))
        _, reply = await try_login(stack, service, service.operator_token)
        assert reply["role"] == "operator"
        assert await close_code(stranger) == 1013


async def test_an_address_keeps_so_many_sockets_that_have_not_logged_in(tmp_path):
    async with (
        exchange(tmp_path, guards=Guards(connections_before_login=2)) as service,
        AsyncExitStack() as stack,
    ):
        sockets = [await stack.enter_async_context(raw_socket(service.url)) for _ in range(4)]
        for _ in sockets:
            service.server.lobby.check_limit("127.0.0.1", monotonic() + 2 * GRACE_SECONDS)
        assert await asyncio.gather(*map(close_code, sockets[:2])) == [1013, 1013]
        for socket in sockets[2:]:
            reply = await socket.ask({"type": "login", "token": service.operator_token})
            assert reply["type"] == "logged_in"
        assert trips(service) == {"connections_before_login": 2}


async def test_a_closed_session_is_freed_without_the_collector(service):
    token = await service.add_trader("A")
    gc.disable()
    try:
        async with raw_socket(service.url, token, on_disconnect="cancel") as trader:
            await trader.tell([new_order("a"), subscribe("book"), {"type": "list_orders"}])
            session = session_of(service, trader)
            parts = session, session.delivery, session.connection, session.connection._websocket
            left = weakref.WeakSet(parts)
            del session, parts
        await until(lambda: not left)
    finally:
        gc.enable()
