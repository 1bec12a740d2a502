"""What a pattern is, and what it is given to play with."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, TypeAlias

from bench.fairness import market
from bench.fairness.member import Member, Tally, marker_of
from bench.fairness.plan import Plan
from bench.load.servers import Target
from bench.load.wire import checked_url
from wattbook.binary import SUBPROTOCOL, Records
from wattbook.errors import WattbookError
from wattbook.messages.session import Login, OnDisconnect

Play: TypeAlias = Callable[["Scene"], Coroutine[Any, Any, None]]

_POLL_SECONDS = 0.01


@dataclass(frozen=True)
class Pattern:
    """`play` sets up, calls `Scene.begin`, and then does the costly thing."""

    play: Play
    quiet_book: str = market.ARENA
    # Setting up that no rate would allow. It is done first, on a server that has no limit.
    stock: Play | None = None
    # A member whose own waits are reported must not stand aside for other processes.
    is_timed: bool = False

    @property
    def name(self) -> str:
        return self.play.__name__


class Scene:
    def __init__(self, target: Target, tokens: Mapping[str, str], plan: Plan) -> None:
        self.tokens = tokens
        self.plan = plan
        self.crowd = market.crowd(plan.resting)
        self.tally = Tally()
        self.wanted: Mapping[str, int] = {}
        # Waits of the costly member's own that are held to the target too, in ms by name.
        self.waits_ms: dict[str, float] = {}
        # Promises that the server broke, beside the two targets.
        self.misses: list[str] = []
        self.is_lingering = False
        self.on_begin: Callable[[], Awaitable[None]] | None = None
        self._url = target.url
        self._sockets = ExitStack()

    def size(self, full: int) -> int:
        return max(round(full * self.plan.scale), 1)

    async def begin(self, wanted: Mapping[str, int]) -> None:
        """Open the measured window. The pattern has not happened until `Tally` counts `wanted`."""
        assert self.on_begin is not None
        await self.on_begin()
        self.tally.done.clear()
        self.tally.refusals.clear()
        self.wanted = wanted

    def shortfalls(self) -> list[str]:
        return [
            f"{name}: {self.tally.count(name):,} of {least:,}"
            for name, least in self.wanted.items()
            if self.tally.count(name) < least
        ]

    def require(self, name: str, least: int) -> None:
        """Setting up must have come to so many."""
        if (count := self.tally.count(name)) < least:
            refused = ", ".join(self.tally.refusals) or "none"
            raise WattbookError(f"too few of {name}: {count:,} of {least:,}; refusals: {refused}")

    def require_no_refusal(self) -> None:
        if self.tally.refusals:
            raise WattbookError(f"requests were refused with {', '.join(self.tally.refusals)}")

    async def heard(self, member: Member, name: str, least: int) -> None:
        await member.until(lambda: self.tally.count(name) >= least)

    async def counted(self, name: str, least: int) -> None:
        """As `heard`, for what many connections count together."""
        while self.tally.count(name) < least:
            await asyncio.sleep(_POLL_SECONDS)

    async def connect(
        self, *counted: str, rows: bytes | None = None, subprotocol: str | None = None
    ) -> Member:
        """A websocket that counts messages of these types, and `rows` by a text that each has."""
        markers = {name: marker_of(name) for name in counted}
        member = Member(self.tally, markers | {"rows": rows} if rows else markers)
        self._sockets.callback(member.close)
        return await member.open(self._url, subprotocol)

    async def join(self, who: str, *counted: str, rows: bytes | None = None) -> Member:
        member = await self.connect(*counted, rows=rows)
        await member.ask(Login(self.tokens[who]))
        return member

    async def rest(self, who: str, orders: Records, on_disconnect: OnDisconnect = "keep") -> Member:
        """Enter these orders through a session of their own, which ends unless they hang on it."""
        member = await self.connect(subprotocol=SUBPROTOCOL)
        await member.ask(Login(self.tokens[who], on_disconnect=on_disconnect))
        await member.rest(orders)
        if on_disconnect == "keep":
            member.close()
        return member

    async def plain_socket(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        uri = checked_url(self._url)
        return await asyncio.open_connection(uri.host, uri.port)

    def keep_open(self, writer: asyncio.StreamWriter) -> None:
        self._sockets.callback(writer.close)

    async def get(self, path: str) -> bytes:
        """The whole HTTP response."""
        reader, writer = await self.plain_socket()
        try:
            writer.write(
                f"GET {path} HTTP/1.1\r\nHost: bench\r\nConnection: close\r\n\r\n".encode()
            )
            return await reader.read()
        finally:
            writer.close()

    async def linger(self) -> None:
        """Keep things as they are until the time limit."""
        self.is_lingering = True
        await asyncio.sleep(self.plan.seconds)

    def close(self) -> None:
        self._sockets.close()
