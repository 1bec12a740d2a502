"""One more of anything costs about the same, however many there are already."""

from datetime import date
from decimal import Decimal

import pytest

from clearing.imbalance import facts as month_facts
from clearing.imbalance.billing import Billing
from clearing.settlement.business_days import Timetable
from tests.support import crowds
from tests.support.crowds import ONE, crowded
from tests.support.work import DAY, add_participant, add_unit, contract, lines_run, stamp_of
from wattbook.messages import auction, balancing, forward

FEW, MANY = 8, 80
ALLOWANCE = 1.15


@pytest.mark.parametrize(
    "add",
    [
        add_unit,
        crowds.auction_order,
        crowds.balancing_bid,
        crowds.bilateral,
        crowds.meter,
        crowds.plan,
        crowds.scheduled_request,
        crowds.statement,
        crowds.tender,
    ],
)
def test_one_more_costs_the_same(add):
    def cost(count):
        market = crowded(add, count)
        return lines_run(lambda: add(market, count))

    assert cost(MANY) < ALLOWANCE * cost(FEW)


def test_a_change_of_availability_reviews_only_its_own_reserves():
    def cost(count):
        market = crowded(crowds.reserve, count)
        change = forward.DeclareAvailability("G0", contract("H10"), 20 * ONE)
        lines = lines_run(lambda: market.do(change, "p0"))
        assert b'"limit_kw":19000' in market.exchange.entries[-1].facts
        return lines

    assert cost(MANY) < ALLOWANCE * cost(FEW)


@pytest.mark.parametrize(
    ("add", "until"),
    [
        (crowds.scheduled_request, "2026-12-21T17:00Z"),
        (crowds.tender, "2026-12-22T17:00+02:00"),
        (crowds.bilateral, "2026-12-21T10:00+02:00"),
        (crowds.large_sale, "2026-12-21T12:00+02:00"),
    ],
)
def test_what_falls_due_costs_the_same_for_each(add, until):
    def cost(count):
        market = crowded(add, count)
        return lines_run(lambda: market.wait_until(until))

    cost(FEW)  # fills the caches that last as long as the process
    few, middling, many = map(cost, (FEW, 2 * FEW, MANY))
    assert (many - middling) / (MANY - 2 * FEW) < ALLOWANCE * (middling - few) / FEW


def test_closing_a_balancing_period_costs_the_same_for_each_unit_of_one_owner():
    def cost(count):
        market = crowded(add_unit, count)
        need = balancing.SetBalancingNeed(contract("H01", crowds.TOMORROW), "up", ONE)
        market.do(need)
        market.wait_until("2026-12-20T23:29+02:00")
        return lines_run(lambda: market.wait_until("2026-12-20T23:30+02:00")) / count

    assert cost(MANY) < cost(FEW)


def test_each_monthly_invoice_costs_the_same():
    def cost(count):
        market, month = crowded(add_participant, count), date(2026, 11, 1)
        dates = Timetable(month, *[(date(2026, 12, 21), date(2026, 12, 22))] * 2)
        billing = market.exchange.segment(Billing)
        billing.billed(
            month_facts.MonthBilled(month, 1, month, dict.fromkeys(range(count), 5), dates)
        )
        market.do(forward.DescribeParticipant("ann"))
        lines = lines_run(lambda: market.wait_until("2026-12-22T23:00+02:00"))
        assert (billing.state.last_number, billing.state.unpaid) == (count, {})
        return lines

    few, middling, many = map(cost, (FEW, 2 * FEW, MANY))
    assert (many - middling) / (MANY - 2 * FEW) < ALLOWANCE * (middling - few) / FEW


def test_timers_are_found_again_after_a_snapshot():
    market = crowded(crowds.tender, 3)
    crowds.scheduled_request(market, 1)
    crowds.bilateral(market, 1)
    crowds.statement(market, 0)
    twin = market.restored()
    due = {segment.title: segment.next_due_ns() for segment in market.exchange.segments}
    assert {segment.title: segment.next_due_ns() for segment in twin.segments} == due


def test_what_auction_orders_reserve_follows_each_change_to_a_group():
    market = crowded(crowds.auction_order, 1)

    def enter(order_id, quantity):
        steps = [auction.AuctionStep(1, Decimal(quantity), Decimal(1000))]
        order = auction.AuctionOrder(order_id, "UA-IPS", "buy", steps, "block", group="g")
        market.do(auction.SubmitAuctionOrders(DAY, [order]), "bob")
        return reserved()

    def reserved():
        query = auction.ListAuctionOrders(DAY)
        return market.exchange.answer(query, stamp_of(market.exchange, "bob")).reserved

    each = enter("a", 1)
    assert [enter("b", 5), enter("c", 3), enter("b", 2)] == [5 * each, 5 * each, 3 * each]
    market.do(auction.CancelAuctionOrders(DAY, ["c"]), "bob")
    assert reserved() == 2 * each
    market.verify()
