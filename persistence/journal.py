"""What the exchange needs of a place that keeps its log."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from wattbook.errors import WattbookError
from wattbook.log import Entry

# A leader that is silent for this long is taken to be gone.
LEASE_SECONDS = 3.0

# Called on the event loop with None once a commit is durable, or with what went wrong.
Committed = Callable[[BaseException | None], None]


class JournalError(WattbookError):
    """The log cannot be read or written. The message says where."""


class UnreachableError(JournalError):
    """The place that keeps the log does not answer. It may later."""


class LogReader(Protocol):
    """Reads durable entries, from any thread or process, beside a running server too."""

    def read(self, first: int = 1, last: int | None = None) -> Iterator[Entry]:
        """The entries numbered `first` to `last`, or to the end."""

    def number_before(self, time_ns: int) -> int:
        """A number to read from so as to miss no entry stamped `time_ns` or later."""

    def close(self) -> None: ...


class Journal(LogReader, Protocol):
    """The one writer of a log."""

    next_number: int

    def append(self, entries: Sequence[Entry]) -> None:
        """Make the entries durable, all or none. After a failure, only close the journal."""

    def commit(self, entries: Sequence[Entry], committed: Committed) -> None:
        """`append`, off the event loop. One commit at a time."""

    def holds_lease(self) -> bool:
        """Whether no other writer can have taken over. If not, commit no entries to find out."""

    def follow_progress(self, silent_seconds: Callable[[], float]) -> None:
        """Let the lease lapse if its holder stands still. Any thread may ask how long it has."""
