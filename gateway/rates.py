"""Token buckets: how much work one participant may ask for."""

import math
from collections.abc import Callable
from time import monotonic

from wattbook.errors import RefusedError
from wattbook.messages.base import Error, Reply, Request
from wattbook.messages.orders import OrderRejected

# One unit is an order. A frame or a reply costs at least one for this many bytes.
BYTES_PER_UNIT = 256
BAD_MESSAGE_UNITS = 10
# A login costs so much of the rate, however low that is set.
LOGIN_SECONDS = 0.001
# The share of the server's time that one participant's slow requests can take in the long run.
MOST_OF_THE_LOOP = 0.2


class Bucket:
    """Work whose size shows only once it is done is charged afterwards, and may leave a debt."""

    __slots__ = ("_burst", "_clock", "_filled_at", "level", "per_second")

    def __init__(self, per_second: int, burst: int, clock: Callable[[], float] = monotonic) -> None:
        self.per_second = per_second
        self.level: float = burst
        self._burst = burst
        self._clock = clock
        self._filled_at = clock()

    def take(self, wanted: int) -> int:
        """Take as many of the units as there are, and return how many that was."""
        now = self._clock()
        level = self.level + (now - self._filled_at) * self.per_second
        if level > self._burst:
            level = self._burst
        taken = wanted if wanted <= level else max(int(level), 0)
        self.level, self._filled_at = level - taken, now
        return taken

    def take_all(self, wanted: int, may_borrow: bool = False) -> bool:
        """All or nothing. Borrowing allows more than a burst from a full bucket, as a debt."""
        taken = self.take(wanted)
        is_allowed = taken == wanted or (may_borrow and taken >= self._burst)
        self.level += taken - wanted if is_allowed else taken
        return is_allowed

    def charge(self, units: int) -> None:
        self.take(0)
        self.level -= units

    def seconds_in_debt(self) -> float:
        self.take(0)
        return self.seconds_until(0) if self.level < 0 else 0

    def charge_time(self, seconds: float) -> None:
        """A short request may take long, as a change among thousands of auction orders does."""
        self.charge(int(seconds * self.per_second / MOST_OF_THE_LOOP))

    def seconds_until(self, units: int) -> float:
        missing = min(units, self._burst) - self.level
        return max(math.ceil(1000 * missing / self.per_second), 1) / 1000

    def refusal(self, units: int) -> RefusedError:
        seconds = self.seconds_until(units)
        text = f"over the limit of {self.per_second:,} requests a second: retry in {seconds:g} s"
        return RefusedError("rate_limited", text, retry_after=seconds)


def refusal(request: Request | Error, bucket: Bucket, units: int) -> Reply:
    """The answer to a request for which the bucket must first hold `units`."""
    error = bucket.refusal(units)
    text, seconds = error.message, error.retry_after
    order_id = getattr(request, "client_order_id", None)
    if order_id is None:
        return Error("rate_limited", text, retry_after=seconds, request_id=request.request_id)
    return OrderRejected(
        order_id, "rate_limited", text, None, seconds, request_id=request.request_id
    )
