"""Lists come by the page, at a cost that follows the page, while the market moves."""

from random import Random

import pytest

from engine.state import TAPE_LENGTH
from tests.support.market import Market, rulebook
from wattbook.errors import InputError
from wattbook.messages.market_data import ListContracts, ListTrades
from wattbook.messages.orders import CancelOrder, ListOrders, MassQuote, NewOrder, Quote
from wattbook.messages.recalls import DecideRecall, ListRecalls, RequestRecall
from wattbook.records import Side
from wattbook.segments import Stamp


def ask(exchange, query):
    return exchange.answer(query, Stamp(exchange.time_ns, 1, 0))


def pages(exchange, kind, field, limit, **more):
    cursor = None
    while True:
        page = ask(exchange, kind(limit=limit, cursor=cursor, **more))
        yield getattr(page, field)
        if (cursor := page.next_cursor) is None:
            return


def assert_pages_make_the_whole(exchange, kind, field, limit, **more):
    whole = getattr(ask(exchange, kind(**more)), field)
    parts = [whole[start : start + limit] for start in range(0, len(whole), limit)]
    assert list(pages(exchange, kind, field, limit, **more)) == parts
    return whole


def sells(numbers, who="ann"):
    return [(who, NewOrder(str(n), "H10", "sell", 50, 0.1)) for n in numbers]


@pytest.mark.parametrize("limit", [7, 1000, 1500])
def test_orders_and_quotes_come_oldest_first(limit):
    random, market, names = Random(limit), Market(), []
    for turn in range(10):
        market.run(sells(numbers := range(300 * turn, 300 * turn + 300)) + sells([turn], "bob"))
        market.send("ann", MassQuote(f"q{turn}", [Quote(f"H{turn + 11}", 10, 1)] * 200))
        names += [*map(str, numbers), *(f"q{turn}/{n}b" for n in range(200))]
    gone = set(random.sample(names, 2000))
    market.run([("ann", CancelOrder(name)) for name in sorted(gone)])
    for exchange in (market.exchange, market.recovered(), market.restored()):
        whole = assert_pages_make_the_whole(exchange, ListOrders, "orders", limit)
        assert [order.client_order_id for order in whole] == [n for n in names if n not in gone]


def test_a_list_of_orders_goes_on_after_its_place_has_gone_and_leaves_out_new_orders():
    market = Market()
    market.run(sells(range(3000)))
    rows = market.exchange.begin_answer(ListOrders(), Stamp(0, 1, 0))
    market.run([("ann", CancelOrder(str(n))) for n in range(900, 2500)] + sells(["new"]))
    reply = rows.collect()
    assert [int(each.client_order_id) for each in reply.orders] == [
        *range(1001),
        *range(2500, 3000),
    ]
    assert reply.last_seq == 3000


def test_a_late_page_of_orders_is_found_by_signposts():
    market = Market()
    for start in range(0, 120_000, 60_000):
        market.run(sells(range(start, start + 60_000)))
    page = ask(market.exchange, ListOrders(limit=2, cursor="119000"))
    assert ([each.order_id for each in page.orders], page.next_cursor) == (
        [119_000, 119_001],
        "119002",
    )
    assert 0 < market.core.run.seek_steps < 3000


def test_contracts_come_in_order_of_delivery_while_gates_close():
    market = Market()
    whole = assert_pages_make_the_whole(market.restored(), ListContracts, "contracts", 5)
    assert len(whole) == len(market.exchange.intraday.state.listed)
    assert whole == sorted(whole, key=lambda each: (each.delivery_start, each.contract_id))
    in_zone = assert_pages_make_the_whole(
        market.exchange, ListContracts, "contracts", 4, zone="UA-BEI"
    )
    assert in_zone == [each for each in whole if each.contract.startswith("UA-BEI")]
    paging = pages(market.exchange, ListContracts, "contracts", 2)
    assert next(paging) == whole[:2]
    market.wait_until(whole[5].closes_at.isoformat())
    assert next(paging) == whole[6:8]


def test_recalls_come_in_the_order_of_asking():
    market = Market()
    market.run(sells(range(5)))
    market.buy("bob", "b", 0.5, 50)
    for trade_id in (4, 2, 5, 1):
        market.do(RequestRecall(trade_id), "ann")
    market.do(DecideRecall(2, approve=True))
    for exchange in (market.exchange, market.restored()):
        whole = assert_pages_make_the_whole(exchange, ListRecalls, "recalls", 2)
        assert [recall.trade_id for recall in whole] == [4, 5, 1]


def test_the_latest_trades_are_found_round_the_end_of_the_tape():
    market = Market(intraday={"self_trade": "allow"}, limits={"iceberg_slices": 8192})
    for turn in range(TAPE_LENGTH // 8192):
        iceberg = NewOrder(f"s{turn}", "H10", "sell", 50, 819.2, peak_quantity=0.1)
        market.run([("bob", iceberg), ("cat", NewOrder(f"b{turn}", "H10", "buy", 50, 819.2))])
    market.run(sells(range(3)))
    market.buy("ann", "own", 0.3, 50)
    whole = assert_pages_make_the_whole(market.exchange, ListTrades, "trades", 99)
    assert [each.trade_id for each in whole] == [*range(TAPE_LENGTH - 496, TAPE_LENGTH + 4)]
    own = assert_pages_make_the_whole(market.exchange, ListTrades, "trades", 3, own=True)
    assert [(each.trade_id - TAPE_LENGTH, each.side) for each in own] == [
        (number, side) for number in (1, 2, 3) for side in ("buy", "sell")
    ]


@pytest.mark.parametrize("kind", [ListOrders, ListContracts, ListRecalls, ListTrades])
def test_a_cursor_that_no_page_gave_is_refused(kind):
    with pytest.raises(InputError, match="next_cursor"):
        ask(Market().exchange, kind(cursor="last"))


def test_levels_can_be_read_on_from_a_price():
    market = Market()
    market.run([("ann", NewOrder(str(n), "H10", "sell", 50 + n, 1)) for n in range(0, 400, 2)])
    engine = market.exchange.engine
    row = engine.book_row(market.key("H10"))
    whole = engine.levels(row, Side.SELL)
    for price in range(4900, 45_100, 100):
        beyond = [level for level in whole if level[0] > price]
        assert engine.levels(row, Side.SELL, 3, price) == beyond[:3]


def test_orders_stay_when_their_tables_grow():
    market = Market(limits={"open_orders": 60_000})
    market.run(sells(range(60_000)))
    before = market.exchange.engine.orders_of(0)
    for room in (70_000, 80_000):
        market.adopt(rulebook(limits={"open_orders": room}))
        assert market.exchange.engine.orders_of(0) == before
