"""Floods of frames: the smallest, the largest and the wrong."""

import asyncio
from collections.abc import Sequence

import numpy as np
from websockets.frames import Frame, Opcode

from bench.fairness import market
from bench.fairness.market import ARENA, BUYER, SIDE_BOOK
from bench.fairness.member import Member, frame
from bench.fairness.patterns.matching import buy
from bench.fairness.scene import Pattern, Scene
from bench.load.wire import masked
from gateway.settings import Guards
from wattbook.binary import SUBPROTOCOL
from wattbook.contracts import DAY_SHIFT
from wattbook.log import encode
from wattbook.messages.funds import GetAccount
from wattbook.messages.orders import NewOrder
from wattbook.messages.session import Login

_SESSIONS = 8
_A_WRITE = 10_000
_ORDERS_A_FRAME = 6_500
_DAYS_AHEAD = 10
_BAD_MESSAGES = frame([{"type": "new_order"}] * Guards.frame_messages)


async def _flood(
    scene: Scene, writes: Sequence[bytes], *wanted: str, who: str | None = BUYER
) -> None:
    """The same on each of several sessions. With nobody named, they do not log in."""
    counted = "account"
    sessions = [
        await (scene.join(who, counted) if who else scene.connect(counted))
        for _ in range(_SESSIONS)
    ]
    await scene.begin(dict.fromkeys(wanted, 1))
    await asyncio.gather(*(session.converse(writes) for session in sessions))


def _many(scene: Scene, small: bytes) -> list[bytes]:
    return [small * scene.size(_A_WRITE)] * 10


async def tiny_frames(scene: Scene) -> None:
    await _flood(scene, _many(scene, frame(GetAccount())), "account")


async def empty_frames(scene: Scene) -> None:
    await _flood(scene, _many(scene, masked(b"")), "invalid_json")


async def pings(scene: Scene) -> None:
    await _flood(scene, _many(scene, masked(b"", Opcode.PING)), "pong")


async def fragments(scene: Scene) -> None:
    """One request, after a great many spaces in a fragment each."""
    first, space = (
        Frame(op, b" ", fin=False).serialize(mask=True) for op in (Opcode.TEXT, Opcode.CONT)
    )
    last = masked(b'{"type":"get_account"}', Opcode.CONT)
    await _flood(scene, [first + space * scene.size(_A_WRITE) + last] * 10, "account")


async def rejected_orders(scene: Scene) -> None:
    orders = frame([NewOrder("dear", ARENA, "buy", 999_999, 1)] * scene.size(8_000))
    await _flood(scene, [orders] * 10, "price_out_of_range")


async def closed_contracts(scene: Scene) -> None:
    """Each order names a block on another day, as binary records, so none is in any cache."""
    orders = market.sells(market.BLOCK_BOOK, market.one_price(scene.size(_A_WRITE)))
    orders["contract"] += np.arange(_DAYS_AHEAD, _DAYS_AHEAD + len(orders)) << DAY_SHIFT
    await scene.join(BUYER)
    sender = await scene.connect(subprotocol=SUBPROTOCOL)
    await sender.ask(Login(scene.tokens[BUYER]))
    await scene.begin({"gate_closed": 1})
    await sender.converse([masked(orders.tobytes(), Opcode.BINARY)] * 10)


async def bad_messages(scene: Scene) -> None:
    await _flood(scene, [_BAD_MESSAGES] * scene.size(20), "invalid_message")


async def bad_messages_before_login(scene: Scene) -> None:
    await _flood(scene, [_BAD_MESSAGES] * scene.size(20), "invalid_message", who=None)


def _largest(start: bytes, filler: bytes, end: bytes) -> bytes:
    """A frame of the most bytes that the server takes."""
    room = Guards.frame_bytes - len(start) - len(end)
    return masked((start + filler * (room // len(filler)) + end).ljust(Guards.frame_bytes))


async def largest_frames(scene: Scene) -> None:
    """Full of orders that are killed. The query at the end keeps a frame off the fast path."""
    sessions = [await scene.join(BUYER, "order_accepted") for _ in range(_SESSIONS)]

    def full_frame(name: str) -> bytes:
        orders = [buy(f"{name}-{n}", 1, contract=SIDE_BOOK) for n in range(_ORDERS_A_FRAME)]
        return masked(encode([*orders, GetAccount()]).ljust(Guards.frame_bytes))

    frames = [[full_frame(f"{s}-{n}") for n in range(scene.size(5))] for s in range(_SESSIONS)]
    await scene.begin({"order_accepted": _ORDERS_A_FRAME})
    await asyncio.gather(*map(Member.converse, sessions, frames))


async def largest_bad_frames(scene: Scene) -> None:
    frames = [
        _largest(b"[", b"0,", b"0]"),
        _largest(b"[", b'{"type":"get_account"},', b'{"type":"get_account"}]'),
        _largest(b"", b"[", b""),
        _largest(b'{"type":"new_order","request_id":[', b'"",', b'""]}'),
        _largest(b'{"type":"', b"\\n", b""),
    ]
    wanted = "too_many_messages", "too_deep", "invalid_message", "invalid_json"
    await _flood(scene, frames * scene.size(4), *wanted)


async def _fetch_often(scene: Scene, *paths: str) -> None:
    remaining = iter(paths * scene.size(5_000 // len(paths)))

    async def keep_fetching() -> None:
        for path in remaining:
            try:
                status = (await scene.get(path))[len("HTTP/1.1 ") :][:3].decode()
            except OSError:
                status = ""
            scene.tally.done[f"http_{status}" if status else "turned_away"] += 1

    await scene.begin({"http_200": 1})
    await asyncio.gather(*(keep_fetching() for _ in range(100)))


async def metrics_requests(scene: Scene) -> None:
    await _fetch_often(scene, "/metrics")


async def page_requests(scene: Scene) -> None:
    await _fetch_often(scene, "/asyncapi.json", "/public/market.json", "/")


PATTERNS = [
    Pattern(tiny_frames),
    Pattern(empty_frames),
    Pattern(pings),
    Pattern(fragments),
    Pattern(rejected_orders),
    Pattern(closed_contracts),
    Pattern(bad_messages),
    Pattern(bad_messages_before_login),
    Pattern(largest_frames),
    Pattern(largest_bad_frames),
    Pattern(metrics_requests),
    Pattern(page_requests),
]
