"""Putting nominations into the outbox, and taking the TSO's answers from the inbox."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path

from clearing.nominations.facts import AbandonNominations, Issue, Nominated, RecordNominationFiles
from clearing.nominations.timeline import NominationTimeline
from gateway.chores import Chore
from gateway.nomination_files import write_nominations
from gateway.sequencer import Sequencer
from gateway.settings import Settings
from gateway.workers import WorkerError
from wattbook.errors import InputError, RefusedError
from wattbook.log import Tagged
from wattbook.messages.base import Reply
from wattbook.messages.nominations import AcknowledgeNomination, NominationSent
from wattbook.text import decode_text

log = logging.getLogger(__name__)

INBOX_SECONDS = 1.0
_INBOX_RETRY_SECONDS = 10


class Nominator(Chore[list[Issue]]):
    woken_by = (Nominated,)
    when_called_off = "the nominations are marked as refused, and never sent"

    def __init__(
        self, sequencer: Sequencer, settings: Settings, tell_tso: Callable[[Reply], None]
    ) -> None:
        super().__init__(sequencer)
        self._timeline = sequencer.exchange.segment(NominationTimeline)
        self._store, self._inbox = settings.store, settings.data / "inbox"
        self._outbox = settings.outbox or settings.data / "outbox"
        self._frame_bytes = settings.guards.frame_bytes
        self._tell_tso = tell_tso

    async def run(self) -> None:
        await asyncio.gather(super().run(), self._keep_reading())

    def jobs(self) -> dict[str, list[Issue]]:
        by_day: dict[str, list[Issue]] = {}
        for issue in self._timeline.to_write():
            by_day.setdefault(f"nominations-{issue.day}", []).append(issue)
        return by_day

    def giving_up(self, job: list[Issue]) -> list[Tagged]:
        return [AbandonNominations(job)]

    def deadline_ns(self, job: list[Issue]) -> int:
        return self._timeline.deadline_ns(job[0].day)

    async def do(self, job: list[Issue]) -> None:
        await self.sequencer.durable()
        self._inbox.mkdir(exist_ok=True)
        written = await self.in_worker(write_nominations, self._store, self._outbox, job)
        if len(written) != len(job):
            raise WorkerError("a nomination is missing from the log")
        described = [self._timeline.describe(issue) for issue in written]
        self.sequencer.instruct(RecordNominationFiles(written))
        for nomination in described:
            if nomination.status == "due":
                nomination.status = "unacknowledged"
            self._tell_tso(NominationSent(nomination))

    async def _keep_reading(self) -> None:
        before: set[tuple[Path, int]] = set()
        while True:
            await asyncio.sleep(INBOX_SECONDS)
            try:
                now = await asyncio.to_thread(self._look_into_inbox)
                # A file whose size has just changed may still be arriving.
                for path, size in sorted(now & before):
                    await self._read(path, size)
                before = now
            except OSError:
                log.exception("the inbox cannot be read, and will be tried again")
                await asyncio.sleep(_INBOX_RETRY_SECONDS)

    def _look_into_inbox(self) -> set[tuple[Path, int]]:
        paths = self._inbox.glob("[!.]*.[xX][mM][lL]")
        return {(path, path.stat().st_size) for path in paths if path.is_file()}

    async def _read(self, path: Path, size: int) -> None:
        problem = None
        try:
            if size > self._frame_bytes:
                raise InputError(f"an acknowledgement may have at most {self._frame_bytes:,} bytes")
            content = await asyncio.to_thread(path.read_bytes)
            self.sequencer.instruct(AcknowledgeNomination(decode_text(content, "the file")))
            await self.sequencer.durable()
        except (InputError, RefusedError) as error:
            log.warning("%r in the inbox cannot be used: %s", path.name, error)
            problem = str(error)
        await asyncio.to_thread(_put_away, path, problem)


def _put_away(path: Path, problem: str | None) -> None:
    folder = path.with_name("read" if problem is None else "unusable")
    folder.mkdir(exist_ok=True)
    if problem is not None:
        (folder / path.name).with_suffix(".txt").write_text(problem + "\n", encoding="utf-8")
    path.replace(folder / path.name)
