from engine.state import TAPE_LENGTH
from engine.statistics import summary
from tests.support.market import Market
from wattbook.messages.orders import NewOrder
from wattbook.messages.recalls import DecideRecall, RequestRecall


def test_a_recall_keeps_the_prices_of_trades_that_have_left_the_tape():
    market = Market("europe", limits={"iceberg_slices": 50_000, "trades_at_once": 50_000})

    def trade(price):
        market.sell("ann", f"s{price}", 1, price)
        market.buy("bob", f"b{price}", 1, price)

    for price in (70, 30, 50):
        trade(price)
    for start in range(0, TAPE_LENGTH, 50_000):
        quantity = min(50_000, TAPE_LENGTH - start) / 10
        iceberg = NewOrder(f"s{start}.", "H11", "sell", 1, quantity, peak_quantity=0.1)
        market.run([("ann", iceberg), ("bob", NewOrder(f"b{start}.", "H11", "buy", 1, quantity))])
    trade(90)
    assert summary(market.exchange.engine, market.key("H10")) == (4, 4000, 9000, 9000, 3000, 6000)
    market.do(RequestRecall(TAPE_LENGTH + 4), "bob")
    market.do(DecideRecall(TAPE_LENGTH + 4, approve=True))
    for exchange in (market.exchange, market.recovered(), market.restored()):
        assert summary(exchange.engine, market.key("H10")) == (3, 3000, 5000, 7000, 3000, 5000)
