"""A leader and a standby on PostgreSQL, and faults of either and of the database."""

import asyncio
import signal
import time
from contextlib import AsyncExitStack, closing

import pytest
from websockets.exceptions import ConnectionClosed

from bench import failover
from bench.witness import Jury
from gateway.server import running
from gateway.settings import Settings
from gateway.verification import verify
from persistence.store import Store
from tests.support.postgres import postgres, sql
from tests.support.service import (
    CONTRACT,
    PATIENCE_SECONDS,
    ServerProcess,
    add_trader,
    exchange,
    fields,
    new_order,
    raw_socket,
    subscribe,
)
from tests.support.venue import outcome, until
from wattbook.client import Client
from wattbook.errors import WattbookError


async def test_a_standby_serves_data_refuses_orders_and_then_takes_them(tmp_path, database):
    async with AsyncExitStack() as stack:
        async with exchange(tmp_path, journal_url=database) as leader:
            token = await leader.add_trader("A")
            clock = leader.server.settings.clock
            settings = Settings(
                tmp_path / "b", port=0, clock=clock, journal_url=database, standby=True
            )
            standby = await stack.enter_async_context(running(settings))
            watcher = await stack.enter_async_context(raw_socket(standby.url, token))
            assert watcher.login["is_standby"]
            await watcher.tell(subscribe("book", CONTRACT))
            for request in (new_order("x"), {"type": "mass_cancel"}):
                assert (await watcher.ask(request))["code"] == "not_leader"
            trader = await stack.enter_async_context(Client([standby.url, leader.url], token))
            await trader.order("buy", CONTRACT, 4000, 1)
            heard = [await watcher.receive() for _ in range(2)]
            assert fields(heard, "type", "bids") == [
                ("order_accepted", None),
                ("book_update", [[4000, 1]]),
            ]
            assert await outcome(watcher, "get_account") == "account"
            assert [standby.health(), leader.server.health()] == ["standby", "ok"]
        await trader.order("buy", CONTRACT, 4001, 1)
        assert ("y", 3) in fields(await watcher.tell(new_order("y")), "client_order_id", "seq")
        assert len(await trader.open_orders()) == 3


async def test_a_folder_and_a_database_are_not_mixed_up(tmp_path, database):
    async with exchange(tmp_path):
        pass
    for options, complaint in (
        ({"standby": True}, "needs --journal"),
        ({"journal_url": database}, "log copy"),
    ):
        with pytest.raises(WattbookError, match=complaint):
            async with exchange(tmp_path, **options):
                pass


def test_killed_leaders_lose_and_double_nothing(postgresql):
    figures = failover.measure(postgresql.url, kills=2, lease_seconds=2)
    assert figures["takeovers"] == 2 and figures["trades"] > 100


async def test_a_leader_that_wakes_after_the_takeover_says_nothing(tmp_path, database):
    options = "--journal", database, "--lease-seconds", "1"
    with ServerProcess(tmp_path / "a", *options) as old:
        async with Client(old.url, old.operator_token) as operator:
            token = await add_trader(operator, "A")
        async with raw_socket(old.url, token) as stale, raw_socket(old.url, token) as curious:
            old.process.send_signal(signal.SIGSTOP)
            await stale.send(new_order("frozen"))
            await curious.send({"type": "get_account"})
            with ServerProcess(tmp_path / "b", *options, "--standby") as new:
                await until(lambda: asyncio.to_thread(lambda: '"takeover"' in new.output))
                old.process.send_signal(signal.SIGCONT)
                for socket in (stale, curious):
                    with pytest.raises(ConnectionClosed):
                        await socket.receive()
                assert old.process.wait(20) == 2 and "taken over" in old.output
                async with Client([old.url, new.url], token) as trader:
                    assert await trader.open_orders() == []


async def test_a_leader_whose_loop_is_stuck_is_replaced(tmp_path, database):
    with pytest.raises(WattbookError, match="taken over"):
        async with exchange(tmp_path, journal_url=database, lease_seconds=2) as old:
            options = "--journal", database, "--standby"
            new = await asyncio.to_thread(ServerProcess(tmp_path / "b", *options).start)
            try:
                # This holds the old leader's loop, and leaves its other threads running.
                deadline = time.monotonic() + PATIENCE_SECONDS
                while '"takeover"' not in new.output:
                    assert time.monotonic() < deadline, "no takeover"
                    time.sleep(0.05)
            finally:
                new.kill()
            assert old.server.health() != "ok"


async def test_restarting_postgresql_and_promoting_its_replica_lose_nothing(tmp_path):
    async def under_load(fault):
        jury.start_trading(most=50, pause_seconds=0)
        await asyncio.sleep(0.3)
        await asyncio.to_thread(fault)
        answered = len(jury.answered_at)
        await until(lambda: asyncio.sleep(0, len(jury.answered_at) > answered + 10))
        await jury.check()

    def crash():
        primary.kill()
        primary.start()

    def restart():
        primary.process.send_signal(signal.SIGINT)
        primary.process.wait()
        primary.start()

    def promote():
        primary.kill()
        sql(replica.url, "SELECT pg_promote()")

    with postgres() as primary:
        replica = primary.replica()
        url = f"postgresql://postgres@127.0.0.1:{primary.port},127.0.0.1:{replica.port}/postgres"
        try:
            async with (
                exchange(tmp_path, journal_url=url) as service,
                Jury(service.url, service.operator_token) as jury,
            ):
                for fault in (restart, crash, promote):
                    await under_load(fault)
            with closing(Store(None, url).reader()) as reader:
                assert verify(reader).trades > 100
        finally:
            replica.kill()
