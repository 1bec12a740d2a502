"""The kernel's checks of Trading Rules 3.5.4, run as the plain Python they are written in."""

from types import SimpleNamespace

import pytest

from risk import checks
from risk.accounts import CARRY, Bar
from risk.standing import refusal_for
from wattbook.records import Reason, Refusal, Side

PASSED = Refusal.NONE, 0, 0


@pytest.fixture(autouse=True)
def uncompiled(monkeypatch):
    for name, value in vars(checks).items():
        if hasattr(value, "py_func"):
            monkeypatch.setattr(checks, name, value.py_func)


def account(**figures):
    empty = dict.fromkeys(("spent", "reserved", "earned", "earned_carries", "fees"), 0)
    return SimpleNamespace(**empty | figures)


def period(limit_kw=None, net_sold_kw=0, offered_kw=0):
    ceiling_kw = 0 if limit_kw is None else limit_kw + 1
    return SimpleNamespace(
        sale_ceiling_kw=ceiling_kw, net_sold_kw=net_sold_kw, offered_kw=offered_kw, sold_kw=0
    )


@pytest.mark.parametrize(
    ("side", "price", "needed"),
    [
        (Side.BUY, 50, (50 + 3) * 4),
        (Side.BUY, -50, 3 * 4),
        (Side.SELL, 50, 3 * 4),
        (Side.SELL, -50, (50 + 3) * 4),
    ],
)
def test_escrow_is_the_fee_and_any_price_that_this_side_pays(side, price, needed):
    assert checks.escrow_needed(side, price, fee=3, kw_quarters=4) == needed


@pytest.mark.parametrize(
    ("bars", "refusal", "rule"),
    [
        (sum(Bar), Refusal.NO_IMBALANCE_AGREEMENT, "3.2.7(1)"),
        (Bar.ACCESS_CLOSED | Bar.NO_MARKET_AGREEMENT, Refusal.ACCESS_CLOSED, "3.2.7(2)"),
        (Bar.SUSPENDED_FOR_SALES, Refusal.ACCESS_CLOSED, "3.2.7(2)"),
        (Bar.NO_MARKET_AGREEMENT | Bar.IN_DEFAULT, Refusal.NO_MARKET_AGREEMENT, "3.2.7(3)"),
        (Bar.IN_DEFAULT, Refusal.IN_DEFAULT, "Market Design 11.7"),
    ],
)
def test_every_market_names_the_first_condition_that_fails(bars, refusal, rule):
    assert checks.check_standing(account(bars=bars)) == (refusal, 0, 0)
    assert (refusal_for(bars).code, refusal_for(bars).rule) == (refusal.name.lower(), rule)


def test_good_standing_passes():
    assert checks.check_standing(account(bars=0)) == PASSED
    assert refusal_for(0) is None


LIMITS = [
    ({"cover": 100, "trade_limit": 500}, Refusal.INSUFFICIENT_FUNDS, Reason.MONEY_OWED),
    ({"cover": 500, "trade_limit": 100}, Refusal.TRADE_LIMIT_EXCEEDED, Reason.TRADE_LIMIT),
]


@pytest.mark.parametrize(("limits", "refusal", "reason"), LIMITS)
def test_an_order_may_take_all_that_is_left_and_no_more(limits, refusal, reason):
    """Of 100, trades took 30 and other orders 20 - 5 = 15. That leaves this one 55."""
    own = account(spent=30, reserved=20, **limits)
    assert checks.check_money(own, needed=55, held=5) == PASSED
    assert checks.check_money(own, needed=56, held=5) == (refusal, 56, 55)


@pytest.mark.parametrize(("limits", "refusal", "reason"), LIMITS)
def test_past_a_limit_an_order_may_keep_what_it_holds(limits, refusal, reason):
    own = account(spent=90, reserved=40, **limits)
    assert checks.check_money(own, needed=40, held=40) == PASSED
    assert checks.check_money(own, needed=41, held=40) == (refusal, 41, 10)


@pytest.mark.parametrize(("limits", "refusal", "reason"), LIMITS)
def test_a_limit_is_passed_one_unit_after_it_is_reached(limits, refusal, reason):
    assert checks.money_limit_passed(account(spent=60, reserved=40, **limits)) == Reason.NONE
    assert checks.money_limit_passed(account(spent=60, reserved=41, **limits)) == reason


def test_a_sale_must_fit_each_of_its_own_periods():
    """Of 100 kW, 30 are sold and other orders offer 20 - 5 = 15. That leaves 55."""
    day = [period(0), period(), period(100, net_sold_kw=30, offered_kw=20), period(0)]
    assert checks.check_sale(day, 1, 2, power_kw=55, held_kw=5) == PASSED
    refused = Refusal.SALE_LIMIT_EXCEEDED, 56, 55
    assert checks.check_sale(day, 1, 2, power_kw=56, held_kw=5) == refused


def test_past_its_limit_a_sale_may_keep_its_size():
    day = [period(10, offered_kw=40)]
    assert checks.check_sale(day, 0, 1, power_kw=40, held_kw=40) == PASSED
    refused = Refusal.SALE_LIMIT_EXCEEDED, 41, 10
    assert checks.check_sale(day, 0, 1, power_kw=41, held_kw=40) == refused


@pytest.mark.parametrize(
    ("last", "is_oversold"),
    [(period(100, 60, 40), False), (period(100, 60, 41), True), (period(0, 0, 1), True)],
)
def test_oversold_means_sales_and_offers_beyond_the_limit(last, is_oversold):
    day = [period(0, 9), period(None, 9), last, period(0, 9)]
    assert checks.is_oversold(day, 1, 2) is is_oversold


def test_offers_and_sales_count_in_each_period_of_a_block_and_purchases_only_net():
    day = [period() for _ in range(4)]
    checks.add_offered(day, 1, 2, 7)
    checks.add_sold(day, 1, 2, 10)
    checks.add_sold(day, 1, 2, -4)
    kept = [(each.offered_kw, each.net_sold_kw, each.sold_kw) for each in day]
    assert kept == [(0, 0, 0), (7, 6, 10), (7, 6, 10), (0, 0, 0)]


def test_a_buyer_spends_a_seller_earns_and_both_pay_the_fee():
    buyer, seller = account(), account()
    checks.charge(buyer, Side.BUY, price=50, fee=3, kw_quarters=4)
    checks.charge(seller, Side.SELL, price=50, fee=3, kw_quarters=4)
    assert buyer == account(spent=212, fees=12)
    assert seller == account(spent=12, fees=12, earned=200)


def test_earnings_carry_over_and_a_recall_borrows_back():
    seller = account(earned=CARRY - 150)
    checks.charge(seller, Side.SELL, price=50, fee=0, kw_quarters=4)
    assert seller == account(earned=50, earned_carries=1)
    checks.charge(seller, Side.SELL, price=50, fee=0, kw_quarters=-4)
    assert seller == account(earned=CARRY - 150)
