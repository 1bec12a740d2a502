"""`simulate` and `bench failover`: the exchange under faults."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Annotated

from typer import Exit, Option

from cli.figures import print_figures
from cli.options import AsJson, ScratchJournal
from persistence.journal import LEASE_SECONDS
from wattbook.errors import InputError


def simulate(
    seeds: Annotated[int, Option(min=1, help="How many to run.")] = 20,
    first: Annotated[int, Option(min=0, help="The first seed.")] = 1,
    without_sync: Annotated[
        bool, Option("--without-sync", help="Leave out the journal's sync, to see it fail.")
    ] = False,
    market: Annotated[
        bool, Option("--market", help="Weeks of the whole market, with outages, under audit.")
    ] = False,
    processes: Annotated[int, Option(min=1, max=256, help="Run so many seeds at a time.")] = 1,
) -> None:
    """Run the service through seeded crashes, disk faults and lost connections."""
    if market and without_sync:
        raise InputError("--without-sync is for the journal's simulation, and not for --market")
    from concurrent.futures import ProcessPoolExecutor

    from bench.simulator import run
    from bench.simulator.market import story
    from persistence.folder import FolderJournal

    journal = run.UnsyncedJournal if without_sync else FolderJournal
    one: Callable[[int], run.Outcome | story.Outcome] = (
        story.simulate if market else partial(run.simulate, journal=journal)
    )
    faults, seen, failed = Counter[str](), Counter[str](), 0
    with ExitStack() as stack:
        each = map if processes == 1 else stack.enter_context(ProcessPoolExecutor(processes)).map
        for outcome in each(one, range(first, first + seeds)):
            faults += outcome.faults
            seen.update(outcome.seen)
            if outcome.breach is not None:
                failed += 1
                print(f"seed {outcome.seed} fails: {outcome.breach}", flush=True)
    figures = {**dict(sorted(seen.items())), "faults": dict(sorted(faults.items()))}
    print_figures({"seeds_passed": seeds - failed, "seeds_failed": failed, **figures}, False)
    if failed:
        raise Exit(1)


def failover(
    journal: ScratchJournal = None,
    kills: Annotated[int, Option(min=1, max=1000)] = 20,
    freeze: Annotated[bool, Option("--freeze", help="With SIGSTOP, not SIGKILL.")] = False,
    lease_seconds: float = LEASE_SECONDS,
    as_json: AsJson = False,
) -> None:
    """End the leader under load, time each takeover, and check that nothing is lost."""
    if journal is None:
        raise InputError("give --journal, a PostgreSQL in which a scratch database may be made")
    from bench.failover import measure

    print_figures(measure(journal, kills, lease_seconds, freeze), as_json)
