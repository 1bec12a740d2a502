"""The TSO's invoices and security cover. `tso.py` has the dates and December's figures."""

from datetime import date, datetime
from decimal import Decimal

import pytest

from bench.system import made_up_eic
from clearing.settlement.defaults import Defaults
from risk.funds import EscrowHeld, OwedSet
from tests.money.office import ANN, BOB, CAT, at
from tests.money.tso import DECEMBER, FEBRUARY, JANUARY, Tso, december_ended, december_stated
from wattbook.messages.control import ChangeRules
from wattbook.messages.debts import ListDebtors, OverdueInvoice
from wattbook.messages.forward import RegisterUnit
from wattbook.messages.funds import Deposit
from wattbook.messages.imbalance import (
    CoverCalled,
    DepositCover,
    GetCover,
    MonthlyInvoice,
    WithdrawCover,
)
from wattbook.messages.recalls import DecideRecall, RequestRecall
from wattbook.messages.reserves import OfferReserve, OpenTender
from wattbook.messages.settlement import GetLedger
from wattbook.units import MAX_BALANCE, MONEY_SCALE


def cover(tso, who="ann"):
    shown = tso.ask(GetCover(), who)
    return shown.held, shown.required, shown.unpaid


def calls(tso, who="ann"):
    return [(each.held, each.required) for each in tso.told(who, CoverCalled)]


def most_withdrawn(tso, amount):
    """Whether this much cover can be taken back, and no more."""
    beyond = tso.code(WithdrawCover("ann", amount + Decimal("0.01")))
    return (beyond, tso.code(WithdrawCover("ann", Decimal(amount)))) == ("insufficient_funds", "ok")


def test_a_debtor_pays_first_and_a_creditor_is_paid_a_week_later():
    tso = december_stated()
    assert tso.figures("ann", "reserved", "owed") == (1200, 1200)
    assert (tso.ledger()["tso-owed:ann"], tso.ledger()["tso-owed:bob"]) == ("-1200.00", "1200.00")
    tso.until("01-14 14:00")
    assert tso.figures("ann", "reserved", "owed") == (1200, 1200)
    tso.restart()
    tso.until("01-21 14:00")
    assert tso.figures("bob", "balance", "owed") == (10_000, 0)
    assert tso.months.billing.debts_of(BOB) == []
    tso.until("01-28 14:00")
    paid = [("01-14", "invoiced", -1200, 0, 1200), ("01-21", "paid", -1200, 0, 0)]
    received = [("01-21", "invoiced", 1200, 0, 1200), ("01-28", "paid", 1200, 0, 0)]
    assert (tso.invoices("ann"), tso.invoices("bob")) == (paid, received)
    last = tso.told("bob", MonthlyInvoice)[-1]
    assert (last.invoice, last.month, last.payment_on) == (2, DECEMBER, date(2027, 1, 28))
    assert tso.figures("ann", "balance", "owed") == (8800, 0)
    assert tso.ledger() == {
        "escrow:ann": "8800.00",
        "escrow:bob": "11200.00",
        "escrow:cat": "10000.00",
        "operator:bank": "-30000.00",
    }
    assert (tso.months.billing.state.cycles, tso.months.billing.state.unpaid) == ({}, {})


def test_money_that_backs_orders_does_not_pay_and_cover_pays_only_the_rest():
    """Of her 1,000, an auction order holds 120. She pays 880 of 1,200, and her cover 320."""
    tso = december_stated(escrow=1000)
    tso.exchange.funds.held(EscrowHeld(ANN, 100 * MONEY_SCALE))
    tso.do(DepositCover("ann", Decimal(1100)))
    tso.until("01-21 14:00")
    assert tso.invoices("ann")[-1] == ("01-21", "paid", -1200, 320, 0)
    assert (tso.account("ann").balance, cover(tso)) == (120, (780, 1000, 0))
    assert calls(tso) == [(0, 1000), (780, 1000)]
    assert (tso.ledger()["cover:ann"], tso.ledger()["tso:bank"]) == ("780.00", "-1100.00")
    assert "tso-owed:ann" not in tso.ledger()


def in_default():
    """Of her 1,200, the escrow pays 500 and the cover 300. That leaves 400."""
    tso = december_stated(escrow=500)
    tso.do(DepositCover("ann", Decimal(300)))
    tso.until("01-21 14:00")
    return tso


def test_what_neither_can_pay_is_overdue_and_the_creditor_is_still_paid():
    tso = in_default()
    tso.restart()
    assert cover(tso) == (0, 1000, 400)
    tso.until("01-28 14:00")
    assert tso.invoices("ann")[1:] == [("01-21", "overdue", -1200, 300, 400)]
    assert tso.figures("ann", "balance", "owed", "barred") == (0, 400, ["in_default"])
    (debtor,) = tso.ask(ListDebtors()).debtors
    assert debtor.invoices == [OverdueInvoice("tso", 1, date(2027, 1, 21), Decimal(400))]
    assert (tso.ledger()["tso:shortfall"], tso.account("bob").balance) == ("-400.00", 1700)
    assert "operator:shortfall" not in tso.ask(GetLedger()).balances


def test_an_overdue_invoice_takes_each_deposit_of_either_kind():
    tso = in_default()
    tso.do(Deposit("ann", Decimal(150)))
    tso.do(DepositCover("ann", Decimal(275)))
    assert tso.invoices("ann")[2:] == [
        ("01-21", "overdue", -1200, 300, 250),
        ("01-21", "paid", -1200, 550, 0),
    ]
    assert (cover(tso), tso.account("ann").barred) == ((25, 1000, 0), [])
    assert calls(tso) == [(0, 1000), (0, 1000), (25, 1000)]


def test_an_invoice_is_not_collected_before_its_day():
    tso = december_stated()
    tso.until("01-14 14:00")
    assert tso.account("ann").balance == 10_000
    assert (cover(tso), tso.ask(ListDebtors()).debtors) == ((0, 1000, 0), [])


def test_cover_secures_a_stated_debt_with_what_earlier_debts_leave_of_it():
    """December's invoice is for 1,200, and a correction states 120 more."""
    tso = december_stated()
    tso.do(DepositCover("ann", Decimal(1000)))
    assert tso.figures("ann", "reserved", "owed") == (200, 1200)
    tso.until("01-14 14:00")
    tso.work_out(ann=-1100, bob=1100)
    assert tso.figures("ann", "reserved", "owed") == (1320, 1320)
    tso.do(DepositCover("ann", Decimal(250)))
    assert tso.figures("ann", "reserved", "owed") == (1320 - 50, 1320)
    tso.do(DepositCover("ann", Decimal(5000)))
    assert tso.figures("ann", "reserved", "owed") == (1200, 1320)


def test_an_invoice_takes_off_the_orders_that_it_leaves_uncovered():
    """Of her 3,000, two bids hold 1,200 each. Cover secures her 1,200 until it is invoiced."""
    tso = Tso("01-14 13:00", escrow=3000)
    tso.do(DepositCover("ann", Decimal(1200)))
    tso.read_meter()
    tso.until("01-14 13:00")
    tso.work_out(ann=-1000, bob=1000)
    for name in ("old", "new"):
        tso.buy("ann", name, 1, 990, contract="UA-IPS:2027-01-14:H20")
    assert tso.until("01-14 14:00") == ["deactivated new 1.0 money_owed"]


def test_money_that_the_default_frees_from_orders_pays_at_once():
    """The first release held no debt back, so a bid could have all of her 1,200."""
    tso = Tso("01-21 13:00", escrow=1200)
    tso.read_meter()
    tso.until("01-21 13:00")
    tso.work_out(ann=-1000, bob=1000)
    tso.exchange.funds.owed_set(OwedSet(ANN, Decimal(0), Decimal(0)))
    assert tso.buy("ann", "b", 1, 990, contract="UA-IPS:2027-01-21:H20") == ["accepted b"]
    tso.until("01-21 14:00")
    assert [stage for _, stage, *_ in tso.invoices("ann")] == ["invoiced", "overdue", "paid"]
    assert tso.figures("ann", "balance", "owed", "barred") == (0, 0, [])


def test_money_that_a_recall_frees_pays_an_overdue_invoice():
    tso = Tso("01-21 13:00", escrow=1200)
    tso.trade("bob", "ann", 1, 990, "UA-IPS:2027-01-21:H20")
    tso.read_meter()
    tso.until("01-21 13:00")
    tso.work_out(ann=-1000, bob=1000)
    tso.until("01-21 14:00")
    assert tso.account("ann").barred == ["in_default"]
    tso.do(RequestRecall(1))
    tso.do(DecideRecall(1, approve=True))
    assert tso.figures("ann", "balance", "owed", "barred") == (0, 0, [])


def test_cover_that_is_required_or_owed_cannot_be_withdrawn():
    """She holds 5,000, must keep 1,000, and owes 1,200."""
    tso = december_stated()
    tso.do(DepositCover("ann", Decimal(5000)))
    assert most_withdrawn(tso, 2800)
    assert (cover(tso), tso.ledger()["tso:bank"]) == ((2200, 1000, 0), "-2200.00")


def test_the_first_release_kept_back_only_what_was_overdue():
    tso = december_stated()
    tso.drop_safeguards()
    tso.do(DepositCover("ann", Decimal(5000)))
    assert most_withdrawn(tso, 4000)


def test_the_first_release_kept_back_an_overdue_invoice_until_its_daily_collection():
    """She holds 5,000, must keep 1,000, and is 400 behind."""
    tso = in_default()
    tso.drop_safeguards()
    tso.exchange.do(DepositCover("ann", Decimal(5000)))  # with no tick after it
    assert most_withdrawn(tso, 3600)


def test_with_too_little_cover_none_is_free():
    refusal = december_stated().refused(WithdrawCover("ann", Decimal("0.01")))
    assert refusal.message == "only 0.00 UAH of the cover is not needed"


def test_the_minimum_cover_holds_before_any_month_and_there_is_a_maximum():
    tso = Tso(imbalance={"minimum_cover": 70})
    assert cover(tso) == (0, 70, 0)
    tso.do(DepositCover("ann", MAX_BALANCE))
    assert tso.code(DepositCover("ann", Decimal("0.01"))) == "invalid"
    assert most_withdrawn(tso, MAX_BALANCE - 70)


@pytest.mark.parametrize(("held", "called"), [("999.99", True), ("1000", False)])
def test_cover_is_called_only_if_it_falls_short(held, called):
    tso = december_ended()
    tso.do(DepositCover("ann", Decimal(held)))
    tso.work_out(ann=-1000, bob=1000)
    assert (calls(tso), calls(tso, "bob")) == ([(Decimal(held), 1000)] * called, [])
    assert (cover(tso, "bob"), tso.months.billing.state.required) == ((0, 0, 0), {ANN: 100_000})


def test_a_correction_before_the_invoices_is_netted_with_its_month():
    """She owed 1,200 and is now owed 600, so she waits for the creditors' day."""
    tso = december_stated()
    tso.work_out(ann=500, bob=-500)
    assert (tso.account("ann").owed, tso.account("bob").owed) == (0, 600)
    tso.until("01-21 14:00")
    (invoice,) = tso.told("ann", MonthlyInvoice)
    assert [(each.revision, each.amount) for each in invoice.items] == [(1, -1200), (2, 1800)]
    assert tso.invoices("ann") == [("01-21", "invoiced", 600, 0, 600)]


def test_a_correction_after_the_first_invoice_goes_with_the_next_month():
    tso = december_stated()
    tso.until("01-14 14:00")
    tso.work_out(ann=-1100, bob=1100)
    assert tso.account("ann").owed == 1200 + 120
    tso.until("02-01 00:00")
    tso.work_out(JANUARY, ann=-50, bob=50)
    tso.until("02-12 14:00")
    invoice = tso.told("ann", MonthlyInvoice)[-1]
    assert (invoice.invoice, invoice.month, invoice.amount) == (3, JANUARY, -180)
    assert [(each.month, each.amount) for each in invoice.items] == [
        (DECEMBER, -120),
        (JANUARY, -60),
    ]


def test_invoices_of_one_day_are_numbered_as_stated_and_then_the_oldest_is_collected():
    tso = december_ended()
    tso.work_out(bob=-500, cat=500)
    tso.work_out(ann=-100, bob=-500, cat=600)
    tso.until("01-21 14:00")
    facts = [tso.exchange.decode_facts(entry.facts or b"[]") for entry in tso.exchange.entries]
    notices = [each.notice for own in facts for each in own if hasattr(each, "notice")]
    assert [(each.invoice, each.stage, each.amount) for each in notices] == [
        (1, "invoiced", -600),
        (2, "invoiced", -120),
        (3, "invoiced", 720),
        (1, "paid", -600),
        (2, "paid", -120),
    ]


def test_a_new_business_hour_moves_the_invoices():
    tso = december_stated()
    tso.do(ChangeRules(changes={"settlement": {"business_at": "13:30:00"}}))
    tso.until("01-14 13:30")
    assert tso.invoices("ann") == [("01-14", "invoiced", -1200, 0, 1200)]


def test_a_kopiyka_is_a_debt_and_an_invoice_of_nothing_is_none():
    tso = december_ended(escrow=0)
    tso.work_out(ann="-0.01", bob="0.01", cat=0)
    assert tso.account("ann").owed == Decimal("0.01")
    assert tso.months.billing.debts_of(CAT) == []
    tso.until("01-21 14:00")
    assert tso.invoices("cat") == [("01-21", "invoiced", 0, 0, 0)]
    assert tso.months.billing.debts_of(CAT) == []
    assert tso.account("ann").barred == ["in_default"]
    tso.until("01-28 14:00")
    assert tso.account("bob").balance == Decimal("0.01")


def test_a_month_with_no_lines_has_no_invoices():
    tso = december_ended()
    tso.work_out()
    assert not tso.months.billing.takes_items(DECEMBER)


def test_a_defaulter_may_withdraw_a_reserve_offer_but_make_none():
    def offer(quantity):
        return tso.code(OfferReserve(1, "G1", Decimal(5), Decimal(quantity)), "ann")

    tso = in_default()
    tso.do(RegisterUnit("G1", "ann", made_up_eic(1), "UA-IPS", "gas", Decimal(10)))
    closes_at = datetime.fromisoformat(at("01-25 11:00"))
    tso.do(OpenTender(FEBRUARY, "UA-IPS", "aFRR", "up", Decimal(1), closes_at))
    assert (offer(1), offer(0)) == ("in_default", "ok")
    tso.do(Deposit("ann", Decimal(400)))
    assert offer(1) == "ok"


def test_debts_are_reviewed_before_anything_else():
    tso = Tso()
    defaults = tso.exchange.segment(Defaults)
    defaults.debts_changed(ANN)
    assert defaults.next_due_ns() == 0
