"""The screens in Chromium, as a trader, the operator and the public use them."""

import re

from playwright.async_api import expect

from tests.support.browser import fill, go, panel, press
from tests.support.plants import add_unit
from tests.support.service import exchange, new_order
from tests.support.venue import ask, at
from wattbook.tables import write_xlsx

FIRST = "UA-IPS:2026-12-20:H20"
MARKUP = "<img src=x onerror=alert(1)>"


def rows(page, name):
    return panel(page, name).locator("tbody tr")


def toasts(page):
    return page.locator("#toasts")


async def test_a_trader_logs_in_trades_cancels_and_outlasts_a_restart(venue, chromium):
    await venue.seller.tell(new_order("s", "sell", 4000, 25, FIRST))
    page = await chromium.open(venue.service.url)
    await press(page, "Log in")
    await fill(page, Token=venue.tokens["Buyer Ltd"])
    await page.keyboard.press("Enter")
    await expect(page.locator("header")).to_contain_text("17:00:00 Kyiv")
    await expect(rows(page, "Contracts").first).to_contain_text("4,000.0025.0")

    ticket = panel(page, "Ticket")
    await expect(toasts(page)).to_be_empty()
    await rows(page, "Depth").first.press("Enter")
    await page.keyboard.type("10")
    await expect(ticket).to_contain_text("48,091.32 UAH")
    await page.keyboard.press("Enter")
    await expect(rows(page, "My trades")).to_contain_text([f"{FIRST}Buy4,000.0010.0"])
    await expect(rows(page, "Contracts").first).to_contain_text("+10.01:00:00")
    await expect(panel(page, "Funds")).to_contain_text("9,951,908.68")

    await fill(ticket, Price="4500")
    await press(ticket, "Buy")
    await expect(page.get_by_role("dialog")).to_contain_text("far from the market's 4,000.00")
    await page.keyboard.press("Enter")
    await fill(ticket, Price="3,900")
    await press(ticket, "Buy")
    await expect(toasts(page)).to_contain_text("plain number")
    await fill(ticket, Price="3900,5", Expires="2026-12-20T17:30")
    await press(ticket, "Buy")
    await press(panel(page, "My orders"), "Modify")
    await fill(page.get_by_role("dialog"), Price="3950")
    await page.keyboard.press("Enter")
    await expect(rows(page, "My orders")).to_contain_text(["3,950.00"])
    (order,) = (await ask(venue.buyer, "list_orders"))["orders"]
    assert order["expires_at"] == at("17:30")

    port = int(venue.service.url.split(":")[2].removesuffix("/ws"))
    await venue.stack.aclose()
    await expect(page.get_by_role("alert")).to_contain_text("stale")
    venue.service = await venue.stack.enter_async_context(exchange(venue.data.parent, port=port))
    seller = await venue.connect(venue.tokens["Seller Ltd"])
    await seller.tell(new_order("meanwhile", "sell", 3950, 4, FIRST))
    await expect(page.get_by_role("alert")).to_be_hidden()
    await expect(rows(page, "My trades")).to_contain_text(["3,950.004.0", "4,000.0010.0"])
    await expect(rows(page, "My orders")).to_contain_text(["3,950.006.0"])
    await press(panel(page, "My orders"), "Cancel")
    await expect(rows(page, "My orders")).to_have_count(0)
    assert "token" not in page.url
    # Chromium itself notes each attempt that finds the server down.
    chromium.errors[:] = [e for e in chromium.errors if "ERR_CONNECTION_REFUSED" not in e]


async def test_every_kind_of_order_takes_the_escrow_that_the_ticket_shows(venue, chromium):
    page = await chromium.open(venue.service.url, venue.tokens["Buyer Ltd"])
    ticket = panel(page, "Ticket")
    await expect(ticket).to_contain_text(FIRST)
    for kind, button, more in (
        ("iceberg", "Buy", {"Shown": "1"}),
        ("block", "Buy", {}),
        ("quote", "Quote", {"Ask_price": "4100"}),
    ):
        await ticket.get_by_label("Type").select_option(kind)
        price = {"Bid_price" if kind == "quote" else "Price": "4000.29"}
        await fill(ticket, **price, Quantity="7.7", **more)
        shown = re.search(r"VAT: ([\d,.]+)", await ticket.inner_text())[1].replace(",", "")
        await press(ticket, button)
        await expect(rows(page, "My orders")).to_have_count(2 if kind == "quote" else 1)
        assert 0 <= float(shown) - (await ask(venue.buyer, "get_account"))["reserved"] < 0.02
        await ask(venue.buyer, "mass_cancel")
    await ticket.get_by_label("Type").select_option("ioc")
    await press(ticket, "Buy")
    await expect(toasts(page)).to_contain_text("ioc remainder")
    await ticket.get_by_label("Type").select_option("limit")
    for _ in range(2):
        await press(ticket, "Add to basket")
    await press(ticket, "Send basket")
    await expect(rows(page, "My orders")).to_have_count(2)


async def test_day_ahead_orders_become_results_and_a_nomination(venue, chromium, tmp_path):
    workbook = tmp_path / "orders.xlsx"
    with workbook.open("wb") as file:
        write_xlsx(
            file, {"Orders": [("Side", "Period", "Price", "Quantity"), ("buy", 11, 4000, 5)]}
        )
    sale = {"order_id": "s", "zone": "UA-IPS", "side": "sell"}
    sale["steps"] = [{"period": 10, "price": 3000, "quantity": 20}]
    await ask(venue.seller, "submit_auction_orders", day="2026-12-22", orders=[sale])
    page = await chromium.open(venue.service.url, venue.tokens["Buyer Ltd"])
    await go(page, "Day-ahead")
    await page.get_by_label("Delivery day").fill("2026-12-22")
    await fill(page, Or_paste="side\tperiod\tprice\tquantity\nbuy\tten\t1\t1")
    await press(page, "Check and submit")
    await expect(toasts(page)).to_contain_text("row 2, column period")
    await fill(
        page, Or_paste="order_id\tside\tperiod\tprice\tquantity\npasted\tbuy\t10\t4 200,5\t15"
    )
    await press(page, "Check and submit")
    await expect(page.get_by_role("dialog")).to_contain_text("4,200.50")
    await press(page, "Submit")
    await expect(rows(page, "My orders")).to_have_count(1)
    await page.get_by_label("A CSV or xlsx file").set_input_files(workbook)
    await press(page, "Check and submit")
    await press(page, "Submit")
    await expect(rows(page, "My orders")).to_contain_text(["pasted", "UA-IPS buy"])
    for time, phase in (("12:00", "additional"), ("12:30", "cleared")):
        await venue.do("set_clock", time=at(time, 21))
        await expect(page.locator("main")).to_contain_text(phase)
    await expect(panel(page, "Results")).to_contain_text("UA-IPS H103,000.0015.0+15.0")

    console = await chromium.open(venue.service.url, venue.service.operator_token)
    await console.get_by_label("Delivery day").fill("2026-12-22")
    await expect(panel(console, "Timetable")).to_contain_text("day ahead nominationunacknowledged")
    async with console.expect_download() as saving:
        await press(panel(console, "Nominations"), "xml")
    (written,) = (venue.data / "outbox").glob("*.xml")
    assert (await (await saving.value).path()).read_bytes() == written.read_bytes()

    public = await chromium.open(
        venue.service.url, locale="uk-UA", viewport={"width": 390, "height": 844}
    )
    await press(public, "Наступна доба")
    await expect(panel(public, "На добу наперед")).to_contain_text("H10 09:003 000,0015,0")
    assert await public.evaluate("document.documentElement.scrollWidth") == 390


async def test_the_operator_admits_funds_halts_and_recalls(venue, chromium):
    console = await chromium.open(venue.service.url, venue.service.operator_token)
    await go(console, "Participants")
    await fill(panel(console, "Add a participant"), Name=MARKUP)
    await press(console, "Add")
    token = await console.get_by_role("dialog").get_by_label("Token").input_value()
    await press(console, "Close")
    await panel(console, "Funds").get_by_label("Participant").first.select_option(MARKUP)
    await fill(panel(console, "Funds"), Amount="1000.01")
    await press(console, "Deposit")
    await press(console.get_by_role("dialog"), "Deposit")
    await expect(rows(console, "Participants").last).to_contain_text(f"{MARKUP}trader1,000.01")
    page = await chromium.open(venue.service.url, token)
    await expect(page.locator("header")).to_contain_text(MARKUP)

    await ask(venue.buyer, "request_recall", trade_id=await venue.trade(), reason=MARKUP)
    await go(console, "Halts and recalls")
    await expect(panel(console, "Recalls")).to_contain_text(MARKUP)
    await press(console, "Approve")
    await press(console.get_by_role("dialog"), "Approve")
    await expect(rows(console, "Recalls")).to_have_count(0)
    await press(console, "Halt")
    await press(console, "Back")
    assert (await ask(venue.buyer, "list_contracts"))["contracts"][0]["status"] == "open"
    await press(console, "Halt")
    await press(console.get_by_role("dialog"), "Halt")
    await expect(rows(page, "Contracts").first).to_contain_text("halted")
    await venue.do("announce", text=MARKUP)
    await go(page, "Results")
    await expect(panel(page, "Notices")).to_contain_text(MARKUP)
    assert await page.locator("main img").count() == await console.locator("main img").count() == 0
    await venue.do("revoke_token", token_id=5)
    await expect(page.get_by_role("dialog")).to_contain_text("revoked")


async def test_a_contract_a_balancing_bid_a_need_and_a_statement(venue, chromium):
    await add_unit(venue, "G1", "Seller Ltd")
    await venue.trade()
    page = await chromium.open(venue.service.url, venue.tokens["Seller Ltd"])
    await go(page, "Bilateral")
    await page.get_by_label("Side", exact=True).select_option("sell")
    await fill(page, Counterparty="Buyer Ltd", First_period="9", Last_period="10", Quantity="5")
    await press(page, "Register")
    await expect(panel(page, "My contracts")).to_contain_text("Buyer LtdSell5.00.00.0")
    await go(page, "Balancing")
    await expect(panel(page, "Place a bid")).to_contain_text("G1")
    await fill(panel(page, "Place a bid"), First_period="22", Steps="20 3000 *\n30 3500,5")
    await press(page, "Submit")
    await expect(panel(page, "Open bids")).to_contain_text("30.0 MW at 3,500.50")
    tso = await chromium.open(venue.service.url, await venue.issue("tso"))
    await go(tso, "Balancing")
    await fill(panel(tso, "Needs"), First_period="22", Quantity="60")
    await press(tso, "State the need")
    await expect(rows(tso, "Needs")).to_have_count(1)
    await venue.do("set_clock", time=at("20:30"))
    await expect(rows(page, "Activations")).to_contain_text(["+20.03,500.50", "+30.03,500.50"])
    await expect(panel(tso, "Incidents")).to_contain_text("Unmet need")
    await go(page, "Statements")
    await page.get_by_label("Delivery day").fill("2026-12-21")
    await expect(panel(page, "The day's statements")).to_contain_text("4,790.87")
