"""One seed: trade, meet a fault, recover and check, several times over."""

import asyncio
import logging
import random as shared_random
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import get_args

from msgspec.structs import replace
from xxhash import xxh3_64_hexdigest

from bench.simulator.disk import FaultyDisk, Trap
from bench.simulator.network import ADDRESS, World
from bench.witness import Jury, require
from gateway.clock import Clock
from gateway.server import Server, running
from gateway.settings import TOKEN_FILE, Guards, Settings
from gateway.snapshotter import take_snapshot
from gateway.verification import verify
from persistence.folder import FolderJournal
from persistence.journal import JournalError
from wattbook.errors import WattbookError
from wattbook.log import encode
from wattbook.rulebook import Limits, load_rulebook
from wattbook.units import SECOND_NS, to_ns

FAULTS = (*get_args(Trap), "sudden_crash", "dropped_clients", "clock_jump", "restart")
ROUNDS = 5
# No gate closes near this time: what a worker process does is not simulated.
_START_NS = to_ns(datetime.fromisoformat("2026-12-20T16:10+02:00"))
_URL = "ws://{}:{}/ws".format(*ADDRESS)
_LIMITS = Limits(open_orders=5_000, remembered_ids=5_000, participants=8)
# These guards go by the real clock.
_FAR = 2**31 - 1
_GUARDS = Guards(
    rate=_FAR, burst=_FAR, rate_before_login=_FAR, login_seconds=_FAR, silence_seconds=_FAR,
    stall_seconds=_FAR, connections=100,
)  # fmt: skip
_PATIENCE_SECONDS = 120


class _Clock(Clock):
    behind_ns = 0
    stopwatch = staticmethod(lambda: 0.0)  # work takes no time here, or no seed would repeat

    @staticmethod
    def steady_ns() -> int:
        return round(asyncio.get_running_loop().time() * 1e6) * 1000

    def now_ns(self) -> int:
        return _START_NS + self.steady_ns() - self.behind_ns


class UnsyncedJournal(FolderJournal):
    """A fault put in on purpose, which the simulator must find."""

    def _sync(self) -> None:
        pass


@dataclass
class Outcome:
    seed: int
    breach: str | None = None
    faults: Counter[str] = field(default_factory=Counter)
    acknowledged: int = 0
    digest: str = ""  # of all that the traders were told, with its times

    @property
    def seen(self) -> dict[str, int]:
        return {"orders_acknowledged": self.acknowledged}


class _Story:
    def __init__(self, seed: int, folder: Path, journal: type[FolderJournal]) -> None:
        self.outcome = Outcome(seed)
        self._random = random = Random(seed)
        self.world = World(Random(random.random()))
        self._disk = FaultyDisk(folder / "journal", Random(random.random()), self._crash)
        self._clock, self._journal = _Clock(), journal
        rules = replace(load_rulebook(), limits=_LIMITS)
        self._settings = Settings(folder, rules, snapshot_events=2**62, guards=_GUARDS)
        self._segment_bytes = random.choice((2_000, 20_000, 1 << 26))
        self._server: Server | None = None
        self._is_up, self._must_end = asyncio.Event(), asyncio.Event()

    def _crash(self) -> None:
        """From here on, nothing that the server does reaches its disk or its clients."""
        self._disk.is_dead = True
        self.world.unplug_server()
        self._must_end.set()

    async def _keep_serving(self) -> None:
        """As a supervisor would. A start may meet a crash too, but must not fail by itself."""
        while True:
            self._must_end.clear()
            try:
                await self._serve()
            except (JournalError, OSError):
                if not self._must_end.is_set():
                    raise
            self._is_up.clear()
            self._crash()
            await asyncio.sleep(self._random.uniform(0.01, 0.3))
            if self._random.random() < 0.6:
                self.outcome.faults["power_cut_with_unsynced_data"] += self._disk.lose_power()
            self._disk.is_dead = False
            self._disk.set_trap(
                "crash" if self._random.random() < 0.1 else None, self._random.randrange(2)
            )
            self._damage_snapshot()

    async def _serve(self) -> None:
        settings = self._settings
        journal = self._journal(settings.data, self._segment_bytes, self._disk)
        async with running(settings, journal, self._clock) as self._server:
            self._disk.set_trap(None)
            self._server.sequencer.failure.add_done_callback(lambda _: self._must_end.set())
            self._is_up.set()
            await self._must_end.wait()

    def _damage_snapshot(self) -> None:
        for path in sorted(self._settings.store.snapshots().folder.glob("*.snapshot")):
            if self._random.random() < 0.2:
                path.write_bytes(path.read_bytes()[: self._random.randrange(2_000)])

    async def _strike(self, fault: str) -> None:
        random = self._random
        if fault == "dropped_clients":
            for wire in list(self.world.wires):
                if random.random() < 0.4:
                    wire.cut()
            return
        if fault == "clock_jump":
            self._clock.behind_ns += random.randrange(1, 3_600) * SECOND_NS
            return
        if fault == "sudden_crash":
            self._crash()
        elif fault == "restart":
            self._must_end.set()
        else:
            self._disk.set_trap(next(t for t in get_args(Trap) if t == fault), random.randrange(12))
        await self._must_end.wait()
        while self._must_end.is_set() or not self._is_up.is_set():
            await asyncio.sleep(0.01)

    async def _play(self) -> None:
        await self._is_up.wait()
        random, store = self._random, self._settings.store
        token = (self._settings.data / TOKEN_FILE).read_text().strip()
        async with Jury(_URL, token, self.outcome.seed) as jury:
            for fault in random.choices(FAULTS, k=ROUNDS):
                jury.start_trading(most=6, pause_seconds=0.002)
                await asyncio.sleep(random.uniform(0, 0.03))
                if self._server is not None and random.random() < 0.2:
                    take_snapshot(store, self._server.sequencer.durable_number)
                self.outcome.faults[fault] += 1
                await self._strike(fault)
                await asyncio.sleep(random.uniform(0, 0.01))
                await jury.check()
            self.outcome.acknowledged = jury.acknowledged
            self.outcome.digest = xxh3_64_hexdigest(encode([each.told for each in jury.witnesses]))
        verify(store.reader())
        times_ns = [entry.time_ns for entry in store.reader().read()]
        require(times_ns == sorted(times_ns), "the log's time runs backwards")

    async def tell(self) -> None:
        tasks = [asyncio.create_task(job) for job in (self._keep_serving(), self._play())]
        done, _ = await asyncio.wait(
            tasks, timeout=_PATIENCE_SECONDS, return_when=asyncio.FIRST_COMPLETED
        )
        self._crash()
        tasks[0].cancel()
        with suppress(asyncio.CancelledError, JournalError):
            await asyncio.wait(tasks[:1], timeout=0.005)
        require(done, "the exchange stopped answering")
        for task in done:
            task.result()


@contextmanager
def quiet_folder() -> Iterator[Path]:
    """A folder, in memory if there is such a thing. The faults would fill the log with warnings."""
    memory = Path("/dev/shm")
    logging.disable()
    try:
        with TemporaryDirectory(
            prefix="wattbook-", dir=memory if memory.is_dir() else None
        ) as name:
            yield Path(name)
    finally:
        logging.disable(logging.NOTSET)


def simulate(seed: int, journal: type[FolderJournal] = FolderJournal) -> Outcome:
    shared_random.seed(seed)  # clients draw their pauses from it
    with quiet_folder() as folder:
        story = _Story(seed, folder, journal)
        try:
            with asyncio.Runner(loop_factory=lambda: story.world) as runner:
                runner.run(story.tell())
        except WattbookError as error:
            story.outcome.breach = str(error)
    return story.outcome
