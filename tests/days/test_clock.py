"""A clock that may be wrong does not move the market."""

import pytest

from tests.support.site import DAY, on
from wattbook.units import DAY_NS, HOUR_NS, SECOND_NS

D = str(DAY)


def time_of(market):
    return market.do("get_market")["time"]


def is_in_doubt(market):
    return "clock" in market.do("list_jobs")


def test_a_start_with_the_clock_a_year_ahead_leaves_the_market_where_it_was(market):
    market.bid_both_ways()
    market.clock.error_ns = 365 * DAY_NS
    market.down_until(-1, "08:10")
    assert "wattbook admin confirm-clock" in market.do("list_jobs")["clock"]
    assert (time_of(market), market.auction()["phase"]) == (on(-1, "08:00"), "open")
    assert market.bid("Dealer", "buy", 1) == "clock_unconfirmed"
    market.clock.error_ns = 0
    market.down_until(-1, "08:20")
    assert (time_of(market), is_in_doubt(market)) == (on(-1, "08:20"), False)
    assert market.bid("Dealer", "buy", 1) is None


@pytest.mark.parametrize(("clock", "is_doubted"), [("08:00", False), ("08:01", True)])
def test_after_31_days_the_operator_must_confirm(market, clock, is_doubted):
    market.bid_both_ways()
    market.down_until(30, clock)
    assert is_in_doubt(market) == is_doubted
    if is_doubted:
        market.do("confirm_clock")
    assert (time_of(market), market.day()["state"]) == (on(30, clock), "cancelled")


def test_nothing_trades_after_a_leap_but_orders_can_be_cancelled(market):
    market.wait_until(-1, "16:00")
    market.trade("Plant", "Supplier", 1)
    market.do("request_recall", trade_id=1)
    market.order("Plant", "sell", 1)
    market.order("Plant", "sell", 1)
    market.clock.error_ns = 2 * HOUR_NS
    assert market.order("Supplier", "buy", 1) == "maintenance"
    assert market.refusal("decide_recall", trade_id=1, approve=True) == "clock_unconfirmed"
    assert "nothing trades" in market.announcements()[-1]
    market.ask("cancel_order", "Plant", client_order_id="o3")
    market.down_until(-1, "16:05")
    assert is_in_doubt(market)
    market.clock.error_ns = 0
    assert not is_in_doubt(market) and "goes on" in market.announcements()[-1]
    assert market.order("Supplier", "buy", 2) == "accepted"
    assert len(market.do("list_trades")["trades"]) == 2


def test_a_machine_that_slept_through_the_gate_holds_its_auction_once_the_clock_is_confirmed(
    market,
):
    market.bid_both_ways()
    market.clock.true_ns += 5 * HOUR_NS
    market.clock.asleep_ns += 5 * HOUR_NS
    assert market.day()["state"] == "bidding"
    market.do("confirm_clock")
    assert (market.day()["state"], market.day()["deadline"]) == ("held", on(-1, "13:15"))


def test_a_result_waits_while_the_clock_is_in_doubt(market):
    market.bid_both_ways()
    market.site.worker_delay_ns = 60 * SECOND_NS
    market.wait_until(-1, "12:00")
    market.clock.true_ns += 2 * DAY_NS
    market.clock.asleep_ns += 2 * DAY_NS
    market.wait_until(1, "12:10")
    assert market.day()["state"] == "solving"
    market.do("confirm_clock")
    assert market.day()["state"] == "cancelled"


@pytest.mark.parametrize("errors_ns", [[60 * SECOND_NS], [-HOUR_NS, 0]])
def test_a_small_step_is_no_leap_and_nor_is_undoing_a_step_back(market, errors_ns):
    market.auditor.check = lambda written: None  # to it, any error of the clock is a breach
    for market.clock.error_ns in errors_ns:
        assert not is_in_doubt(market)
