"""`bench load` and `bench gateway`, run as a user runs them."""

import asyncio
import json
import os
import sys
from collections import Counter
from contextlib import asynccontextmanager, suppress

import pytest
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from bench.load.harness import load_test
from bench.load.market import set_stage
from bench.load.plan import Plan
from bench.load.servers import Target
from gateway.settings import TOKEN_FILE, Guards
from tests.support.service import ROOT, exchange
from wattbook.client import Client
from wattbook.errors import InputError

FLOW = """action,order_id,participant,contract,side,price,quantity,execution
new,a,A,EU:2026-12-21:H10,sell,50.00,5,
new,an-id-that-takes-all-of-its-forty-bytes!,B,EU:2026-12-21:H10,buy,50.00,2,
new,a,C,EU:2026-12-21:H10,sell,60.00,1,
cancel,never,A,,,,,
new,off,B,EU:2026-12-21:H10,buy,40.005,2,
"""


async def bench(*arguments):
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "cli.main", "bench", *map(str, arguments)),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        cwd=ROOT,
        env={name: value for name, value in os.environ.items() if name != "WATTBOOK_TOKEN"},
    )
    out, err = await process.communicate()
    return process.returncode, out.decode(), err.decode()


async def load(target, **plan):
    plan = Plan(**{"connections": 3, "seconds": 0.1, "resting": 200} | plan)
    return await asyncio.to_thread(load_test, plan, lambda text: None, target)


async def test_a_file_runs_on_a_server_of_its_own(tmp_path):
    flow, folder = tmp_path / "<b>flow.csv", tmp_path / "server"
    flow.write_text(FLOW)
    folder.mkdir()
    status, out, _ = await bench(
        *("load", "--workload", flow, "--connections", 2, "--folder", folder, "--json"),
        *("--out", tmp_path / "out.json", "--html", tmp_path / "out.html"),
    )
    figures = json.loads(out)
    assert (status, figures["commands"], figures["acknowledgement"]["count"]) == (0, 5, 5)
    assert figures["refusals"] == {"unknown_order": 1, "invalid_tick": 1}
    checked = figures["reconciliation"]
    # Two sells rest, and the probe's bid.
    assert (checked["trades"], checked["traded_mw"], checked["open_orders"]) == (1, 2, 3)
    assert json.loads((tmp_path / "out.json").read_text()) == figures
    page = (tmp_path / "out.html").read_text()
    assert (page.count("<svg"), "<b>" in page, "&lt;b&gt;flow.csv" in page) == (3, False, True)
    assert not list(folder.iterdir())


@pytest.mark.parametrize("workload", ["power", "makers"])
async def test_both_protocols_answer_every_command_and_reconcile(tmp_path, workload):
    async with exchange(tmp_path, "europe") as service:
        target = Target(service.url, service.operator_token)
        for protocol, batch, rate in (("json", 1, 5000), ("json", 30, 0), ("binary", 30, 5000)):
            figures = await load(
                target, workload=workload, protocol=protocol, batch=batch, rate=rate,
                commands=500, seconds=0.1 if rate else 30, subscribers=2,
            )  # fmt: skip
            assert figures["reconciliation"]["faults"] == []
            assert figures["acknowledgement"]["count"] >= figures["commands"] > 400
            assert figures["reconciliation"]["trades"] > 0
            assert figures["market_data"]["count"] >= 2
            assert figures["market_data"]["missed"] == 0


async def test_no_token_carries_more_than_a_hundred_subscribers(tmp_path):
    async with exchange(tmp_path, "europe") as service:
        target = Target(service.url, service.operator_token)
        stage = await set_stage(target, Plan(connections=2, subscribers=201))
        assert list(Counter(stage.subscriber_tokens(201)).values()) == [67, 67, 67]
        assert len(stage.tokens) == 3
        assert not set(stage.subscriber_tokens(201)) & set(stage.tokens)
        figures = await load(target, subscribers=129, rate=500)
        assert (figures["reconciliation"]["faults"], figures["market_data"]["missed"]) == ([], 0)


async def test_traders_tokens_leave_their_other_orders_alone(tmp_path):
    async with exchange(tmp_path, "europe") as service:
        tokens = tuple([await service.add_trader(name, 10**9) for name in "ABC"])
        async with Client(service.url, tokens[0]) as client:
            await client.order("sell", "EU:2026-12-21:H10", 9000, 1, "mine")
            for _ in range(2):
                figures = await load(Target(service.url, None, tokens), subscribers=0)
                assert figures["reconciliation"]["ok"]
                assert "duplicate_order" not in figures["refusals"]
            assert [order.client_order_id for order in await client.open_orders()] == ["mine"]
        with pytest.raises(InputError, match="needs 4 traders' tokens and has 3"):
            await load(Target(service.url, None, tokens))
        with pytest.raises(InputError, match="different participant"):
            await load(Target(service.url, None, tokens[:1] * 4))


@pytest.mark.parametrize("workload", ["power", "makers"])
@pytest.mark.parametrize("protocol", ["json", "binary"])
async def test_refusals_by_the_rate_guard_are_counted(tmp_path, protocol, workload):
    async with exchange(tmp_path, "europe", guards=Guards(rate=1000, burst=200)) as service:
        target = Target(service.url, service.operator_token)
        figures = await load(
            target,
            workload=workload,
            protocol=protocol,
            rate=0,
            commands=3000,
            batch=50,
            seconds=30,
            subscribers=0,
        )
        assert figures["refusals"]["rate_limited"] > 0
        assert figures["reconciliation"]["faults"] == []


@asynccontextmanager
async def losing_trades(url):
    """A relay to the server that passes on everything but private trades."""

    async def relay(client):
        async def upward():
            async for frame in client:
                await server.send(frame)

        async def downward():
            async for frame in server:
                told = json.loads(frame)
                told = told if isinstance(told, list) else [told]
                kept = [message for message in told if message["type"] != "trade"]
                await client.send(json.dumps(kept, separators=(",", ":")))

        async with connect(url, proxy=None, max_size=None) as server:
            passing = asyncio.create_task(downward())
            with suppress(ConnectionClosed):
                await upward()
            passing.cancel()

    async with serve(relay, "127.0.0.1", 0) as listener:
        yield f"ws://127.0.0.1:{listener.sockets[0].getsockname()[1]}/ws"


async def test_a_lost_event_fails_the_run(tmp_path):
    (tmp_path / "flow.csv").write_text(FLOW)
    async with exchange(tmp_path, "europe") as service, losing_trades(service.url) as url:
        status, out, err = await bench(
            *("load", "--url", url, "--token-file", service.data / TOKEN_FILE, "--json"),
            *("--workload", tmp_path / "flow.csv", "--connections", 2),
        )
    assert (status, json.loads(out)["reconciliation"]["ok"]) == (1, False)
    assert "seq does not run from" in err
    assert "open orders differ" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["load", "--rate", 1_000_000, "--duration", 11], "at most 10,000,000"),
        (["load", "--url", "ws://127.0.0.1:1/ws"], "--url needs"),
    ],
)
async def test_bad_options_are_refused(arguments, cause):
    status, _, err = await bench(*arguments)
    assert (status, cause in err) == (2, True)


async def test_a_step_of_the_gateway_table_brings_its_baseline():
    status, out, _ = await bench("gateway", "--only", "binary", "--commands", 1000, "--json")
    table = json.loads(out)
    assert (status, list(table)) == (0, ["echo", "binary"])
    echo, binary = table.values()
    assert (echo["commands"], binary["commands"], binary["reconciled"]) == (1000, 1000, True)
    assert binary["ratio"] == binary["commands_per_second"] / echo["frames_per_second"]
