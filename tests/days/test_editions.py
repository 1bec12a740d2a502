"""A log of the first edition keeps its decisions, and gets the safeguards from where it ends."""

from datetime import date
from decimal import Decimal

import pytest

from gateway.delivery_days import DeliveryDays
from tests.support.market import Market
from wattbook.errors import WattbookError
from wattbook.in_force import EDITION, AdoptEdition, EditionAdopted
from wattbook.messages import auction, recalls
from wattbook.messages.control import ChangeRules

DAY = date(2026, 12, 22)


@pytest.fixture
def old(monkeypatch):
    monkeypatch.setattr("gateway.offline.EDITION", 1)
    return Market()


def test_an_auction_that_new_rules_had_stuck_is_freed_by_the_upgrade(old):
    step = auction.AuctionStep(1, Decimal(1), Decimal(9000))
    order = auction.AuctionOrder("a", "UA-IPS", "buy", [step])
    old.do(auction.SubmitAuctionOrders(DAY, [order]), "ann")
    old.wait_until("2026-12-21T12:00+02:00")
    old.do(ChangeRules(changes={"auction": {"max_price": 5000}}))
    assert old.exchange.auctions.frame(DAY).price_ranges[1] == (1000, 500_000)
    old.do(AdoptEdition(EDITION))
    assert old.exchange.auctions.frame(DAY).price_ranges[1] == (1000, 1_500_000)
    old.verify()


def test_a_late_recall_of_the_first_edition_stands_and_one_left_open_lapses(old):
    for name in "12":
        old.sell("ann", name, 1, 50)
        old.buy("bob", name, 1, 50)
    old.wait_until("2026-12-21T15:00+02:00")
    for trade_id in (1, 2):
        old.do(recalls.RequestRecall(trade_id))
    old.do(recalls.DecideRecall(1, approve=True))
    old.do(AdoptEdition(EDITION))
    assert b'"lapsed":true' in old.exchange.entries[-1].notices
    assert old.account("ann").receivable == 60
    old.verify()


def test_a_log_of_a_later_edition_is_refused(old):
    with pytest.raises(WattbookError, match="a later release"):
        old.exchange.in_force.edition_adopted(EditionAdopted(EDITION + 1))


def test_an_auction_that_intraday_trading_overtook_keeps_to_the_sale_limit(old, monkeypatch):
    monkeypatch.setattr("gateway.openings.Openings._to_hold", lambda _: {})
    hour = "UA-IPS:2026-12-22:H15"
    old.do(auction.SetAuctionSaleLimit("ann", hour, Decimal(10)))
    for name, quantity in (("a", 4), ("b", 6)):
        order = auction.AuctionOrder(
            name, "UA-IPS", "sell", [auction.AuctionStep(15, Decimal(quantity))]
        )
        old.do(auction.SubmitAuctionOrders(DAY, [order]), "ann")
    old.wait_until("2026-12-21T15:30+02:00")
    old.sell("ann", "s", 6, 50, contract=hour)
    old.buy("bob", "b", 6, 50, contract=hour)
    old.do(AdoptEdition(EDITION))
    assert [each.order.order_id for each in old.exchange.auctions.admitted_of(DAY, 0)] == ["a"]

    old.wait_until("2026-12-23T01:00+02:00")
    assert old.exchange.auctions.status(DAY).cancelled
    assert old.exchange.segment(DeliveryDays).state.cancelled == set()
    old.verify()
