"""A costly member's connection. It counts on bytes, to leave the processor to the server."""

import asyncio
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from websockets.frames import Opcode

from bench.fairness import market
from bench.load.wire import Wire, masked
from gateway.settings import Guards
from wattbook.binary import Records
from wattbook.errors import WattbookError
from wattbook.log import encode
from wattbook.messages.auction import GetAuction
from wattbook.messages.funds import GetAccount
from wattbook.records import Event, Happened, Refusal

_CODE = b'"code":"'
_find_codes = re.compile(_CODE + rb'(\w+)"').findall
# Replies keep the order of their requests, so the answer to this small one comes after all others.
_FENCE = masked(encode(GetAuction(market.NEXT_DAY, request_id="fence")))
_FENCE_ANSWERED = b'"request_id":"fence"'
_RETRY_SECONDS = 0.1


def frame(messages: object) -> bytes:
    """One message, or a list of them."""
    return masked(encode(messages))


def refusals_in(text: bytes) -> Counter[str]:
    codes = Counter(_find_codes(text) if _CODE in text else ())
    return Counter({code.decode(): count for code, count in codes.items()})


def marker_of(message_type: str) -> bytes:
    return b'"type":"%b"' % message_type.encode()


@dataclass
class Tally:
    """What all of a pattern's connections have been told."""

    done: Counter[str] = field(default_factory=Counter)
    refusals: Counter[str] = field(default_factory=Counter)

    def count(self, names: str) -> int:
        """Of a name, a refusal's code or any `refusal`. Several are joined by ` or `."""
        counts = self.done + self.refusals
        counts["refusal"] = self.refusals.total()
        return sum(counts[name] for name in names.split(" or "))


class Member(Wire):
    """Whatever waits here stops waiting if the connection ends."""

    def __init__(self, tally: Tally, markers: Mapping[str, bytes]) -> None:
        super().__init__()
        self.last_text = b""
        self._tally = tally
        self._markers = markers
        self._open_fences = 0
        self._is_full = False
        self._news = asyncio.Event()

    def received(self, payload: bytes, is_binary: bool, now_ns: int) -> None:
        if is_binary:
            self._count_records(payload)
        else:
            self._count_text(payload)
        self._news.set()

    def _count_text(self, text: bytes) -> None:
        self.last_text = text
        for name, marker in self._markers.items():
            self._tally.done[name] += text.count(marker)
        self._tally.refusals.update(refusals_in(text))
        if self._open_fences:
            self._open_fences -= text.count(_FENCE_ANSWERED)

    def _count_records(self, records: bytes) -> None:
        events = Event.array(records)
        self._tally.done["order_accepted"] += int((events["happened"] == Happened.ACCEPTED).sum())
        reasons = events["reason"][events["happened"] == Happened.REJECTED].tolist()
        self._tally.refusals.update(Refusal(reason).name.lower() for reason in reasons)

    def _frame_received(self, head: int, payload: bytes, now_ns: int) -> None:
        opcode = head & 0x0F
        if opcode == Opcode.PONG:
            self._tally.done["pong"] += 1
        elif opcode == Opcode.CLOSE:
            self._tally.done[f"closed_{int.from_bytes(payload[:2])}"] += 1
        super()._frame_received(head, payload, now_ns)

    def _fail(self, cause: str) -> None:
        super()._fail(cause)
        self._news.set()

    def pause_writing(self) -> None:
        self._is_full = True

    def resume_writing(self) -> None:
        self._is_full = False
        self._news.set()

    def stop_reading(self) -> None:
        self.transport.pause_reading()

    async def until(self, holds: Callable[[], bool]) -> None:
        while not (self.failure or holds()):
            self._news.clear()
            await self._news.wait()

    async def send(self, frames: Iterable[bytes]) -> None:
        """As fast as the socket takes them."""
        for each in frames:
            await self.until(lambda: not self._is_full)
            if self.failure:
                return
            self.transport.write(each)

    async def converse(self, frames: Iterable[bytes]) -> None:
        """Send them, and wait until all are answered."""
        await self.send(frames)
        self._open_fences += 1
        await self.send([_FENCE])
        await self.until(lambda: not self._open_fences)

    async def rest(self, orders: Records) -> None:
        """Setting up, on a binary connection: a frame at a time, within the rate."""
        step = Guards.frame_messages
        for at in range(0, len(orders), step):
            while not await self._took(orders[at : at + step]):
                await asyncio.sleep(_RETRY_SECONDS)
        # Its answer waits for any debt to be paid.
        await self.ask(GetAccount())
        self._tally.refusals.clear()

    async def _took(self, orders: Records) -> bool:
        """False if the frame was over the rate, and so ignored whole."""
        done, refusals = self._tally.done, self._tally.refusals
        goal = done["order_accepted"] + len(orders)
        await self.send([masked(orders.tobytes(), Opcode.BINARY)])
        await self.until(lambda: done["order_accepted"] >= goal or bool(refusals))
        is_over_the_rate = refusals.pop("rate_limited", 0) > 0
        if self.failure or refusals:
            raise WattbookError(self.failure or f"orders were refused with {', '.join(refusals)}")
        return not is_over_the_rate
