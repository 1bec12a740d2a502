"""Opening the journal that a server's settings name, and bringing its rules up to date."""

import os
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from gateway.exchange import Exchange
from gateway.settings import Settings
from persistence.folder import lock_folder
from persistence.journal import Journal
from persistence.segments import FolderLog, first_number, list_segments
from persistence.store import MOVED_FILE, Store
from wattbook.atomic import replace_atomically
from wattbook.errors import InputError
from wattbook.log import Tagged
from wattbook.rulebook import Rulebook


def rules_to_adopt(exchange: Exchange, wanted: Rulebook | None = None) -> Tagged | None:
    """The instruction that a start with `--rules` or without calls for, if any.

    An older log takes on the limits that it lacks, and keeps every change that was made in it.
    """
    return exchange.in_force.to_adopt(wanted)


@contextmanager
def opened_journal(settings: Settings) -> Iterator[Journal]:
    """A standby's does not write until it takes over."""
    if settings.journal_url is None:
        if settings.standby:
            raise InputError("--standby needs --journal: a folder has one server")
        with closing(Store(settings.data).writer()) as folder_journal:
            yield folder_journal
        return
    from persistence.postgres import PostgresJournal

    with ExitStack() as opened:
        opened.callback(os.close, lock_folder(settings.data))
        journal = PostgresJournal(settings.journal_url, settings.lease_seconds)
        opened.callback(journal.close)
        if not (marker := settings.data / MOVED_FILE).exists():
            _require_copied(FolderLog(settings.data), journal)
            with replace_atomically(marker) as file:
                file.write(f"{journal.name}\n".encode())
        if not settings.standby:
            journal.lead()
        yield journal


def _require_copied(own: FolderLog, journal: Journal) -> None:
    if segments := list_segments(own.folder):
        for entry in deque(own.read(max(first_number(segments[-1]) - 1, 1)), maxlen=1):
            if list(journal.read(entry.number, entry.number)) != [entry]:
                raise InputError(
                    f"{own.folder} holds entries that the database lacks. "
                    "Move them with `wattbook log copy`, or give another --data"
                )
