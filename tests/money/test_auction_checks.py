"""The conditions that an auction order must meet (Trading Rules 3.2.7). Ann has 10,000."""

from decimal import Decimal

import pytest

from bench.system import made_up_eic
from clearing.auction.exposure import Holding
from clearing.auction.facts import AuctionShortened, Entered, LargeSale, LargeSaleNoted
from clearing.auction.inspection import Inspection, parents_first, rejection
from risk.funds import EscrowHeld, OwedSet
from tests.money.office import ANN, DAY, Office
from wattbook.auction import Order, Step
from wattbook.errors import RefusedError
from wattbook.messages.auction import SetAuctionSaleLimit
from wattbook.messages.forward import RegisterUnit, SetBorderRights
from wattbook.messages.funds import SuspendParticipant, Withdraw
from wattbook.units import MONEY_SCALE

H10 = "UA-IPS:2026-12-21:H10"


def order(side, quantity, price=990, periods=(10,), name="o", code=1, **more):
    sources = {key: more.pop(key, None) for key in ("unit", "border")}
    steps = tuple(Step(period, round(price * 100), round(quantity * 1000)) for period in periods)
    terms = Order(name, "ann", "UA-IPS", more.pop("kind", "curve"), side, steps, **more)
    return Entered(terms, code, fee=1000, **sources)


def block(name, parent=None, code=1):
    return order("buy", 1, name=name, code=code, kind="block", parent=parent)


def inspection(office, staying=None):
    return Inspection(office.exchange.auctions, office.exchange.funds, DAY, ANN, staying)


def refusal(inspecting, entered):
    try:
        inspecting.admit(entered)
    except RefusedError as error:
        return error
    return None


def codes(office, *orders):
    inspecting = inspection(office)
    return [getattr(refusal(inspecting, each), "code", "ok") for each in orders]


@pytest.fixture
def office():
    return Office("12-20 11:00")


def test_orders_may_take_the_whole_escrow_together():
    """6,000 with VAT buy 5 MWh at 990."""
    office = Office("12-20 11:00", escrow=6000)
    orders = order("buy", 3), order("buy", 2, 990.01), order("buy", 2), order("sell", 0.1)
    assert codes(office, *orders) == ["ok", "insufficient_funds", "ok", "insufficient_funds"]


def test_an_order_that_adds_nothing_passes_even_in_debt(office):
    office.exchange.funds.owed_set(OwedSet(ANN, Decimal(20_000), Decimal(0)))
    free_of_fee = Entered(order("sell", 1).order, 1, fee=0)
    assert codes(office, free_of_fee, order("sell", 0.1)) == ["ok", "insufficient_funds"]


@pytest.mark.parametrize("has_safeguards", [True, False])
def test_an_empty_escrow_does_not_cover_the_smallest_order(has_safeguards):
    """A fee of 0.01 on 1 kW for a quarter of an hour is one money unit."""
    quarters = {"period_minutes": [15, 60], "auction": {"minutes": 15}}
    office = Office("12-20 11:00", 0, quantity_tick="0.001", max_quantity=100, **quarters)
    if not has_safeguards:
        office.drop_safeguards()
    assert codes(office, Entered(order("sell", 0.001).order, 1, fee=1)) == ["insufficient_funds"]


def test_of_an_exclusive_group_only_the_dearest_needs_money():
    office = Office("12-20 11:00", escrow=1200)
    twins = (order("buy", 1, name=name, kind="block", group="g") for name in "ab")
    assert codes(office, *twins) == ["ok", "ok"]


@pytest.mark.parametrize(("has_safeguards", "code"), [(True, "insufficient_funds"), (False, "ok")])
def test_what_her_orders_hold_is_theirs_again_unless_a_debt_needs_it(office, has_safeguards, code):
    """Her order holds 6,000 of the 10,000."""
    office.bid("ann", "buy", 5, 990)
    assert codes(office, order("buy", 8.3), order("buy", 0.1)) == ["ok", "insufficient_funds"]
    if not has_safeguards:
        office.drop_safeguards()
        assert codes(office, order("buy", 8.3)) == ["ok"]
    office.exchange.funds.owed_set(OwedSet(ANN, Decimal("4000.01"), Decimal(0)))
    assert codes(office, order("buy", 5)) == [code]


def test_money_is_released_only_with_the_last_order(office):
    """Before VAT she held 5,000, and now holds 2,000 and the fee of 30 on her sale."""
    office.bid("ann", "buy", 5, 990)
    inspecting = inspection(office)
    for each in (order("buy", 2), order("sell", 1.5, periods=(10, 11))):
        assert inspecting.admit(each).status == "admitted"
    assert (inspecting.offered_kw, inspecting.notices) == (3000, [])
    assert inspecting.facts([], [], is_last=False)[1] == EscrowHeld(ANN, 0)
    assert inspecting.facts([], [])[1] == EscrowHeld(ANN, -2970 * MONEY_SCALE)
    inspecting.admit(order("buy", 4))
    assert inspecting.facts([], [], is_last=False)[1] == EscrowHeld(ANN, 1030 * MONEY_SCALE)


def test_a_first_order_holds_exactly_what_it_needs(office):
    inspecting = inspection(office)
    inspecting.admit(order("buy", 1))
    assert inspecting.facts([], [])[1] == EscrowHeld(ANN, 1000 * MONEY_SCALE)


def test_an_inspection_stands_while_the_account_would_pass_it_again(office):
    inspecting = inspection(office)
    inspecting.admit(order("buy", 1))
    office.do(Withdraw("ann", Decimal(8800)))
    assert inspecting.still_stands
    office.do(Withdraw("ann", Decimal("0.01")))
    assert not inspecting.still_stands
    office.exchange.funds.owed_set(OwedSet(ANN, Decimal(5000), Decimal(0)))
    in_debt = inspection(office)
    assert in_debt.still_stands
    office.do(SuspendParticipant("ann"))
    assert (in_debt.still_stands, codes(office, order("buy", 1))) == (False, ["access_closed"])


def test_a_bad_order_is_refused_under_its_own_rule(office):
    inspecting, dear = inspection(office), order("buy", 0.1, 15_001)
    assert refusal(inspecting, order("buy", 1, periods=(25,))).rule == "3.2.6"
    rejected, notice = rejection(DAY, dear, refusal(inspecting, dear))
    assert (rejected.status, notice.code) == ("rejected", "price_out_of_range")
    assert notice.rule == "3.2.7(5)"


@pytest.mark.parametrize(
    ("confirmed", "has_safeguards", "code"),
    [(False, True, "sales_unconfirmed"), (True, True, "ok"), (False, False, "ok")],
)
def test_after_the_tsos_refusal_she_may_only_buy(office, confirmed, has_safeguards, code):
    if not has_safeguards:
        office.drop_safeguards()
    sale = LargeSale("large", 1, 1, confirmed)
    office.exchange.auctions.large_sale_noted(LargeSaleNoted(DAY, ANN, sale))
    assert codes(office, order("sell", 1), order("buy", 1)) == [code, "ok"]


def test_a_child_needs_its_parent_admitted(office):
    assert codes(office, block("child", "p"), block("p"), block("child", "p")) == [
        "parent_rejected",
        "ok",
        "ok",
    ]
    waiting = Holding(office.exchange.auctions.frame(DAY), [block("p")])
    inspecting = inspection(office, waiting)
    assert refusal(inspecting, block("child", "p")).code == "parent_rejected"
    waiting.add(inspection(office).admit(block("p")))
    assert refusal(inspection(office, waiting), block("child", "p")) is None


def test_parents_come_before_their_children_and_otherwise_all_keep_their_order():
    def names(*orders):
        return "".join(each.order.order_id for each in parents_first(orders))

    curve = order("buy", 1, name="x", code=2)
    assert names(block("b", code=3), curve, block("a")) == "axb"
    assert names(block("c", "b"), curve, block("b", "a", 3), block("a", code=4)) == "abcx"
    assert names(block("c", "gone"), curve) == "cx"


def test_periods_that_are_too_late_are_cut_from_a_curve_and_end_a_block(office):
    office.exchange.auctions.shortened(AuctionShortened(DAY, first_period=2))
    inspecting = inspection(office)
    left = inspecting.admit(order("buy", 1, periods=(1, 2, 3)))
    assert [step.period for step in left.order.steps] == [2, 3]
    assert [step.period for step in inspecting.notices[0][1].order.steps] == [2, 3]
    orders = [order("buy", 1, periods=(1,))]
    orders += (order("buy", 1, periods=each, kind="block") for each in ((1, 2), (2, 3)))
    assert codes(office, *orders) == ["too_late", "too_late", "ok"]


def test_imports_are_cut_to_whole_lots_of_the_rights_that_are_left(office):
    """Of 5.05 MW, the first takes 3 and the second 2."""
    office.do(SetBorderRights("ann", "PL", "import", "daily", H10, Decimal("5.05")))
    inspecting, imported = inspection(office), order("sell", 3, border="PL")
    assert [inspecting.admit(imported).order.steps[0].power_kw for _ in "12"] == [3000, 2000]
    assert refusal(inspecting, imported).code == "rights_exceeded"


def test_sales_are_held_to_their_unit_and_to_all_units(office):
    for number, capacity in enumerate((5, 3)):
        eic = made_up_eic(number)
        office.do(RegisterUnit(f"G{number}", "ann", eic, "UA-IPS", "gas", Decimal(capacity)))
    inspecting = inspection(office)
    for each in (order("sell", 2, unit="G0"), order("sell", 3, unit="G0"), order("sell", 3)):
        inspecting.admit(each)
    assert "5.0 MW left to unit 'G0'" in refusal(inspecting, order("sell", 0.1, unit="G0")).message
    assert "8.0 MW left to your units" in refusal(inspecting, order("sell", 0.1)).message


def test_sales_are_held_to_the_tsos_limit_in_its_own_period(office):
    office.do(SetAuctionSaleLimit("ann", H10, Decimal(5)))
    orders = order("sell", 2), order("sell", 3.1), order("sell", 3), order("sell", 9, periods=(11,))
    assert codes(office, *orders) == ["ok", "sale_limit_exceeded", "ok", "ok"]


@pytest.mark.parametrize(
    ("sold", "has_safeguards", "left"), [(2, True, 3), (6, True, 0), (-2, True, 5), (2, False, 5)]
)
def test_intraday_sales_count_against_the_limit_where_both_markets_are_open(
    sold, has_safeguards, left
):
    office = Office("12-20 11:00", intraday={"opens_at": "09:00:00"})
    if not has_safeguards:
        office.drop_safeguards()
    seller, buyer = ("ann", "bob") if sold > 0 else ("bob", "ann")
    office.trade(seller, buyer, abs(sold), 100)
    office.do(SetAuctionSaleLimit("ann", H10, Decimal(5)))
    assert f"TSO's {left}.0 MW" in refusal(inspection(office), order("sell", left + 0.1)).message
