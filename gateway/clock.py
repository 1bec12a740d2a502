"""Market time: the machine's, or one that moves only when the operator says so."""

import time

from wattbook.errors import RefusedError
from wattbook.units import DAY_NS, MINUTE_NS

MAX_JUMP_DAYS = 366


class Clock:
    # What the loop's work in Python is timed by.
    stopwatch = staticmethod(time.perf_counter)

    # It never leaps, so the wall clock is checked against it.
    steady_ns = staticmethod(time.monotonic_ns)
    # A server that has not looked at the clock for so long was frozen, which is an outage.
    longest_silence_ns = MINUTE_NS

    def __init__(self, fixed_ns: int | None = None) -> None:
        self.fixed_ns = fixed_ns

    def now_ns(self) -> int:
        # Whole microseconds, so that a time survives being written in ISO 8601.
        return time.time_ns() // 1000 * 1000 if self.fixed_ns is None else self.fixed_ns

    def check_step(self, time_ns: int, market_ns: int) -> None:
        if self.fixed_ns is None:
            raise RefusedError(
                "clock_not_settable", "start the server with --clock to set its time"
            )
        if not 0 <= time_ns - market_ns <= MAX_JUMP_DAYS * DAY_NS:
            raise RefusedError(
                "invalid_time",
                f"market time moves only forward, at most {MAX_JUMP_DAYS} days a step",
            )

    def set(self, time_ns: int) -> None:
        """Another operator may have moved it further meanwhile."""
        self.fixed_ns = max(time_ns, self.now_ns())
