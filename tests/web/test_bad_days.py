"""A bad day in Chromium: what the operator sees and does, and what the others are told."""

from datetime import UTC, datetime, timedelta

from playwright.async_api import expect

from gateway import chores
from tests.support.browser import browser, fill, go, panel, press
from tests.support.service import CONTRACT, exchange, new_order
from tests.support.venue import ask, at, outcome, until

DAY = "2026-12-22"
MARKUP = "<img src=x onerror=alert(1)>"
PHONE = {"width": 390, "height": 844}


async def shows(place, text):
    await expect(place).to_contain_text(text)


async def agree(page, button, question):
    await press(page, button)
    await shows(page.get_by_role("dialog"), question)
    await press(page.get_by_role("dialog"), button)


async def open_console(venue, chromium):
    console = await chromium.open(venue.service.url, venue.service.operator_token)
    await shows(panel(console, "Jobs"), "No job is due.")
    return console


async def bid_both_ways(venue):
    for socket, side in ((venue.seller, "sell"), (venue.buyer, "buy")):
        steps = [{"period": 10, "price": 3000, "quantity": 1}]
        order = {"order_id": "a", "zone": "UA-IPS", "side": side, "steps": steps}
        await ask(socket, "submit_auction_orders", day=DAY, orders=[order])


async def test_a_failing_job_is_retried_and_called_off(venue, chromium, monkeypatch):
    async def broken(*arguments):
        raise OSError(MARKUP)

    # Only the button can cause a second attempt.
    monkeypatch.setattr(chores, "RETRY_SECONDS", 300)
    venue.service.server.jobs.auctioneer.in_worker = broken
    console = await open_console(venue, chromium)
    await go(console, "Participants")
    await bid_both_ways(venue)
    await venue.do("set_clock", time=at("12:00", 21))
    await shows(console.get_by_role("alert"), "Failing jobs: 1.")
    await console.get_by_role("alert").get_by_role("link").click()
    jobs = panel(console, "Jobs")
    await shows(jobs, f"auction-{DAY}failing1OSError: {MARKUP}")
    await press(jobs, "Retry")
    await shows(jobs, "failing2")

    token = await venue.issue("tso")
    tso = await chromium.open(venue.service.url, token, locale="uk-UA", viewport=PHONE)
    await panel(tso, "Незавершені доби").get_by_text(DAY, exact=True).click()
    await shows(panel(tso, "Доба"), "Чекає нарозрахунок")
    await shows(panel(tso, "Завдання"), "збій2")
    for name in ("Доба", "Завдання"):
        await expect(panel(tso, name).get_by_role("button")).to_have_count(0)
    assert await tso.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

    await agree(console, "Call off", "Then the auction is cancelled.")
    await expect(console.get_by_role("alert")).to_be_hidden()
    assert "cancelled" in await ask(venue.buyer, "get_auction", day=DAY)


async def test_a_held_auction_gets_a_later_gate_and_is_then_cancelled(venue, chromium):
    await bid_both_ways(venue)
    await venue.do("halt")
    await venue.do("set_clock", time=at("12:05", 21))
    page = await chromium.open(venue.service.url, venue.tokens["Buyer Ltd"])
    await go(page, "Day-ahead")
    await shows(page.locator("main"), f"{DAY} is held: the market is halted")
    await shows(page.locator("main"), "Statusheld")

    console = await open_console(venue, chromium)
    day = panel(console, "The day")
    await shows(console.get_by_role("alert"), f"The auction for {DAY} is held.")
    await shows(day, f"StatusheldWaits forthe operatorDeadline{DAY} 22:20By defaultthe auction")
    await fill(day, New_gate="2026-12-21T13:30")
    await agree(console, "Move the gate", f"{DAY} until 2026-12-21 13:30")
    await shows(page.locator("main"), "StatusopenGate2026-12-21 13:30")
    await expect(console.get_by_role("alert")).to_be_hidden()

    await venue.do("set_clock", time=at("13:30", 21))
    await shows(day, "Statusheld")
    await fill(day, Reason=MARKUP)
    await press(day, "Cancel the auction")
    await press(console, "Back")
    assert (await ask(venue.buyer, "get_day", day=DAY))["state"] == "held"
    await agree(console, "Cancel the auction", MARKUP)
    await shows(page.locator("#toasts"), f"is cancelled, and your escrow is free: {MARKUP}")
    await shows(page.locator("main"), "Statuscancelled")
    await expect(page.locator("main")).not_to_contain_text("Statuscleared")
    for place in (day, page.locator("main")):
        await shows(place, f"{DAY} is cancelled: {MARKUP}")
    await expect(day.get_by_role("button")).to_have_count(0)


async def test_a_clock_in_doubt_is_confirmed(tmp_path):
    async with exchange(tmp_path, clock=datetime.now(UTC) - timedelta(40)):
        pass
    async with exchange(tmp_path, clock=None) as service, browser() as chromium:
        console = await chromium.open(service.url, service.operator_token)
        await shows(console.get_by_role("alert"), "The clock is in doubt")
        await shows(panel(console, "The clock is in doubt"), "the clock has leapt")
        await agree(console, "Confirm", "This cannot be undone.")
        await expect(panel(console, "The clock is in doubt")).to_be_hidden()
        await expect(console.get_by_role("alert")).to_be_hidden()
        assert not service.server.sequencer.is_clock_in_doubt


async def test_a_debtor_is_listed_and_told_until_it_pays(venue, chromium):
    async def is_reissued():
        statement = {"participant": "Buyer Ltd", "day": "2026-12-21", "market": "intraday"}
        terms = {"reason": "an error", "adjustment": -10_000_000}
        return await outcome(venue.operator, "reissue_statement", **statement, **terms) == "ok"

    async def is_stated():
        return not (await ask(venue.operator, "list_jobs"))["jobs"]

    await venue.trade()
    await venue.do("set_clock", time=at("13:00", 22))
    await until(is_reissued)
    await until(is_stated)
    console = await open_console(venue, chromium)
    page = await chromium.open(venue.service.url, venue.tokens["Buyer Ltd"])
    await shows(panel(page, "Funds"), "Owed12,000,000.00 UAH")
    await venue.do("set_clock", time=at("00:00", 31))
    await shows(console.locator("#toasts"), "Buyer Ltd is in default, with 2,004,809.13 overdue.")
    await shows(page.locator("#toasts"), "is overdue by 2,004,809.13")
    await shows(console.get_by_role("alert"), "Participants in default: 1.")
    await shows(panel(console, "Debtors"), "Buyer Ltd")
    await shows(panel(console, "Debtors"), "2,004,809.13")
    await shows(panel(page, "Funds"), "in default: pay what is overdue")

    await venue.do("deposit", participant="Buyer Ltd", amount=3_000_000)
    await shows(console.locator("#toasts"), "Buyer Ltd has paid what was overdue.")
    await shows(panel(console, "Debtors"), "Nobody is in default.")
    await expect(console.get_by_role("alert")).to_be_hidden()


async def test_a_trader_is_told_of_a_lower_limit_and_of_a_lapsed_recall(venue, chromium):
    await ask(venue.seller, "request_recall", trade_id=await venue.trade())
    await venue.seller.tell(new_order("rests", "sell"))
    page = await chromium.open(venue.service.url, venue.tokens["Seller Ltd"])
    await shows(panel(page, "My orders"), CONTRACT)
    await venue.do("set_sale_limit", participant="Seller Ltd", contract=CONTRACT, quantity=1)
    await shows(page.locator("#toasts"), f"Deactivated: {CONTRACT} (over your sale limit)")
    await venue.do("set_clock", time=at("00:00", 22))
    await shows(page.locator("#toasts"), "Trade 1 stands: its recall has lapsed")
