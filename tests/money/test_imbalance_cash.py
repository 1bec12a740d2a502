"""A month's lines: imbalances at their prices, further charges, and the uplifts."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from clearing.imbalance import charges
from clearing.imbalance.model import (
    MAX_WH,
    Line,
    Month,
    PeriodOutcome,
    PeriodPrices,
    Service,
    Slot,
)
from clearing.imbalance.month import settle_month, supplementary
from clearing.imbalance.positions import NOT_GIVEN, Positions
from clearing.imbalance.pricing import by_tariff, days_like, is_weekday, price_periods
from wattbook.errors import InputError
from wattbook.rules.imbalance import ImbalanceRules
from wattbook.units import MAX_PRICE

# NumPy only warns of a division by zero.
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MWH = 10**6
MONDAY = date(2026, 12, 14)
SLOTS = [Slot("Z", MONDAY, period) for period in (1, 2)]


def priced(short, long, day_ahead=None, period=1):
    outcome = PeriodOutcome("Z", MONDAY, period, day_ahead_price=day_ahead)
    return PeriodPrices(outcome, short, short, long, "market")


def month(prices, metered_wh, services=(), **consumed_wh):
    """Ann's, with no position and no instructions."""
    metered_wh = np.array([metered_wh], np.int64)
    return Month(prices, ["ann"], 0 * metered_wh, 0 * metered_wh, metered_wh, consumed_wh, services)


def test_a_month_by_hand():
    """Ann sold 10 MWh and was told to add 2. She gave 9, and then 13: 3 short and 1 long.

    The TSO takes 900 and pays 200 for that, and 500 for balancing: 200 are left. Reserves cost it
    100 - 20 = 80. Bob consumed a quarter of all, and Cat the rest.
    """
    services = [
        Service("ann", "balancing_up", Decimal(200), 2 * MWH),
        Service("ann", "balancing_up", Decimal(300), 2 * MWH),
        Service("ann", "reserve", Decimal(100)),
        Service("ann", "reserve_penalty", Decimal(-20)),
    ]
    own = month([priced(30_000, 20_000)] * 2, [9 * MWH, 13 * MWH], services, ann=0, bob=1, cat=3)
    both = np.full((1, 2), MWH)
    own = replace(own, position_wh=10 * both, instructed_wh=2 * both)
    assert settle_month(own) == {
        "ann": [
            Line("imbalance_short", -3 * MWH, -90_000),
            Line("imbalance_long", MWH, 20_000),
            Line("balancing_up", 4 * MWH, 50_000),
            Line("reserve", 0, 10_000),
            Line("reserve_penalty", 0, -2000),
        ],
        "bob": [Line("reserve_uplift", 1, -2000), Line("uplift", 1, 5000)],
        "cat": [Line("reserve_uplift", 3, -6000), Line("uplift", 3, 15_000)],
    }


def test_energy_at_no_price_has_a_line_and_needs_no_consumer():
    assert settle_month(month([priced(0, 0)], [5])) == {"ann": [Line("imbalance_long", 5, 0)]}


@pytest.mark.parametrize("sign", [1, -1])
def test_the_largest_month_is_exact(sign):
    """Each of 300 periods has a million MWh at a million."""
    own = month([priced(MAX_PRICE, MAX_PRICE)] * 300, [sign * MAX_WH] * 300, bob=1)
    assert settle_month(own)["ann"][0].cents == sign * 300 * 10**12 * 100


@pytest.mark.parametrize(
    ("own", "problem"),
    [
        (month([priced(-MAX_PRICE - 1, 1), priced(1, 1)], [0, 0]), "price is beyond"),
        (month([priced(1, -MAX_PRICE - 1)], [0]), "price is beyond"),
        (month([priced(1, 1)], [0], bob=-1), "consumption of bob must be 0 or more"),
        (month([priced(100, 100)], [MWH], bob=0), "the TSO's balance, 1.00, is spread"),
        (month([], [], [Service("ann", "reserve", Decimal(2))]), "cost of reserves, 2.00, is"),
    ],
)
def test_a_month_that_cannot_be_settled_says_why(own, problem):
    with pytest.raises(InputError, match=problem):
        settle_month(own)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_period_with_too_much_energy_is_named(sign):
    prices = [priced(1, 1, period=period) for period in (1, 2, 3)]
    with pytest.raises(InputError, match="period 3 of 2026-12-14 is beyond 1,000,000 MWh"):
        settle_month(month(prices, [MAX_WH, -MAX_WH, sign * (MAX_WH + 1)]))


@pytest.mark.parametrize("metered_wh", [np.zeros((1, 2), np.int64), np.zeros((1, 1))])
def test_arrays_of_another_shape_or_type_are_refused(metered_wh):
    with pytest.raises(ValueError, match="must be int64"):
        settle_month(replace(month([priced(1, 1)], [0]), metered_wh=metered_wh))


def test_a_supplementary_statement_is_the_difference():
    before = {"ann": [Line("uplift", 5, 70)], "bob": [Line("uplift", 1, 1)]}
    after = {"ann": [Line("uplift", 8, 60)], "bob": [Line("uplift", 1, 1)]}
    assert supplementary(before, after) == {"ann": [Line("uplift", 3, -10)]}


def rows(*each, **terms):
    """A row is a party, a period, and MWh of position, schedule, instruction and meter.

    Cat answers for itself and for Ann, and Bob for himself.
    """
    names = ["ann", "bob", "cat"]
    party = np.array([names.index(row[0]) for row in each])
    slot = np.array([row[1] - 1 for row in each])
    position, scheduled, instructed, metered = (np.array([row[2:] for row in each]) * MWH).T.round()
    energies = (column.astype(np.int64) for column in (position, instructed, metered, scheduled))
    given = {name: np.array(values) for name, values in terms.items()}
    responsible = np.array([2, 1, 2])[party]
    return Positions("", names, SLOTS, given, party, responsible, slot, slot, *energies, 0 * slot)


def charged(positions, prices, minutes=60, **rules):
    found = charges.extras(positions, prices, ImbalanceRules(**rules), minutes)
    services = charges.extra_services(positions, found)
    return [(each.provider, each.kind, each.energy_wh / MWH, each.amount) for each in services]


@pytest.mark.parametrize(("basis", "long"), [("position", 5), ("schedule", 7), ("none", 0)])
def test_imbalance_is_counted_from_the_rulebooks_basis(basis, long):
    own = rows(("ann", 1, 10, 13, 2, 17))
    assert charges.imbalances_wh(own, ImbalanceRules(basis=basis)).tolist() == [long * MWH]


def test_the_four_measures_of_a_schedule():
    parts = charges.schedule_parts_wh(rows(("ann", 1, 10, 13, 2, 19)))
    shown = {name: energy_wh / MWH for name, (energy_wh,) in parts.items()}
    assert shown == {"foreseen": 3, "instructed": 5, "uninstructed": 4, "actual": 9}


def test_the_average_tariff_is_of_those_who_were_long_and_have_one():
    """(1 x 100 + 3 x 200) / 4 = 175. Nobody with a tariff is long in the second period."""
    long = ("ann", 1, 0, 0, 0, 1), ("bob", 1, 0, 0, 0, 3), ("cat", 1, 0, 0, 0, 9)
    own = rows(*long, ("ann", 2, 0, 0, 0, -5), tariff=[100, 200, NOT_GIVEN, 900])
    assert charges.weighted_tariffs(own, ImbalanceRules()) == [175, None]
    one_wh = rows(("ann", 2, 0, 0, 0, 1e-6), tariff=[100])
    assert charges.weighted_tariffs(one_wh, ImbalanceRules()) == [None, 100]


def test_a_generator_pays_for_deviation_beyond_the_greater_deadband():
    """The band is 10% or 4 MW, which in half an hour is 2 MWh. Beyond it she pays 20% of 50.00.

    Ann should give 90 + 10 and gives 85: 5 beyond 10. Then 10, and gives 13: 1 beyond 2.
    Bob, a consumer, pays nothing. Cat was told to go from 1 to -30, and takes 34: 1 beyond 3.
    """
    own = rows(
        ("ann", 1, 0, 90, 10, 85),
        ("ann", 2, 0, 0, 10, 13),
        ("bob", 1, 0, 0, -10, -90),
        ("cat", 1, 0, 1e-6, -30.000001, -34),
        ("cat", 2, 0, 100, 0, 95),
    )
    rules = {"deviation_percent": 20, "deadband_percent": 10, "deadband_mw": 4}
    prices = [priced(5000, 0), priced(-5000, 0)]
    assert charged(own, prices, 30, **rules) == [("cat", "deviation", 7, -70)]


def test_within_its_tolerance_an_imbalance_gets_the_day_ahead_price():
    """Short costs 130 and long gets 80, against 100. The margin is 10% of 40 + 10.

    Ann is 8 short, and gets 30 back on 5. Bob is 2 long, and gets 20 more on both.
    In the second period there is no day-ahead price, and Cat has no tolerance.
    """
    own = rows(
        ("ann", 1, 40, 0, 10, 42),
        ("bob", 1, -50, 0, 0, -48),
        ("bob", 2, 50, 0, 0, 51),
        ("cat", 1, 50, 0, 0, 0),
        tolerance_percent=[1000, 1000, 1000, NOT_GIVEN],
    )
    prices = [priced(13_000, 8000, 10_000), priced(13_000, 8000)]
    assert charged(own, prices) == [("cat", "tolerance", 5, 150), ("bob", "tolerance", 3, 40)]
    one_wh = rows(("bob", 1, 50, 0, 0, 50.000001), tolerance_percent=[1000])
    assert charged(one_wh, prices)[0][3] == Decimal("0.00002")


def test_a_buyer_pays_for_what_it_did_not_buy_in_the_auction():
    """30% of 100 MWh are due, at 7.00. Ann bought 10 there, and Bob sold 5, and then bought 50."""
    buyers = [(who, period, -100, 0, 0, 0) for who in ("ann", "bob") for period in (1, 2)]
    own = rows(
        *buyers,
        ("cat", 1, 100, 0, 0, 0),
        auction_share_percent=[3000, NOT_GIVEN, 3000, 3000, 10_000],
        day_ahead=np.array([-10, 0, 5, -50, 0]) * MWH,
    )
    rules = {"share_penalty_price": Decimal(7)}
    penalties = [("cat", "share_penalty", 20, -140), ("bob", "share_penalty", 30, -210)]
    assert charged(own, [], **rules) == penalties
    no_auction = rows(buyers[0], auction_share_percent=[3000])
    assert charged(no_auction, [], **rules) == [("cat", "share_penalty", 30, -210)]
    assert charged(rows(buyers[0], auction_share_percent=[0]), [], **rules) == []


def test_a_reserves_cost_follows_the_imbalances_of_its_period_or_month():
    """Ann is 1 MWh out and Bob 3 in the first period, and Bob 4 in the second.

    The first period's 30 + 10 split 10 : 30, the second's 5 are Bob's, and the month's 80 split
    10 : 70. The other product is not charged this way.
    """
    own = rows(("bob", 2, 0, 0, 0, 4), ("ann", 1, 0, 0, 0, -1), ("bob", 1, 0, 0, 0, 3))
    costs = (30, "FCR", SLOTS[0]), (10, "fcr", SLOTS[0]), (5, "FCR", SLOTS[1]), (80, "FCR", None)
    services = [
        Service("x", "reserve", Decimal(amount), 0, product, slot)
        for amount, product, slot in (*costs, (999, "RR", None))
    ]
    rules = ImbalanceRules(charged_by_imbalance=("FCR",))
    found = charges.reserve_charges(own, services, rules)
    assert [(each.provider, each.amount, each.energy_wh / MWH) for each in found] == [
        ("ann", 0, 0),
        ("bob", -105, 14),
        ("cat", -20, 2),
    ]


def test_an_average_tariff_is_the_price_for_both_sides():
    rules = ImbalanceRules(pricing="dual", last_resort_price=Decimal(9))
    prices = price_periods([by_tariff(SLOTS[0], 175), by_tariff(SLOTS[1], None)], rules)
    assert [(each.short_price, each.long_price) for each in prices] == [(175, 175), (900, 900)]
    assert [each.outcome.system for each in prices] == ["short", "balanced"]


@pytest.mark.parametrize(("up", "down", "price"), [(None, None, 300), (1, None, 7), (None, 1, 7)])
def test_a_balanced_period_takes_the_day_ahead_price_only_if_anything_was_activated(
    up, down, price
):
    """Otherwise it takes the average of earlier days: Friday's 300."""
    friday = PeriodOutcome("Z", date(2026, 12, 11), 1, "short", 300)
    monday = PeriodOutcome(*SLOTS[0], "balanced", up, down, day_ahead_price=7)
    assert price_periods([monday], ImbalanceRules(), [friday])[0].imbalance_price == price


def test_the_fallback_looks_back_four_weeks_at_most():
    rules = ImbalanceRules(fallback_working_days=20)
    days = days_like(MONDAY, rules, lambda day: day.weekday() in (0, 6))
    assert [day.day for day in days] == [13, 7, 6, 30, 29, 23, 22, 16]
    assert [is_weekday(MONDAY.replace(day=day)) for day in (18, 19)] == [True, False]
