"""Work that the log calls for. It stays due there until its result is, so a restart does it."""

import asyncio
import logging
from collections.abc import Generator, Iterable
from typing import ClassVar, Generic, TypeVar

from gateway.outbox import Askers
from gateway.sequencer import Sequencer
from wattbook.log import Entry, Fact

log = logging.getLogger(__name__)

J = TypeVar("J")
T = TypeVar("T")

RETRY_SECONDS = 10


async def in_steps(work: Generator[None, None, T]) -> T:
    """The market goes on wherever the work pauses."""
    while True:
        try:
            next(work)
        except StopIteration as finished:
            result: T = finished.value
            return result
        await asyncio.sleep(0)


class Chore(Generic[J]):
    """A duty that does each job that is due, and tries again after a failure."""

    woken_by: ClassVar[tuple[type[Fact], ...]]

    def __init__(self, sequencer: Sequencer) -> None:
        self.sequencer = sequencer
        self.exchange = sequencer.exchange
        self._has_work = asyncio.Event()

    def jobs(self) -> Iterable[J]:
        raise NotImplementedError

    async def do(self, job: J) -> None:
        raise NotImplementedError

    def heard(self, fact: Fact, entry: Entry) -> None:
        """Called with each fact of the kinds in `woken_by`."""

    def tell(self, entry: Entry, facts: list[Fact], askers: Askers) -> None:
        for fact in facts:
            if isinstance(fact, self.woken_by):
                self._has_work.set()
                self.heard(fact, entry)

    def round_off(self) -> None:
        pass

    async def run(self) -> None:
        while True:
            self._has_work.clear()
            for job in list(self.jobs()):
                try:
                    await self.do(job)
                except Exception:
                    log.exception("a job of the %s failed, and will be tried again", self.title)
                    await asyncio.sleep(RETRY_SECONDS)
                    self._has_work.set()
            await self._has_work.wait()

    @property
    def title(self) -> str:
        return type(self).__name__.lower()
