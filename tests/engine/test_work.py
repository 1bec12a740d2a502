"""The kernel counts its work, stops when a budget is spent, and says who caused how much."""

from random import Random

from engine.state import LevelChange
from tests.support.market import Market, lines
from wattbook.messages.orders import CancelOrder, MassQuote, NewBasket, NewOrder, Quote
from wattbook.records import Action, Command

ANN, BOB, CAT = range(3)


def sells(count, who="ann"):
    return [(who, NewOrder(f"s{n}", "H10", "sell", 50, 0.1)) for n in range(count)]


def test_a_batch_stops_after_the_step_that_spends_its_budget():
    market = Market()
    market.run(sells(30))
    buys = market.pack([("bob", NewOrder(f"b{n}", "H10", "buy", 50, 0.5)) for n in range(6)])
    exchange = market.exchange
    for budget, steps in ((0, 1), (11, 1), (12, 2), (1000, 2)):
        entry = exchange.trade(buys, exchange.time_ns, budget)
        assert entry.commands == buys[: steps * Command.size]
        assert (exchange.engine.work, exchange.engine.bills) == (11 * steps, {BOB: 7 * steps})
        buys = buys[len(entry.commands) :]
    assert market.book() == ([], [])
    market.verify()


def test_a_budget_holds_over_several_rounds():
    market = Market()
    entry = market.exchange.trade(market.pack(sells(20_000)), market.exchange.time_ns, 17_000)
    assert len(entry.commands) // Command.size == market.exchange.engine.work == 17_000
    assert lines(entry.events) == [f"accepted s{n}" for n in range(17_000)]


def test_a_basket_is_one_step_and_each_leg_has_its_free_work():
    market = Market()
    market.run(sells(30))
    legs = [NewOrder(f"b{n}", "H10", "buy", 50, 0.3) for n in range(5)]
    commands = market.pack([("bob", NewBasket("b", legs)), ("cat", CancelOrder("x"))])
    entry = market.exchange.trade(commands, market.exchange.time_ns, 1)
    assert len(entry.commands) == 6 * Command.size
    assert market.exchange.engine.bills == {BOB: 5 * 7 + 1 - 6 * 4}


def test_ordinary_orders_are_not_billed_and_bills_last_one_run():
    market = Market()
    market.run(sells(9))
    market.buy("bob", "large", 0.5, 50)
    market.run([("cat", NewOrder("b", "H10", "buy", 50, 0.1)), ("ann", CancelOrder("s8"))])
    assert (market.exchange.engine.work, market.exchange.engine.bills) == (4, {})


def test_a_mass_quote_pays_for_the_quotes_that_it_passes():
    market = Market()
    for number in range(12):
        market.send("ann", MassQuote(f"q{number}", [Quote(f"H{number + 1}", 10, 1, 90, 1)] * 250))
    market.send("ann", MassQuote("last", [Quote("H20", 10, 1)]))
    assert market.exchange.engine.bills[ANN] > 4900


def test_a_run_of_changes_to_one_level_leaves_one_record():
    market = Market()
    market.run([*sells(50), ("ann", NewOrder("far", "H10", "sell", 51, 1))])
    market.exchange.engine.book(market.key("H10")).watched = 1
    market.buy("bob", "b", 5.2, 51)
    changes = LevelChange.array(market.exchange.engine.take_level_changes())
    assert changes[["merit", "shown_kw"]].tolist() == [(-5000, 0), (-5100, 800)]


def test_ids_come_and_go_while_their_index_doubles(monkeypatch):
    monkeypatch.setattr("engine.engine._SMALLEST_INDEX", 64)
    monkeypatch.setattr("engine.engine._PLACES_AN_ID", 16)
    random, market = Random(1), Market(limits={"remembered_ids": 20})
    engine, resting, closed, midway = market.exchange.engine, [], [], 0
    for number in range(3000):
        assert market.sell("ann", str(number), 0.1, 50) == [f"accepted {number}"]
        resting.append(str(number))
        if random.random() < 0.5:
            closed.append(resting.pop(random.randrange(len(resting))))
            market.cancel("ann", closed[-1])
        midway += market.core.growth.copied > 0
        assert (market.core.id_index.array["row"] != 0).sum() == market.core.counters.indexed_ids
    assert midway > 50
    assert all(engine.is_open(ANN, order.encode()) for order in resting)
    assert not any(engine.is_open(ANN, order.encode()) for order in closed)
    assert not engine.is_open(BOB, resting[0].encode())
    assert market.sell("ann", closed[-20], 0.1, 50) == [f"rejected {closed[-20]} duplicate_order"]
    assert market.sell("ann", closed[-21], 0.1, 50) == [f"accepted {closed[-21]}"]


def test_an_order_for_a_contract_without_a_book_counts_the_look_in_the_calendar():
    market = Market()
    order = Command.new(action=Action.NEW, contract=1, client_id=b"a", participant=BOB)
    entry = market.exchange.trade(bytes(order) * 10, market.exchange.time_ns, budget=32)
    assert (len(entry.commands) // Command.size, market.exchange.engine.bills) == (2, {BOB: 24})
