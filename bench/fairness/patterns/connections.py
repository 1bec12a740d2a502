"""Taking every connection that there is. The operator must still get in."""

import asyncio
from collections.abc import Awaitable, Callable

from bench.fairness.market import BUYER, OPERATOR
from bench.fairness.member import frame, marker_of
from bench.fairness.scene import Pattern, Scene
from gateway.settings import Guards
from wattbook.errors import DisconnectedError, RefusedError
from wattbook.messages.session import Login

_AT_ONCE = 50
_BEYOND_THE_LIMIT = 100
_OPERATOR_SECONDS = 5


async def _crowd_out(scene: Scene, limit: int, take: Callable[[], Awaitable[object]]) -> None:
    attempts = scene.size(limit + _BEYOND_THE_LIMIT)
    remaining = iter(range(attempts))

    async def keep_taking() -> None:
        for _ in remaining:
            try:
                await take()
                scene.tally.done["opened"] += 1
            except (DisconnectedError, OSError):
                scene.tally.done["turned_away"] += 1

    await scene.begin({"opened": 1, "opened or turned_away": attempts, "operator_tried": 1})
    await asyncio.gather(*(keep_taking() for _ in range(_AT_ONCE)))
    try:
        await asyncio.wait_for(scene.join(OPERATOR), _OPERATOR_SECONDS)
    except (DisconnectedError, RefusedError, TimeoutError):
        scene.misses.append("the operator could not log in")
    scene.tally.done["operator_tried"] += 1


async def every_websocket(scene: Scene) -> None:
    login = frame(Login(scene.tokens[BUYER]))

    async def log_in() -> None:
        """Unlike `Scene.join`, it does not wait to try again."""
        session = await scene.connect()
        await session.send([login])
        await session.until(lambda: bool(session.last_text))
        if marker_of("logged_in") not in session.last_text:
            raise DisconnectedError("the login was refused")

    await _crowd_out(scene, Guards.connections, log_in)


async def silent_websockets(scene: Scene) -> None:
    await _crowd_out(scene, Guards.connections, scene.connect)


async def silent_sockets(scene: Scene) -> None:
    async def connect() -> None:
        _, writer = await scene.plain_socket()
        scene.keep_open(writer)

    await _crowd_out(scene, Guards().sockets, connect)


PATTERNS = [Pattern(every_websocket), Pattern(silent_websockets), Pattern(silent_sockets)]
