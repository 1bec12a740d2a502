import asyncio
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest

from bench.demo import opened, port_or_any
from gateway.settings import Settings
from wattbook.messages.balancing import GetBalancing
from wattbook.messages.control import SetClock
from wattbook.rulebook import load_rulebook

DEMO = [sys.executable, "-m", "cli.main", "demo", "--port", "0", "--seed", "1", "--no-past"]
TRADE = re.compile(r"\d\d:\d\d:\d\d  \S+ +(bought|sold) +[\d.]+ MW at +[\d,.]+ [A-Z]{3}/MWh")


def demo_at(folder, rules, time):
    clock = datetime.fromisoformat(time)
    return opened(Settings(folder, load_rulebook(rules), port=0, clock=clock), seed=1)


async def trades_in(demo, steps):
    """The trades of so many steps, each of which makes at least one."""
    for _ in range(steps):
        await demo.floor.step()
    assert not demo.floor.refusals
    tape = demo.trades()
    async with asyncio.timeout(30):
        return [await anext(tape) for _ in range(steps)]


@pytest.mark.parametrize("time", ["00:00", "14:59", "15:00", "22:00", "23:00", "23:59"])
@pytest.mark.parametrize(
    ("rules", "offset", "low", "high"),
    [("ukraine", "+02:00", 3_000, 10_000), ("europe", "+01:00", 50, 160)],
)
async def test_it_trades_at_plausible_prices_all_day(tmp_path, time, rules, offset, low, high):
    async with demo_at(tmp_path, rules, f"2026-12-20T{time}{offset}") as demo:
        for trade in await trades_in(demo, 10):
            assert low < trade.price < high
            assert demo.line(trade).startswith(f"{time}:00  {trade.contract}")


@pytest.mark.parametrize("rules", ["ukraine", "europe"])
@pytest.mark.parametrize("eve", ["2026-03-28", "2026-10-24"])
async def test_it_follows_contracts_through_a_clock_change(tmp_path, rules, eve):
    async with demo_at(tmp_path, rules, f"{eve}T09:00Z") as demo:
        await demo.operator.subscribe("book")
        for _ in range(6):
            later = await demo.operator.market_time() + timedelta(hours=7)
            await demo.operator.request(SetClock(later))
            await trades_in(demo, 3)
            listed = [each.contract for each in await demo.operator.contracts()]
            assert list(demo.floor.contracts) == listed
            books = [demo.operator.books[name] for name in listed]
            assert all(book.bids and book.asks for book in books)


async def test_traders_are_topped_up_before_they_run_out(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.traders.ample_funds", lambda _: Decimal(600_000))
    rules = tmp_path / "one-hour.toml"
    rules.write_text('based_on = "ukraine"\nzones = [{name = "A"}]\nintraday.max_price = 2000')
    async with demo_at(tmp_path / "data", rules, "2026-12-20T14:00+02:00") as demo:
        trades = await trades_in(demo, 600)
    assert sum(trade.price * trade.quantity for trade in trades) > 7 * 600_000


@pytest.mark.parametrize(
    "setting",
    [
        "price_tick = 25\nquantity_tick = 50",
        "max_quantity = 0.5",
        "intraday = {min_price = 10, max_price = 20}",
        "intraday = {min_price = -1_000_000, max_price = 1_000_000}",
    ],
)
async def test_orders_fit_a_users_own_rulebook(tmp_path, setting):
    rules = tmp_path / "own.toml"
    rules.write_text(f'based_on = "ukraine"\n{setting}')
    async with demo_at(tmp_path / "data", rules, "2026-12-20T16:00+02:00") as demo:
        assert len(await trades_in(demo, 10)) == 10


async def test_it_begins_with_yesterdays_auction_trades_and_balancing(tmp_path):
    clock = datetime.fromisoformat("2026-10-26T13:10+02:00")
    async with opened(Settings(tmp_path, port=0, clock=clock), 1, with_past=True) as demo:
        assert await demo.operator.market_time() == clock
        for day in (25, 26, 27):
            assert (await demo.system.auction(date(2026, 10, day))).phase == "cleared"
        yesterday = await demo.operator.request(GetBalancing(date(2026, 10, 25)))
        assert len(yesterday.periods) == 2 * 25
        assert not yesterday.missing and all(each.activations for each in yesterday.periods)
        assert ":2026-10-26:H14" in (await demo.balancing_lines())[0]
        await trades_in(demo, 3)


async def test_it_opens_after_the_days_auction_gate_with_no_past(tmp_path):
    clock = datetime.fromisoformat("2026-10-26T20:10+02:00")
    async with opened(Settings(tmp_path, port=0, clock=clock), 1) as demo:
        await demo.system.step()
        assert await demo.system.auction(date(2026, 10, 27)) is None
        await trades_in(demo, 3)


def test_a_taken_port_gives_way_to_any():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert port_or_any(port) == 0
    assert port_or_any(port) == port


@contextmanager
def started(temporary):
    """The command, and all that it printed before its first trade."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(DEMO, env=os.environ | {"TMPDIR": str(temporary)}, **pipes) as process:
        try:
            welcome = ""
            while not TRADE.match(line := process.stdout.readline()):
                assert line, process.stderr.read()
                welcome += line
            yield process, welcome
        finally:
            process.kill()


def run(command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_stops_it_and_removes_its_folder(tmp_path, stop):
    with started(tmp_path) as (process, _):
        assert list(tmp_path.iterdir())
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=60)[1]
        assert process.returncode == 0
    assert not list(tmp_path.iterdir())


def test_it_stops_when_its_reader_leaves(tmp_path):
    with started(tmp_path) as (process, _):
        process.stdout.close()
        process.wait(60)
        assert "Traceback" not in process.stderr.read()
    assert not list(tmp_path.iterdir())


def test_what_it_prints_works_when_pasted(tmp_path):
    with started(tmp_path) as (_, welcome):
        code = re.search(r"(?s)import asyncio.*asyncio.run\(main\(\)\)\n", welcome)[0]
        pasted = run([sys.executable, "-i"], input=code)
        admin = run(shlex.split(re.search(r".* admin get-account .*", welcome)[0]))
    funds = Decimal(re.search(r"Guest funds +(\S+)", welcome)[1].replace(",", ""))
    balance = re.search(r"balance=Decimal\('([\d.]+)'\)", pasted.stdout)
    assert balance, pasted.stderr
    assert 0 < Decimal(balance[1]) < funds
    assert balance[1] in admin.stdout


def test_a_kept_folder_can_be_used_again_and_verifies(tmp_path):
    for rules in (["--rules", "europe"], []):
        result = run([*DEMO, "--seconds", "2", "--data", tmp_path, *rules])
        assert result.returncode == 0, result.stderr
        assert TRADE.search(result.stdout)[0].endswith("EUR/MWh")
    assert run([sys.executable, "-m", "cli.main", "verify", "--data", tmp_path]).returncode == 0


def test_it_leaves_a_real_exchanges_folder_alone(tmp_path):
    (tmp_path / "operator.token").write_text("kept")
    result = run([*DEMO, "--seconds", "1", "--data", tmp_path])
    assert (result.returncode, "not a demo's" in result.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["operator.token"]


@pytest.mark.parametrize("seconds", ["0", "-1", "nan", "inf"])
def test_a_length_that_is_no_length_is_refused(seconds):
    result = run([*DEMO, "--seconds", seconds])
    assert (result.returncode, "--seconds takes a number above 0" in result.stderr) == (2, True)
