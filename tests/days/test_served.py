"""What sockets, HTTP and the command line show of a bad day."""

import asyncio
import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from websockets.exceptions import ConnectionClosed

from gateway import chores
from tests.support.service import ServerProcess, exchange, fields, new_order, raw_socket
from tests.support.venue import ask, at, open_venue, outcome, until

DAY = "2026-12-22"


async def page(url, path):
    def fetch():
        try:
            response = build_opener(ProxyHandler({})).open(f"http{url[2:-3]}{path}")
        except HTTPError as refusal:
            response = refusal
        return response.status, response.read().decode()

    return await asyncio.to_thread(fetch)


async def bid_both_ways(venue):
    for socket, side in ((venue.seller, "sell"), (venue.buyer, "buy")):
        steps = [{"period": 10, "price": 3000, "quantity": 1}]
        order = {"order_id": "a", "zone": "UA-IPS", "side": side, "steps": steps}
        await ask(socket, "submit_auction_orders", day=DAY, orders=[order])


async def test_a_job_that_keeps_failing_shows_in_health_and_metrics(tmp_path, monkeypatch):
    async def broken(*arguments):
        raise OSError("no solver today")

    monkeypatch.setattr(chores, "RETRY_SECONDS", 0.01)
    async with open_venue(tmp_path) as venue:
        url, venue.service.server.jobs.auctioneer.in_worker = venue.service.url, broken
        await bid_both_ways(venue)
        await venue.do("set_clock", time=at("16:00", 21))

        async def is_degraded():
            return (await page(url, "/healthz?strict"))[0] == 503

        await until(is_degraded)
        assert await page(url, "/healthz") == (
            200,
            f"degraded: these jobs keep failing: auction-{DAY}\n",
        )
        assert "wattbook_jobs_failing 1.0" in (await page(url, "/metrics"))[1]
        (job,) = (await ask(venue.operator, "list_jobs"))["jobs"]
        assert job["problem"] == "OSError: no solver today"
        await venue.do("call_off_job", job=job["job"])
        assert await page(url, "/healthz?strict") == (200, "ok\n")
        assert "cancelled" in await ask(venue.buyer, "get_auction", day=DAY)


async def test_a_clock_set_by_hand_lets_the_auction_run_in_the_time_that_it_skips(tmp_path):
    async with open_venue(tmp_path) as venue:
        await bid_both_ways(venue)
        await venue.do("set_clock", time=at("16:00", 21))
        (result,) = (m for m in await venue.buyer.drain() if m["type"] == "auction_result")
        assert (result["time"], result["fills"][0]["accepted"]) == (at("12:30", 21), 1)
        await venue.trade(contract=f"UA-IPS:{DAY}:H10")


@pytest.mark.parametrize(
    ("back_at", "state"),
    [
        (at("12:10", 21), "additional"),
        (at("09:00", 23), "cancelled"),
        ("2027-12-21T09:00Z", "cancelled"),
    ],
)
async def test_a_server_with_a_clock_of_its_own_never_waits_for_the_operator(
    tmp_path, back_at, state
):
    async with open_venue(tmp_path) as venue:
        await bid_both_ways(venue)
    async with (
        exchange(tmp_path, clock=back_at) as service,
        raw_socket(service.url, service.operator_token) as operator,
    ):

        async def has_run():
            return (await ask(operator, "get_day", day=DAY))["state"] == state

        await until(has_run)
        assert await outcome(operator, "confirm_clock") == "clock_not_in_doubt"


async def test_a_barred_participant_cannot_act_for_another(tmp_path):
    async with open_venue(tmp_path) as venue:
        await ask(venue.buyer, "authorise", participant="Other Ltd")
        agent = await venue.connect(venue.tokens["Other Ltd"], on_behalf_of="Buyer Ltd")
        await venue.do("suspend_participant", participant="Other Ltd")
        with pytest.raises(ConnectionClosed, match="barred"):
            await agent.tell(new_order("a"))
        login = {"type": "login", "token": venue.tokens["Other Ltd"], "on_behalf_of": "Buyer Ltd"}
        refusal = await (await venue.connect()).ask(login)
        assert fields([refusal], "code", "rule") == [("access_closed", "3.5.3")]
        assert (await ask(venue.buyer, "list_orders"))["orders"] == []


async def test_the_operator_is_told_of_a_default(tmp_path):
    async with open_venue(tmp_path) as venue:
        await venue.trade()
        await venue.do("set_clock", time=at("13:00", 22))
        statement = {"participant": "Buyer Ltd", "day": "2026-12-21", "market": "intraday"}

        async def is_reissued():
            terms = {"reason": "an error", "adjustment": -10_000_000}
            return await outcome(venue.operator, "reissue_statement", **statement, **terms) == "ok"

        async def is_stated():
            return not (await ask(venue.operator, "list_jobs"))["jobs"]

        await until(is_reissued)
        await until(is_stated)
        heard = await venue.operator.tell({"type": "set_clock", "time": at("00:00", 31)})
        (told,) = (message for message in heard if message["type"] == "debtors")
        assert fields(told["debtors"], "participant", "unpaid") == [("Buyer Ltd", 2_004_809.13)]
        assert "wattbook_debtors 1.0" in (await page(venue.service.url, "/metrics"))[1]
        (refusal,) = (await venue.buyer.tell(new_order("a", contract="UA-IPS:2026-12-31:H10")))[-1:]
        assert refusal["code"] == "in_default"


async def test_a_start_after_a_long_absence_says_how_to_confirm(tmp_path):
    def admin(*words):
        command = [sys.executable, "-m", "cli.main", "admin", *words, "--data", tmp_path / "data"]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    long_ago = datetime.now(UTC) - timedelta(40)
    async with exchange(tmp_path, clock=long_ago):
        pass
    with ServerProcess(tmp_path / "data", "--hold", clock=None) as server:
        status, words = await page(server.url, "/healthz")
        assert (status, (await page(server.url, "/livez"))[0]) == (503, 200)
        assert datetime.fromisoformat(admin("get-market")["time"]) == long_ago
        assert "wattbook admin confirm-clock" in words and "confirm-clock" in server.output
        assert admin("confirm-clock") == {"type": "ok"}
        assert await page(server.url, "/healthz") == (200, "ok\n")
        assert {each["status"] for each in admin("list-contracts")["contracts"]} == {"halted"}
