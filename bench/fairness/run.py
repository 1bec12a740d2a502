"""A whole run: one prepared market, and a new server on a copy of it for each pattern."""

import asyncio
import os
import shutil
import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from bench.fairness import market, report
from bench.fairness.patterns import BASELINE
from bench.fairness.plan import TARGET_MEMORY_MB, TARGET_WAIT_MS, Plan
from bench.fairness.quiet import quiet_member
from bench.fairness.scene import Pattern, Play, Scene
from bench.fairness.window import SET_UP_SECONDS, Window
from bench.load.harness import on_uvloop
from bench.load.market import register
from bench.load.servers import ANY_RATE, Target, scratch_folder, serving
from bench.load.timing import Figures, Say
from gateway.settings import Guards
from gateway.watchdog import raise_file_limit
from persistence.segments import FolderLog, list_segments
from persistence.snapshots import Snapshots
from wattbook.client import Client
from wattbook.errors import WattbookError

_LOWEST_PRIORITY = 19


async def _register_everyone(target: Target, plan: Plan) -> dict[str, str]:
    assert target.operator_token is not None
    names = [market.QUIET, market.PARTNER, market.BUYER, market.SELLER, *market.EXTRAS]
    tokens = {market.OPERATOR: target.operator_token}
    async with Client(target.url, target.operator_token, reconnect=False) as operator:
        for name in [*names, *market.crowd(plan.resting)]:
            tokens[name] = await register(operator, name, [])
    return tokens


async def _rest_the_crowd(scene: Scene) -> None:
    for name, count in scene.crowd.items():
        await scene.rest(name, market.crowd_orders(count))


async def _stock(play: Play, scene: Scene) -> None:
    with closing(scene):
        try:
            await asyncio.wait_for(play(scene), SET_UP_SECONDS)
        except TimeoutError:
            raise WattbookError(f"setting up took over {SET_UP_SECONDS} s") from None


def _prepare(data: Path, plan: Plan) -> dict[str, str]:
    """Leave the crowd's orders in a snapshot, and return everyone's tokens."""
    with serving(data, market.RULES, market.OPENING, *ANY_RATE) as target:
        tokens = on_uvloop(_register_everyone(target, plan))
        on_uvloop(_stock(_rest_the_crowd, Scene(target, tokens, plan)))
        target.stop()
    return tokens


def _copy_market(prepared: Path, data: Path) -> None:
    """Only the log's last segment is written to, so the other large files are shared.

    Writing or freeing them for each pattern would stall the next one's journal.
    """
    segments = list_segments(FolderLog(prepared).folder)
    shared = {*segments[:-1], *Snapshots(prepared).folder.iterdir()}

    def copy(source: str, target: str) -> None:
        (os.link if Path(source) in shared else shutil.copy)(source, target)

    shutil.copytree(prepared, data, copy_function=copy)


def _observe_at_low_priority(window: Window) -> Figures:
    """In a thread, since a priority cannot be raised again and later servers would inherit it."""

    def observe() -> Figures:
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _LOWEST_PRIORITY)
        return on_uvloop(window.observe())

    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(observe).result()
    finally:
        # After an interrupt, the thread ends when it finds the server gone.
        pool.shutdown(wait=False)


def _try(pattern: Pattern, data: Path, tokens: Mapping[str, str], plan: Plan) -> Figures:
    if pattern.stock is not None:
        with serving(data, market.RULES, market.OPENING, *ANY_RATE) as target:
            on_uvloop(_stock(pattern.stock, Scene(target, tokens, plan)))
            target.stop()
    os.sync()
    with quiet_member() as quiet, serving(data, market.RULES, market.OPENING) as target:
        window = Window(pattern, Scene(target, tokens, plan), target, quiet)
        return on_uvloop(window.observe()) if pattern.is_timed else _observe_at_low_priority(window)


def measure(plan: Plan, patterns: Iterable[Pattern], say: Say, within: Path | None) -> Figures:
    raise_file_limit(Guards())
    lines: dict[str, Figures] = {}
    with scratch_folder(within) as folder:
        prepared, data = Path(folder, "prepared"), Path(folder, "data")
        say(f"resting {plan.resting:,} orders")
        tokens = _prepare(prepared, plan)
        for pattern in (BASELINE, *patterns):
            _copy_market(prepared, data)
            try:
                line = _try(pattern, data, tokens, plan)
            except WattbookError as error:
                line = {"misses": [], "faults": [str(error)]}
            shutil.rmtree(data)
            lines[pattern.name] = report.judged(line, lines.get(BASELINE.name))
            say(report.progress(pattern.name, lines[pattern.name]))
    return {
        "plan": asdict(plan),
        "target_at_most": {"wait_ms": TARGET_WAIT_MS, "memory_growth_mb": TARGET_MEMORY_MB},
        "met": all(line["met"] for line in lines.values()),
        "ok": not any(line["faults"] for line in lines.values()),
        "baseline": lines.pop(BASELINE.name),
        "patterns": lines,
    }
