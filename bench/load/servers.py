"""The servers that a load test starts for itself, on loopback, and ends."""

import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from urllib.parse import urlsplit

from gateway.settings import TOKEN_FILE
from persistence.snapshots import Snapshots
from wattbook.errors import WattbookError

# The rate guard does its work for every frame, and no load reaches this.
_GUARDED_RATE = 1_000_000_000
ANY_RATE = ("--rate", _GUARDED_RATE, "--burst", _GUARDED_RATE)
# A first start compiles the kernel.
_START_SECONDS = 900
_STOP_SECONDS = 120


@dataclass(frozen=True)
class Target:
    """A server, and either its operator's token or traders' tokens."""

    url: str
    operator_token: str | None = None
    trader_tokens: tuple[str, ...] = ()
    # Only of a server that we started:
    pid: int | None = None
    data: Path | None = None

    def cpu_seconds(self) -> float:
        if self.pid is None:
            return 0
        fields = self._stat()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def _stat(self) -> list[str]:
        return Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()

    def is_alive(self) -> bool:
        """A server that has ended stays a zombie until `started` is left."""
        return self._stat()[0] != "Z"

    def peak_resident_bytes(self) -> int:
        """Since its start or `forget_peak`. 0 once it has ended."""
        for line in Path(f"/proc/{self.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
        return 0

    def forget_peak(self) -> None:
        Path(f"/proc/{self.pid}/clear_refs").write_text("5")

    def stop(self) -> None:
        """A clean stop, which leaves a snapshot."""
        assert self.pid is not None
        os.kill(self.pid, signal.SIGTERM)
        deadline = time.monotonic() + _STOP_SECONDS
        while self.is_alive():
            if time.monotonic() > deadline:
                raise WattbookError(f"the server did not stop within {_STOP_SECONDS} s")
            time.sleep(0.01)

    def is_taking_snapshot(self) -> bool:
        for children in Path(f"/proc/{self.pid}/task").glob("*/children"):
            # A thread or a child may end while we look.
            with suppress(OSError):
                for child in children.read_text().split():
                    if b"gateway.snapshotter" in Path(f"/proc/{child}/cmdline").read_bytes():
                        return True
        return False

    def has_snapshot(self) -> bool:
        return self.data is not None and any(Snapshots(self.data).folder.glob("*.snapshot"))


@contextmanager
def started(module: str, *arguments: object) -> Iterator[tuple[str, int]]:
    """The URL that ends the module's first line of output, and its process."""
    command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
    with (
        TemporaryFile() as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process,
    ):
        try:
            assert process.stdout is not None
            if not select.select([process.stdout], [], [], _START_SECONDS)[0]:
                raise WattbookError(f"the server did not start within {_START_SECONDS} s")
            if not (words := process.stdout.readline().split()):
                log.seek(0)
                said = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise WattbookError(f"the server did not start: {said}")
            yield words[-1], process.pid
        finally:
            # Its data is thrown away, so a parting snapshot would be wasted time.
            process.kill()


def scratch_folder(within: Path | None) -> AbstractContextManager[str]:
    return TemporaryDirectory(prefix="wattbook-load-", dir=within, ignore_cleanup_errors=True)


@contextmanager
def scratch_database(url: str) -> Iterator[str]:
    """A new database beside the one that `url` names, which is left as it is."""
    from persistence.database import FAILED, Background, connect, shown

    async def execute(statement: str) -> None:
        try:
            await (connection := await connect(url)).execute(statement)
            await connection.close()
        except FAILED as error:
            raise WattbookError(f"{statement} failed in {shown(url)}: {error!r}") from None

    name = f"wattbook_scratch_{os.urandom(6).hex()}"
    with closing(Background()) as background:
        background.run(execute(f"CREATE DATABASE {name}"))
        try:
            yield urlsplit(url)._replace(path=f"/{name}").geturl()
        finally:
            background.run(execute(f"DROP DATABASE {name} WITH (FORCE)"))


@contextmanager
def serving(data: Path, rules: str, clock: datetime, *options: object) -> Iterator[Target]:
    """`wattbook serve` on this folder, with the default guards unless `options` say otherwise."""
    place = "--data", data, "--rules", rules, "--port", 0, "--clock", clock.isoformat()
    with started("cli.main", "serve", *place, "--log-level", "warning", *options) as (url, pid):
        yield Target(url, (data / TOKEN_FILE).read_text().strip(), pid=pid, data=data)


@contextmanager
def own_exchange(
    rules: str,
    clock: datetime,
    within: Path | None = None,
    snapshot_events: int | None = None,
    database: str | None = None,
) -> Iterator[Target]:
    journal = nullcontext() if database is None else scratch_database(database)
    with scratch_folder(within) as folder, journal as journal_url:
        options: list[object] = [*ANY_RATE]
        if snapshot_events is not None:
            options += ["--snapshot-events", snapshot_events]
        if journal_url is not None:
            options += ["--journal", journal_url]
        with serving(Path(folder), rules, clock, *options) as target:
            yield target


@contextmanager
def own_echo() -> Iterator[Target]:
    with started("bench.load.echo") as (url, pid):
        yield Target(url, pid=pid)
