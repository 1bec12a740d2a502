"""What an auction's end does to escrow and to sale limits."""

from decimal import Decimal

import pytest

from clearing.auction.facts import AuctionCleared, AuctionSaleLimitSet
from clearing.auction.results import cancellation
from risk.limits import SaleLimitSet
from tests.money.office import ANN, BOB, DAY, NEGATIVE_PRICES, Office, at
from tests.support.market import ns
from wattbook.log import facts_of
from wattbook.messages.auction import (
    AuctionFill,
    AuctionResult,
    CancelAuction,
    CancelAuctionOrders,
    SetAuctionSaleLimit,
)

H10 = "UA-IPS:2026-12-21:H10"
COLUMNS = "balance", "reserved", "receivable"


def logged(office, kind):
    return [fact for entry in office.exchange.entries for fact in facts_of(entry, [kind])]


def limits_left(office):
    return [(each.participant, each.limit_kw, each.source) for each in logged(office, SaleLimitSet)]


def test_winners_pay_the_clearing_price_and_all_get_their_reserve_back():
    """2 MWh at 490: Ann pays (980 + 20) x 1.2. Bob pays 20 x 1.2, and earns 980 x 1.2."""
    office = Office("12-20 11:00")
    office.bid("ann", "buy", 2, 990)
    office.bid("bob", "sell", 2, 100)
    office.bid("cat", "buy", 1, 90)
    assert [office.account(who).reserved for who in ("ann", "bob", "cat")] == [2400, 24, 120]
    office.clear({10: 490}, losers=["cat"])
    assert office.figures("ann", *COLUMNS) == (8800, 0, 0)
    assert office.figures("bob", *COLUMNS) == (9976, 0, 1176)
    assert office.figures("cat", *COLUMNS) == (10_000, 0, 0)
    (result,) = office.told("bob", AuctionResult)
    assert (result.payable, result.receivable) == (24, 1176)
    assert result.fills == [AuctionFill("sell 2 in 10", H10, "sell", 2, 490, "accepted")]
    (cleared,) = logged(office, AuctionCleared)
    trades = [(each.participant, each.crosses_border) for each in cleared.trades]
    assert trades == [(ANN, False), (BOB, False)]


def test_a_period_with_no_price_has_no_trades():
    office = Office("12-20 11:00")
    office.bid("ann", "buy", 2, 990)
    office.clear({10: None})
    (result,) = office.told("ann", AuctionResult)
    assert (result.fills[0].price, result.payable) == (None, 0)


def test_each_side_is_netted_over_the_day():
    """1 MWh at 300 and 1 at -100 come to 200, with 20 of fees for each side."""
    office = Office("12-20 11:00", **NEGATIVE_PRICES)
    for period in (10, 11):
        office.bid("ann", "buy", 1, 500, period)
        office.bid("bob", "sell", 1, -500, period)
    office.clear({10: 300, 11: -100})
    assert office.figures("ann", *COLUMNS) == (10_000 - 264, 0, 0)
    assert office.figures("bob", *COLUMNS) == (10_000 - 24, 0, 240)


def test_what_the_auction_leaves_of_a_sale_limit_passes_to_intraday():
    """Ann may sell 5 and buys 2: 7 are left. Bob may sell 2 and does: none are."""
    office = Office("12-20 11:00")
    for who, quantity in (("ann", 5), ("bob", 2), ("cat", 3)):
        office.do(SetAuctionSaleLimit(who, H10, Decimal(quantity)))
    office.bid("ann", "buy", 2, 990)
    office.bid("bob", "sell", 2, 100)
    office.clear({10: 490})
    assert limits_left(office) == [(0, 7000, "auction"), (1, 0, "auction"), (2, 3000, "auction")]


@pytest.mark.parametrize("source", ["auction", "tso"])
def test_a_cancelled_auction_frees_escrow_and_passes_limits_on_whole(source):
    office = Office("12-20 11:00")
    if source == "tso":
        office.drop_safeguards()
    office.do(SetAuctionSaleLimit("ann", H10, Decimal(5)))
    office.bid("ann", "buy", 2, 990)
    office.bid("bob", "sell", 2, 100)
    office.do(CancelAuctionOrders(DAY), "bob")
    office.do(CancelAuction(DAY, "a storm"))
    assert office.figures("ann", *COLUMNS) == (10_000, 0, 0)
    (result,) = office.told("ann", AuctionResult)
    assert (result.payable, result.receivable, result.cancelled) == (0, 0, "a storm")
    assert office.told("bob", AuctionResult) == []
    assert limits_left(office) == [(ANN, 5000, source)]


@pytest.mark.parametrize(("time", "count"), [("12-21 23:59", 1), ("12-22 00:00", 0)])
def test_a_day_that_is_over_gets_no_limits(time, count):
    office = Office("12-20 11:00")
    office.do(SetAuctionSaleLimit("ann", H10, Decimal(5)))
    facts = cancellation(office.exchange.auctions, DAY, "an outage", ns(at(time))).facts
    assert sum(isinstance(fact, SaleLimitSet) for fact in facts) == count


def test_sales_beyond_a_limit_leave_nothing_rather_than_less():
    office = Office("12-20 11:00")
    office.bid("bob", "sell", 2, 100)
    office.until("12-20 12:00")
    office.exchange.auctions.sale_limit_set(AuctionSaleLimitSet(BOB, office.key("H10"), 1999))
    office.clear({10: 490})
    assert limits_left(office) == [(BOB, 0, "auction")]
