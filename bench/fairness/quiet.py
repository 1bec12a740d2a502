"""The quiet member. It has a process of its own, so that only the server can keep it waiting."""

import asyncio
import gc
import math
import multiprocessing
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from time import monotonic_ns

import numpy as np

from bench.fairness import market
from bench.fairness.member import marker_of, refusals_in
from bench.fairness.plan import Plan
from bench.load.harness import on_uvloop
from bench.load.latency import Latencies
from bench.load.pacing import Sender
from bench.load.script import write_script
from bench.load.timing import Figures
from bench.load.traders import Trader
from bench.load.wire import ANSWER_SECONDS
from wattbook.binary import Records
from wattbook.errors import WattbookError
from wattbook.messages.session import Login
from wattbook.records import Action, Command, Side
from wattbook.units import PRICE_SCALE, SECOND_NS

REQUESTS_A_SECOND = 400
_ROUND = 4
_SPARE_SECONDS = 2
_POLL_SECONDS = 0.005


@dataclass(frozen=True)
class Errand:
    url: str
    tokens: tuple[str, str]  # its own, and that of the partner who sells to it
    contract: str
    plan: Plan


def rounds(contract: str, count: int) -> Records:
    """In each: a bid, its cancel, another bid, and the partner's sell that trades with it."""
    commands = market.sells(contract, np.full(count * _ROUND, market.QUIET_PRICE * PRICE_SCALE))
    far_bids, cancels, bids, sales = (commands[at::_ROUND] for at in range(_ROUND))
    far_bids["side"], far_bids["price"] = Side.BUY, market.QUIET_BID * PRICE_SCALE
    cancels[:] = np.zeros(1, Command.dtype)
    cancels["action"], cancels["client_id"] = Action.CANCEL, far_bids["client_id"]
    bids["side"] = Side.BUY
    sales["participant"] = 1
    return commands


def _waits(sender: Sender) -> Latencies:
    """A request that was never answered has waited until now."""
    due_ns, came_ns = sender.timings()
    unanswered_due_ns = np.setdiff1d(sender.due_ns(), due_ns)
    return Latencies(np.concatenate([came_ns - due_ns, monotonic_ns() - unanswered_due_ns]))


def _figures(sender: Sender) -> Figures:
    waits = _waits(sender).summary()
    own, partners = (b"".join(trader.texts) for trader in sender.traders)
    refusals: Counter[str] = refusals_in(own + partners)
    return {
        "requests": sender.frames_sent,
        "unanswered": sender.unanswered,
        "trades": own.count(marker_of("trade")),
        "refusals": dict(refusals),
        **{name: waits.get(name, 0) for name in ("p50_ms", "p99_ms", "max_ms")},
        # If this is long, the machine held up the member itself.
        "send_lag_max_ms": Latencies(sender.sent_ns() - sender.due_ns()).summary().get("max_ms", 0),
    }


async def _word_from(pipe: Connection) -> None:
    loop, has_come = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(pipe.fileno(), has_come.set)
    await has_come.wait()
    loop.remove_reader(pipe.fileno())
    pipe.recv()


async def _trade(errand: Errand, pipe: Connection) -> Figures:
    seconds = errand.plan.longest_window_seconds + _SPARE_SECONDS
    commands = rounds(errand.contract, math.ceil(seconds * REQUESTS_A_SECOND / _ROUND))
    script = write_script(commands, len(errand.tokens), 1, b"calm", market.CALENDAR)
    traders = [await Trader().open(errand.url) for _ in errand.tokens]
    for trader, token in zip(traders, errand.tokens, strict=True):
        await trader.ask(Login(token))
    sender = Sender(script, traders, REQUESTS_A_SECOND, 0)
    gc.disable()
    pipe.send({})
    await _word_from(pipe)
    sender.start(monotonic_ns(), 0)
    await _word_from(pipe)
    sender.close()
    deadline_ns = monotonic_ns() + errand.plan.patience_seconds * SECOND_NS
    while sender.unanswered and monotonic_ns() < deadline_ns:
        if any(trader.failure for trader in traders):
            break
        await asyncio.sleep(_POLL_SECONDS)
    return _figures(sender)


def _live(pipe: Connection) -> None:
    with suppress(EOFError, KeyboardInterrupt):
        try:
            pipe.send(on_uvloop(_trade(pipe.recv(), pipe)))
        except WattbookError as error:
            pipe.send(str(error))


class QuietMember:
    """The other end of that process."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe

    async def log_in(self, errand: Errand) -> None:
        self._pipe.send(errand)
        await self._answer(ANSWER_SECONDS)

    def start(self) -> None:
        self._pipe.send("start")

    async def finish(self, patience_seconds: float) -> Figures:
        """It sends no more, and waits for the answers that it is owed."""
        self._pipe.send("finish")
        return await self._answer(patience_seconds + ANSWER_SECONDS)

    async def _answer(self, seconds: float) -> Figures:
        answer: Figures | str = "its process is silent"
        with suppress(EOFError):
            if await asyncio.to_thread(self._pipe.poll, seconds):
                answer = self._pipe.recv()
        if isinstance(answer, str):
            raise WattbookError(f"the quiet member failed: {answer}")
        return answer


@contextmanager
def quiet_member() -> Iterator[QuietMember]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_live, args=(theirs,))
    process.start()
    theirs.close()
    try:
        yield QuietMember(ours)
    finally:
        process.kill()
        process.join()
        ours.close()
