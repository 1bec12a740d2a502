"""Sale limits, and what a tighter limit does to resting orders."""

from decimal import Decimal

import pytest

from engine.limit_watch import LimitWatch
from engine.sale_limits import SaleLimits
from risk.limits import SaleLimitSet
from tests.money.office import ANN, DAY, Office
from wattbook.messages.funds import SetSaleLimit, SetTradeLimit
from wattbook.messages.recalls import DecideRecall, RequestRecall


def limit(quantity, contract="H10", day=DAY):
    megawatts = None if quantity is None else Decimal(quantity)
    return SetSaleLimit("ann", f"UA-IPS:{day}:{contract}", megawatts)


def may_sell(office, quantity, contract="H10"):
    name = str(office.exchange.last_number)
    is_accepted = office.sell("ann", name, quantity, 9000, contract=contract)[0].startswith("acc")
    office.cancel("ann", name)
    return is_accepted


def is_trimmed(office):
    """Whether the last thing done was to go through someone's orders."""
    return any(b"LimitWatch" in entry.instruction for entry in office.exchange.entries[-3:])


def test_a_limit_holds_in_each_period_of_its_contract_until_it_is_lifted():
    office = Office()
    office.do(limit("4.999", "H10-H11"))
    assert [may_sell(office, 5, f"H{hour:02}") for hour in (9, 10, 11, 12)] == [1, 0, 0, 1]
    office.do(limit(5))
    assert (may_sell(office, 5), may_sell(office, 5.1)) == (True, False)
    office.do(limit(None))
    assert may_sell(office, 100)


def test_the_lowest_source_holds_and_the_tso_replaces_only_its_own_words():
    office = Office()
    limits = office.exchange.segment(SaleLimits)
    limits.limit_set(SaleLimitSet(ANN, office.key("H10"), 2000, "auction"))
    limits.limit_set(SaleLimitSet(ANN, office.key("H10"), 7000, "reserves"))
    assert (may_sell(office, 2), may_sell(office, 2.1)) == (True, False)
    office.do(limit(9))
    assert (may_sell(office, 7), may_sell(office, 7.1)) == (True, False)


@pytest.mark.parametrize(
    ("day", "code"), [(19, "invalid"), (20, "ok"), (25, "ok"), (26, "invalid")]
)
def test_a_limit_is_for_today_or_the_next_five_days(day, code):
    assert Office().code(limit(1, day=DAY.replace(day=day))) == code


def test_a_day_is_forgotten_when_another_takes_its_place_in_the_ring_of_eight():
    office = Office(last_gate="12-20 16:00")
    office.do(limit(1))
    office.until("12-24 00:00")
    days = office.exchange.segment(SaleLimits).state.days
    office.do(limit(1, day=DAY.replace(day=28)))
    assert [day.day for day in days] == [21, 28]
    office.do(limit(1, day=DAY.replace(day=29)))
    assert [day.day for day in days] == [28, 29]


def test_a_lower_sale_limit_takes_off_the_newest_offers():
    """She has sold 2 MW, and offers 1 and 3: 6 in all."""
    office = Office()
    office.trade("ann", "bob", 2, 100)
    office.sell("ann", "old", 1, 500)
    office.sell("ann", "new", 3, 500)
    assert (office.order(limit(6)), is_trimmed(office)) == ([], False)
    assert office.order(limit("5.999", "H09-H10")) == ["deactivated new 3.0 sale_limit"]


def test_a_limit_of_nothing_takes_off_the_smallest_offer():
    office = Office(quantity_tick="0.001", max_quantity=100)
    office.sell("ann", "s", 0.001, 500)
    assert office.order(limit(0)) == ["deactivated s 0.001 sale_limit"]


def test_orders_are_left_alone_where_there_is_no_limit_or_no_offer():
    office = Office()
    office.trade("ann", "bob", 2, 100)
    office.sell("ann", "s", 1, 500, contract="H11")
    for request in (limit(1), limit(None, "H11")):
        assert (office.order(request), is_trimmed(office)) == ([], False)


def test_an_offer_goes_when_the_purchase_behind_it_is_recalled():
    office = Office()
    office.do(limit(0))
    office.trade("bob", "ann", 2, 100)
    office.sell("ann", "s", 2, 500)
    office.do(RequestRecall(1))
    assert office.order(DecideRecall(1, approve=True)) == ["deactivated s 2.0 sale_limit"]


def test_a_lower_trade_limit_takes_off_the_newest_bids():
    """A trade and two bids take 1,200 each."""
    office = Office()
    office.trade("bob", "ann", 1, 990)
    office.buy("ann", "old", 1, 990)
    office.buy("ann", "new", 1, 990)
    assert (office.order(SetTradeLimit("ann", Decimal(3600))), is_trimmed(office)) == ([], False)
    lower = SetTradeLimit("ann", Decimal("3599.99"))
    assert office.order(lower) == ["deactivated new 1.0 trade_limit"]


def test_a_trade_limit_under_past_trades_has_nothing_to_take_off():
    office = Office()
    office.trade("bob", "ann", 1, 990)
    assert (office.order(SetTradeLimit("ann", Decimal(5))), is_trimmed(office)) == ([], False)


def test_those_past_a_limit_are_trimmed_at_once_and_in_the_order_they_joined():
    office = Office()
    watch = office.exchange.segment(LimitWatch)
    watch.state.past_a_limit |= {2, 1}
    assert watch.next_due_ns() == 0
    assert [fact.participant for fact in watch.decide_due(None).facts] == [1]
