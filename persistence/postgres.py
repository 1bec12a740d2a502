"""Writing the log to PostgreSQL, as the one leader among several servers.

A commit is one statement, and takes effect only under the leader's epoch and at the log's end. So
a deposed leader writes nothing, and a commit that is sent twice is stored once.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress

import asyncpg
import zstandard

from persistence import frames
from persistence.database import FAILED, LOST, Connection, connect, create_once
from persistence.journal import LEASE_SECONDS, Committed, JournalError, UnreachableError
from persistence.postgres_log import SCHEMA, SCHEMA_VERSION, TABLES, Leader, PostgresLog
from wattbook.log import Entry

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 60
POLL_SECONDS = 0.02
_BEATS_A_LEASE = 6
_RETRY_SECONDS = 0.1

# Whatever the database's defaults: the fence must see the latest row, and a warning must reach us.
_SESSION = "SET default_transaction_isolation = 'read committed'; SET client_min_messages = warning"
_COMMIT = """
WITH fence AS (
    UPDATE wattbook.leader SET next_number = $3, beats = beats + 1
    WHERE epoch = $1 AND next_number = $2 RETURNING epoch
)
INSERT INTO wattbook.log SELECT $2, $3, $4, epoch, $5 FROM fence RETURNING next_number
"""
# It writes, so it waits for a commit still under way, and its own success proves that every
# earlier commit has reached the synchronous replicas.
_BEAT = "UPDATE wattbook.leader SET beats = beats + 1 WHERE epoch = $1 RETURNING next_number"
_TAKE_OVER = """
UPDATE wattbook.leader SET epoch = epoch + 1, lease_seconds = $3
WHERE epoch = $1 AND beats = $2 RETURNING epoch
"""
_RESIGN = "UPDATE wattbook.leader SET lease_seconds = 0, beats = beats + 1 WHERE epoch = $1"
_END_WRITER = """
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE datname = current_database() AND application_name = $1
"""


class Vigil:
    """Tells when a leader has been silent for its whole lease. No two clocks are compared."""

    def __init__(self) -> None:
        self._seen: Leader | None = None
        self._since = 0.0

    def is_gone(self, leader: Leader) -> bool:
        if leader != self._seen:
            self._seen, self._since = leader, time.monotonic()
        return time.monotonic() - self._since >= leader.lease_seconds


class PostgresJournal(PostgresLog):
    """It only reads until `lead` or `take_over` succeeds."""

    def __init__(self, url: str, lease_seconds: float = LEASE_SECONDS) -> None:
        super().__init__(url)
        self.epoch = self.next_number = 0
        self._lease_seconds = lease_seconds
        self._confirmed_at = -lease_seconds
        self._writing: Connection | None = None
        self._writers_turn = asyncio.Lock()
        self._failure: JournalError | None = None
        self._was_warned = False
        self._silent_seconds: Callable[[], float] = lambda: 0
        self._packer = zstandard.ZstdCompressor(level=1, write_checksum=True)
        try:
            self._background.run(self._set_up())
        except BaseException:
            self.close()
            raise

    async def _set_up(self) -> None:
        try:
            await create_once(await self._writer(), SCHEMA, SCHEMA_VERSION, TABLES)
        except FAILED as error:
            raise JournalError(f"cannot use {self.name}: {error!r}") from None

    async def _writer(self) -> Connection:
        if self._writing is None:
            self._writing = connection = await connect(self.url, f"wattbook epoch {self.epoch}")
            try:
                if await connection.fetchval("SHOW fsync") != "on":
                    raise JournalError(f"{self.name} runs with fsync off, and so can lose commits")
                if await connection.fetchval("SHOW synchronous_commit") != "remote_apply":
                    await connection.execute("SET synchronous_commit = on")
                await connection.execute(_SESSION)
                connection.add_log_listener(self._warned)
            except BaseException:
                self._drop_writer()
                raise
        return self._writing

    def _warned(self, *_: object) -> None:
        """If its wait for a replica is cancelled, a commit succeeds with no more than a warning."""
        self._was_warned = True

    def _drop_writer(self) -> None:
        if self._writing is not None:
            self._writing.terminate()
            self._writing = None

    def lead(self) -> None:
        """Wait out the lease of a leader that has crashed, and refuse one that lives."""
        vigil, first = Vigil(), self.leader()
        while (leader := self.leader()) == first or not leader.lease_seconds:
            if vigil.is_gone(leader) and self.take_over(leader):
                return
            time.sleep(POLL_SECONDS)
        raise JournalError(f"another server is already running on {self.name}; see --standby")

    def take_over(self, gone: Leader) -> bool:
        """It fails if that leader has shown any life since, or another server was quicker."""
        return self._background.run(self._take_over(gone))

    async def _take_over(self, gone: Leader) -> bool:
        began = time.monotonic()
        try:
            connection = await self._writer()
            await connection.execute("SET lock_timeout = 500")
            try:
                epoch = await connection.fetchval(_TAKE_OVER, *gone[:2], self._lease_seconds)
            except asyncpg.LockNotAvailableError:
                # It froze in the middle of a statement, with the row locked.
                await connection.execute(_END_WRITER, f"wattbook epoch {gone.epoch}")
                return False
        except FAILED as error:
            raise UnreachableError(f"cannot take over {self.name}: {error!r}") from None
        finally:
            self._drop_writer()
        if epoch is not None:
            self.epoch, self.next_number, self._confirmed_at = epoch, gone.next_number, began
            self._heart = asyncio.create_task(self._keep_beating())
        return epoch is not None

    def holds_lease(self) -> bool:
        return time.monotonic() < self._confirmed_at + self._lease_seconds

    def follow_progress(self, silent_seconds: Callable[[], float]) -> None:
        self._silent_seconds = silent_seconds

    async def _keep_beating(self) -> None:
        pause = self._lease_seconds / _BEATS_A_LEASE
        with suppress(JournalError):
            while True:
                await asyncio.sleep(self._confirmed_at + pause - time.monotonic())
                if self._silent_seconds() > pause:
                    # This thread lives, but the one that serves is stuck.
                    await asyncio.sleep(POLL_SECONDS)
                elif time.monotonic() >= self._confirmed_at + pause:
                    await self._commit([])

    async def _commit(self, entries: Sequence[Entry]) -> None:
        async with self._writers_turn:
            if self._failure is None:
                try:
                    return await self._until_known(entries)
                except Exception as error:
                    cause = error if isinstance(error, JournalError) else repr(error)
                    self._failure = JournalError(f"cannot write to {self.name}: {cause}")
                    self._confirmed_at = -self._lease_seconds
            raise self._failure

    async def _until_known(self, entries: Sequence[Entry]) -> None:
        first, end = self.next_number, self.next_number + len(entries)
        if entries and entries[0].number != first:
            raise JournalError(f"entry {first} should come next, not {entries[0].number}")
        payload = self._packer.compress(frames.encode_entries(entries)) if entries else b""
        deadline, is_in_doubt = time.monotonic() + PATIENCE_SECONDS, not entries
        stored: int | None
        while True:
            began = time.monotonic()
            try:
                connection = await self._writer()
                self._was_warned = False
                if is_in_doubt:
                    stored = self._checked(await connection.fetchval(_BEAT, self.epoch), end)
                else:
                    row = first, end, entries[-1].time_ns, payload
                    stored = await connection.fetchval(_COMMIT, self.epoch, *row)
                if self._was_warned:
                    stored = None
                    await asyncio.sleep(_RETRY_SECONDS)
            except LOST as error:
                if self._writing is not None:
                    log.warning("lost %s, and holding every reply: %r", self.name, error)
                self._drop_writer()
                if time.monotonic() > deadline:
                    raise
                stored = None
                await asyncio.sleep(_RETRY_SECONDS)
            if stored == end:
                self.next_number, self._confirmed_at = end, began
                return
            is_in_doubt = stored is None

    def _checked(self, stored: int | None, end: int) -> int:
        if stored is None:
            raise JournalError(f"another server has taken over from this one, epoch {self.epoch}")
        if stored not in (self.next_number, end):
            raise JournalError(
                f"its log ends at entry {stored - 1}, though {self.next_number - 1} was durable. "
                "Was a replica promoted that was not synchronous?"
            )
        return stored

    def append(self, entries: Sequence[Entry]) -> None:
        self._background.run(self._commit(entries))

    def commit(self, entries: Sequence[Entry], committed: Committed) -> None:
        loop = asyncio.get_running_loop()

        def report(done: Future[None]) -> None:
            if not done.cancelled():
                loop.call_soon_threadsafe(committed, done.exception())

        work = self._commit(entries)
        asyncio.run_coroutine_threadsafe(work, self._background.loop).add_done_callback(report)

    async def _resign(self) -> None:
        """So that the next leader need not wait."""
        with suppress(*FAILED, JournalError):
            async with asyncio.timeout(1), self._writers_turn:
                if self.epoch and self._failure is None:
                    self._failure = JournalError("the journal is closed")
                    await (await self._writer()).execute(_RESIGN, self.epoch)
        self._drop_writer()

    def close(self) -> None:
        self._background.run(self._resign())
        super().close()
