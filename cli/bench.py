"""`bench`: measurements, each beside its baseline."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from cli import bench_auction, bench_fairness, bench_load, faults
from cli.figures import print_figures
from cli.options import AsJson, Rules
from wattbook.rulebook import load_rulebook

app = Typer(help="Measure speed on this machine.", no_args_is_help=True)
app.command()(bench_load.load)
app.command()(bench_load.gateway)
app.command()(bench_fairness.fairness)
app.command()(faults.failover)
app.command()(bench_auction.auction)

Passes = Annotated[int, Option(min=1, help="The median of this many is reported.")]
Commands = Annotated[int, Option(min=1, help="The length of a generated workload.")]
Batches = Annotated[
    list[int] | None,
    Option("--batch", min=1, max=32_768, help="Commands a batch. Repeat it for more sizes."),
]


@app.command()
def kernel(
    orders: Annotated[Path | None, Argument(help="An order-flow file, as `replay` takes.")] = None,
    names: Annotated[
        list[str] | None,
        Option("--workload", help="power, makers, deep or swings. Repeat it for more."),
    ] = None,
    every: Annotated[bool, Option("--all", help="Every workload, beside the file.")] = False,
    batches: Batches = None,
    commands: Commands = 1_000_000,
    resting: Annotated[
        int | None, Option(min=1, help="Orders in a workload's books, if not its own number.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same workloads.")] = 1,
    rules: Rules = "europe",
    passes: Passes = 9,
    peer_seconds: Annotated[float, Option(min=0, help="The time limit of nanobook's pass.")] = 10,
    as_json: AsJson = False,
) -> None:
    """Commands a second through risk checks, matching and event writing.

    A file runs beside nanobook, in batches of 1024, 64 and 1. With no file, the workloads run.
    """
    from bench import workloads
    from bench.kernel_report import compare
    from bench.workload import read_workload

    for name in names or ():
        workloads.check_name(name)
    rulebook = load_rulebook(rules)
    file = None if orders is None else read_workload(orders, rulebook)
    chosen = workloads.NAMES if every or not (names or orders) else dict.fromkeys(names or ())
    generated = [
        workloads.generate(name, commands, seed, rules=rulebook, resting=resting) for name in chosen
    ]
    print_figures(compare(file, generated, batches or (), passes, peer_seconds), as_json)


@app.command()
def memory(
    orders: Annotated[int, Option(min=1, help="How many orders rest.")] = 1_000_000,
    days: Annotated[int, Option(min=0, max=3_660, help="Trading days to simulate.")] = 30,
    commands_per_day: Annotated[int, Option(min=1, help="Of the power workload.")] = 500_000,
    rules: Rules = "europe",
    as_json: AsJson = False,
) -> None:
    """Resident bytes a resting order, and resident memory over simulated trading days."""
    from bench.memory import measure

    print_figures(measure(load_rulebook(rules), orders, days, commands_per_day), as_json)


@app.command()
def recovery(
    commands: Commands = 1_000_000,
    batches: Batches = None,
    passes: Passes = 3,
    folder: Annotated[
        Path | None,
        Option(exists=True, file_okay=False, help="Where the temporary journals go."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Events a second from a log in batches of 100 and 1, and the time to start from a snapshot."""
    from bench.recovery import measure

    print_figures(measure(commands, batches or (), passes, folder), as_json)


@app.command()
def export(
    trades: Annotated[int, Option(min=1, help="On each of the log's three days.")] = 1_000_000,
    per_entry: Annotated[int, Option(min=1, max=10_000, help="Trades a log entry.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Seconds, peak memory and the share of the log read, to export one day's trades as CSV."""
    from bench.export import measure

    print_figures(measure(trades, per_entry), as_json)


@app.command()
def month(
    parties: Annotated[int, Option(min=1, max=1_000, help="And then ten times as many.")] = 500,
    files: Annotated[bool, Option(help="Settle the smaller month from CSV files too.")] = True,
    passes: Passes = 5,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same month.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Seconds and peak memory to settle 31 days of quarter-hours."""
    from bench.month import measure

    print_figures(measure(parties, passes, seed, files), as_json)
