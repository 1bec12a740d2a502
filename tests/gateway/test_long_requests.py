"""Through a server: a long request is prepared, waits for a gate, or is told to come in parts."""

import asyncio

from clearing.forward.bilaterals import BilateralRegister
from gateway.settings import Guards
from gateway.verification import verify
from persistence.segments import FolderLog
from tests.support.commands import wattbook
from tests.support.service import exchange, raw_socket
from tests.support.venue import ask, at, open_venue, outcome

DAY = "2026-12-22"


def line(other, side, periods="BASE"):
    contract = f"UA-IPS:{DAY}:{periods}"
    return {"counterparty": other, "side": side, "contract": contract, "quantity": 1}


async def test_requests_that_meet_a_gate_midway_wait_for_its_end(tmp_path):
    async with open_venue(tmp_path) as venue:
        await venue.do("change_rules", changes={"limits": {"orders_at_once": 1}})
        sales = [line(other, "sell") for other in ("Buyer Ltd", "Other Ltd")]
        assert await outcome(venue.seller, "register_bilaterals", contracts=sales) == "ok"
        await venue.do("set_clock", time=at("08:59", 21))
        server = venue.service.server
        register = server.exchange.segment(BilateralRegister)
        gate = asyncio.create_task(venue.do("set_clock", time=at("09:00", 21)))
        while register.midway_since_ns() is None:
            await asyncio.sleep(0)
        # Only a slot that the gate has found inconsistent takes a correction.
        correction = [line("Seller Ltd", "buy", "H01")]
        code, listed = await asyncio.gather(
            outcome(venue.buyer, "register_bilaterals", contracts=correction),
            ask(venue.other, "list_bilaterals", day=DAY),
        )
        await gate
        assert (code, len(listed["contracts"])) == ("ok", 24)


async def test_too_many_periods_are_refused_and_the_command_sends_them_in_parts(tmp_path):
    async with exchange(tmp_path, guards=Guards(message_periods=24)) as service:
        token = await service.add_trader("a")
        for name in "bcd":
            await service.add_trader(name)
        lines = [line(name, "buy") for name in "bcd"]
        rows = [list(lines[0]), *(each.values() for each in lines)]
        (file := tmp_path / "c.csv").write_text("\n".join(",".join(map(str, r)) for r in rows))
        async with raw_socket(service.url, token) as socket:
            refusal = await ask(socket, "register_bilaterals", contracts=lines)
            assert refusal["code"] == "too_large" and "at most 24 periods" in refusal["message"]
            command = "bilateral", file, "--url", service.url
            result = await asyncio.to_thread(wattbook, *command, WATTBOOK_TOKEN=token)
            assert result.returncode == 0, result.stderr
            assert len((await ask(socket, "list_bilaterals", day=DAY))["contracts"]) == 72
    verify(FolderLog(tmp_path / "data"))
