"""The guard on the clock: whether its reading may move the market, and what was missed."""

from gateway.clock import Clock
from wattbook.outages import ComeBack, DoubtClock
from wattbook.units import DAY_NS, MINUTE_NS, from_ns

LONGEST_ABSENCE_DAYS = 31
LEAP_NS = MINUTE_NS


class Timekeeper:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.trusted_ns = 0  # the last reading, or 0 if that is in doubt
        # The wall clock less the steady one, from the first trusted reading on.
        self._offset_ns: int | None = None
        self._looked_ns = 0  # by the steady clock
        self._is_confirmed = False

    def confirm(self) -> None:
        self._is_confirmed = True

    def look(self, market_ns: int, doubted_ns: int | None) -> ComeBack | DoubtClock | None:
        """Read the clock. Returns what the log must be told before anything else."""
        clock = self._clock
        wall_ns, steady_ns = clock.now_ns(), clock.steady_ns()
        offset_ns, silence_ns = wall_ns - steady_ns, steady_ns - self._looked_ns
        is_real, is_first = clock.fixed_ns is None, self._offset_ns is None
        self._looked_ns = steady_ns
        if is_real and not self._is_confirmed:
            # A restart must not be a way round a doubt, unless the clock has been put back.
            is_still_doubted = is_first and doubted_ns is not None and wall_ns >= doubted_ns
            is_long_after = market_ns > 0 and wall_ns - market_ns > LONGEST_ABSENCE_DAYS * DAY_NS
            has_leapt = self._offset_ns is not None and offset_ns > self._offset_ns + LEAP_NS
            if is_still_doubted or is_long_after or has_leapt:
                self.trusted_ns = 0
                return DoubtClock(wall_ns) if doubted_ns is None else None
        # After a leap back, market time stands still. Undoing that leap is no leap.
        if self._offset_ns is None or offset_ns > self._offset_ns - LEAP_NS:
            self._offset_ns = offset_ns
        self.trusted_ns, self._is_confirmed = wall_ns, False
        was_away = is_first or (is_real and silence_ns > clock.longest_silence_ns)
        if doubted_ns is not None or (was_away and 0 < market_ns < wall_ns):
            return ComeBack(max(wall_ns, market_ns), waits_for_operator=is_real)
        return None

    def advice(self, market_ns: int) -> str:
        """For the operator, while the clock is in doubt."""
        reading, market = (
            from_ns(ns).isoformat(timespec="seconds") for ns in (self._clock.now_ns(), market_ns)
        )
        return (
            f"the clock has leapt: it reads {reading}, and the market stands at {market}. "
            "If it is right, run `wattbook admin confirm-clock`. If not, set it right, "
            "and the market goes on by itself"
        )
