"""From a day's trades to its statements."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from clearing.reports.volumes import Line, Volume, entries_for, volumes_of
from clearing.settlement.facts import Correction, Job, Totals
from clearing.settlement.money import amount_of, carried, cents_of, nearest
from clearing.settlement.statements import PROVISIONAL, Compiler, Signer, read_statement
from risk.funds import Taken
from tests.money.office import ANN, BOB, DAY, NEGATIVE_PRICES, Office, at, exact
from tests.support.market import ns
from wattbook.contracts import Contract
from wattbook.messages.recalls import DecideRecall, RequestRecall
from wattbook.records import Side
from wattbook.units import MONEY_SCALE


def hour(number):
    return Contract(0, DAY, 60, number, number)


def volume(quantity, value, fees, paid):
    return Volume(quantity * 1000, *(each * MONEY_SCALE for each in (value, fees, paid)))


def taken(market, spent, earned, fees):
    return Taken(market == "intraday", *(each * MONEY_SCALE for each in (spent, earned, fees)))


def compiler(office, market="intraday", correction=None, volumes=None, is_issued=True, **more):
    exchange, job = office.exchange, Job(DAY, market, DAY, correction)
    volumes = volumes or volumes_of(exchange.entries, DAY)
    issued_ns = ns(at("12-22 12:00")) if is_issued else None
    return Compiler(exchange.in_force.calendar, exchange.roster, job, volumes, issued_ns, **more)


def columns(statement, names):
    return tuple(getattr(statement, name) for name in names.split())


def test_halves_round_away_from_zero_and_remainders_are_carried():
    """Three times 0.4 runs 0.4, 0.8, 1.2, which round to 0, 1, 1."""
    assert [nearest(Fraction(n, 100)) for n in (49, 50, 150, -49, -50)] == [0, 1, 2, 0, -1]
    assert carried([4, 4, 4], units_per_cent=10) == [0, 1, 0]
    assert carried([25, -40], units_per_cent=10) == [3, -5]
    assert (str(amount_of(-1234)), cents_of(Decimal("12.34"))) == ("-12.34", 1234)


def test_volumes_are_by_period_and_net_of_recalls():
    """A block of 2 MW at 100 covers H10 and H11. In H10 she also buys 1 MW at -50."""
    office = Office(**NEGATIVE_PRICES)
    office.trade("bob", "ann", 2, 100, "H10-H11")
    office.trade("bob", "ann", 1, -50)
    office.trade("bob", "cat", 3, 70, "H12")
    office.do(RequestRecall(3))
    office.do(DecideRecall(3, approve=True))
    assert volumes_of(office.exchange.entries, DAY) == {
        Line("intraday", ANN, hour(10), Side.BUY): volume(3, 150, fees=30, paid=200),
        Line("intraday", ANN, hour(11), Side.BUY): volume(2, 200, fees=20, paid=200),
        Line("intraday", BOB, hour(10), Side.SELL): volume(3, 150, fees=30, paid=50),
        Line("intraday", BOB, hour(11), Side.SELL): volume(2, 200, fees=20, paid=0),
    }


def test_another_day_has_none_of_these_trades_or_recalls():
    office = Office("12-20 11:00")
    office.bid("ann", "buy", 1, 500)
    office.clear({10: 100})
    office.until("12-20 15:00")
    office.trade("bob", "ann", 1, 100)
    office.do(RequestRecall(1))
    office.do(DecideRecall(1, approve=True))
    assert list(volumes_of(office.exchange.entries, DAY)) == [
        ("day_ahead", ANN, hour(10), Side.BUY)
    ]
    assert volumes_of(office.exchange.entries, date(2026, 12, 22)) == {}


def test_the_log_is_read_up_to_the_entry_that_is_named():
    history = Office().exchange
    history.between = lambda start_ns, end_ns: history.entries
    assert [entry.number for entry in entries_for(history, DAY, through=2)] == [1, 2]
    assert list(entries_for(history, DAY)) == history.entries


def test_an_intraday_statement_by_hand():
    """
    |     | sold      | bought     | fee   | the market's price            |
    | H10 | 1 at 400  | 2 at 100   | 30    | (400 + 200) / 3 = 200         |
    | H11 |           | 0.5 at 300 | 5     | 300                           |
    | sum | 400       | 350        | 35    |                               |
    | VAT | 80        | 70         | 7     | she gets 480 and pays 420 + 42 |
    """
    office = Office()
    office.trade("bob", "ann", 2, 100)
    office.trade("ann", "cat", 1, 400)
    office.trade("bob", "ann", 0.5, 300, "H11")
    compiled = compiler(office).compile(ANN)
    stated = read_statement(compiled.document)
    names = "period price sold_mwh bought_mwh sold_value bought_value fee"
    assert [columns(line, names) for line in stated.lines] == [
        ("H10", 200, 1, 2, 400, 200, 30),
        ("H11", 300, 0, 0.5, 0, 150, 5),
    ]
    assert columns(stated, "sold_mwh bought_mwh sold_value bought_value") == (1, 2.5, 400, 350)
    assert columns(stated, "fee sold_vat bought_vat fee_vat adjustment_vat") == (35, 80, 70, 7, 0)
    assert columns(stated, "operator_pays participant_pays amount") == (480, 462, 18)
    assert columns(stated, "status revision reason signed_by") == ("issued", 1, None, None)
    assert columns(stated, "issued_at adjustment") == ("2026-12-22T12:00:00+02:00", 0)
    assert columns(stated, "trading_from trading_to") == (date(2026, 12, 20), DAY)
    assert compiled.totals == Totals(energy=5000, fees=-3500, adjustment=0, vat=300)
    assert compiled.taken == taken("intraday", spent=385, earned=400, fees=35)


def test_amounts_under_a_hryvnia_fall_on_the_right_side():
    """0.1 MWh sold at 2.50 gives 0.30 with VAT, and its fee of 1.00 a MWh takes 0.12."""
    office = Office(fee=1, **NEGATIVE_PRICES)
    office.trade("ann", "bob", 0.1, 2.5)
    stated = read_statement(compiler(office).compile(ANN).document)
    assert columns(stated, "operator_pays participant_pays") == exact("0.30", "0.12")


@pytest.mark.parametrize(
    ("bought", "sold", "spent", "earned"),
    [(300, 200, 300, 200), (-300, 200, 0, 500), (300, -200, 500, 0), (-300, -200, 200, 300)],
)
def test_the_auction_took_what_each_side_cost_on_balance(bought, sold, spent, earned):
    volumes = {
        Line("day_ahead", ANN, hour(10), Side.BUY): volume(1, bought + 700, 10, bought + 700),
        Line("day_ahead", ANN, hour(11), Side.BUY): volume(1, -700, 10, 0),
        Line("day_ahead", ANN, hour(12), Side.SELL): volume(1, sold, 10, max(-sold, 0)),
        Line("intraday", ANN, hour(13), Side.SELL): volume(1, 9999, 10, 0),
    }
    compiled = compiler(Office(), "day_ahead", volumes=volumes).compile(ANN)
    assert compiled.taken == taken("day_ahead", spent + 30, earned, fees=30)


def test_intraday_took_each_trade_by_itself():
    office = Office(**NEGATIVE_PRICES)
    office.trade("bob", "ann", 1, 300)
    office.trade("bob", "ann", 1, -100)
    assert compiler(office).compile(ANN).taken == taken("intraday", 320, earned=100, fees=20)


def test_what_buyers_pay_beyond_what_sellers_get_is_congestion_income():
    volumes = {
        Line("day_ahead", BOB, hour(10)._replace(zone=1), Side.SELL): volume(1, 100, 10, 0),
        Line("day_ahead", ANN, hour(10), Side.BUY): volume(1, 130, 10, 130),
    }
    *issues, finish = compiler(Office(), "day_ahead", volumes=volumes).instructions()
    assert [each.statement.participant for each in issues] == [ANN, BOB]
    assert finish.congestion == 3000


def test_a_day_ahead_statement_is_for_the_day_before_however_early_intraday_opens():
    office = Office(intraday={"opens_days_before": 2})
    for market, first, last in (("day_ahead", 20, 20), ("intraday", 19, 21)):
        stated = read_statement(compiler(office, market).compile(ANN).document)
        assert (stated.trading_from.day, stated.trading_to.day) == (first, last)


def test_a_correction_keeps_the_first_vat_rate_and_takes_nothing_from_the_escrow():
    """At 10%: she pays 990 + 99 and 10 + 1, and gets back 50 + 5."""
    office = Office()
    office.trade("bob", "ann", 1, 990)
    correction = Correction(ANN, 2, adjustment=5000, reason="goodwill", vat_percent=Decimal(10))
    issue, _ = compiler(office, correction=correction).instructions()
    stated = read_statement(issue.statement.document)
    assert columns(stated, "revision reason adjustment adjustment_vat") == (2, "goodwill", 50, 5)
    assert columns(stated, "operator_pays participant_pays amount") == (55, 1100, -1045)
    assert issue.statement.totals == Totals(-99_000, -1000, adjustment=5000, vat=-9500)
    assert issue.statement.taken == Taken()


def test_a_statement_before_its_time_is_provisional():
    stated = read_statement(compiler(Office(), is_issued=False).compile(ANN).document)
    assert columns(stated, "status revision issued_at") == (PROVISIONAL, 0, None)


def test_the_signature_covers_the_statement_as_it_is_exported():
    compiled = compiler(Office(), signer=Signer("CN=Operator", bytes)).compile(ANN)
    assert compiled.signature.decode() == f'{{"statements":[{compiled.document}]}}\n'
    assert read_statement(compiled.document).signed_by == "CN=Operator"


@pytest.mark.parametrize(("units", "cents"), [(1999, 0), (2000, 1)])
def test_congestion_income_is_rounded_at_half_a_kopiyka(units, cents):
    """A kopiyka is 4,000 money units."""
    volumes = {Line("day_ahead", ANN, hour(10), Side.BUY): Volume(1, units)}
    *_, finish = compiler(Office(), "day_ahead", volumes=volumes).instructions()
    assert finish.congestion == cents
