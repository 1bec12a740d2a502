"""When statements are issued, objected to and issued again."""

from datetime import date
from decimal import Decimal

import pytest

from clearing.reports.volumes import volumes_of
from clearing.settlement.facts import FinishStatements, Job
from clearing.settlement.issuing import Issuing
from clearing.settlement.statements import Compiler
from risk.funds import TradesFinal
from tests.money.office import DAY, Office, at
from tests.support.market import ns
from tests.support.settlement import issue_due
from wattbook.messages.control import ChangeRules
from wattbook.messages.settlement import (
    ConfirmStatement,
    InvoiceNotice,
    ListObjections,
    ObjectToStatement,
    ReissueStatement,
    StatementConfirmed,
    StatementReady,
)

NEXT_DAY = date(2026, 12, 22)


def issuing(office):
    return office.exchange.segment(Issuing)


def auctioned(**changes):
    """Ann buys 1 MWh from Bob at 990."""
    office = Office("12-20 11:00", last_gate="12-23 00:00", **changes)
    office.bid("ann", "buy", 1, 990)
    office.bid("bob", "sell", 1, 990)
    office.clear({10: 990})
    return office


def traded(**changes):
    """The same, intraday."""
    office = Office(**changes)
    office.trade("bob", "ann", 1, 990)
    return office


def stated(**changes):
    office = traded(**changes)
    office.until("12-22 12:00")
    return office


def objects(office, who="ann", market="intraday", day=DAY):
    return office.code(ObjectToStatement(day, market, "too much"), who)


def objections(office, **paging):
    listed = office.ask(ListObjections(**paging)).objections
    return [(each.participant, each.market, f"{each.answer_by:%d %H:%M}") for each in listed]


def reissue(who="ann", amount=None, market="intraday"):
    return ReissueStatement(who, DAY, market, "an error", amount and Decimal(amount))


@pytest.mark.parametrize(
    ("begin", "market", "before", "time", "deadline"),
    [
        (auctioned, "day_ahead", "12-20 12:59", "12-20 13:00", "12-20 13:30"),
        (traded, "intraday", "12-22 11:59", "12-22 12:00", "12-22 13:30"),
        (traded, "intraday", "12-22 11:59", "12-22 13:20", "12-22 13:50"),
    ],
)
def test_a_statement_comes_at_its_time_and_is_open_to_objection(
    begin, market, before, time, deadline
):
    office = begin()
    office.until(before)
    assert issuing(office).unfinished() == [Job(DAY, market, DAY)]
    assert objects(office, market=market) == "unknown_statement"
    office.until(time)
    (ready,) = office.told("ann", StatementReady)
    assert (ready.amount, ready.object_by.isoformat()) == (-1200, at(f"{deadline}:00"))
    office.until(deadline)
    assert objects(office, market=market) == "ok"
    assert objects(office, market=market) == "already_requested"
    office.until(f"{deadline}:01")
    late = office.refused(ObjectToStatement(DAY, market, "too little"), "bob")
    assert (late.code, late.rule) == ("too_late", "3.6.4" if market == "intraday" else "3.4.3")


def test_each_day_waits_for_its_own_time():
    office = traded()
    issuing(office).final(TradesFinal(NEXT_DAY))
    office.wait_until(at("12-22 12:00"))
    state = issuing(office).state
    assert ([job.day for job in state.due], [job.day for job in state.waiting]) == (
        [DAY],
        [NEXT_DAY],
    )


def test_an_auction_with_no_trades_has_no_statements():
    office = Office("12-20 11:00")
    office.bid("ann", "buy", 1, 990)
    office.clear({10: None})
    assert issuing(office).unfinished() == []
    assert issuing(office).deadline_ns(DAY) == ns(at("12-23 00:00"))


def test_a_new_hour_for_statements_moves_those_that_wait():
    office = auctioned()
    office.do(ChangeRules(changes={"settlement": {"day_ahead_at": "12:30:00"}}))
    office.until("12-20 12:30")
    assert len(office.told("ann", StatementReady)) == 1


def test_objections_are_listed_by_day_market_and_participant_until_they_are_answered():
    office = auctioned()
    office.until("12-20 13:00")
    office.until("12-20 13:10")
    objects(office, "bob", "day_ahead")
    office.until("12-21 15:00")
    for contract in ("H20", "UA-IPS:2026-12-22:H01"):
        office.trade("bob", "ann", 1, 990, contract)
    office.until("12-22 12:00")
    objects(office, "bob")
    objects(office, "ann")
    office.until("12-23 12:00")
    objects(office, "ann", day=NEXT_DAY)
    office.restart()
    listed = [
        ("bob", "day_ahead", "20 13:40"),
        ("ann", "intraday", "22 14:00"),
        ("bob", "intraday", "22 14:00"),
        ("ann", "intraday", "23 14:00"),
    ]
    assert objections(office) == listed
    for count in (2, 3):
        page = office.ask(ListObjections(limit=count))
        assert objections(office, cursor=page.next_cursor) == listed[count:]
    assert page.objections[0].reason == "too much"
    office.do(ConfirmStatement("bob", DAY, "intraday", "it is right"))
    office.do(reissue("ann"))
    issue_due(office)
    assert objections(office) == [listed[0], listed[3]]
    assert office.told("bob", StatementConfirmed)[0].reason == "it is right"
    assert office.code(ConfirmStatement("bob", DAY, "intraday", "again")) == "unknown_objection"


def test_an_adjustment_replaces_the_last_and_only_the_difference_is_posted():
    """Her 1,200 become 1,200 - 120, stay so, and become 1,200 + 60."""
    office = stated()
    for amount in (100, None, -50):
        office.do(reissue("ann", amount))
        issue_due(office)
    told = [(each.revision, each.amount) for each in office.told("ann", StatementReady)]
    assert told == [(1, -1200), (2, -1080), (3, -1080), (4, -1260)]
    books = {name: sum_ for name, sum_ in office.ledger().items() if "escrow" not in name}
    assert books == {
        "operator:adjustments": "50.00",
        "operator:bank": "-30000.00",
        "operator:fees": "20.00",
        "operator:vat": "14.00",
        "owed:ann": "-1260.00",
        "owed:bob": "1176.00",
    }
    office.until("12-22 14:00")
    assert office.told("ann", InvoiceNotice)[-1].amount == -1260


def test_a_statement_that_is_being_issued_holds_up_only_itself():
    office = auctioned()
    office.until("12-20 15:00")
    office.trade("bob", "ann", 1, 990)
    office.until("12-22 12:00")
    office.do(reissue("ann"))
    assert office.code(reissue("ann")) == "being_issued"
    assert (office.code(reissue("bob")), office.code(reissue(market="day_ahead"))) == ("ok", "ok")


def test_a_job_that_is_done_twice_issues_once_and_leaves_congestion_and_rounding():
    """Only Ann's 990.00 is stated. What the worker does not call congestion is rounding."""
    office = traded()
    office.wait_until(at("12-22 12:00"))
    exchange, job = office.exchange, Job(DAY, "intraday", DAY)
    volumes, calendar = volumes_of(exchange.entries, DAY), exchange.in_force.calendar
    anns, bobs, _ = Compiler(calendar, exchange.roster, job, volumes, 1).instructions()
    office.do(anns)
    assert objects(office) == "being_issued"
    for instruction in (anns, FinishStatements(job, 5), FinishStatements(job, 5), bobs):
        office.do(instruction)
    assert [len(office.told(who, StatementReady)) for who in ("ann", "bob")] == [1, 0]
    books = office.ledger()
    assert "operator:energy" not in books
    assert (books["operator:congestion"], books["operator:rounding"]) == ("0.05", "989.95")


def test_a_day_is_final_after_its_time_for_reissue_and_its_last_payment():
    office = auctioned(settlement={"reissue_days": 8})
    office.until("12-20 13:00")
    objects(office, market="day_ahead")
    office.until("12-29 23:59")
    assert (len(objections(office)), list(issuing(office).state.days)) == (1, [DAY])
    office.until("12-30 00:00")
    assert (objections(office), office.code(reissue(market="day_ahead"))) == (
        [],
        "unknown_statement",
    )
    assert not issuing(office)._objections, "no list shows them, so they would pile up unseen"

    office = stated(settlement={"reissue_days": 2})
    office.until("12-28 13:59")
    assert list(issuing(office).state.days) == [DAY]
    office.until("12-28 14:00")
    assert list(issuing(office).state.days) == []


def test_a_correction_under_way_keeps_its_own_day_and_that_of_its_invoice_open():
    office = stated(settlement={"reissue_days": 8})
    office.until("12-29 23:00")
    office.do(reissue(amount=100))
    office.wait_until(at("01-08 00:00"))
    assert [day.day for day in issuing(office).state.days] == [21, 29]
