"""Rounding, money owed, and default. The fee is 7.61 a MWh, and VAT is 20%."""

from decimal import Decimal

import pytest

from tests.support.site import DAY, FUNDS, on, scene
from wattbook.units import NEVER

D = str(DAY)
# December's statements come on 5 January, its invoices on the 14th, and payment on the 21st.
STATED, INVOICED, DUE = (14, "14:00"), (23, "14:00"), (30, "14:00")


def leave(market, who, amount):
    (balance,) = market.account(who, "balance")
    market.do("withdraw", participant=who, amount=str(balance - Decimal(amount)))


def test_what_was_covered_never_ends_below_zero(market):
    """The trade costs 2,404.596. Its statement has 2,000.03 + 3.81 + 400.01 + 0.76 = 2,404.61."""
    leave(market, "Supplier", "2404.60")
    market.wait_until(-1, "16:00")
    market.trade("Plant", "Supplier", 0.5, 4000.05)
    assert market.see_it_out() == "settled"
    paid = market.notices("Supplier", "invoice_notice")[-1]
    assert (paid["stage"], paid["amount"], paid["waived"]) == ("paid", "-2404.61", "0.01")
    assert market.account("Supplier", "balance") == (0,)
    assert market.ledger()["operator:rounding"] == Decimal("-0.01")


def test_an_escrow_that_has_the_kopiyka_pays_it(market):
    leave(market, "Supplier", "2404.61")
    market.wait_until(-1, "16:00")
    market.trade("Plant", "Supplier", 0.5, 4000.05)
    market.see_it_out()
    assert market.account("Supplier", "balance") == (0,)
    assert "operator:rounding" not in market.ledger()


@pytest.fixture
def short(tmp_path):
    """The supplier takes 10 MWh that it never bought, at 5,000: it owes 60,000 with VAT."""
    with scene(tmp_path) as market:
        market.wait_until(1)
        taken, nothing = [10] + [0] * 23, [0] * 24
        for who, injection, offtake in (("Plant", taken, nothing), ("Supplier", nothing, taken)):
            meter = {"participant": who, "zone": "UA-IPS"}
            reading = {**meter, "day": D, "injection": injection, "offtake": offtake}
            market.do("submit_meter_data", readings=[reading])
            market.do("set_metered", **meter, from_day=D, to_day=D)
        yield market


def test_money_that_is_stated_as_owed_cannot_be_withdrawn(short):
    short.do("deposit_cover", participant="Supplier", amount=5_000_000)
    short.wait_until(*STATED)
    assert short.account("Supplier", "owed", "available") == (60_000, FUNDS)
    assert short.refusal("withdraw", participant="Supplier", amount=940_000.01)
    short.do("withdraw", participant="Supplier", amount=940_000)
    required = Decimal(short.do("get_cover", participant="Supplier")["required"])
    spare = 5_000_000 - required - 60_000
    assert short.refusal("withdraw_cover", participant="Supplier", amount=str(spare + 1))
    short.do("withdraw_cover", participant="Supplier", amount=str(spare))


def buy_later(market, days_later, quantity):
    terms = {"side": "buy", "price": 992.39, "quantity": quantity}
    contract = f"UA-IPS:2027-01-{days_later - 9}:H24"
    market.ask("new_order", "Supplier", client_order_id=f"b{quantity}", contract=contract, **terms)
    return len(market.do("list_orders", "Supplier")["orders"])


def test_a_stated_debt_is_reserved_as_far_as_no_cover_backs_it(short):
    short.do("deposit_cover", participant="Supplier", amount=15_000)
    short.wait_until(*STATED)
    assert short.account("Supplier", "owed", "reserved") == (60_000, 45_000)
    short.do("deposit_cover", participant="Supplier", amount=40_000)
    assert short.account("Supplier", "owed", "reserved") == (60_000, 5_000)


def test_money_that_is_invoiced_cannot_be_traded_away(short):
    short.do("deposit_cover", participant="Supplier", amount=60_000)
    leave(short, "Supplier", 72_000)
    short.wait_until(INVOICED[0], "13:00")
    assert (buy_later(short, INVOICED[0], 9), buy_later(short, INVOICED[0], 2)) == (1, 2)
    short.wait_until(*INVOICED)
    assert short.deactivated() == [("b2", "money_owed")]
    assert short.account("Supplier", "reserved", "available") == (70_800, 1_200)
    assert (buy_later(short, INVOICED[0], 1.1), buy_later(short, INVOICED[0], 1)) == (2, 3)


def test_an_unpaid_invoice_takes_escrow_then_cover_and_the_rest_is_a_default(short):
    leave(short, "Supplier", 10_000)
    short.do("deposit_cover", participant="Supplier", amount=20_000)
    short.wait_until(*DUE)
    told = short.notices("Supplier", "monthly_invoice")[-1]
    assert (told["stage"], told["from_cover"], told["unpaid"]) == (
        "overdue",
        "20000.00",
        "30000.00",
    )
    (debtor,) = short.do("list_debtors")["debtors"]
    assert (debtor["participant"], debtor["unpaid"]) == ("Supplier", "30000.00")
    assert short.do("get_account", participant="Supplier")["barred"] == ["in_default"]
    ledger = short.ledger()
    assert (ledger["tso:shortfall"], ledger["tso:provision"]) == (-30_000, 30_000)
    line = {"counterparty": "Plant", "side": "buy", "contract": "UA-IPS:2027-01-25:H01"}
    contracts = [{**line, "quantity": 1}]
    assert short.refusal("register_bilaterals", "Supplier", contracts=contracts) == "in_default"
    offer = {"tender": 1, "unit": "G1", "price": 1, "quantity": 1}
    assert short.refusal("offer_reserve", "Supplier", **offer) == "in_default"

    short.wait_until(DUE[0] + 10)
    assert short.account("Plant", "balance") == (FUNDS + 60_000,)
    short.do("deposit", participant="Supplier", amount=29_000)
    (later,) = short.do("list_debtors")["debtors"]
    assert (later["since"], later["unpaid"]) == (debtor["since"], "1000.00")
    short.do("deposit_cover", participant="Supplier", amount=1_500)
    assert short.do("list_debtors")["debtors"] == []
    assert short.notices("Supplier", "monthly_invoice")[-1]["stage"] == "paid"
    assert "barred" not in short.do("get_account", participant="Supplier")
    ledger = short.ledger()
    assert ledger["cover:Supplier"] == 500 and "tso:shortfall" not in ledger


def test_a_correction_that_the_escrow_cannot_pay_is_a_default_on_the_operator(market):
    """The purchase costs 3,609.13, and the correction adds 1,200.00 with VAT."""
    leave(market, "Supplier", 4_000)
    market.wait_until(-1, "16:00")
    market.trade("Plant", "Supplier", 1)
    market.wait_until(1, "13:00")
    statement = {"participant": "Supplier", "day": D, "market": "intraday", "reason": "an error"}
    market.do("reissue_statement", adjustment=-1_000, **statement)
    assert market.account("Supplier", "owed") == (1_200,)
    assert market.refusal("withdraw", participant="Supplier", amount=0.01) == "insufficient_funds"
    assert market.see_it_out() == "settled"
    told = market.notices("Supplier", "invoice_notice")[-1]
    assert (told["stage"], told["amount"], told["overdue"]) == ("invoiced", "-4809.13", "809.13")
    assert market.account("Supplier", "balance") == (0,)
    assert market.ledger()["operator:shortfall"] == Decimal("-809.13")
    market.do("deposit", participant="Supplier", amount=1_000)
    assert market.notices("Supplier", "invoice_notice")[-1]["stage"] == "paid"
    assert market.account("Supplier", "balance", "owed") == (Decimal("190.87"), 0)

    market.site.broken_until_ns["compile_statements"] = NEVER
    market.do("reissue_statement", adjustment=0, **statement)
    assert (market.day()["state"], market.day()["deadline"]) == ("stating", on(14, "00:00"))
