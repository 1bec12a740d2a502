"""What auction orders can cost and sell. Prices run from -500 to 900, and the fee is 3."""

import pytest

from clearing.auction.exposure import MONEY, Holding, cost_of, needs_of
from clearing.auction.facts import Entered
from wattbook.auction import Auction, Order, Step

HOURS = Auction(["Z"], dict.fromkeys((1, 2), (-500, 900)), [], minutes=60)
FIRST, SECOND = ("Z", 1), ("Z", 2)


def order(name, side, *steps, kind="curve", group=None, status="admitted", **more):
    """A step is its period, price and kW."""
    steps = tuple(Step(*step) for step in steps)
    return Entered(Order(name, "ann", "Z", kind, side, steps, group=group), 1, 3, status, **more)


def block(name, power_kw, period=1, group="g", **more):
    """A sale, so it needs the fee alone: 3 x 4 quarters = 12 a kW."""
    return order(name, "sell", (period, 100, power_kw), kind="block", group=group, **more)


def total(exposure):
    return {place: need for place, need in exposure.total.items() if need}


@pytest.mark.parametrize(
    ("side", "price", "price_end", "paid"),
    [
        ("buy", 100, None, 100),
        ("buy", 1, None, 1),
        ("buy", -100, None, 0),
        ("buy", None, None, 900),
        ("buy", 100, 40, 100),
        ("buy", 40, 100, 100),
        ("sell", 100, None, 0),
        ("sell", -100, None, 100),
        ("sell", None, None, 500),
        ("sell", -100, 40, 100),
        ("sell", 40, -100, 100),
    ],
)
def test_a_step_needs_its_worst_price_and_the_fee(side, price, price_end, paid):
    needs = needs_of(order("o", side, (1, price, 10, price_end)), HOURS)
    assert needs == {MONEY: (paid + 3) * 10 * 4} | ({FIRST: 10} if side == "sell" else {})


def test_a_curve_needs_all_its_steps_and_a_flexible_order_its_dearest():
    steps = (1, 97, 10), (2, 47, 10)
    assert needs_of(order("o", "buy", *steps), HOURS) == {MONEY: 4000 + 2000}
    assert needs_of(order("o", "buy", *steps, kind="flexible"), HOURS) == {MONEY: 4000}
    sale = order("o", "sell", (1, 5, 10), (1, 6, 20), (2, 5, 7))
    assert needs_of(sale, HOURS) == {FIRST: 30, SECOND: 7, MONEY: 37 * 12}
    assert cost_of(sale) == 20 + 3


def test_an_exclusive_group_needs_the_most_of_any_member_in_each_place():
    small, large, later = block("small", 10), block("large", 11), block("later", 5, period=2)
    holding = Holding(HOURS, [block("alone", 100, group=None), small, large, later])
    assert total(holding.exposure) == {FIRST: 111, SECOND: 5, MONEY: 111 * 12}
    same = block("same", 11)
    assert holding.exposure.extra(same, needs_of(same, HOURS)) == {}
    holding.remove([large])
    assert total(holding.exposure) == {FIRST: 110, SECOND: 5, MONEY: 110 * 12}
    holding.remove([small])
    assert total(holding.exposure) == {FIRST: 100, SECOND: 5, MONEY: 105 * 12}
    holding.remove([later])
    assert total(holding.exposure) == {FIRST: 100, MONEY: 100 * 12}


def test_an_order_that_is_not_admitted_is_counted_but_draws_on_nothing():
    waiting, curve = block("w", 10, status="registered"), order("c", "buy", (1, 7, 1), (2, 7, 1))
    holding = Holding(HOURS, [waiting, curve])
    assert (holding.steps, list(holding.blocks), total(holding.exposure)) == (3, ["w"], {MONEY: 80})
    holding.remove([waiting])
    assert (holding.steps, holding.blocks, total(holding.exposure)) == (2, {}, {MONEY: 80})


def test_sales_draw_on_units_unless_they_are_imported():
    named = order("named", "sell", (1, 5, 10), unit="G1")
    imported = order("imported", "sell", (1, 5, 300), border="PL")
    others = order("any", "sell", (1, 5, 20)), order("bought", "buy", (1, 5, 4000))
    holding = Holding(HOURS, [named, imported, *others])
    assert total(holding.generated("G1")) == {FIRST: 10, MONEY: 120}
    assert total(holding.generated(None)) == {FIRST: 30, MONEY: 360}
    assert holding.crossing_kw == {("PL", "sell", "Z", 1): 300}
    holding.remove([named, imported])
    assert (total(holding.generated("G1")), holding.generated(None).total[FIRST]) == ({}, 20)
    assert holding.crossing_kw == {("PL", "sell", "Z", 1): 0}


def test_a_draft_starts_as_the_original_and_leaves_it_alone():
    def seen(holding):
        sums = holding.exposure.total[FIRST], holding.generated("G1").total[FIRST]
        return *sums, sorted(holding.blocks), sum(holding.crossing_kw.values())

    first = block("a", 10, unit="G1")
    original = Holding(HOURS, [first])
    draft = original.draft()
    draft.add(block("b", 25, unit="G1"))
    draft.add(order("i", "sell", (1, 5, 300), border="PL"))
    assert seen(draft) == (325, 25, ["a", "b"], 300)
    assert seen(original) == (10, 10, ["a"], 0)
    draft = original.draft()
    draft.add(block("c", 7, group=None, unit="G1"))
    assert seen(draft) == (17, 17, ["a", "c"], 0)
    original.remove([first])
    assert seen(original) == (0, 0, [], 0)


def test_needs_that_are_given_are_not_worked_out_again():
    holding = Holding(HOURS)
    holding.add(block("a", 10), {MONEY: 1})
    assert total(holding.exposure) == {MONEY: 1}
