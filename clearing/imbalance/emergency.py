"""Administered imbalance prices, for an emergency (Market Design 11.8)."""

from bisect import bisect_left, bisect_right
from datetime import datetime

from msgspec import Struct
from msgspec.structs import replace

from clearing.listing import cursor_of, from_position
from clearing.notices.addresses import Announced
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import InForce
from wattbook.log import Fact
from wattbook.messages import metering as messages
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.units import (
    DAY_NS,
    MAX_PRICE,
    MINUTE_NS,
    PRICE_SCALE,
    SECOND_NS,
    price_text,
    to_ns,
    whole,
)

# A change lies this near to its periods, so a reader knows how much of the log to search.
# Lowering it would hide changes that are in logs already.
REACH_DAYS = 7
REACH_NS = REACH_DAYS * DAY_NS


class PriceAdministered(Fact):
    """It replaces whatever was set for that time. With no price, the market's applies again."""

    zone: int
    start_ns: int
    end_ns: int
    price: int | None = None
    reason: str = ""


def _start(span: PriceAdministered) -> tuple[int, int]:
    return span.zone, span.start_ns


def _end(span: PriceAdministered) -> tuple[int, int]:
    return span.zone, span.end_ns


def overlaid(spans: list[PriceAdministered], new: PriceAdministered) -> list[PriceAdministered]:
    """The prices that stand after `new`, by zone and time. None overlaps another."""
    first = bisect_right(spans, (new.zone, new.start_ns), key=_end)
    last = bisect_left(spans, (new.zone, new.end_ns), key=_start)
    covered = spans[first:last]
    parts = [replace(span, end_ns=new.start_ns) for span in covered[:1]]
    parts += [new] if new.price is not None else []
    parts += [replace(span, start_ns=new.end_ns) for span in covered[-1:]]
    return spans[:first] + [part for part in parts if part.start_ns < part.end_ns] + spans[last:]


class EmergenciesState(Struct):
    spans: list[PriceAdministered] = []


class Emergencies(Segment[EmergenciesState]):
    def __init__(self, in_force: InForce) -> None:
        self.state = EmergenciesState()
        self._in_force = in_force

    def _next_boundary_ns(self, time_ns: int) -> int:
        calendar = self._in_force.calendar
        into_day_ns = time_ns - calendar.day_start_ns(calendar.day_of(time_ns))
        return time_ns + -into_day_ns % (min(calendar.rules.period_minutes) * MINUTE_NS)

    def _boundary_ns(self, time: datetime, stamp: Stamp) -> int:
        time_ns = to_ns(time)
        if abs(time_ns - stamp.time_ns) > REACH_NS:
            raise InputError(f"{time.isoformat()} is more than {REACH_DAYS} days from now")
        if self._next_boundary_ns(time_ns) != time_ns:
            raise InputError(f"{time.isoformat()} is not where a period starts or ends")
        return time_ns

    def _where(self, span: PriceAdministered) -> str:
        start, end = (
            self._in_force.calendar.local(time_ns).isoformat(timespec="minutes")
            for time_ns in (span.start_ns, span.end_ns)
        )
        return f"{self._in_force.rules.zones[span.zone].name} from {start} to {end}"

    @decides
    def set_price(self, request: messages.SetAdministeredPrice, stamp: Stamp) -> Decision:
        zone = self._in_force.calendar.zone_number(request.zone)
        start_ns, end_ns = (
            self._boundary_ns(t, stamp) for t in (request.starts_at, request.ends_at)
        )
        if end_ns <= start_ns:
            raise InputError("ends_at must be after starts_at")
        price = whole(request.price, PRICE_SCALE, "the price")
        if abs(price) > MAX_PRICE:
            raise InputError(f"the price must be within ±{MAX_PRICE // PRICE_SCALE:,}")
        span = PriceAdministered(zone, start_ns, end_ns, price, request.reason)
        terms = f"{price_text(price)} {self._in_force.rules.currency}/MWh"
        text = f"Emergency: the imbalance price in {self._where(span)} is {terms}. {span.reason}"
        return Decision([span, Announced(text)])

    @decides
    def lift_price(self, request: messages.LiftAdministeredPrice, stamp: Stamp) -> Decision:
        zone = self._in_force.calendar.zone_number(request.zone)
        start_ns, end_ns = self._next_boundary_ns(stamp.time_ns), stamp.time_ns + REACH_NS
        if request.starts_at:
            start_ns = self._boundary_ns(request.starts_at, stamp)
        if request.ends_at:
            end_ns = self._boundary_ns(request.ends_at, stamp)
        lifted = [
            span
            for span in self.state.spans
            if span.zone == zone and max(span.start_ns, start_ns) < min(span.end_ns, end_ns)
        ]
        if not lifted:
            raise RefusedError("no_emergency", "no price is administered in that zone and time")
        span = PriceAdministered(
            zone, max(lifted[0].start_ns, start_ns), min(lifted[-1].end_ns, end_ns)
        )
        text = f"The administered imbalance price in {self._where(span)} is lifted."
        return Decision([span, Announced(text)])

    @applies
    def administered(self, fact: PriceAdministered) -> None:
        # The fact is within reach of now, so what ended this long before it is out of reach.
        recent = [span for span in self.state.spans if span.end_ns > fact.start_ns - 2 * REACH_NS]
        self.state.spans = overlaid(recent, fact)

    @answers
    def list_prices(self, query: messages.ListAdministeredPrices, stamp: Stamp) -> Rows:
        zone, second = cursor_numbers(query, 2)
        rows = self._rows((zone, second * SECOND_NS), stamp.time_ns - REACH_NS)
        return Rows(messages.AdministeredPrices([]), "prices", rows, query.limit)

    def _rows(self, first: tuple[int, int], since_ns: int) -> Section:
        spans = self.state.spans  # which is replaced, and never changed
        local, zones = self._in_force.calendar.local, self._in_force.rules.zones
        for _, span in from_position(spans, bisect_right(spans, first, key=_end)):
            if span.price is None or span.end_ns <= since_ns:
                yield None
                continue
            shown = messages.AdministeredPrice(
                zones[span.zone].name,
                local(span.start_ns),
                local(span.end_ns),
                span.price / PRICE_SCALE,
                span.reason,
            )
            yield cursor_of(span.zone, span.start_ns // SECOND_NS), shown
