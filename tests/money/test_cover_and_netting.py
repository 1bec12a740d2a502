"""The sums behind a month: security cover, and volumes by balance group."""

from decimal import Decimal

import numpy as np
import pytest

from clearing.imbalance import netting
from clearing.imbalance.cover import average_price, required_cover
from clearing.imbalance.model import UNDATED, Line, PeriodOutcome, PeriodPrices, Service, Slot
from clearing.imbalance.positions import Positions
from wattbook.errors import InputError
from wattbook.rules.imbalance import ImbalanceRules

MWH = 10**6
THREE_MONTHS = ImbalanceRules(cover_months=3)


def prices(*amounts):
    outcomes = (PeriodOutcome("Z", UNDATED, period) for period in range(1, len(amounts) + 1))
    pairs = zip(outcomes, amounts, strict=True)
    return [PeriodPrices(outcome, price, price, price, "market") for outcome, price in pairs]


def month(short=0, long=0, uplift=0):
    """The fee for a reserve counts neither as energy nor as a charge."""
    return [
        Line("imbalance_short", -short * MWH, -77),
        Line("imbalance_long", long * MWH, 55),
        Line("reserve", 99 * MWH, 99),
        Line("uplift", 33 * MWH, -uplift),
    ]


def test_the_average_price_is_a_plain_mean():
    assert (average_price(prices(100, 400)), average_price([])) == (250, 0)


@pytest.mark.parametrize(
    ("short", "long", "price", "cover"),
    [(7, 2, 100, 500), (2, 7, 100, 0), (2, 7, -100, 500), (7, 2, -100, 0), (7, 2, 1, 5)],
)
def test_cover_is_for_the_net_imbalance_that_costs_money(short, long, price, cover):
    months = [month(short=1000), month(short=short), month(long=long), month()]
    assert required_cover(months, price, THREE_MONTHS) == cover


@pytest.mark.parametrize("traded", [200, -200])
def test_trade_stands_in_for_each_month_that_is_lacking(traded):
    """Two months of 5% of 200 MWh are 20 MWh."""
    assert required_cover([month()], 100, THREE_MONTHS, traded_wh=traded * MWH) == 2000
    assert required_cover([], 100, THREE_MONTHS, traded_wh=traded * MWH) == 3000


def test_imbalance_reserve_and_charges_add_up():
    """4 MWh short and 3 x 10% of 50 MWh, at 100. Uplifts of 30 and 50 are 120 in three months."""
    months = [month(short=4, uplift=30), month(uplift=50)]
    assert required_cover(months, 100, THREE_MONTHS, reserved_down_wh=50 * MWH) == 1900 + 120


def test_a_surplus_or_an_uplift_that_was_received_lowers_nothing():
    assert required_cover([month(long=4, uplift=30)], 100, THREE_MONTHS) == 3 * 30
    assert required_cover([month(short=4, uplift=-30)], 100, THREE_MONTHS) == 400


def test_cover_is_rounded_up_and_has_a_minimum():
    one_wh = [[Line("imbalance_short", -1, 0)]]
    assert required_cover(one_wh, 100, THREE_MONTHS) == 1
    assert required_cover(one_wh, 100, ImbalanceRules(minimum_cover=Decimal(5))) == 500


def group():
    """Bob answers for Ann. In the first period both have rows, and in the second only he."""
    slots = [Slot("Z", UNDATED, period) for period in (1, 2)]
    columns = {
        "party": [0, 1, 1],
        "responsible": [1, 1, 1],
        "slot": [0, 0, 1],
        "row_number": [2, 3, 4],
        "position_wh": [-10, 30, 5],
        "instructed_wh": [0, 4, 1],
        "metered_wh": [-12, 33, 6],
        "scheduled_wh": [-10, 30, 5],
        "consumed_wh": [12, 2, 1],
    }
    arrays = {name: np.array(values) * MWH if "_wh" in name else np.array(values)
              for name, values in columns.items()}  # fmt: skip
    return Positions("rows", ["ann", "bob"], slots, {}, **arrays)


@pytest.mark.parametrize(
    ("basis", "sums"),
    [
        ("position", [[20, 5], [4, 1], [21, 6]]),
        ("schedule", [[20, 5], [0, 0], [21, 6]]),
        ("none", [[0, 0], [0, 0], [0, 0]]),
    ],
)
def test_a_group_is_netted_in_its_responsible_partys_row(basis, sums):
    netted = netting.month_of(group(), prices(100, 100), [], ImbalanceRules(basis=basis), 60)
    arrays = netted.position_wh, netted.instructed_wh, netted.metered_wh
    assert (netted.parties, [(row / MWH).tolist() for (row,) in arrays]) == (["bob"], sums)
    assert netted.consumed_wh == {"ann": 12 * MWH, "bob": 3 * MWH}
    assert netted.services == []


def test_a_reserve_that_is_charged_by_imbalance_falls_on_the_group():
    fee = Service("cat", "reserve", Decimal(90), product="FCR")
    rules = ImbalanceRules(charged_by_imbalance=("FCR",))
    netted = netting.month_of(group(), prices(100, 100), [fee], rules, 60)
    amounts = {each.provider: each.amount for each in netted.services}
    assert amounts == {"cat": 90, "ann": 0, "bob": -90}


def test_a_month_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(netting, "MAX_CELLS", 2)
    assert netting.month_of(group(), prices(1, 1), [], ImbalanceRules(), 60).parties == ["bob"]
    with pytest.raises(InputError, match="responsible parties times periods is over 2"):
        netting.month_of(group(), prices(1, 1, 1), [], ImbalanceRules(), 60)
