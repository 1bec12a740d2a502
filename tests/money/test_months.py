"""A month from its first reading to its statements and corrections. See `tso.py`."""

from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace

import pytest

from bench.system import made_up_eic
from clearing.balancing.facts import BalancingCleared
from clearing.balancing.timeline import BalancingTimeline
from clearing.imbalance.books import NO_DATA
from clearing.imbalance.emergency import PriceAdministered
from clearing.imbalance.facts import CallOffMonth
from clearing.metering.facts import MeterMonthClosed
from clearing.registry.terms import TermsSet
from risk.funds import TradesFinal
from tests.money.office import ANN, BOB, at
from tests.money.tso import DECEMBER, FEBRUARY, JANUARY, Tso, december_ended, december_stated
from tests.support.market import ns
from wattbook.messages.control import ChangeRules
from wattbook.messages.forward import DescribeParticipant, RegisterUnit
from wattbook.messages.imbalance import (
    GetCover,
    GetMonth,
    MonthLine,
    MonthStatement,
    SettleMonth,
)
from wattbook.messages.metering import SetMetered
from wattbook.messages.reserves import OfferReserve, OpenTender


def standing(tso, month=DECEMBER):
    return tso.month(month).status, tso.month(month).revision


def totals(tso, who):
    return [(each.revision, str(each.total)) for each in tso.told(who, MonthStatement)]


def required(tso, who="ann"):
    return tso.ask(GetCover(), who).required


def finished(steps):
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def test_a_month_runs_waits_for_its_day_and_is_settled():
    tso = Tso()
    assert (standing(tso), tso.code(SettleMonth(DECEMBER))) == (("running", 0), "unknown_month")
    tso.read_meter()
    assert (tso.code(SettleMonth(DECEMBER)), tso.months.to_schedule()) == ("not_delivered", [])
    tso.until("01-05 13:59")
    assert (standing(tso), tso.months.to_settle()) == (("waiting", 0), [])
    tso.until("01-05 14:00")
    assert (standing(tso), tso.months.to_settle()) == (("settling", 0), [DECEMBER])
    assert (tso.months.to_schedule(), tso.months.stuck()) == ([], {})
    assert tso.code(SettleMonth(date(2026, 12, 9))) == "being_issued"
    tso.until("01-07 14:00")
    tso.work_out(ann=-1000, bob=1000)
    tso.until("01-09 14:00")
    assert standing(tso, date(2026, 12, 9)) == ("settled", 1)


def test_a_statement_shows_its_lines_with_vat_to_its_owner_and_the_tso():
    tso = december_stated()
    own = tso.month(who="ann").statement
    assert own.lines == [MonthLine("imbalance_short", Decimal(-10), Decimal(-1000))]
    assert (own.vat, own.total, totals(tso, "ann")) == (-200, -1200, [(1, "-1200.00")])
    assert tso.ask(GetMonth(DECEMBER, "ann")).statement == own
    assert (tso.month().statement, tso.month(who="cat").statement.total) == (None, 0)
    assert tso.month(JANUARY, "ann").statement is None


def test_vat_is_rounded_for_each_and_the_tso_has_the_difference():
    """VAT on 0.03, 0.03 and 0.06 is a kopiyka each. Of 0.02, 0.02 and 0.04 only 0.04 has one."""
    tso = december_ended()
    tso.work_out(ann="-0.03", bob="-0.03", cat="0.06")
    assert tso.ledger()["tso:vat"] == "0.01"
    tso.work_out(ann="-0.02", bob="-0.02", cat="0.04")
    books = {name: amount for name, amount in tso.ledger().items() if name.startswith("tso")}
    assert books == {
        "tso-owed:ann": "-0.02",
        "tso-owed:bob": "-0.02",
        "tso-owed:cat": "0.05",
        "tso:vat": "-0.01",
    }


def test_a_correction_keeps_the_vat_rate_of_its_month_and_tells_only_whom_it_changes():
    tso = december_stated()
    tso.do(ChangeRules(changes={"vat_percent": 7}))
    tso.work_out(ann=-1000, cat=1000)
    assert totals(tso, "ann") == [(1, "-1200.00")]
    assert totals(tso, "bob") == [(1, "1200.00"), (2, "0.00")]
    assert totals(tso, "cat") == [(2, "1200.00")]


def test_new_data_waits_for_the_days_business_and_the_same_result_is_no_revision():
    tso = december_stated()
    tso.until("01-08 14:00")
    tso.read_meter()
    tso.until("01-09 13:59")
    assert standing(tso) == ("waiting", 1)
    tso.until("01-09 14:00")
    assert standing(tso) == ("settling", 1)
    tso.read_meter()
    tso.until("01-11 14:00")
    tso.work_out(ann=-1000, bob=1000)
    assert standing(tso) == ("settling", 1), "the reading that came meanwhile is still to count"
    tso.work_out(ann=-1000, bob=1000)
    assert standing(tso) == ("settled", 1)


def test_the_job_has_the_balance_groups_as_at_the_months_end_and_the_gaps():
    tso = Tso()
    tso.read_meter()
    tso.do(DescribeParticipant("ann", balance_responsible="bob"))
    tso.until("01-01 00:00")
    tso.do(DescribeParticipant("ann", balance_responsible="cat"))
    job = finished(tso.months.job(DECEMBER))
    assert job.responsible == {ANN: BOB}
    assert job.problems[0].startswith("no meter reading for ann")


def test_a_month_with_problems_is_held_until_metering_changes():
    tso = december_ended()
    tso.work_out(problems="abcd")
    assert (standing(tso), tso.months.stuck()) == (("held", 0), {DECEMBER: "a; b; c"})
    assert (tso.month().problems, tso.month(who="ann").problems) == (list("abcd"), [])
    tso.until("01-05 14:00")
    assert standing(tso) == ("held", 0)
    tso.do(SetMetered("ann", "UA-IPS", metered=False))
    tso.until("01-06 14:00")
    assert standing(tso) == ("settling", 0)
    tso.work_out(ann=-1, bob=1)
    tso.do(SetMetered("ann", "UA-IPS"))
    assert standing(tso) == ("settled", 1)


def test_a_month_that_is_called_off_rests_until_new_data_or_the_tso_takes_it_up():
    tso = december_ended()
    tso.do(SettleMonth(DECEMBER))
    tso.read_meter()
    tso.do(CallOffMonth(DECEMBER))
    tso.until("01-06 14:00")
    assert (standing(tso), tso.months.stuck()) == (("held", 0), {})
    tso.read_meter()
    assert standing(tso) == ("waiting", 0)
    tso.do(CallOffMonth(DECEMBER))
    tso.work_out(ann=-1, bob=1)
    assert standing(tso) == ("settled", 1)


def test_a_month_with_trades_and_no_data_is_stuck_once_it_is_over():
    tso = Tso()
    tso.months.traded(TradesFinal(date(2026, 12, 21)))
    assert tso.months.stuck() == {}
    tso.until("01-01 00:00")
    assert (tso.months.stuck(), standing(tso)) == ({DECEMBER: NO_DATA}, ("waiting", 0))
    assert tso.month().waits_for == NO_DATA
    tso.do(CallOffMonth(DECEMBER))
    assert tso.months.stuck() == {}
    tso.months.traded(TradesFinal(date(2026, 12, 21)))
    tso.read_meter()
    assert tso.months.stuck() == {}


def test_a_month_with_balancing_is_settled_but_not_before_all_of_it_is_worked_out():
    tso = Tso()
    tso.months.activated(BalancingCleared(date(2026, 12, 21), 10, 60, []))
    tso.do(ChangeRules(fee=Decimal(1)))
    tso.until("01-01 00:00")
    unsolved = tso.exchange.segment(BalancingTimeline).state.due
    unsolved.append(SimpleNamespace(day=date(2026, 12, 31)))
    assert tso.months.stuck() == {}
    tso.do(SettleMonth(DECEMBER))
    assert (list(tso.months.stuck()), tso.months.to_settle()) == ([DECEMBER], [])
    unsolved.clear()
    assert tso.months.to_settle() == [DECEMBER]


@pytest.mark.parametrize(("month", "status"), [(DECEMBER, "waiting"), (JANUARY, "settled")])
def test_terms_reopen_the_months_that_they_reach(month, status):
    tso = december_stated()
    tso.months.terms_set(TermsSet(ANN, month, None))
    assert tso.month().status == status


def test_terms_reopen_later_months_too():
    tso = december_stated()
    tso.months.terms_set(TermsSet(ANN, date(2026, 11, 1), None))
    assert tso.month().status == "waiting"


def test_an_administered_price_reopens_the_months_that_it_touches_and_makes_no_new_one():
    def administer(start, end):
        tso.months.administered(PriceAdministered(0, ns(at(start)), ns(at(end)), 100))

    tso = december_stated()
    administer("01-01 00:00", "01-02 00:00")
    assert (tso.month().status, list(tso.months.state.months)) == ("settled", [DECEMBER])
    tso.until("02-01 00:00")
    tso.read_meter(JANUARY)
    tso.until("02-01 00:00")
    tso.work_out(JANUARY)
    administer("12-31 23:00", "01-01 00:00")
    assert (tso.month().status, tso.month(JANUARY).status) == ("waiting", "settled")
    administer("12-31 23:00", "01-01 01:00")
    assert tso.month(JANUARY).status == "waiting"


def test_only_a_settled_month_is_closed_and_it_keeps_its_revision():
    tso = december_ended()
    tso.months.traded(TradesFinal(date(2026, 12, 21)))
    for month in (DECEMBER, date(2026, 11, 1)):
        tso.months.closed(MeterMonthClosed(month))
    assert standing(tso) == ("waiting", 0)
    tso.work_out(ann=-1, bob=1)
    tso.work_out(ann=-2, bob=2)
    tso.months.closed(MeterMonthClosed(DECEMBER))
    assert (standing(tso), tso.months.stuck()) == (("settled", 2), {})
    assert tso.code(SettleMonth(DECEMBER)) == "unknown_month"


def test_a_late_correction_goes_with_the_first_month_that_is_not_yet_invoiced():
    def cycles():
        return list(tso.months.billing.state.cycles)

    tso = december_stated()
    tso.until("03-01 00:00")
    tso.read_meter(JANUARY)
    tso.until("03-01 00:00")
    tso.work_out(ann=-1100, bob=1100)
    assert cycles() == [JANUARY]
    tso.work_out(JANUARY)
    tso.until("03-01 00:00")
    assert cycles() == []
    tso.work_out(ann=-1200, bob=1200)
    assert cycles() == [date(2027, 3, 1)]


def test_cover_follows_the_last_two_months_at_their_mean_price():
    """After December: 10 MWh short, and 5% of 40 MWh traded for the month she lacks, at 100.

    After January: 10 + 5 MWh at (100 + 200) / 2. After February: 5 + 1 MWh at (200 + 400) / 2.
    """
    tso = december_ended()
    tso.work_out(ann=-1000, bob=1000, traded_wh={ANN: 40 * 10**6})
    assert (required(tso), required(tso, "cat")) == (1200, 0)
    tso.until("03-01 00:00")
    for month in (FEBRUARY, JANUARY):
        tso.read_meter(month)
    tso.until("03-01 00:00")
    tso.work_out(JANUARY, price=200, ann=-500, bob=500)
    assert required(tso) == 2250
    tso.work_out(FEBRUARY, price=400, ann=-100, bob=100)
    assert required(tso) == 1800
    tso.work_out(JANUARY, price=200, ann=-900, bob=900)
    assert required(tso) == 1800, "a correction of an older month changes nothing"
    tso.work_out(FEBRUARY, price=400, ann=-200, bob=200)
    assert required(tso) == (9 + 2) * 300


@pytest.mark.parametrize(("offered", "cover"), [(1, 14_880), (0, 0)])
def test_a_downward_reserve_for_the_coming_month_needs_cover(offered, cover):
    """1 MW for January's 744 hours: 10% of that, for two months, at 100."""
    tso = Tso("12-28 10:00")
    tso.do(RegisterUnit("G1", "ann", made_up_eic(1), "UA-IPS", "gas", Decimal(10)))
    closes_at = datetime.fromisoformat(at("12-28 11:00"))
    tso.do(OpenTender(JANUARY, "UA-IPS", "aFRR", "down", Decimal(1), closes_at))
    tso.do(OfferReserve(1, "G1", Decimal(5), Decimal(offered)), "ann")
    tso.read_meter()
    tso.until("01-01 00:00")
    assert (JANUARY in tso.months.state.months) == bool(offered)
    tso.work_out()
    assert required(tso) == cover
