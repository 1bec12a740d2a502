"""`bench load` and `bench gateway`."""

import io
import json
import os
import signal
import sys
from contextlib import redirect_stdout
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from bench.load.plan import Plan
from cli.figures import print_figures
from cli.options import AsJson, ScratchJournal, text_output
from wattbook.errors import InputError

if TYPE_CHECKING:
    from bench.load.servers import Target

TOKEN_VARIABLE = "WATTBOOK_TOKEN"

Connections = Annotated[int, Option(help="Each is a participant of its own.")]
Commands = Annotated[int | None, Option(help="Send at most this many in a run.")]
Window = Annotated[int | None, Option(help="With no rate, the most commands left unanswered.")]
Folder = Annotated[
    Path | None,
    Option(exists=True, file_okay=False, help="Where its own server's temporary folder goes."),
]
JsonFile = Annotated[Path | None, Option("--out", help="Write the figures here, as JSON.")]


class Protocol(StrEnum):
    JSON = "json"
    BINARY = "binary"


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _tokens_in(path: Path) -> tuple[str, ...]:
    tokens = tuple(path.read_text(encoding="utf-8-sig", errors="replace").split())
    if not tokens:
        raise InputError(f"{path} holds no token")
    return tokens


def _target(url: str | None, token_file: Path | None, traders: Path | None) -> "Target | None":
    from bench.load.servers import Target

    if url is None:
        if token_file or traders:
            raise InputError("--token-file and --trader-tokens need --url")
        return None
    if token_file and traders:
        raise InputError("give --token-file or --trader-tokens, not both")
    if traders:
        return Target(url, trader_tokens=_tokens_in(traders))
    token = _tokens_in(token_file)[0] if token_file else os.environ.get(TOKEN_VARIABLE)
    if not token:
        raise InputError(f"--url needs --token-file, {TOKEN_VARIABLE} or --trader-tokens")
    return Target(url, token)


def get_ready(*outputs: Path | None) -> None:
    for path in outputs:
        if path is not None and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"cannot write {path}: name a file in a folder that exists")
    # Unwinding ends the servers that we started, and removes their folders.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def write(path: Path | None, text: str) -> None:
    if path is not None:
        with text_output(path) as file:
            file.write(text)


def _summary(figures: dict[str, Any]) -> dict[str, Any]:
    """Without what is too long for a table."""
    return {
        name: _summary(value) if isinstance(value, dict) else value
        for name, value in figures.items()
        if name not in ("detail", "faults") and value != {}
    }


def load(
    url: Annotated[str | None, Option(help="A server's ws://…/ws. By default, its own.")] = None,
    token_file: Annotated[
        Path | None, Option(help=f"The operator's token, if not in {TOKEN_VARIABLE}.")
    ] = None,
    trader_tokens: Annotated[Path | None, Option(help="Or traders' tokens, one a line.")] = None,
    workload: Annotated[
        str, Option(metavar="NAME|FILE", help="power, makers, deep, swings or an order-flow file.")
    ] = Plan.workload,
    connections: Connections = Plan.connections,
    rate: Annotated[int, Option(help="Commands a second in all; 0 is flat out.")] = Plan.rate,
    duration: Annotated[float, Option("--duration", "--seconds", help="In s.")] = Plan.seconds,
    batch: Annotated[int, Option(help="Commands in a frame.")] = Plan.batch,
    protocol: Protocol = Protocol.JSON,
    subscribers: Annotated[int, Option(help="Connections that watch books.")] = Plan.subscribers,
    books: Annotated[int, Option(help="They watch so many of the busiest.")] = Plan.books,
    find_rate: Annotated[
        float | None, Option(metavar="MS", help="Find the highest rate with a p99 within this.")
    ] = None,
    window: Window = None,
    commands: Commands = None,
    resting: Annotated[int | None, Option(help="Orders to enter before the clock starts.")] = None,
    seed: int = Plan.seed,
    rules: Annotated[str, Option(metavar="NAME|FILE", help="Of its own server.")] = "europe",
    folder: Folder = None,
    as_json: AsJson = False,
    out: JsonFile = None,
    html: Annotated[Path | None, Option(help="Write a report with plots here.")] = None,
) -> None:
    """Put a server under load, time it, and check what it said. Exits with 1 if that fails."""
    plan = Plan(
        workload=workload,
        connections=connections,
        rate=rate,
        seconds=duration,
        batch=batch,
        protocol="binary" if protocol is Protocol.BINARY else "json",
        subscribers=subscribers,
        books=books,
        window=window,
        commands=commands,
        resting=resting,
        seed=seed,
    )
    get_ready(out, html)
    target = _target(url, token_file, trader_tokens)
    from bench.load.harness import load_test
    from bench.load.report import page

    figures = load_test(plan, say, target, rules=rules, folder=folder, p99_goal_ms=find_rate)
    warnings = [f"Not reconciled: {fault}" for fault in figures["reconciliation"]["faults"]]
    if figures["generator"]["was_the_limit"]:
        warnings.append(f"The generator was the limit: {figures['generator']['because']}")
    write(out, json.dumps(figures, indent=2) + "\n")
    with redirect_stdout(io.StringIO()) as table:
        print_figures(_summary(figures), as_json=False)
    write(html, page(figures, table.getvalue(), warnings))
    print_figures(figures if as_json else _summary(figures), as_json)
    for warning in warnings:
        say(warning)
    if not figures["reconciliation"]["ok"]:
        raise Exit(1)


def gateway(
    seconds: Annotated[float, Option(help="For each step.")] = 5,
    only: Annotated[
        list[str] | None,
        Option(
            metavar="STEP,…",
            help="These and their baselines: echo, json_1, json_100, binary, fdatasync, "
            "echo_latency, latency, subscribers, snapshot, postgresql.",
        ),
    ] = None,
    connections: Connections = Plan.connections,
    binary_batch: Annotated[int, Option(help="Commands in a binary frame.")] = 1_000,
    latency_rate: Annotated[int | None, Option(min=1, help="By default half of echo's.")] = None,
    books: Annotated[int, Option(help="Subscribers watch so many of the busiest.")] = Plan.books,
    window: Window = None,
    commands: Commands = None,
    folder: Folder = None,
    journal: ScratchJournal = None,
    as_json: AsJson = False,
    out: JsonFile = None,
) -> None:
    """The gateway's throughput and latency, beside a bare echo server and `fdatasync`."""
    plan = Plan(
        connections=connections,
        rate=0,
        seconds=seconds,
        subscribers=0,
        books=books,
        window=window,
        commands=commands,
    )
    get_ready(out)
    from bench.load.gateway_table import GatewayTable

    steps = [step.strip().replace("-", "_") for each in only or () for step in each.split(",")]
    figures = GatewayTable(plan, say, binary_batch, latency_rate, folder, journal).measure(steps)
    write(out, json.dumps(figures, indent=2) + "\n")
    print_figures(figures, as_json)
    if not all(line.get("reconciled", True) for line in figures.values()):
        raise Exit(1)
