"""The rulebook's limits on the work of one step, and how an older log takes them on."""

import shutil
from pathlib import Path

import msgspec
import pytest

from gateway.opening import rules_to_adopt
from gateway.verification import verify
from persistence.segments import FolderLog
from tests.support.market import Market, lines, rulebook
from tests.support.service import CONTRACT, exchange, new_order, raw_socket
from wattbook.errors import RefusedError
from wattbook.in_force import AdoptRules
from wattbook.messages.orders import MassQuote, NewBasket, NewOrder, Quote
from wattbook.messages.session import GetMarket
from wattbook.messages.session import Market as MarketReply
from wattbook.rulebook import WORK_LIMITS, as_first_released, load_rulebook

RELEASED = Path(__file__).parents[1] / "released"


def sells(market, count, contract="H10", who="ann"):
    market.run([(who, NewOrder(f"{contract}s{n}", contract, "sell", 50, 1)) for n in range(count)])


def trades(told):
    return sum(line.startswith("traded") for line in told) // 2


def test_an_iceberg_with_too_many_slices_is_told_the_least_peak():
    market = Market()
    assert market.sell("ann", "a", 10_000, 50, peak_quantity=4.9) == ["rejected a invalid_order"]
    assert market.refusal() == (
        "an iceberg has at most 2,000 slices; for this quantity, enter one with a peak_quantity "
        "of 5.0 MW or more (rule 3.5.4(4))"
    )
    assert market.sell("ann", "a", 10_000, 50, peak_quantity=5) == ["accepted a"]
    assert market.sell("ann", "b", 200, 50, peak_quantity=0.1) == ["accepted b"]
    assert market.modify("ann", "b", 200.1, 50) == ["rejected b invalid_order"]
    assert "peak_quantity of 0.2 MW" in market.refusal()


def test_an_iceberg_outlives_a_lower_limit_but_cannot_grow():
    market = Market()
    market.sell("ann", "a", 100, 50, peak_quantity=1)
    assert market.adopt(rulebook(limits={"iceberg_slices": 10})) == b""
    assert market.modify("ann", "a", 100, 51) == ["modified a"]
    assert market.modify("ann", "a", 101, 51) == ["rejected a invalid_order"]


def test_an_order_stops_at_the_most_trades_and_its_rest_is_cancelled():
    market = Market(limits={"trades_at_once": 2})
    sells(market, 6)
    assert market.buy("bob", "b", 3, 50) == [
        "accepted b",
        "traded H10s0 1.0 at 50.00, 0.0 left",
        "traded b 1.0 at 50.00, 2.0 left",
        "traded H10s1 1.0 at 50.00, 0.0 left",
        "traded b 1.0 at 50.00, 1.0 left",
        "cancelled b 1.0 match_limit",
    ]
    assert market.buy("bob", "c", 2, 50)[-1] == "traded c 1.0 at 50.00, 0.0 left"
    assert market.buy("bob", "d", 3, 50)[-1] == "traded d 1.0 at 50.00, 1.0 left"
    assert market.book() == ([(50, 1)], [])


def test_cancelling_ones_own_resting_orders_counts_as_trades():
    market = Market(limits={"trades_at_once": 2}, intraday={"self_trade": "cancel_resting"})
    sells(market, 3)
    assert market.buy("ann", "b", 1, 50) == [
        "accepted b",
        "cancelled H10s0 1.0 self_trade",
        "cancelled H10s1 1.0 self_trade",
        "cancelled b 1.0 match_limit",
    ]


@pytest.mark.parametrize(("contract", "execution"), [("H10", "fok"), ("H09-H12", "aon")])
def test_an_order_that_fills_whole_or_not_at_all_is_stopped_before_it_trades(contract, execution):
    market = Market(limits={"trades_at_once": 3})
    sells(market, 9, contract)
    assert market.buy("bob", "b", 4, 50, execution, contract) == [
        "accepted b",
        "cancelled b 4.0 match_limit",
    ]
    assert trades(market.buy("bob", "c", 3, 50, execution, contract)) == 3


def test_an_fok_counts_the_slices_that_come_before_a_large_order():
    market = Market(limits={"trades_at_once": 5})
    market.sell("ann", "ice", 9, 50, peak_quantity=1)
    market.sell("ann", "large", 100, 51)
    assert market.buy("bob", "b", 20, 51, "fok") == ["accepted b", "cancelled b 20.0 match_limit"]
    assert trades(market.buy("bob", "c", 3, 51, "fok")) == 3


def test_a_basket_shares_the_limit():
    market = Market(limits={"trades_at_once": 3})
    for contract in ("H10", "H11"):
        sells(market, 9, contract)

    def basket(name, mode, *quantities):
        legs = [NewOrder(f"{name}{n}", f"H1{n}", "buy", 50, q) for n, q in enumerate(quantities)]
        return market.send("bob", NewBasket(name, legs, mode))

    assert basket("a", "linked", 2, 2)[2:4] == [f"cancelled a{n} 2.0 match_limit" for n in (0, 1)]
    assert trades(basket("b", "linked", 2, 1)) == 3
    told = basket("c", "independent", 2, 2, 1)
    assert trades(told) == 3
    assert told[-3:-1] == ["cancelled c1 1.0 match_limit", "accepted c2"]


def test_a_participant_has_only_so_many_quotes():
    market = Market(limits={"open_quotes_each": 3})
    quotes = [Quote(contract, 10, 1, 90, 1) for contract in ("H10", "H11")]
    told = lines(market.run([("ann", MassQuote("q", quotes))]))
    assert told[2:4] == ["accepted q/1b", "rejected q/1a too_many_orders"]
    assert (
        market.send("ann", MassQuote("r", quotes[:1]))[-1] == "group_done r 2 accepted, 0 rejected"
    )
    assert market.sell("ann", "plain", 1, 95) == ["accepted plain"]


def test_a_limit_on_work_cannot_be_taken_away():
    with pytest.raises(RefusedError, match="limits on work"):
        Market().adopt(as_first_released(load_rulebook()))


def test_a_start_adopts_only_what_is_new():
    exchange, other = Market().exchange, rulebook(fee="1.00")
    assert rules_to_adopt(exchange) is rules_to_adopt(exchange, load_rulebook()) is None
    assert rules_to_adopt(exchange, other) == AdoptRules(other)


@pytest.mark.parametrize("market", ["cyprus", "georgia", "pool", "ukraine"])
def test_a_released_log_verifies(market, tmp_path):
    shutil.unpack_archive(RELEASED / "0.1.0" / market / "data.tar.xz", tmp_path, filter="data")
    assert verify(FolderLog(tmp_path)).entries > 10


async def test_a_released_log_beyond_every_limit_verifies_and_its_iceberg_trades_on(tmp_path):
    """Release 0.1.0 wrote it. Its operator set the fee to 1.00. Seller cancelled 10,050 orders at
    once, and offered 5,000 MW in peaks of 0.1, of which Buyer took 2,010 MW with one order."""
    data = tmp_path / "data"
    shutil.unpack_archive(RELEASED / "beyond_the_limits.tar.xz", data, filter="data")
    assert verify(FolderLog(data)).trades == 20_100
    async with exchange(tmp_path, new_operator_token=True) as service:
        market = await service.operator.ask(GetMarket(), MarketReply)
        assert (market.rules.fee, market.work_limits) == (1, WORK_LIMITS)
        assert msgspec.to_builtins(market.rules.limits).keys().isdisjoint(WORK_LIMITS)
        async with raw_socket(service.url, await service.add_trader("Late")) as late:
            heard = await late.tell(new_order("b", "buy", 50, 0.3, CONTRACT))
            assert [each["type"] for each in heard] == ["order_accepted", *["trade"] * 3]
            again = new_order("s", "sell", 60, 5000, CONTRACT, peak_quantity=0.1)
            assert "2.5 MW" in (await late.ask(again))["message"]
        assert rules_to_adopt(service.server.exchange, load_rulebook()) is None
    assert verify(FolderLog(data)).trades == 20_103
