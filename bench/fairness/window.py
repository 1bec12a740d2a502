"""One pattern on one server: the measured window, and what was seen in it."""

import asyncio
import re
from contextlib import suppress
from time import monotonic, process_time

from bench.fairness import market
from bench.fairness.quiet import Errand, QuietMember
from bench.fairness.scene import Pattern, Scene
from bench.load.servers import Target
from bench.load.timing import Figures
from wattbook.errors import WattbookError

SET_UP_SECONDS = 120
_POLL_SECONDS = 0.01
# The quiet member starts this long before the pattern, and goes on as long after it.
_MARGIN_SECONDS = 0.1
_METRICS_SECONDS = 5
_MEGABYTE = 10**6
# Refusals that mean that the pattern is not the one that was meant, unless it asks for them.
_MISTAKES = (
    "invalid_message", "invalid_json", "unknown_message", "forbidden", "internal_error",
    "unknown_contract", "gate_closed", "invalid_tick", "price_out_of_range",
    "insufficient_funds", "sale_limit_exceeded", "duplicate_order", "too_many_orders",
)  # fmt: skip


class Window:
    def __init__(self, pattern: Pattern, scene: Scene, target: Target, quiet: QuietMember) -> None:
        self._pattern = pattern
        self._scene = scene
        self._target = target
        self._quiet = quiet
        self._began: float | None = None
        self._peak_bytes = 0
        self._figures: Figures = {}
        self._faults: list[str] = []
        scene.on_begin = self._open

    async def observe(self) -> Figures:
        """Whatever goes wrong is among the figures' `faults`."""
        work = asyncio.create_task(self._play())
        try:
            deadline = monotonic() + SET_UP_SECONDS
            while self._began is None and not work.done() and monotonic() < deadline:
                await asyncio.sleep(_POLL_SECONDS)
            if self._began is not None:
                await self._measure(work, self._began)
            elif not work.done():
                self._faults.append(f"setting up took over {SET_UP_SECONDS} s")
        except WattbookError as error:
            self._faults.append(str(error))
        finally:
            work.cancel()
            self._scene.close()
        if self._target.is_alive():
            await self._note_longest_turn("longest_turn_ms")
        else:
            self._faults.append("the server died")
        return self._figures | {"misses": self._scene.misses, "faults": self._faults}

    async def _play(self) -> None:
        scene = self._scene
        tokens = scene.tokens[market.QUIET], scene.tokens[market.PARTNER]
        errand = Errand(self._target.url, tokens, self._pattern.quiet_book, scene.plan)
        try:
            await self._quiet.log_in(errand)
            await self._pattern.play(scene)
        except (WattbookError, OSError) as error:
            stage = "setting up" if self._began is None else "the pattern"
            self._faults.append(f"{stage} failed: {error}")

    async def _gauge(self, name: str) -> float | None:
        with suppress(OSError):
            page = await asyncio.wait_for(self._scene.get("/metrics"), _METRICS_SECONDS)
            if found := re.search(rb"^wattbook_%b (\S+)" % name.encode(), page, re.MULTILINE):
                return float(found[1])
        return None

    async def _note_longest_turn(self, figure: str) -> None:
        if (seconds := await self._gauge("longest_turn_seconds")) is not None:
            self._figures[figure] = seconds * 1000

    async def _open(self) -> None:
        resting = self._figures["resting"] = int(await self._gauge("open_orders") or 0)
        if resting < self._scene.plan.resting:
            raise WattbookError(f"only {resting:,} orders rest")
        # The gauge looks back over the setting up too.
        await self._note_longest_turn("longest_turn_before_ms")
        self._quiet.start()
        await asyncio.sleep(_MARGIN_SECONDS)
        self._target.forget_peak()
        self._start_bytes = self._target.peak_resident_bytes()
        self._own_cpu, self._server_cpu = process_time(), self._target.cpu_seconds()
        self._began = monotonic()

    def _is_over(self, work: asyncio.Task[None], seconds: float) -> bool:
        plan = self._scene.plan
        if self._faults or self._mistakes() or not self._target.is_alive():
            return True
        if self._scene.shortfalls():
            return seconds > plan.longest_window_seconds
        return work.done() or seconds > plan.seconds

    def _sample_memory(self) -> None:
        """A server that dies takes its peak with it."""
        self._peak_bytes = max(self._peak_bytes, self._target.peak_resident_bytes())

    async def _measure(self, work: asyncio.Task[None], began: float) -> None:
        scene, figures = self._scene, self._figures
        while not self._is_over(work, monotonic() - began):
            self._sample_memory()
            await asyncio.sleep(_POLL_SECONDS)
        figures["seconds"] = monotonic() - began
        has_sent_all = work.done() or scene.is_lingering
        figures["finished"] = has_sent_all and not (self._faults or scene.shortfalls())
        figures["server_cpu_seconds"] = self._target.cpu_seconds() - self._server_cpu
        figures["generator_cpu_seconds"] = process_time() - self._own_cpu
        if work.done():
            work.result()
        work.cancel()
        await asyncio.sleep(_MARGIN_SECONDS)
        figures["quiet"] = quiet = await self._quiet.finish(scene.plan.patience_seconds)
        self._sample_memory()
        figures["memory_growth_mb"] = max(self._peak_bytes - self._start_bytes, 0) / _MEGABYTE
        figures["done"], figures["refusals"] = dict(+scene.tally.done), dict(scene.tally.refusals)
        figures["own_waits_ms"] = scene.waits_ms
        self._faults += [f"refused with {code}" for code in self._mistakes()]
        self._faults += [f"too few of {shortfall}" for shortfall in scene.shortfalls()]
        self._faults += [f"the quiet member was refused with {code}" for code in quiet["refusals"]]
        if quiet["unanswered"]:
            self._faults.append(f"{quiet['unanswered']:,} quiet requests were never answered")
        elif not quiet["trades"]:
            self._faults.append("the quiet member never traded")

    def _mistakes(self) -> list[str]:
        meant = " ".join(self._scene.wanted).split()
        refusals = self._scene.tally.refusals
        return [code for code in _MISTAKES if code in refusals and code not in meant]
