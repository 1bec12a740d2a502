"""The market operator's invoices: netting, payment, corrections and default."""

from datetime import date
from decimal import Decimal

import pytest

from clearing.settlement.bills import Bill, Payment
from clearing.settlement.debts import Debt, collect, spendable_cents
from clearing.settlement.invoicing import Invoicing
from clearing.settlement.ledger import Posted, posting_of
from risk.funds import EscrowMoved, Taken
from tests.money.office import ANN, BOB, DAY, Office, at, exact
from tests.support.settlement import issue_due
from wattbook.messages.debts import ListDebtors, OverdueInvoice
from wattbook.messages.funds import Deposit, SetStanding
from wattbook.messages.settlement import GetLedger, InvoiceItem, InvoiceNotice, ReissueStatement
from wattbook.units import MONEY_SCALE

NEXT_DAY = "UA-IPS:2026-12-22:H01"


def stages(office, who):
    return [(n.time.day, n.invoice, n.stage, n.amount) for n in office.told(who, InvoiceNotice)]


def invoicing(office):
    return office.exchange.segment(Invoicing)


def stated(escrow=10_000):
    """Ann owes 1,200 for 1 MWh at 990, and Bob is owed (990 - 10) x 1.2 = 1,176."""
    office = Office(escrow=escrow)
    office.trade("bob", "ann", 1, 990)
    office.until("12-22 12:00")
    return office


def adjust(office, who, amount, day=DAY):
    office.do(ReissueStatement(who, day, "intraday", "an error", Decimal(amount)))
    issue_due(office)


def test_a_day_is_netted_invoiced_and_paid_on_its_dates():
    office = stated()
    assert office.ledger()["owed:ann"] == "-1200.00"
    assert invoicing(office).last_payment(DAY) == date(2026, 12, 28)
    assert invoicing(office).last_payment(date(2026, 12, 22)) is None
    office.until("12-24 14:00")
    assert invoicing(office).unpaid_days == {DAY: 1}
    assert not invoicing(office).has_open_bill(BOB, DAY)
    office.restart()
    office.until("12-28 14:00")
    paid = [(22, 1, "netted", -1200), (23, 1, "invoiced", -1200), (24, 1, "paid", -1200)]
    received = [(22, 2, "netted", 1176), (24, 2, "invoiced", 1176), (28, 2, "paid", 1176)]
    assert (stages(office, "ann"), stages(office, "bob")) == (paid, received)
    last = office.told("ann", InvoiceNotice)[-1]
    assert (last.payment_on, last.waived, last.overdue) == (date(2026, 12, 24), None, None)
    assert office.figures("bob", "balance", "receivable") == (11_176, 0)
    assert office.ledger() == {
        "escrow:ann": "8800.00",
        "escrow:bob": "11176.00",
        "escrow:cat": "10000.00",
        "operator:bank": "-30000.00",
        "operator:fees": "20.00",
        "operator:vat": "4.00",
    }
    assert (invoicing(office).state.bills, dict(invoicing(office).unpaid_days)) == ({}, {})
    assert not any(b"Defaults" in each.instruction for each in office.exchange.entries)


def test_both_markets_are_netted_on_one_invoice():
    """She buys for 1,200 in the auction, and sells for (510 - 10) x 1.2 = 600 intraday."""
    office = Office("12-20 11:00")
    office.bid("ann", "buy", 1, 990)
    office.bid("bob", "sell", 1, 990)
    office.clear({10: 990})
    office.until("12-20 15:00")
    office.trade("ann", "bob", 1, 510)
    office.wait_until(at("12-23 09:00"))
    assert stages(office, "ann") == [], "the day waits for its intraday statements"
    office.until("12-23 09:00")
    office.until("12-24 14:00")
    paid = office.told("ann", InvoiceNotice)[-1]
    assert (paid.stage, paid.amount) == ("paid", -600)
    assert paid.items == [
        InvoiceItem(DAY, "day_ahead", 1, Decimal(-1200), is_supplementary=False),
        InvoiceItem(DAY, "intraday", 1, Decimal(600), is_supplementary=False),
    ]
    assert office.figures("ann", "balance", "receivable") == (9400, 0)


@pytest.mark.parametrize(("escrow", "waived"), [("2404.60", Decimal("0.01")), ("2404.61", None)])
def test_rounding_is_waived_only_if_the_escrow_lacks_it(escrow, waived):
    """The trade costs 2,404.596. Its statement has 2,000.03 + 3.81 + 400.01 + 0.76 = 2,404.61."""
    office = Office(escrow=escrow, fee="7.61")
    office.trade("bob", "ann", 0.5, 4000.05)
    office.until("12-22 12:00")
    office.until("12-24 14:00")
    paid = office.told("ann", InvoiceNotice)[-1]
    assert (paid.stage, paid.amount, paid.waived) == ("paid", Decimal("-2404.61"), waived)
    assert office.account("ann").balance == 0
    assert "owed:ann" not in office.ledger()
    assert office.ledger().get("operator:rounding") == (waived and "-0.01")


def test_the_first_release_took_the_rounding_even_from_an_empty_escrow():
    office = Office(escrow="2404.60", fee="7.61")
    office.drop_safeguards()
    office.trade("bob", "ann", 0.5, 4000.05)
    office.until("12-22 12:00")
    office.until("12-24 14:00")
    assert office.account("ann").balance == Decimal("-0.01")


def test_a_correction_is_reserved_from_its_statement_until_it_is_paid():
    office = stated()
    adjust(office, "ann", -500)
    assert office.figures("ann", "balance", "reserved", "owed") == (8800, 600, 600)
    assert invoicing(office).debts_of(ANN) == [Debt("operator", "stated", 60_000)]
    office.until("12-23 14:00")
    assert invoicing(office).debts_of(ANN) == [Debt("operator", "invoiced", 60_000)]
    assert office.figures("ann", "balance", "reserved", "owed") == (8800, 600, 600)
    office.until("12-24 14:00")
    assert office.figures("ann", "balance", "reserved", "owed") == (8200, 0, 0)


def test_a_correction_after_the_invoice_goes_on_the_invoice_of_its_own_day():
    office = stated()
    office.until("12-23 14:00")
    office.restart()
    adjust(office, "ann", 50)
    office.until("12-24 14:00")
    *_, paid, netted = office.told("ann", InvoiceNotice)
    assert (paid.invoice, paid.amount, netted.invoice, netted.day.day) == (1, -1200, 3, 23)
    assert netted.items == [InvoiceItem(DAY, "intraday", 2, Decimal(60), is_supplementary=True)]


def in_default():
    """Ann has 1,500. Her invoice is 1,200 + 600, so on the 24th 300 is lacking."""
    office = stated(escrow=1500)
    adjust(office, "ann", -500)
    office.until("12-24 14:00")
    return office


def test_what_the_escrow_cannot_pay_is_a_default():
    office = in_default()
    told = office.told("ann", InvoiceNotice)[-1]
    assert (told.stage, told.amount, told.overdue) == ("invoiced", -1800, 300)
    assert office.figures("ann", "balance", "owed", "barred") == (0, 300, ["in_default"])
    (debtor,) = office.ask(ListDebtors()).debtors
    assert (debtor.participant, debtor.unpaid) == ("ann", 300)
    assert debtor.since.isoformat() == "2026-12-24T14:00:00+02:00"
    assert debtor.invoices == [OverdueInvoice("operator", 1, date(2026, 12, 24), Decimal(300))]
    books = office.ledger()
    assert (books["owed:ann"], books["operator:shortfall"]) == ("-300.00", "-300.00")
    assert books["operator:provision"] == "300.00"


def test_deposits_go_to_the_debt_until_it_is_paid():
    office = in_default()
    office.do(SetStanding("ann", access=False))
    office.restart()
    office.until("12-25 10:00")
    office.do(Deposit("ann", Decimal(100)))
    (debtor,) = office.ask(ListDebtors()).debtors
    assert (debtor.unpaid, debtor.since.day, office.account("ann").balance) == (200, 24, 0)
    assert office.ledger()["operator:shortfall"] == "-200.00"
    office.do(Deposit("ann", Decimal(250)))
    assert office.figures("ann", "balance", "owed", "barred") == (50, 0, ["access_closed"])
    assert office.told("ann", InvoiceNotice)[-1].stage == "paid"
    assert office.ask(ListDebtors()).debtors == []
    assert not {"operator:shortfall", "owed:ann"} & office.ledger().keys()
    office.restart()
    assert office.ask(ListDebtors()).debtors == []


def two_days():
    """With the 23rd a holiday, the 22nd and the 23rd are netted on the 24th and paid on the 28th.

    Ann has 3,300, and buys for 1,200 on each.
    """
    holiday = {"extra_holidays": ["2026-12-23"]}
    office = Office("12-21 16:00", 3300, last_gate="12-24 00:00", settlement=holiday)
    office.trade("bob", "ann", 1, 990, NEXT_DAY)
    office.until("12-22 15:00")
    office.trade("bob", "ann", 1, 990, "UA-IPS:2026-12-23:H01")
    office.until("12-23 12:00")
    office.until("12-24 12:00")
    return office


def test_a_day_whose_statement_is_being_corrected_holds_up_no_other():
    office = two_days()
    office.do(ReissueStatement("ann", DAY.replace(day=23), "intraday", "an error"))
    office.wait_until(at("12-24 14:00"))
    assert [each.day.day for each in office.told("ann", InvoiceNotice)] == [22]


def test_two_invoices_of_one_date_cannot_both_be_paid_with_the_same_money():
    """Corrections add 600 to each. Her 3,300 pay 1,800 and then 1,500."""
    office = two_days()
    for day in (22, 23):
        adjust(office, "ann", -500, DAY.replace(day=day))
    office.until("12-28 14:00")
    told = [(n.day.day, n.stage, n.overdue) for n in office.told("ann", InvoiceNotice)[-2:]]
    assert told == [(22, "paid", None), (23, "invoiced", 300)]
    assert office.account("ann").balance == 0


def bill(cents, spent=0, earned=0, corrected=0):
    """`spent` and `earned` are what its trades took, in whole hryvnias. There is no VAT."""
    items = [
        InvoiceItem(DAY, "intraday", revision, Decimal(amount) / 100, False)
        for revision, amount in ((1, cents - corrected), (2, corrected))
    ]
    taken = [Taken(True, spent * MONEY_SCALE, earned * MONEY_SCALE)]
    return Bill(ANN, DAY, None, cents, items, taken)


@pytest.mark.parametrize(
    ("owing", "uncovered"),
    [
        (bill(-10_002, spent=100), 0),  # rounding is no debt
        (bill(-13_002, spent=100, corrected=-3000), 3000),
        (bill(-11_000, spent=100, earned=20, corrected=-3000), 1000),  # sales pay 20 of the 30
        (bill(-7000, spent=100, corrected=3000), 0),
    ],
)
def test_only_what_a_correction_adds_beyond_the_escrow_taken_is_a_debt(owing, uncovered):
    assert owing.uncovered(Decimal(0)) == uncovered


@pytest.mark.parametrize(
    ("owing", "unreserved", "payment"),
    [
        (bill(1), 0, Payment(1)),
        (bill(-10_000, spent=100), -40, Payment(-10_000)),  # its own escrow is still its own
        (bill(-10_002, spent=100), 0, Payment(-10_000, waived=2)),
        (bill(-10_002, spent=100), "0.019", Payment(-10_001, waived=1)),
        (bill(-13_002, spent=100, corrected=-3000), 10, Payment(-11_000, waived=2, unpaid=2000)),
        (bill(-12_999, spent=100, corrected=-3000), 10, Payment(-11_000, unpaid=1999)),
        (bill(-11_002, 100, earned=20, corrected=-3000), 0, Payment(-10_000, 2, unpaid=1000)),
    ],
)
def test_a_payment_is_split_into_paid_waived_and_unpaid(owing, unreserved, payment):
    assert owing.payment(*exact(unreserved, 0)) == payment


def test_a_day_ends_with_the_last_bill_that_is_not_overdue():
    """A correction turns Bob's 1,176 into a debt of 24, so nobody waits for the creditors' day."""
    office = stated()
    adjust(office, "bob", -1000)
    assert invoicing(office).last_payment(DAY) == date(2026, 12, 24)
    office.until("12-24 14:00")
    assert (invoicing(office).last_payment(DAY), invoicing(office).unpaid_days) == (None, {})
    assert not invoicing(office)._payment_dates, "nothing is kept of a day that is paid"
    assert invoicing(in_default()).last_payment(DAY) == date(2026, 12, 28)


def test_a_bill_of_nothing_takes_the_creditors_dates():
    office = stated()
    adjust(office, "ann", 1000)
    office.until("12-22 14:00")
    (netted,) = office.told("ann", InvoiceNotice)
    assert (netted.amount, netted.payment_on) == (0, date(2026, 12, 28))


def test_a_debt_takes_escrow_first_and_then_cover():
    assert collect(100, free_cents=30, cover_cents=50) == (30, 50, 20)
    assert collect(100, free_cents=30, cover_cents=500) == (30, 70, 0)
    assert collect(100, free_cents=300, cover_cents=500) == (100, 0, 0)
    assert [spendable_cents(amount) for amount in exact("1.239", "-5")] == [123, 0]


def test_a_posting_must_balance_and_says_what_it_is():
    with pytest.raises(ValueError, match=r"out by 0\.01"):
        Posted("wrong", {"a": 2, "b": -1})
    roster = Office().exchange.roster
    memos = [posting_of(EscrowMoved(ANN, each), roster).memo for each in exact("0.01", "-0.01")]
    assert memos == ["deposit", "withdrawal"]


def test_the_ledger_is_paged_and_a_participant_sees_only_its_own():
    office = stated()
    first = office.ask(GetLedger(limit=1), "ann")
    assert (first.balances, first.next_cursor) == ({"escrow:ann": 10_000}, "owed:ann")
    assert office.ask(GetLedger(cursor="owed:ann"), "ann").balances == {"owed:ann": -1200}
    assert list(office.ask(GetLedger(cursor="owed:ann")).balances) == ["owed:ann", "owed:bob"]
    assert office.code(GetLedger(cursor="owed:bob"), "ann") == "invalid"
    assert office.code(GetLedger(cursor="nobody")) == "invalid"
