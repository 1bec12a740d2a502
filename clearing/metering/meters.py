"""Taking meter data, and knowing what is still to come (Market Design 9.5 and 11.3).

The readings themselves stay in the log.
"""

from bisect import bisect_right
from collections.abc import Generator, Iterator
from datetime import date
from hashlib import blake2b

from msgspec import Struct
from sortedcontainers import SortedDict

from clearing.listing import cursor_of, day_of_cursor, from_key
from clearing.metering.facts import MeterDataReceived, MeteringRequired, MeterMonthClosed
from clearing.metering.gaps import MeterKey, days_of, name_gaps, periods_in
from wattbook.calendar import checked_day
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import InForce
from wattbook.log import Fact, encode
from wattbook.messages import metering as messages
from wattbook.messages.forward import RegisterUnit
from wattbook.meter_energy import reading_wh
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.participants import Roster
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.units import MINUTE_NS, NEVER

MAX_LISTED_GAPS = 1_000
_FIRST = MeterKey(0, 0, date.min)
_Gap = tuple[MeterKey, bytes]


class Held(Struct, array_like=True, gc=False):
    version: int
    absent: bytes  # the periods that have no reading
    digest: bytes  # of the last delivery, so that sending it again changes nothing


class MetersState(Struct):
    # By participant and zone, the first and last day that must have readings.
    required: dict[tuple[int, int], tuple[date, date]] = {}
    months: dict[date, dict[MeterKey, Held]] = {}
    closed: list[date] = []


class Meters(Segment[MetersState]):
    def __init__(self, in_force: InForce, roster: Roster) -> None:
        self.state = MetersState()
        self._in_force = in_force
        self._roster = roster
        self.restored()

    def restored(self) -> None:
        # The participants and zones of which readings have been required, or have come.
        meters = (key[:2] for held in self.state.months.values() for key in held)
        self._meters: SortedDict[tuple[int, int], None] = SortedDict(
            (meter, None) for meter in (*self.state.required, *meters)
        )
        # Where the search for a gap in an old month last ended.
        self._known_gaps: dict[date, MeterKey] = {}

    def _expected(
        self, month: date, first: MeterKey = _FIRST, who: int | None = None
    ) -> Iterator[MeterKey | None]:
        """The days that must be complete: those required, and those begun. None ends a meter."""
        days = days_of(month)
        first = max(first, MeterKey(who or 0, 0, date.min))
        for meter, _ in () if days[0] in self.state.closed else from_key(self._meters, first[:2]):
            if who not in (None, meter[0]):
                return
            from_day, to_day = self.state.required.get(meter, (date.max, date.min))
            held = self._held(month)
            for key in (MeterKey(meter[0], meter[1], day) for day in days):
                if key >= first and (from_day <= key.day <= to_day or key in held):
                    yield key
            yield None

    def expected(self, month: date) -> list[MeterKey]:
        return list(filter(None, self._expected(month)))

    def missing(self, month: date) -> Generator[None, None, list[str]]:
        """The month's first gaps, in words. It can be settled once there are none."""
        gaps: list[_Gap] = []
        for gap in self._gaps(month):
            if gap is None:
                yield
            elif len(gaps) < MAX_LISTED_GAPS:
                gaps.append(gap)
            else:
                break
        return list(name_gaps(self._in_force.calendar, self._roster, gaps))

    def _held(self, day: date) -> dict[MeterKey, Held]:
        return self.state.months.get(day.replace(day=1), {})

    def _absent(self, key: MeterKey) -> bytes:
        if held := self._held(key.day).get(key):
            return held.absent
        return bytes(range(1, periods_in(self._in_force.calendar, key.day) + 1))

    def _gaps(
        self, month: date, now_ns: int = NEVER, first: MeterKey = _FIRST, who: int | None = None
    ) -> Iterator[_Gap | None]:
        """Everyone's or one participant's, with a pause after each meter."""
        over = {day: self._periods_over(day, now_ns) for day in days_of(month)}
        for key in self._expected(month, first, who):
            if key is None:
                yield None
            elif overdue := (absent := self._absent(key))[: bisect_right(absent, over[key.day])]:
                yield key, overdue

    def _has_gap(self, month: date) -> bool:
        """The gap that was found last time is most likely still there."""
        starts = self._known_gaps.get(month, _FIRST), _FIRST
        for gap in (gap for first in starts for gap in self._gaps(month, first=first) if gap):
            self._known_gaps[month] = gap[0]
            return True
        return False

    def _periods_over(self, day: date, now_ns: int) -> int:
        calendar = self._in_force.calendar
        period_ns = min(calendar.rules.period_minutes) * MINUTE_NS
        return (now_ns - calendar.day_start_ns(day)) // period_ns

    def _oldest_month(self, stamp: Stamp) -> date:
        today = self._in_force.calendar.day_of(stamp.time_ns)
        months = today.year * 12 + today.month - 1 - self._in_force.rules.metering.months_back
        return date(months // 12, months % 12 + 1, 1)

    def _meter(self, participant: str, zone: str) -> tuple[int, int]:
        return self._roster.number(participant), self._in_force.calendar.zone_number(zone)

    def _checked(self, line: messages.MeterDay, stamp: Stamp) -> MeterDataReceived:
        key = MeterKey(*self._meter(line.participant, line.zone), checked_day(line.day))
        place = f"{line.participant}, {line.zone}, {line.day}"
        held = self._held(key.day).get(key)
        fact = MeterDataReceived(*key, held.version + 1 if held else 1, *_given(line, place))
        last, count = fact.periods[-1], periods_in(self._in_force.calendar, key.day)
        if last > count:
            raise InputError(f"{place}: the day has {count} periods, not {last}")
        if last > self._periods_over(key.day, stamp.time_ns):
            raise RefusedError("not_delivered", f"{place}: period {last} is not over yet")
        self.check_open(key.day, stamp, place)
        return fact

    def check_open(self, day: date, stamp: Stamp, place: str) -> None:
        if day < self._oldest_month(stamp) or day.replace(day=1) in self.state.closed:
            problem = f"{day:%Y-%m} is too long ago (metering.months_back)"
            raise RefusedError("gate_closed", f"{place}: {problem}", "Market Design 11.3")

    @decides
    def submit(self, request: messages.SubmitMeterData, stamp: Stamp) -> Decision:
        facts: list[Fact] = []
        versions: dict[MeterKey, int] = {}
        for line in request.readings:
            fact = self._checked(line, stamp)
            key = MeterKey(fact.participant, fact.zone, fact.day)
            if key in versions:
                raise InputError(f"{line.participant}, {line.zone}, {line.day} is given twice")
            held = self._held(key.day).get(key)
            if held and held.digest == _digest(fact):
                versions[key] = held.version
            else:
                versions[key] = fact.version
                facts.append(fact)
        reply = messages.MeterDataAccepted(list(versions.values()), len(versions) - len(facts))
        oldest = self._oldest_month(stamp)
        old = (month for month in self.state.months if month < oldest)
        facts += (MeterMonthClosed(month) for month in old if not self._has_gap(month))
        return Decision(facts, reply=reply)

    @applies
    def received(self, fact: MeterDataReceived) -> None:
        key, month = MeterKey(fact.participant, fact.zone, fact.day), fact.day.replace(day=1)
        absent = self._absent(key).translate(None, delete=bytes(fact.periods))
        self.state.months.setdefault(month, {})[key] = Held(fact.version, absent, _digest(fact))
        self._meters.setdefault(key[:2])
        # From the start of the month, or a file that lacked its first days would pass.
        first, last = self.state.required.get(key[:2], (month, date.max))
        self.state.required[key[:2]] = first if first <= key.day else month, max(last, key.day)

    @applies
    def month_closed(self, fact: MeterMonthClosed) -> None:
        del self.state.months[fact.month]
        self.state.closed.append(fact.month)

    @decides
    def set_metered(self, request: messages.SetMetered, stamp: Stamp) -> Decision:
        meter = self._meter(request.participant, request.zone)
        today = self._in_force.calendar.day_of(stamp.time_ns)
        first = request.from_day or self.state.required.get(meter, (today,))[0]
        last = request.to_day or date.max
        if last < checked_day(first):
            raise InputError(f"to_day is before the first day, {first}")
        return Decision([MeteringRequired(*meter, (first, last) if request.metered else None)])

    def _require_from_today(self, participant: str, zone: str, stamp: Stamp) -> Decision:
        meter, today = self._meter(participant, zone), self._in_force.calendar.day_of(stamp.time_ns)
        first = min(self.state.required.get(meter, (today,))[0], today)
        return Decision([MeteringRequired(*meter, (first, date.max))])

    @decides
    def unit_registered(self, request: RegisterUnit, stamp: Stamp) -> Decision:
        return self._require_from_today(request.participant, request.zone, stamp)

    @applies
    def required(self, fact: MeteringRequired) -> None:
        if fact.days is None:
            self.state.required.pop((fact.participant, fact.zone), None)
        else:
            self.state.required[fact.participant, fact.zone] = fact.days
            self._meters.setdefault((fact.participant, fact.zone))

    @answers
    def list_gaps(self, query: messages.ListMeterGaps, stamp: Stamp) -> Rows:
        """The first page counts all the gaps, and its cursor passes that count on."""
        month, who = checked_day(query.day), None
        if (query.participant, stamp.participant) != (None, None):
            who = self._roster.subject(query.participant, stamp)
        count, participant, zone, ordinal = cursor_numbers(query, 4)
        first = MeterKey(participant, zone, day_of_cursor(ordinal))
        reply = messages.MeterGaps(count, [])

        def rows() -> Section:
            for gap in self._gaps(month, stamp.time_ns, who=who) if query.cursor is None else ():
                if gap is None:
                    yield None
                else:
                    reply.count += 1
            for gap in self._gaps(month, stamp.time_ns, first, who):
                yield gap and self._row(gap, reply.count)

        return Rows(reply, "gaps", rows(), query.limit or MAX_LISTED_GAPS)

    def _row(self, gap: _Gap, count: int) -> tuple[str, str]:
        (participant, zone, day), _ = gap
        (words,) = name_gaps(self._in_force.calendar, self._roster, [gap])
        return cursor_of(count, participant, zone, day.toordinal()), words


def _given(line: messages.MeterDay, place: str) -> tuple[list[int], list[int], list[int]]:
    """The periods that have readings, with their injection and offtake."""
    if len(line.injection) != len(line.offtake):
        raise InputError(f"{place}: injection and offtake must be equally long")
    periods, injection_wh, offtake_wh = [], [], []
    pairs = zip(line.injection, line.offtake, strict=True)
    for period, (injection, offtake) in enumerate(pairs, line.first_period):
        if injection is None and offtake is None:
            continue
        try:
            if injection is None or offtake is None:
                raise InputError("give both injection and offtake, with 0 for none")
            injection_wh.append(reading_wh(injection))
            offtake_wh.append(reading_wh(offtake))
        except InputError as error:
            raise InputError(f"{place}, period {period}: {error}") from None
        periods.append(period)
    if not periods:
        raise InputError(f"{place}: every reading is null")
    return periods, injection_wh, offtake_wh


def _digest(fact: MeterDataReceived) -> bytes:
    readings = encode([fact.periods, fact.injection_wh, fact.offtake_wh])
    return blake2b(readings, digest_size=12).digest()
