"""Much to tell: deep books, many readers, long histories, and readers that do not read."""

import asyncio
from itertools import cycle

from bench.fairness import market
from bench.fairness.market import ARENA, BUYER, CROWD_BOOK, EXTRAS, HOLDER, SELLER
from bench.fairness.member import frame
from bench.fairness.patterns.matching import MOST_LOTS, buy, quotes, sweeps
from bench.fairness.scene import Pattern, Scene
from gateway.public_feed import MAX_VIEWS
from wattbook.messages.market_data import Subscribe
from wattbook.messages.orders import CancelOrder, ListOrders
from wattbook.messages.session import Login

_RESUME_SECONDS = 0.1
_RESUMING_SESSIONS = 8
_LOTS_A_BUY = 1_000


async def deep_book_snapshots(scene: Scene) -> None:
    reader = await scene.join(BUYER, "book_snapshot", "book_update")
    requests = frame([Subscribe("book", [CROWD_BOOK])] * 20)
    await scene.begin({"book_snapshot": 1})
    await reader.converse([requests])


async def deep_book_views(scene: Scene) -> None:
    """Sessions with different intervals cannot share a stream."""
    readers = [await scene.join(BUYER, "book_snapshot") for _ in range(scene.size(100))]
    await scene.begin({"book_snapshot": 1})
    await asyncio.gather(
        *(
            reader.converse([frame(Subscribe("book", [CROWD_BOOK], interval_ms=interval_ms))])
            for reader, interval_ms in zip(readers, cycle(range(10, 10 + MAX_VIEWS)))
        )
    )


async def resubscribe_to_all(scene: Scene) -> None:
    reader = await scene.join(BUYER, "book_snapshot", "contract_status")
    channels = Subscribe("book", depth=100), Subscribe("status"), Subscribe("statistics")
    requests = frame(channels * scene.size(1_000))
    await scene.begin({"book_snapshot": 1})
    await reader.converse([requests])


async def views_during_quotes(scene: Scene) -> None:
    contracts = [ARENA, *market.block_contracts(249)]
    for number in range(scene.size(100)):
        reader = await scene.join(EXTRAS[number % len(EXTRAS)], "book_update")
        depth = 100 - number % (MAX_VIEWS * len(EXTRAS))
        await reader.ask(Subscribe("book", contracts, depth=depth))
    maker = await scene.join(BUYER, "mass_quote_done")
    frames = [frame(quotes(n, contracts, ticks_away=n)) for n in range(scene.size(200))]
    await scene.begin({"mass_quote_done": 1, "book_update": len(contracts)})
    # One at a time, so that each is published by itself.
    for each in frames:
        await maker.converse([each])


async def _rest_small_sells(scene: Scene) -> int:
    count = scene.size(MOST_LOTS)
    await scene.rest(SELLER, market.sells(ARENA, market.distinct_prices(count)))
    return count


async def tickers_during_sweep(scene: Scene) -> None:
    count, readers = await _rest_small_sells(scene), scene.size(50)
    for number in range(readers):
        reader = await scene.join(EXTRAS[number % len(EXTRAS)], "public_trade")
        await reader.ask(Subscribe("trades"))
        await reader.ask(Subscribe("statistics", [ARENA]))
        await reader.ask(Subscribe("book", [ARENA], depth=10))
    buyer = await scene.join(BUYER, "trade")
    await scene.begin({"trade": count, "public_trade": count})
    await buyer.send([sweeps(0, count)])
    await scene.counted("public_trade", count * readers)


async def deaf_sessions_during_sweep(scene: Scene) -> None:
    count = await _rest_small_sells(scene)
    for _ in range(scene.size(100)):
        (await scene.join(BUYER)).stop_reading()
    buyer = await scene.join(BUYER, "trade")
    await scene.begin({"trade": count})
    await buyer.send([sweeps(0, count)])
    await scene.linger()


async def deaf_subscribers(scene: Scene) -> None:
    """They ask for every trade and the whole book, and then read nothing."""
    count = await _rest_small_sells(scene)
    for number in range(scene.size(20)):
        reader = await scene.join(EXTRAS[number % len(EXTRAS)])
        await reader.converse([frame([Subscribe("trades"), Subscribe("book", [ARENA])])])
        reader.stop_reading()
    scene.require_no_refusal()
    buyer, each = await scene.join(BUYER, "trade"), min(count, _LOTS_A_BUY)
    buys = [frame(buy(number, each)) for number in range(count // each)]
    await scene.begin({"trade": len(buys) * each})
    # One at a time, so that each is published by itself.
    for order in buys:
        await buyer.converse([order])
    await scene.linger()


async def resume_from_zero(scene: Scene) -> None:
    """Once any history has come, each session leaves soon after its login is answered."""
    login = frame(Login(scene.tokens[HOLDER], resume_from=0))

    async def resume() -> None:
        session = await scene.connect("logged_in", "order_accepted")
        await session.send([login])
        await session.until(lambda: bool(session.last_text))
        await scene.counted("order_accepted", 1)
        await asyncio.sleep(_RESUME_SECONDS)
        session.close()

    async def again_and_again() -> None:
        for _ in range(scene.size(30)):
            await resume()

    await scene.begin({"logged_in": 1, "order_accepted": 1})
    await asyncio.gather(*(again_and_again() for _ in range(_RESUMING_SESSIONS)))


async def resume_whole_history(scene: Scene) -> None:
    sessions = [await scene.connect("order_accepted") for _ in range(_RESUMING_SESSIONS)]
    history = scene.crowd[HOLDER]
    await scene.begin({"order_accepted": history})
    for session in sessions:
        await session.send([frame(Login(scene.tokens[HOLDER], resume_from=0))])
    await scene.counted("order_accepted", history * len(sessions))


async def _never_read(scene: Scene, who: str, frames: list[bytes]) -> None:
    """Another session of the participant hears that the requests were carried out."""
    deaf = await scene.join(who)
    deaf.stop_reading()
    await scene.join(who, "order_cancelled")
    await scene.begin({"order_cancelled": 1})
    await deaf.send(frames)
    await scene.linger()


async def unread_orders(scene: Scene) -> None:
    frames = [
        frame([buy(f"{batch}-{n}", 1, contract=market.SIDE_BOOK) for n in range(5_000)])
        for batch in range(scene.size(60))
    ]
    await _never_read(scene, BUYER, frames)


async def unread_lists(scene: Scene) -> None:
    frames = [frame([CancelOrder(str(number)), ListOrders()]) for number in range(20)]
    await _never_read(scene, HOLDER, frames)


PATTERNS = [
    Pattern(deep_book_snapshots, quiet_book=CROWD_BOOK),
    Pattern(deep_book_views, quiet_book=CROWD_BOOK),
    Pattern(resubscribe_to_all),
    Pattern(views_during_quotes),
    Pattern(tickers_during_sweep),
    Pattern(deaf_sessions_during_sweep),
    Pattern(deaf_subscribers),
    Pattern(resume_from_zero),
    Pattern(resume_whole_history),
    Pattern(unread_orders),
    Pattern(unread_lists),
]
