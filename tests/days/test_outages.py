"""An auction across an outage, a halt and a change of rules. D is 2026-12-22."""

from decimal import Decimal

import pytest

from gateway.delivery_days import WAITS
from tests.support.service import ROOT
from tests.support.site import DAY, FUNDS, contract, on, scene

D = str(DAY)


def test_a_calm_day_goes_through_its_states_and_ends_settled(tmp_path):
    with scene(tmp_path, auction={"additional_minutes": 30}) as market:
        market.bid("Dealer", "sell", 3)
        market.bid("Supplier", "buy", 3)
        states = []
        for moment in ((-1, "11:00"), (-1, "12:00"), (-1, "12:25"), (-1, "12:55"), (1, "00:00")):
            market.wait_until(*moment)
            states.append((market.day()["state"], market.day()["deadline"]))
        assert states == [
            ("bidding", on(-1, "12:00")),
            ("confirming", on(-1, "12:25")),
            ("additional", on(-1, "12:55")),
            ("trading", on(1, "00:00")),
            ("invoicing", "2026-12-29T14:00:00+02:00"),
        ]
        assert market.see_it_out() == "settled"


def test_the_manual_has_each_state_with_its_default():
    manual = (ROOT / "docs" / "days.md").read_text().lower()
    for state, wait in WAITS.items():
        (row,) = (line for line in manual.splitlines() if line.startswith(f"| `{state}` |"))
        assert wait.waits_for.lower() in row and wait.by_default.lower() in row


def test_an_auction_is_cancelled_if_the_market_is_down_until_after_its_day(market):
    market.bid_both_ways()
    market.wait_until(-1, "11:00")
    assert market.account("Supplier", "reserved") == (Decimal("86619.168"),)
    market.down_until(1, "09:00")
    assert market.auction()["cancelled"] == "none of its periods can be nominated any more"
    for who in ("Plant", "Supplier"):
        assert market.account(who, "balance", "reserved", "receivable") == (FUNDS, 0, 0)
        (told,) = market.notices(who, "auction_result")
        assert (told["fills"], told["payable"], "cancelled" in told) == ([], "0.00", True)
    assert any(f"auction for {D} is cancelled" in text for text in market.announcements())
    assert market.do("list_auction_orders", "Plant", day=D)["orders"] == []
    assert market.see_it_out() == "cancelled"


@pytest.mark.parametrize(("back_at", "first_hour"), [("09:00", 11), ("09:19", 11), ("09:20", 12)])
def test_back_on_the_day_it_sells_only_what_can_still_be_nominated(market, back_at, first_hour):
    """H11 begins at 10:00, is nominated by 09:30, and the solver may take ten minutes."""
    market.bid_both_ways()
    market.bid("Dealer", "buy", 1, 4000, periods=[10, 11, 12], kind="block")
    market.wait_until(-1, "11:00")
    market.down_until(0, back_at)
    assert market.sold_periods() == list(range(first_hour, 25))
    (cut,) = market.notices("Plant", "auction_order_cut")
    assert [step["period"] for step in cut["order"]["steps"]] == market.sold_periods()
    assert [each["code"] for each in market.notices("Dealer", "auction_order_rejected")] == [
        "too_late"
    ]
    assert market.order("Plant", "sell", 1, period="H20") == "accepted"
    steps = {each["step"]: each["at"] for each in market.do("get_timetable", day=D)["steps"]}
    assert steps["intraday_opens"] == on(0, back_at)
    assert market.see_it_out() == "settled"
    hours = 25 - first_hour
    assert market.account("Plant", "balance") == pytest.approx(
        (FUNDS + hours * Decimal("2992.39") * Decimal("1.2"),), abs=Decimal("0.02")
    )


def test_a_result_that_comes_too_late_for_a_period_is_worked_out_again(market):
    market.bid_both_ways()
    market.site.worker_delay_ns = 40 * 60 * 10**9
    market.down_until(0, "09:00")
    market.site.worker_delay_ns = 0
    market.wait_until(0, "09:29")
    assert market.day()["state"] == "solving"
    market.wait_until(0, "09:31")
    assert market.sold_periods() == list(range(12, 25))


def test_a_late_auction_has_no_additional_session_that_would_cost_a_period(tmp_path):
    with scene(tmp_path, auction={"additional_minutes": 30}) as market:
        market.bid_both_ways()
        market.down_until(0, "09:00")
        assert market.sold_periods() == list(range(11, 25))


@pytest.mark.parametrize("outage", ["down_until", "frozen_until"])
def test_after_a_missed_gate_the_operator_can_still_move_it(market, outage):
    market.bid("Plant", "sell", 1)
    market.wait_until(-1, "11:50")
    getattr(market, outage)(-1, "12:10")
    assert (market.day()["state"], market.day()["deadline"]) == ("held", on(-1, "12:25"))
    assert "runs at 2026-12-21T12:25+02:00" in market.auction()["held"]
    assert "unless the operator moves its gate" in market.announcements()[-1]
    assert market.bid("Supplier", "buy", 1) == "gate_closed"
    assert market.refusal("reschedule_auction", day=D, closes_at=on(-1, "12:05")) == "invalid_time"
    market.do("reschedule_auction", day=D, closes_at=on(-1, "13:00"))
    assert market.bid("Supplier", "buy", 1) is None
    market.wait_until(-1, "13:00")
    assert len(market.sold_periods()) == 24


def test_a_missed_gate_runs_by_itself_after_the_grace_and_a_second_outage_renews_that(market):
    market.bid_both_ways()
    market.down_until(-1, "12:10")
    market.down_until(-1, "12:40")
    market.wait_until(-1, "12:54")
    assert market.day()["state"] == "held"
    market.wait_until(-1, "12:55")
    assert len(market.sold_periods()) == 24
    assert market.refusal("reschedule_auction", day=D, closes_at=on(-1, "14:00")) == "gate_closed"


def test_a_missed_gate_with_no_orders_can_be_moved_within_the_grace(tmp_path):
    with scene(tmp_path, outages={"grace_minutes": 5}) as market:
        market.down_until(-1, "12:10")
        market.wait_until(-1, "12:14")
        market.do("reschedule_auction", day=D, closes_at=on(-1, "13:00"))
        assert market.bid("Plant", "sell", 1) is None
        market.wait_until(0, "11:00")
        market.down_until(0, "12:10")
        market.wait_until(0, "12:15")
        moved = {"day": "2026-12-23", "closes_at": on(0, "13:00")}
        assert market.refusal("reschedule_auction", **moved) == "gate_closed"


def test_the_tso_gets_its_whole_time_to_answer_after_an_outage(market):
    market.bid("Dealer", "sell", 3)
    market.wait_until(-1, "12:05")
    market.down_until(-1, "12:40")
    assert (market.day()["state"], market.day()["deadline"]) == ("confirming", on(-1, "13:05"))


def test_intraday_opens_an_hour_after_a_moved_gate_and_under_the_auctions_limit(market):
    market.do("set_auction_sale_limit", participant="Plant", contract=contract("BASE"), quantity=1)
    market.do("reschedule_auction", day=D, closes_at=on(-1, "18:00"))
    market.wait_until(-1, "15:30")
    assert market.order("Plant", "sell", 500) == "gate_closed"
    market.wait_until(-1, "18:59")
    assert market.order("Plant", "sell", 1) == "gate_closed"
    assert market.announcements() == [
        f"Intraday trading for {D} opens once its auction has ended.",
        f"Intraday trading for {D} opens at 2026-12-21T19:00+02:00.",
    ]
    market.wait_until(-1, "19:00")
    assert market.order("Plant", "sell", 500) == "sale_limit_exceeded"
    assert market.order("Plant", "sell", 1) == "accepted"


def test_an_auction_runs_under_the_rules_of_its_gate(market):
    market.bid("Dealer", "sell", 3, 9000)
    market.bid("Supplier", "buy", 3, 9000)
    market.wait_until(-1, "12:00")
    market.do("change_rules", changes={"auction": {"max_price": 5000}})
    market.down_until(-1, "12:10")
    market.wait_until(-1, "12:25")
    prices = market.auction()["prices"]
    assert {each["price"] for each in prices if Decimal(each["sold"])} == {"9000.0"}


def test_an_auction_waits_in_a_halted_market_and_runs_on_resuming(market):
    market.bid_both_ways()
    market.do("halt")
    market.wait_until(-1, "16:00")
    assert market.day()["state"] == "held" and "halted" in market.auction()["held"]
    steps = market.do("get_timetable", day=D)["steps"]
    done = [each["step"] for each in steps if each["state"] != "waiting"]
    assert done == ["bilaterals_close", "corrections_close", "auction_checks"]
    market.do("resume")
    assert len(market.sold_periods()) == 24
    assert market.order("Plant", "sell", 1) == "accepted"


def test_resuming_after_a_start_on_hold_runs_the_auction_as_members_were_told(market):
    market.bid_both_ways()
    market.down_until(-1, "12:10", hold=True)
    assert "It runs on resuming" in market.announcements()[-1]
    market.do("resume")
    assert len(market.sold_periods()) == 24


def test_a_halt_stops_a_result_that_is_on_its_way(market):
    market.bid_both_ways()
    market.site.worker_delay_ns = 5 * 60 * 10**9
    market.wait_until(-1, "12:01")
    market.do("halt")
    market.wait_until(-1, "13:00")
    assert (market.day()["state"], market.sold_periods()) == ("held", [])


def test_the_operator_cancels_a_held_auction_and_its_limits_pass_to_intraday(market):
    market.do("set_auction_sale_limit", participant="Plant", contract=contract("BASE"), quantity=2)
    market.bid_both_ways()
    market.down_until(-1, "16:00", hold=True)
    assert market.auction()["held"].startswith("the market is halted")
    market.wait_until(-1, "17:00")
    assert market.day()["state"] == "held"
    market.do("cancel_auction", day=D, reason="the bank is down")
    assert market.auction()["cancelled"] == "the bank is down"
    assert market.refusal("cancel_auction", day=D) == "too_late"
    assert market.order("Plant", "sell", 1) == "halted"
    market.do("resume")
    assert market.order("Plant", "sell", 2.1) == "sale_limit_exceeded"
    market.trade("Plant", "Supplier", 2)
    assert market.see_it_out() == "settled"


def test_only_a_near_auction_that_has_not_passed_can_be_cancelled(market):
    assert market.refusal("cancel_auction", day="2026-12-24") == "too_far_ahead"
    assert market.refusal("cancel_auction", day="2026-12-21") == "gate_closed"
    market.do("cancel_auction", day=D)
    assert market.bid("Plant", "sell", 1) == "gate_closed"


def test_a_market_that_is_never_resumed_cancels_its_auction(market):
    market.bid_both_ways()
    market.do("halt")
    market.wait_until(0, "22:19")
    assert (market.day()["state"], market.day()["deadline"]) == ("held", on(0, "22:20"))
    assert market.see_it_out() == "cancelled"


def test_a_start_on_hold_outlasts_a_resume_that_fell_due_while_it_was_down(market):
    market.do("resume", effective_at=on(-1, "15:30"))
    market.down_until(-1, "16:00", hold=True)
    assert market.order("Plant", "sell", 1) == "halted"


@pytest.mark.parametrize(("days_later", "news"), [(0, "has bought 0.0 MW"), (1, "is off")])
def test_a_tender_is_not_awarded_for_days_that_have_begun(market, days_later, news):
    terms = {"zone": "UA-IPS", "product": "aFRR", "direction": "up", "quantity": 5}
    market.do("open_tender", month=D, closes_at=on(-1, "12:00"), **terms)
    market.down_until(days_later, "09:00")
    assert news in market.announcements()[-1]
