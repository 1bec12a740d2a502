"""Escrow accounts. See `office.py` for the fee and VAT."""

from decimal import Decimal

import pytest

from risk.accounts import CARRY
from risk.funds import Charged, EscrowHeld, EscrowMoved, EscrowSettled, OwedSet, Taken
from tests.money.office import ANN, Office, exact
from wattbook.messages.control import ChangeRules
from wattbook.messages.funds import (
    Deposit,
    GetAccount,
    ReinstateParticipant,
    SetStanding,
    SetTradeLimit,
    SuspendParticipant,
    Withdraw,
)
from wattbook.messages.settlement import GetLedger
from wattbook.units import MAX_BALANCE, MONEY_SCALE

COLUMNS = "balance", "reserved", "available", "receivable"


def units(amount):
    """Of an amount before VAT."""
    return amount * MONEY_SCALE


def busy_account():
    """With VAT, of Ann's 10,000:

    |          | spent | earned | reserved |
    | intraday | 1,212 |    600 |    2,400 |
    | auction  |   360 |     60 |      120 |
    """
    office = Office()
    office.trade("bob", "ann", 1, 990)
    office.trade("ann", "bob", 1, 500)
    office.buy("ann", "rests", 2, 990)
    office.exchange.funds.charged(Charged(ANN, units(300), units(50)))
    office.exchange.funds.held(EscrowHeld(ANN, units(100)))
    return office


def test_an_account_sums_both_markets():
    office = busy_account()
    assert office.figures("ann", *COLUMNS) == (8428, 2520, 5908, 660)
    assert office.ask(GetAccount(), "ann") == office.account("ann")
    # 5,908 with VAT is 4,923.33... without.
    assert office.exchange.funds.free_units(ANN) == units(5908) * 5 // 6


def test_all_that_is_available_can_be_withdrawn_and_not_a_kopiyka_more():
    office = busy_account()
    refusal = office.refused(Withdraw("ann", Decimal("5908.01")))
    assert (refusal.code, refusal.rule) == ("insufficient_funds", "3.5.4(5)")
    assert refusal.message == "only 5,908.00 UAH is free"
    office.do(Withdraw("ann", Decimal(5908)))
    assert office.figures("ann", *COLUMNS) == (2520, 2520, 0, 660)
    assert office.exchange.funds.free_units(ANN) == 0


def test_a_debt_is_reserved_and_one_that_cover_secures_only_cannot_be_withdrawn():
    office = Office()
    office.exchange.funds.owed_set(OwedSet(ANN, *exact(4000, 500)))
    assert office.figures("ann", "reserved", "available", "owed") == (4000, 6000, 4500)
    assert office.exchange.funds.free_units(ANN) == units(5000)
    refusal = office.refused(Withdraw("ann", Decimal("5500.01")))
    assert refusal.message == "only 5,500.00 UAH is free, since 4,500.00 is owed"
    assert refusal.rule == "Market Design 11.7"
    assert office.code(Withdraw("ann", Decimal(5500))) == "ok"


@pytest.mark.parametrize(("paid", "shown"), [(9000, (1000, 1000, 0)), (10_500, (-500, 0, -500))])
def test_a_debt_reserves_no_more_than_the_balance(paid, shown):
    office = Office()
    office.exchange.funds.settled(EscrowSettled(ANN, Decimal(-paid), []))
    office.exchange.funds.owed_set(OwedSet(ANN, *exact(4000, 0)))
    assert office.figures("ann", "balance", "reserved", "available") == shown


def test_a_payment_replaces_what_its_trades_took():
    """Intraday she pays 1,212 - 600 = 612, and for the auction 360 - 60 = 300."""
    office = busy_account()
    intraday = Taken(True, spent=units(1010), earned=units(500), fees=units(20))
    office.exchange.funds.settled(EscrowSettled(ANN, Decimal(-612), [intraday]))
    assert office.figures("ann", *COLUMNS) == (9028, 2520, 6508, 60)
    assert office.core.accounts[ANN].fees == 0
    auction = Taken(False, spent=units(300), earned=units(50))
    office.exchange.funds.settled(EscrowSettled(ANN, Decimal(-300), [auction]))
    assert office.figures("ann", *COLUMNS) == (9088, 2520, 6568, 0)
    assert office.exchange.funds.free_units(ANN) == units(6568) * 5 // 6


def test_each_change_in_the_auction_moves_what_is_free_at_once():
    funds = Office(escrow=1200).exchange.funds
    funds.held(EscrowHeld(ANN, units(100)))
    assert funds.free_units(ANN) == units(900)
    funds.charged(Charged(ANN, units(300), units(50)))
    assert funds.free_units(ANN) == units(600)


def test_sales_beyond_64_bits_are_shown_and_paid_exactly():
    office = Office(vat_percent=0)
    office.core.accounts[ANN].earned_carries, office.core.accounts[ANN].earned = 5, 7
    assert office.account("ann").receivable * MONEY_SCALE == 5 * CARRY + 7
    paid = Taken(True, earned=4 * CARRY + 8)
    office.exchange.funds.settled(EscrowSettled(ANN, Decimal(0), [paid]))
    assert office.account("ann").receivable * MONEY_SCALE == CARRY - 1


@pytest.mark.parametrize("sign", [1, -1])
def test_the_kernel_sees_no_more_than_the_largest_balance(sign):
    funds = Office(vat_percent=0).exchange.funds
    funds.moved(EscrowMoved(ANN, sign * 3 * MAX_BALANCE))
    assert funds.free_units(ANN) == sign * units(MAX_BALANCE)


def test_a_deposit_is_whole_kopiykas_up_to_the_largest_balance():
    office = Office(escrow=0)
    for amount in exact(0, -5, "1.005", MAX_BALANCE + 1):
        assert office.code(Deposit("ann", amount)) == "invalid"
    assert office.code(Deposit("bob", MAX_BALANCE)) == "ok"
    assert office.code(Deposit("bob", Decimal("0.01"))) == "invalid"
    assert office.code(Deposit("ann", Decimal("0.01"))) == "ok"
    assert office.code(SetTradeLimit("ann", MAX_BALANCE + 1)) == "invalid"


def test_a_new_account_has_no_money_and_no_trade_limit():
    office = Office(escrow=0)
    assert office.figures("ann", "balance", "trade_limit", "barred") == (0, None, [])
    assert office.buy("ann", "b", 1, 990) == ["rejected b insufficient_funds"]
    assert office.core.accounts[ANN].trade_limit >= units(MAX_BALANCE)


def test_a_trade_limit_counts_with_vat_until_it_is_lifted():
    office = Office()
    office.do(SetTradeLimit("ann", Decimal(0)))
    office.do(SetTradeLimit("ann", Decimal(1200)))
    assert office.account("ann").trade_limit == 1200
    assert office.buy("ann", "a", 1, 990.01) == ["rejected a trade_limit_exceeded"]
    assert office.buy("ann", "b", 1, 990) == ["accepted b"]
    office.do(SetTradeLimit("ann"))
    assert office.buy("ann", "c", 5, 990) == ["accepted c"]


def test_each_condition_of_standing_is_set_by_itself():
    office = Office()
    office.do(SetStanding("ann", imbalance_agreement=False, market_agreement=False))
    office.do(SuspendParticipant("ann"))
    barred = ["no_imbalance_agreement", "access_closed", "no_market_agreement"]
    assert office.account("ann").barred == barred
    office.do(SetStanding("ann", market_agreement=True))
    office.do(ReinstateParticipant("ann"))
    assert office.account("ann").barred == ["no_imbalance_agreement"]


@pytest.mark.parametrize("field", ["spent", "earned", "earned_carries", "reserved"])
def test_vat_cannot_change_under_intraday_money(field):
    office = Office()
    setattr(office.core.accounts[ANN], field, 1)
    assert office.code(ChangeRules(changes={"vat_percent": 25})) == "incompatible_rules"
    assert office.code(ChangeRules(fee=Decimal(5))) == "ok"


@pytest.mark.parametrize("field", ["held", "spent", "earned"])
def test_vat_cannot_change_under_auction_money(field):
    office = Office()
    setattr(office.exchange.funds.state.escrows[ANN], field, 1)
    assert office.code(ChangeRules(changes={"vat_percent": 25})) == "incompatible_rules"


def test_a_new_vat_rate_changes_what_the_escrow_buys():
    office = Office(escrow=6000)
    office.restart()
    for percent, before_vat in ((25, 4800), (20, 5000)):
        office.do(ChangeRules(changes={"vat_percent": percent}))
        assert office.exchange.funds.free_units(ANN) == units(before_vat)


def test_deposits_and_withdrawals_are_posted_against_the_bank():
    office = Office(escrow=0)
    office.do(Deposit("ann", Decimal(100)))
    office.do(Withdraw("ann", Decimal("0.01")))
    office.do(Deposit("bob", Decimal(5)))
    office.restart()
    books = {"escrow:ann": "99.99", "escrow:bob": "5.00", "operator:bank": "-104.99"}
    assert office.ledger() == books
    assert office.ask(GetLedger(), "bob").balances == {"escrow:bob": 5}
