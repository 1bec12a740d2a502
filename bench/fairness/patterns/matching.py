"""Short orders that make the kernel trade much, or look at much."""

import math
from collections.abc import Iterable

from msgspec.structs import replace

from bench.fairness import market
from bench.fairness.market import ABOVE_EVERY_ASK, ARENA, BEST_ASK, BEST_BID, BUYER, SELLER
from bench.fairness.member import Member, frame
from bench.fairness.scene import Pattern, Scene
from bench.load.script import Numbers
from wattbook.binary import Records
from wattbook.messages.orders import (
    ExecutionName,
    MassQuote,
    NewBasket,
    NewOrder,
    Quote,
)
from wattbook.units import KW_PER_MW, MAX_LEGS

# The largest order, of 10,000 MW, in lots.
MOST_LOTS = market.CALENDAR.rules.max_kw // market.LOT_KW
_LIMITS = market.CALENDAR.rules.limits.on_work
_MOST_SLICES, _MOST_TRADES = _LIMITS["iceberg_slices"], _LIMITS["trades_at_once"]
_UNFILLABLE_LOTS = 90_000
_QUOTES_AT_ONCE = MAX_LEGS // 2


def megawatts(lots: int) -> float:
    return lots * market.LOT_KW / KW_PER_MW


def buy(
    name: object, lots: int, execution: ExecutionName | None = "ioc", contract: str = ARENA
) -> NewOrder:
    return NewOrder(f"buy-{name}", contract, "buy", ABOVE_EVERY_ASK, megawatts(lots), execution)


def sweeps(name: object, lots: int) -> bytes:
    """A frame of buys for so many single lots. Each makes the most trades that an order may."""
    starts = range(0, lots, _MOST_TRADES)
    return frame([buy(f"{name}-{start}", min(lots - start, _MOST_TRADES)) for start in starts])


def low_bids(name: object, contracts: Iterable[str]) -> list[NewOrder]:
    return [
        NewOrder(f"bid-{name}-{number}", contract, "buy", BEST_BID, megawatts(1))
        for number, contract in enumerate(contracts)
    ]


async def rest_icebergs(scene: Scene, lots: int) -> None:
    """So many lots, in icebergs of 200 MW that show 0.1."""
    icebergs = market.sells(ARENA, market.one_price(math.ceil(lots / _MOST_SLICES)), _MOST_SLICES)
    icebergs["peak_kw"] = market.LOT_KW
    await scene.rest(SELLER, icebergs)


async def _buyer_and_seller(scene: Scene, *counted: str) -> Member:
    """The seller only listens, but the server must write its events too."""
    await scene.join(SELLER)
    return await scene.join(BUYER, "trade", *counted)


async def huge_icebergs(scene: Scene) -> None:
    lots = scene.size(MOST_LOTS)
    seller, buyer = await scene.join(SELLER), await scene.join(BUYER, "trade")
    iceberg = NewOrder("", ARENA, "sell", BEST_ASK, megawatts(lots), peak_quantity=megawatts(1))
    sells = frame([replace(iceberg, client_order_id=f"iceberg-{number}") for number in range(6)])
    buys = frame([buy(number, lots) for number in range(6)])
    # A rulebook may refuse so many slices.
    await scene.begin({"trade or refusal": 6})
    await seller.converse([sells])
    await buyer.converse([buys])


async def largest_allowed_icebergs(scene: Scene) -> None:
    """Each is 10,000 MW in peaks of 5, and each buy takes one whole."""
    count = scene.size(300)
    icebergs = market.sells(ARENA, market.one_price(count), MOST_LOTS)
    icebergs["peak_kw"] = MOST_LOTS // _MOST_SLICES * market.LOT_KW
    await scene.rest(SELLER, icebergs)
    buyer = await _buyer_and_seller(scene)
    buys = frame([buy(number, MOST_LOTS) for number in range(count)])
    await scene.begin({"trade": _MOST_SLICES})
    await buyer.converse([buys])


async def many_icebergs(scene: Scene) -> None:
    lots = scene.size(MOST_LOTS)
    await rest_icebergs(scene, 6 * lots)
    buyer = await _buyer_and_seller(scene)
    buys = frame([buy(number, lots) for number in range(6)])
    await scene.begin({"trade": 6 * min(lots, _MOST_TRADES)})
    await buyer.converse([buys])


async def _sweep(scene: Scene, prices: Numbers) -> None:
    await scene.rest(SELLER, market.sells(ARENA, prices))
    buyer = await _buyer_and_seller(scene)
    await scene.begin({"trade": len(prices)})
    await buyer.send([sweeps(0, len(prices))])


async def sweep_one_price(scene: Scene) -> None:
    await _sweep(scene, market.one_price(scene.size(MOST_LOTS)))


async def sweep_many_prices(scene: Scene) -> None:
    await _sweep(scene, market.distinct_prices(scene.size(MOST_LOTS)))


async def _fill_or_kill(scene: Scene, sells: Records) -> None:
    """The sells come to 6,000 MW at most."""
    await scene.rest(SELLER, sells)
    buyer = await scene.join(BUYER, "trade", "order_cancelled")
    orders = frame([buy(number, _UNFILLABLE_LOTS, "fok") for number in range(scene.size(4_000))])
    await scene.begin({"order_cancelled": 1})
    await buyer.converse([orders])


async def fok_one_price(scene: Scene) -> None:
    await _fill_or_kill(scene, market.sells(ARENA, market.one_price(scene.size(60_000))))


async def fok_many_prices(scene: Scene) -> None:
    await _fill_or_kill(scene, market.sells(ARENA, market.distinct_prices(scene.size(60_000))))


async def fok_icebergs(scene: Scene) -> None:
    """Each hides a second slice at another price, so a level's total does not tell enough."""
    icebergs = market.sells(ARENA, market.distinct_prices(scene.size(30_000)), lots=2)
    icebergs["peak_kw"], icebergs["peak_delta"] = market.LOT_KW, 1
    await _fill_or_kill(scene, icebergs)


async def fok_own_order(scene: Scene) -> None:
    """With the buyer's own sell the book holds enough, but matching would stop there."""
    prices = market.distinct_prices(scene.size(60_000))
    await scene.rest(BUYER, market.sells(ARENA, prices[-1:] + 1, MOST_LOTS))
    await _fill_or_kill(scene, market.sells(ARENA, prices))


async def unfillable_blocks(scene: Scene) -> None:
    """No number of blocks of two lots adds up to three."""
    prices = market.distinct_prices(scene.size(60_000))
    await scene.rest(SELLER, market.sells(market.BLOCK_BOOK, prices, lots=2))
    buyer = await scene.join(BUYER, "trade", "order_accepted")
    blocks = frame([buy(n, 3, None, market.BLOCK_BOOK) for n in range(scene.size(4_000))])
    await scene.begin({"order_accepted": 1})
    await buyer.converse([blocks])


async def unfillable_linked_baskets(scene: Scene) -> None:
    """The first leg could fill, from the whole of a deep book. The second finds nothing."""
    lots = scene.size(_MOST_TRADES)
    await scene.rest(SELLER, market.sells(ARENA, market.distinct_prices(lots)))
    buyer = await scene.join(BUYER, "trade", "basket_done", "order_cancelled")

    def basket(number: int) -> NewBasket:
        deep = buy(f"{number}-deep", lots, None)
        empty = buy(f"{number}-empty", 1, None, market.SIDE_BOOK)
        return NewBasket(f"basket-{number}", [deep, empty], "linked")

    baskets = frame([basket(number) for number in range(scene.size(2_000))])
    await scene.begin({"basket_done": 1, "order_cancelled": 2})
    await buyer.converse([baskets])


async def long_baskets(scene: Scene) -> None:
    """Every leg is in a book of its own. Half of the baskets rest, and half are killed."""
    buyer = await scene.join(BUYER, "basket_done", "order_accepted", "order_cancelled")
    contracts = market.block_contracts(MAX_LEGS)
    frames = [
        frame(
            NewBasket(f"basket-{n}", low_bids(n, contracts), "linked" if n % 2 else "all_or_none")
        )
        for n in range(scene.size(400))
    ]
    await scene.begin({"order_accepted": MAX_LEGS})
    await buyer.converse(frames)


async def million_trade_basket(scene: Scene) -> None:
    lots = scene.size(MOST_LOTS)
    await rest_icebergs(scene, 10 * lots)
    buyer = await _buyer_and_seller(scene, "basket_done", "order_cancelled")
    basket = frame(NewBasket("basket", [buy(leg, lots) for leg in range(10)], "all_or_none"))
    # A rulebook may refuse so many trades in one step.
    await scene.begin({"basket_done or refusal": 1, "trade or order_cancelled or refusal": 1})
    await buyer.send([basket])


def quotes(name: object, contracts: Iterable[str], ticks_away: int = 0) -> MassQuote:
    lot, away = megawatts(1), ticks_away / 100
    bid, ask = round(BEST_BID - away, 2), round(BEST_ASK + away, 2)
    return MassQuote(f"quote-{name}", [Quote(each, bid, lot, ask, lot) for each in contracts])


async def _stand_quotes(scene: Scene) -> None:
    """A mass quote replaces those in its contracts, so each of these names another contract."""
    maker = await scene.join(BUYER, "order_accepted")
    contracts = market.block_contracts(scene.size(_LIMITS["open_quotes_each"] // MAX_LEGS - 1))
    await maker.converse(frame(quotes(n, [c] * _QUOTES_AT_ONCE)) for n, c in enumerate(contracts))
    scene.require("order_accepted", len(contracts) * MAX_LEGS)


async def standing_quotes(scene: Scene) -> None:
    maker = await scene.join(BUYER, "mass_quote_done")
    requotes = frame([quotes(f"again-{n}", [ARENA]) for n in range(scene.size(4_000))])
    await scene.begin({"mass_quote_done": 1})
    await maker.converse([requotes])


PATTERNS = [
    Pattern(huge_icebergs),
    Pattern(largest_allowed_icebergs),
    Pattern(many_icebergs),
    Pattern(sweep_one_price),
    Pattern(sweep_many_prices),
    Pattern(fok_one_price),
    Pattern(fok_many_prices),
    Pattern(fok_icebergs),
    Pattern(fok_own_order),
    Pattern(unfillable_blocks),
    Pattern(unfillable_linked_baskets),
    Pattern(long_baskets),
    Pattern(million_trade_basket),
    Pattern(standing_quotes, stock=_stand_quotes),
]
