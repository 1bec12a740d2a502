"""What the server hands to a browser, without one."""

import asyncio
import json
import re
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from gateway.delivery_days import WAITS
from gateway.web import files, public
from tests.support.service import CONTRACT, fields
from tests.support.venue import ask, open_venue

STATIC = Path(files.__file__).with_name("static")


def get(server, path):
    def fetch():
        try:
            return build_opener(ProxyHandler({})).open(server.site + path)
        except HTTPError as refusal:
            return refusal

    return asyncio.to_thread(fetch)


def test_every_text_is_in_ukrainian_too():
    scripts = "".join(path.read_text() for path in STATIC.rglob("*.js"))
    used = set(re.findall(r'\bt\(\s*"([^"]+)"', scripts))
    pairs = re.findall(r'^  "?(.+?)"?:\s+"(.+)",$', (STATIC / "ukrainian.js").read_text(), re.M)
    assert len(used) > 200 and used <= dict(pairs).keys()
    assert set(WAITS).union(*WAITS.values()) <= dict(pairs).keys()
    for english, ukrainian in pairs:
        assert sorted(re.findall(r"{\d}", english)) == sorted(re.findall(r"{\d}", ukrainian))


async def test_only_its_own_files_are_served_and_results_are_made_once(tmp_path, monkeypatch):
    async def counted(work, *arguments):
        made.append(arguments)
        return await asyncio.to_thread(work, *arguments)

    made = []
    monkeypatch.setattr(public, "in_worker", counted)
    async with open_venue(tmp_path) as venue:
        server = venue.service.server
        policy = (await get(server, "")).headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy
        for path in (
            "static/../files.py",
            "static/%2e%2e/files.py",
            "static/",
            "public/results/x.json",
        ):
            assert (await get(server, path)).status == 404
        await venue.trade()
        pages = await asyncio.gather(
            *(get(server, "public/results/2026-12-21.json") for _ in range(5))
        )
        (body,) = {page.read() for page in pages}
        assert len(made) == 1 and b"Ltd" not in body
        assert 4000 in [row["last_price"] for row in json.loads(body)["intraday"]]


async def test_recent_trades_name_nobody_and_show_only_ones_own_side(tmp_path):
    async with open_venue(tmp_path) as venue:
        await venue.trade("a")
        await venue.trade("b", contract="UA-IPS:2026-12-21:H11")
        for socket, query, expected in (
            (venue.other, {"contract": CONTRACT}, [(1, None)]),
            (venue.other, {"own": True}, []),
            (venue.operator, {"own": True}, []),
            (venue.seller, {"own": True}, [(1, "sell"), (2, "sell")]),
        ):
            trades = (await ask(socket, "list_trades", **query))["trades"]
            assert fields(trades, "trade_id", "side") == expected
