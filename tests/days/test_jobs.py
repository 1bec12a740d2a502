"""Work that fails, or lacks its data, says so. The operator can retry it or call it off."""

import pytest

from tests.support.site import DAY, FUNDS, on
from wattbook.units import NEVER

D = str(DAY)


def test_a_failing_auction_shows_and_is_retried(market):
    market.bid_both_ways()
    market.site.broken_until_ns["clear_encoded"] = NEVER
    market.wait_until(-1, "14:00")
    job = market.jobs()[f"auction-{D}"]
    assert (job["state"], job["called_off_at"]) == ("failing", on(0, "22:20"))
    assert job["failures"] > 1 and job["problem"].startswith("OSError")
    market.site.broken_until_ns.clear()
    assert market.refusal("retry_job", job="auction") == "unknown_job"
    market.do("retry_job", job=f"auction-{D}")
    assert (market.jobs(), len(market.sold_periods())) == ({}, 24)


@pytest.mark.parametrize("is_called_off", [True, False])
def test_an_auction_that_cannot_be_solved_ends_cancelled(market, is_called_off):
    market.bid_both_ways()
    market.site.broken_until_ns["clear_encoded"] = NEVER
    market.wait_until(-1, "13:00")
    if is_called_off:
        market.do("call_off_job", job=f"auction-{D}")
        assert market.auction()["cancelled"] == "it could not be solved"
    assert market.see_it_out() == "cancelled"
    assert market.account("Supplier", "balance", "reserved") == (FUNDS, 0)


def test_a_nomination_that_cannot_be_written_holds_up_no_money_and_is_given_up(market):
    market.site.broken_until_ns["write_nominations"] = NEVER
    market.bid_both_ways()
    market.wait_until(14, "23:00")
    assert market.notices("Plant", "invoice_notice")[-1]["stage"] == "paid"
    assert (market.day()["state"], market.day()["deadline"]) == ("nominating", on(15, "00:00"))
    market.auditor.check = lambda written: None  # it would rightly miss the nomination
    market.wait_until(15, "01:00")
    (nomination,) = market.do("list_nominations")["nominations"]
    assert nomination["status"] == "refused" and "never sent" in nomination["reasons"][0]
    assert market.day()["state"] == "settled"


@pytest.mark.parametrize("is_called_off", [True, False])
def test_statements_that_cannot_be_signed_are_issued_unsigned(market, monkeypatch, is_called_off):
    def expired(certificate, key, now):
        if certificate is not None:
            raise OSError("the certificate has expired, on purpose")

    monkeypatch.setattr("gateway.statement_worker.load_signer", expired)
    market.site.server.jobs.chores[2]._keys = "certificate", "key"
    market.bid_both_ways()
    market.wait_until(1, "23:00")
    assert (market.day()["state"], market.notices("Plant", "statement_ready")) == ("stating", [])
    if is_called_off:
        market.do("call_off_job", job=f"statements-{D}-day_ahead")
    else:
        market.wait_until(2, "01:00")
    assert [each["is_signed"] for each in market.notices("Plant", "statement_ready")] == [False]
    assert market.see_it_out() == "settled"


def test_a_balancing_period_that_cannot_be_solved_does_not_hold_up_the_next(market):
    for period in ("H01", "H03"):
        need = {"contract": f"UA-IPS:{D}:{period}", "direction": "up", "quantity": 1}
        market.do("set_balancing_need", **need)
    market.site.broken_until_ns["activate_in_turn"] = NEVER
    market.wait_until(-1, "23:59")
    assert market.jobs()[f"balancing-{D}-1"]["state"] == "failing"
    market.wait_until(0, "01:10")
    assert market.jobs() == {}
    market.site.broken_until_ns.clear()
    market.wait_until(0, "02:00")
    periods = market.do("get_balancing", day=D)["periods"]
    assert [each["contract"][-3:] for each in periods] == ["H03"]


def test_a_month_with_no_meter_data_says_what_it_waits_for(market):
    market.bid_both_ways()
    market.wait_until(9, "23:00")
    assert market.do("get_month", month=D)["waits_for"] == "the month's end"
    assert market.jobs() == {}
    market.wait_until(10, "01:00")
    for who in (None, "Plant"):
        month = market.do("get_month", who, month=D)
        assert month["status"] == "waiting" and month["waits_for"].startswith("meter data")
    assert market.jobs()["month-2026-12"]["state"] == "waiting"
    market.do("call_off_job", job="month-2026-12")
    assert market.jobs() == {}


def test_a_month_with_a_gap_names_it_and_settles_once_that_is_filled(market):
    meter = {"participant": "Plant", "zone": "UA-IPS"}

    def read(hours):
        reading = {**meter, "day": D, "injection": [1] * hours, "offtake": [1] * hours}
        market.do("submit_meter_data", readings=[reading])
        market.do("set_metered", **meter, from_day=D, to_day=D)

    market.wait_until(1)
    read(23)
    market.wait_until(15)
    assert (
        f"no meter reading for Plant, UA-IPS, {D}: H24" == market.jobs()["month-2026-12"]["problem"]
    )
    market.do("call_off_job", job="month-2026-12")
    assert market.jobs() == {} and "called it off" in market.do("get_month", month=D)["waits_for"]
    market.do("settle_month", month=D)
    read(24)
    market.do("retry_job", job="month-2026-12")
    assert (market.jobs(), market.do("get_month", month=D)["status"]) == ({}, "settled")
