"""An order that must fill whole, and cannot, learns so from totals."""

from collections import Counter
from random import Random

import pytest

from tests.support.market import Market, lines
from wattbook.messages.orders import CancelOrder, MassCancel, NewBasket, NewOrder
from wattbook.records import Event, Happened

BLOCK = "H09-H12"


def rest(market, count, price_of, quantity=0.1, contract="H10", **more):
    orders = (
        NewOrder(f"{contract}s{n}", contract, "sell", price_of(n), quantity, **more)
        for n in range(count)
    )
    market.run([("ann", order) for order in orders])


def own_price(number):
    return 100 + number / 100


def visits(market):
    return market.exchange.engine.work - len(market.exchange.entries[-1].events) // Event.size


@pytest.mark.parametrize(
    ("price_of", "terms", "limit", "quantity"),
    [
        (lambda n: 100, {}, 100, 9000),
        (own_price, {}, 5000, 9000),
        (own_price, {}, own_price(29_999), 3000.1),
        (own_price, {"quantity": 0.3, "peak_quantity": 0.1}, own_price(29_999), 9000.1),
        (own_price, {"contract": BLOCK}, own_price(29_999), 3000.1),
    ],
)
def test_an_fok_beyond_all_that_is_offered_reads_a_few_nodes(price_of, terms, limit, quantity):
    market, contract = Market(escrow=10**12), terms.get("contract", "H10")
    rest(market, 60_000, price_of, **terms)
    market.buy("bob", "first", quantity, limit, "fok", contract)
    assert visits(market) < 60_000 / 14
    for number in range(20):
        market.cancel("ann", f"{contract}s{number * 3000}")
        assert market.buy("bob", f"b{number}", quantity, limit, "fok", contract) == [
            f"accepted b{number}",
            f"cancelled b{number} {quantity:.1f} fok_killed",
        ]
        assert visits(market) <= 8


def test_totals_are_worked_out_only_as_far_as_the_order_needs():
    market = Market(limits={"trades_at_once": 10})
    rest(market, 60_000, own_price)
    assert market.buy("bob", "b", 20, 5000, "fok")[1] == "cancelled b 20.0 match_limit"
    assert visits(market) < 40


def test_a_linked_basket_walks_no_book_if_one_leg_cannot_fill():
    market = Market()
    rest(market, 5000, lambda n: 100)
    legs = [NewOrder("a", "H10", "buy", 100, 500), NewOrder("b", "H11", "buy", 100, 1)]
    assert market.send("bob", NewBasket("k", legs, "linked"))[2:4] == [
        "cancelled a 500.0 fok_killed",
        "cancelled b 1.0 fok_killed",
    ]
    assert visits(market) == 0


@pytest.mark.parametrize("quantity", [0.2, 90.1])
def test_a_block_that_no_sizes_can_make_up_reads_no_other(quantity):
    market = Market()
    rest(market, 5000, lambda n: 100, 0.4, BLOCK)
    market.sell("ann", "larger", 0.6, 100, contract=BLOCK)
    assert market.buy("bob", "b", quantity, 100, contract=BLOCK) == ["accepted b"]
    assert visits(market) == 0


def test_a_walk_that_totals_cannot_spare_is_counted_and_has_an_end():
    market = Market(limits={"trades_at_once": 100})
    rest(market, 300, lambda n: 100, 0.2, BLOCK)
    market.sell("ann", "odd", 0.5, 100, contract=BLOCK)
    assert market.buy("bob", "b", 0.3, 100, contract=BLOCK) == ["accepted b"]
    assert visits(market) == 301
    market.run([("cat", NewOrder(str(n), BLOCK, "sell", 101, 0.2)) for n in range(300)])
    assert market.buy("bob", "c", 0.3, 101, contract=BLOCK)[1] == "cancelled c 0.3 match_limit"
    assert visits(market) == 400


@pytest.mark.parametrize("seed", range(3))
def test_totals_stay_exact_while_the_tree_grows_and_shrinks(seed):
    """An FOK for all within its limit finds too many orders; one for a tick more, too few."""
    random, market = Random(seed), Market(limits={"trades_at_once": 1}, escrow=10**12)
    resting, outcomes = {}, Counter()
    for turn in range(120):
        requests = []
        for number in range(random.randrange(200) if turn % 60 < 35 else 0):
            name, price, lots = f"{turn}.{number}", random.randint(100, 9000), random.randint(1, 4)
            resting[name] = price, lots
            requests.append(NewOrder(name, "H10", "sell", price, lots / 10, peak_quantity=0.1))
        low = random.randint(100, 9000)
        for name, (price, _) in list(resting.items()):
            if low <= price < low + (100 if turn % 60 < 35 else 1500):
                del resting[name]
                requests.append(CancelOrder(name))
        market.run([("ann", request) for request in requests])
        limit = random.choice([price for price, _ in resting.values()] or [100])
        within = [lots for price, lots in resting.values() if price <= limit]
        if len(within) > 1:
            for more, reason in ((0, "match_limit"), (1, "fok_killed")):
                told = market.buy("bob", f"b{turn}.{more}", (sum(within) + more) / 10, limit, "fok")
                assert told[-1].endswith(reason)
                outcomes[reason] += 1
    assert outcomes["fok_killed"] > 90


@pytest.mark.parametrize("policy", ["cancel_incoming", "cancel_resting", "allow"])
def test_an_fok_never_fills_in_part_whatever_the_limit_on_trades(policy):
    random, outcomes = Random(policy), Counter()
    market = Market(limits={"trades_at_once": 6}, intraday={"self_trade": policy})
    for number in range(3000):
        who, lots = random.choice(["ann", "ann", "cat", "bob"]), random.randint(1, 12)
        terms = {"peak_quantity": random.randint(1, lots), "peak_price_delta": random.randint(0, 2)}
        market.sell(who, f"s{number}", lots, random.randint(50, 56), **random.choice([{}, terms]))
        order = NewOrder(
            f"b{number}", "H10", "buy", random.randint(50, 70), random.randint(1, 30), "fok"
        )
        events = market.run([("bob", order)])
        happened = Event.array(events)["happened"]
        last = lines(events)[-1]
        if (happened == Happened.TRADED).any():
            assert not any(line.startswith("cancelled b") for line in lines(events))
        else:
            outcomes[last.split()[-1]] += 1
        if number % 20 == 0:
            market.do(MassCancel())
    assert outcomes.keys() == {"fok_killed", "match_limit"}
