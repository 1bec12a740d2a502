"""Limits and standing hold at all times, and in every market."""

from decimal import Decimal

import pytest

from tests.support.market import Market
from tests.support.site import DAY, contract, on, scene
from wattbook.messages.funds import SetSaleLimit
from wattbook.messages.orders import MassQuote, Quote
from wattbook.records import Event

D = str(DAY)


def limit(market, who, quantity, **more):
    market.do("set_sale_limit", participant=who, contract=contract(), quantity=quantity, **more)


def test_a_seller_whom_the_tso_refuses_sells_nothing_more_for_that_day(tmp_path):
    with scene(tmp_path, auction={"additional_minutes": 30}) as market:
        market.bid("Dealer", "sell", 3)
        market.wait_until(-1, "12:00")
        market.do("confirm_sales", day=D, participant="Dealer", confirmed=False)
        assert market.day()["state"] == "additional"
        assert market.bid("Dealer", "sell", 1) == "sales_unconfirmed"
        assert market.bid("Dealer", "buy", 1) is None
        market.wait_until(-1, "16:00")
        assert market.order("Dealer", "sell", 0.1) == "sale_limit_exceeded"
        limit(market, "Dealer", None)
        assert market.order("Dealer", "sell", 0.1, period="H24") == "sale_limit_exceeded"


@pytest.mark.parametrize(("by_the_tso", "left"), [(2, 2), (8, 6)])
def test_the_stricter_of_the_intraday_limit_and_the_auctions_stands(market, by_the_tso, left):
    limit(market, "Plant", by_the_tso)
    market.do("set_auction_sale_limit", participant="Plant", contract=contract(), quantity=10)
    market.bid_both_ways(4)
    market.wait_until(-1, "16:00")
    assert market.order("Plant", "sell", left + 0.1) == "sale_limit_exceeded"
    assert market.order("Plant", "sell", left) == "accepted"
    limit(market, "Plant", 20)
    assert market.order("Plant", "sell", 10) == "accepted"


def test_a_lower_sale_limit_deactivates_the_newest_orders_past_it(market):
    market.wait_until(-1, "16:00")
    for quantity, period in ((2, "H10"), (2, "H10"), (2, "H10-H11"), (2, "H10"), (9, "H11")):
        market.order("Plant", "sell", quantity, period=period)
    market.order("Plant", "buy", 1, 100)
    limit(market, "Plant", 8)
    assert market.deactivated() == []
    limit(market, "Plant", 4, effective_at=on(-1, "17:00"))
    market.wait_until(-1, "17:00")
    assert market.deactivated() == [("o4", "sale_limit"), ("o3", "sale_limit")]


def test_a_recalled_purchase_deactivates_the_sales_that_it_had_made_room_for(market):
    market.wait_until(-1, "16:00")
    limit(market, "Dealer", 1)
    market.trade("Plant", "Dealer", 5)
    for quantity in (1, 2, 3):
        assert market.order("Dealer", "sell", quantity, 5000) == "accepted"
    market.do("request_recall", trade_id=1)
    market.do("decide_recall", trade_id=1, approve=True)
    assert market.deactivated() == [("o5", "sale_limit"), ("o4", "sale_limit")]


def test_a_lower_trade_limit_deactivates_the_newest_orders_past_it(market):
    market.wait_until(-1, "16:00")
    market.trade("Plant", "Supplier", 1, 992.39)
    for period in ("H10", "H11", "H12"):
        market.order("Supplier", "buy", 1, 992.39, period)
    market.do("set_trade_limit", participant="Supplier", amount=3600)
    assert market.deactivated() == [("o5", "trade_limit")]
    market.do("set_trade_limit", participant="Supplier", amount=3599.99)
    assert market.deactivated()[1:] == [("o4", "trade_limit")]


def test_quotes_and_plain_orders_are_trimmed_by_age_together_and_in_slices():
    market = Market(limits={"orders_at_once": 3})
    for number in range(3):
        market.sell("ann", f"p{number}", 1, 5000)
        block = market.full_name(f"H10-H{11 + number}")
        market.send("ann", MassQuote(f"q{number}", [Quote(block, ask_price=5000, ask_quantity=1)]))
    from_number = len(market.exchange.entries)
    market.do(SetSaleLimit("ann", market.full_name("H10"), Decimal(1)))
    entries = market.exchange.entries[from_number:]
    assert sum(bool(entry.events) for entry in entries) > 1
    order_ids = [e.order_id for entry in entries for e in Event.each(entry.events)]
    assert order_ids == [6, 5, 4, 3, 2]
    market.verify()


def test_an_order_that_the_trimming_has_yet_to_reach_does_not_trade():
    market = Market(limits={"orders_at_once": 3})
    market.sell("ann", "oldest", 1, 4000)
    for number in range(20):
        market.buy("ann", f"b{number}", 1, 100, contract="H11")
    market.begin(SetSaleLimit("ann", market.full_name("H10"), Decimal(0)))
    assert market.book() == ([], [(4000, 1)])
    assert market.buy("bob", "b", 1, 4000) == ["accepted b", "deactivated oldest 1.0 sale_limit"]
    market.finish()
    market.verify()


def test_a_participant_barred_after_the_gate_is_left_out_of_the_result(market):
    market.bid_both_ways()
    market.bid("Dealer", "buy", 1, 2000, periods=[10])
    market.bid("Dealer", "sell", 1, 100, periods=[11])
    market.site.worker_delay_ns = 5 * 60 * 10**9
    market.wait_until(-1, "12:01")
    market.do("set_standing", participant="Dealer", imbalance_agreement=False)
    market.wait_until(-1, "12:10")
    assert len(market.sold_periods()) == 24
    assert market.notices("Dealer", "auction_result") == []
    rejected = market.notices("Dealer", "auction_order_rejected")
    assert [each["code"] for each in rejected] == ["no_imbalance_agreement"] * 2


def register(market, who, other, side, quantity):
    line = {"counterparty": other, "side": side, "contract": contract(), "quantity": quantity}
    return market.refusal("register_bilaterals", who, contracts=[line])


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_a_barred_participant_registers_no_contract_but_may_withdraw_one(market, side):
    assert register(market, "Supplier", "Plant", side, 5) is None
    market.do("set_standing", participant="Supplier", access=False)
    assert register(market, "Supplier", "Plant", side, 6) == "access_closed"
    assert register(market, "Supplier", "Dealer", side, 1) == "access_closed"
    assert register(market, "Supplier", "Plant", side, 0) is None


@pytest.mark.parametrize(("reinstated_at", "stands"), [("09:30", True), ("10:01", False)])
def test_a_contract_falls_if_a_party_is_barred_at_the_deadline(market, reinstated_at, stands):
    register(market, "Plant", "Supplier", "sell", 5)
    register(market, "Supplier", "Plant", "buy", 5)
    market.do("set_standing", participant="Supplier", access=False)
    market.wait_until(-1, reinstated_at)
    market.do("set_standing", participant="Supplier", access=True)
    market.wait_until(-1, "11:00")
    assert bool(market.do("get_positions", "Plant", day=D)["positions"]) == stands
    assert not market.notices("Plant", "bilaterals_checked")[0]["consistent"]


def test_the_requests_of_a_revoked_token_are_called_off(market):
    market.tokens["tso"] = market.do("issue_token", role="tso")["token_id"]
    later = {"contract": contract(), "quantity": 0, "effective_at": on(-1, "15:30")}
    market.do("set_sale_limit", "tso", participant="Plant", **later)
    market.do("set_sale_limit", participant="Dealer", **later)
    market.do("revoke_token", token_id=market.tokens["tso"])
    refusals = [each.get("refusal") for each in market.do("list_schedule")["requests"]]
    assert refusals == ["called off: its token was revoked", None]
    market.wait_until(-1, "16:00")
    assert market.order("Plant", "sell", 1) == "accepted"
    assert market.order("Dealer", "sell", 1) == "sale_limit_exceeded"
