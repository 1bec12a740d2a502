"""What an operator sees of a running server: metrics and logs."""

import asyncio
import json
import logging
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families

from gateway import logs
from gateway.rates import Bucket
from gateway.requests import new_token
from tests.support.service import ServerProcess, fields, new_order, raw_socket


async def get(url, path):
    reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)
    writer.write(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    response = await reader.read()
    writer.close()
    return response.partition(b"\r\n\r\n")[2].decode()


async def scrape(url):
    text = await get(url, "/metrics")
    assert "Ltd" not in text
    return {
        " ".join([sample.name.removeprefix("wattbook_"), *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


async def test_metrics_count_what_happened(service, buyer, seller):
    before = await scrape(service.url)
    await seller.ask(new_order("s", "sell", quantity=5))
    await buyer.tell([new_order("a"), new_order("b"), new_order("c", price=1)])
    await buyer.ask("[" * 99)
    async with raw_socket(service.url):
        after = await scrape(service.url)
    changes = {
        "commands_total": 4,
        "events_total": 8,
        "trades_total": 2,
        "rejections_total price_out_of_range": 1,
        "errors_total too_deep": 1,
        "guard_trips_total nesting": 1,
        "open_orders": 1,
        "connections": 1,
        "sessions": 0,
        "commits_total": 2,
        "commit_duration_seconds_count": 2,
        "durable_entry": 2,
    }
    assert {name: after[name] - before.get(name, 0) for name in changes} == changes
    assert after["sessions"] == 3
    assert after["open_contracts"] == len(await service.operator.contracts())
    assert after["commit_bytes_total"] > before["commit_bytes_total"]


async def test_the_asyncapi_document_is_served(service):
    assert "asyncapi" in json.loads(await get(service.url, "/asyncapi.json"))


async def test_the_log_tells_the_story_without_a_token(tmp_path):
    with ServerProcess(tmp_path / "data", "--log-level", "debug", "--nesting", "3") as server:
        secret = server.operator_token
        async with raw_socket(server.url, secret) as operator:
            added = await operator.ask({"type": "add_participant", "participant": secret})
            async with raw_socket(server.url) as trader:
                await trader.ask({"type": "login", "token": secret[:-1]})
                await trader.ask({"type": "login", "token": added["token"]})
                await trader.ask("[[[[]]]]")
                await trader.socket.close(1000, added["token"][3:])
            assert await asyncio.to_thread(server.stop) == 0
    assert secret[3:-1] not in server.output
    assert added["token"][3:] not in server.output
    lines = [json.loads(x) for x in server.output.splitlines() if not x.startswith("Taking orders")]
    own = [line for line in lines if "logger" not in line]
    assert fields(own, "event", "token_id") == [
        ("recovery", None),
        ("start", None),
        ("login", 1),
        ("instruction", 1),
        ("login_failed", None),
        ("login", 2),
        ("guard", None),
        ("close", 2),
        ("close", 1),
        ("stop", None),
    ]
    assert own[3]["type"] == "add_participant"
    assert own[-2]["reason"] == "the server is stopping"


def test_a_flood_is_logged_in_part_and_the_rest_counted(caplog, monkeypatch):
    now = 0
    monkeypatch.setattr(logs, "Bucket", lambda *limits: Bucket(*limits, lambda: now))
    throttled = logs.Throttled()
    for guard in ["rate"] * 1000 + ["origin"]:
        throttled.event("guard", logging.WARNING, guard=guard)
    now = 1
    throttled.event("guard", logging.WARNING, guard="rate", note=f"a\n{new_token()}")
    assert len(caplog.records) == 102
    line = logs.Formatter(as_json=False).format(caplog.records[-1])
    assert line.endswith(' warning guard guard="rate" note="a\\nwb_..." left_out=900')
