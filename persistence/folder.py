"""Writing the log to a data folder."""

import asyncio
import fcntl
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from persistence import frames
from persistence.disk import Disk
from persistence.journal import Committed, JournalError
from persistence.segments import (
    SEGMENT_HEADER,
    SEGMENT_MAGIC,
    FolderLog,
    SegmentScan,
    is_archived,
    list_segments,
    segment_path,
)
from wattbook.atomic import sync_folder
from wattbook.log import Entry

log = logging.getLogger(__name__)

SEGMENT_BYTES = 64 << 20
_LARGE_COMMIT_BYTES = 1 << 18


class FolderJournal(FolderLog):
    """Locks the folder, drops a record that a crash left incomplete, and appends after the rest."""

    def __init__(
        self, data: Path, segment_bytes: int = SEGMENT_BYTES, disk: Disk | None = None
    ) -> None:
        super().__init__(data)
        self._segment_bytes = segment_bytes
        self._disk = disk or Disk()
        self._file = -1
        with ExitStack() as opened:
            opened.callback(os.close, lock_folder(data))
            opened.callback(self._close_segment)
            opened.callback(self._disk.finish)
            self.folder.mkdir(mode=0o700, exist_ok=True)
            sync_folder(data)
            # Any of these may be new. One that cannot be read or written is not.
            for parent in data.resolve().parents:
                if os.access(parent, os.R_OK | os.W_OK):
                    sync_folder(parent)
            self._open_last_segment()
            self._opened = opened.pop_all()

    def _open_last_segment(self) -> None:
        segments = list_segments(self.folder)
        if not segments:
            self._start_segment(1)
            return
        if is_archived(segments[-1]):
            raise JournalError(f"the segment that follows {segments[-1]} is missing")
        scan = SegmentScan(segments[-1], is_last=True)
        for _ in scan.frames():
            pass
        self._file, self._size = os.open(scan.path, os.O_RDWR | os.O_APPEND), scan.offset
        self.next_number = scan.next_number
        if torn_bytes := os.fstat(self._file).st_size - scan.offset:
            torn = os.pread(self._file, torn_bytes, scan.offset)
            self._disk.create(self.folder / "last-torn-record", torn)
            self._disk.truncate(self._file, scan.offset)
            log.warning("dropped an incomplete record at offset %d of %s", scan.offset, scan.path)
        self._sync()

    def _start_segment(self, first_number: int) -> None:
        path = segment_path(self.folder, first_number)
        self._disk.create(
            path, SEGMENT_HEADER.pack(SEGMENT_MAGIC, frames.FORMAT_VERSION, first_number)
        )
        self._close_segment()
        self._file, self._size = os.open(path, os.O_WRONLY | os.O_APPEND), SEGMENT_HEADER.size
        self.next_number = first_number

    def _close_segment(self) -> None:
        if self._file >= 0:
            os.close(self._file)
            self._file = -1

    def _sync(self) -> None:
        try:
            self._disk.sync(self._file)
        except OSError:
            # Linux keeps the pages that it failed to write, as if it had. A restart would read
            # them and build on what the disk lacks.
            with suppress(OSError):
                self._disk.truncate(self._file, self._size)
            raise

    def append(self, entries: Sequence[Entry]) -> None:
        if self._size >= self._segment_bytes:
            self._start_segment(entries[0].number)
        header, payload = frames.encode_frame(entries)
        written = self._disk.write(self._file, (header, payload))
        while written < len(header) + len(payload):
            written += self._disk.write(self._file, [(header + payload)[written:]])
        self._sync()
        if written >= _LARGE_COMMIT_BYTES and hasattr(os, "posix_fadvise"):
            # Pages that the system takes back at once are still warm for the next commit.
            os.posix_fadvise(self._file, 0, self._size + written, os.POSIX_FADV_DONTNEED)
        self._size += written
        self.next_number = entries[-1].number + 1

    def commit(self, entries: Sequence[Entry], committed: Committed) -> None:
        loop = asyncio.get_running_loop()

        def write() -> None:
            failure = None
            try:
                self.append(entries)
            except Exception as error:
                failure = JournalError(f"cannot write the journal in {self.folder}: {error}")
            loop.call_soon_threadsafe(committed, failure)

        self._disk.begin(write)

    def holds_lease(self) -> bool:
        return True

    def follow_progress(self, silent_seconds: Callable[[], float]) -> None:
        """A folder has a lock and no lease."""

    def close(self) -> None:
        self._opened.close()


def lock_folder(data: Path) -> int:
    """The system drops this lock when its holder dies, so a crash leaves none behind."""
    data.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(data / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise JournalError(f"another server is already running on {data}") from None
    return descriptor
