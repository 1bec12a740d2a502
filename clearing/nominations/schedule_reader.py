"""Reading a participant's IEC 62325-451-2 schedule, with the checks that its schema leaves out."""

import re
from collections.abc import Iterator
from decimal import Decimal

from clearing.nominations.facts import MAX_REVISION
from wattbook import cim
from wattbook.calendar import ONE_DAY, Calendar, checked_day
from wattbook.cim import DocumentError
from wattbook.contracts import Contract
from wattbook.errors import InputError
from wattbook.messages.base import SideName
from wattbook.messages.forward import BilateralLine
from wattbook.participants import Roster
from wattbook.rulebook import check_eic
from wattbook.segments import Pace, Paused
from wattbook.units import FIRST_NS, LAST_NS, MINUTE_NS

MAX_POINTS = 20_000
_SERIES_COST = 500  # in about microseconds
_QUANTITY = re.compile(r"\+?([0-9]{1,9}(\.[0-9]{0,9})?|\.[0-9]{1,9})")
Ids = dict[tuple[str, str], int]


def heading(root: cim.Element) -> tuple[str, int]:
    """The document's id and revision."""
    document_id, revision = cim.text(root, "mRID"), cim.count(root, "revisionNumber")
    if not 0 < len(document_id) <= 60:
        raise DocumentError("mRID must have 1 to 60 characters")
    if revision > MAX_REVISION:
        raise DocumentError(f"revisionNumber must be at most {MAX_REVISION}, not {revision}")
    return document_id, revision


def _read_id(parent: cim.Element, name: str) -> tuple[str, str]:
    code, scheme = cim.text(parent, name), cim.child(parent, name).get("codingScheme", "")
    if scheme == cim.EIC_SCHEME:
        try:
            check_eic(code)
        except ValueError as error:
            raise DocumentError(f"{name}: {error}") from None
    return code, scheme


def _look_up(parent: cim.Element, name: str, known: Ids) -> int:
    code, scheme = _read_id(parent, name)
    if (code, scheme) not in known:
        raise DocumentError(f"{name}: {code[:20]!r} in scheme {scheme[:3]!r} is not known here")
    return known[code, scheme]


def _quantities(period: cim.Element, count: int, fills_gaps: bool) -> Iterator[Decimal]:
    given: dict[int, Decimal] = {}
    for point in cim.children(period, "Point"):
        position, written = cim.count(point, "position"), cim.text(point, "quantity")
        if position in given:
            raise DocumentError(f"position {position} is repeated")
        if position > count:
            raise DocumentError(f"position {position} is beyond the period's {count}")
        if not _QUANTITY.fullmatch(written):
            raise DocumentError(f"position {position}: {written[:20]!r} is not MW from 0 up")
        given[position] = Decimal(written)
    for position in range(1, count + 1):
        if position not in given:
            if position == 1 or not fills_gaps:
                raise DocumentError(f"position {position} is missing")
            given[position] = given[position - 1]
        yield given[position]


class Parties:
    """Every participant's code in documents, and the other way round."""

    def __init__(self, roster: Roster, scheme: str) -> None:
        known = zip(roster.state.eics, roster.state.names, strict=True)
        self.ids = [cim.identify(eic, name, scheme) for eic, name in known]
        self.numbers: Ids = {each: number for number, each in enumerate(self.ids)}


class ScheduleReader:
    def __init__(self, calendar: Calendar, roster: Roster, parties: Parties, sender: int) -> None:
        self._calendar, self._roster, self._sender = calendar, roster, sender
        scheme = calendar.rules.nominations.national_scheme
        self.sender_id = parties.ids[sender]
        self._parties = parties.numbers
        self._zones: Ids = {
            cim.identify(zone.eic, zone.name, scheme): number
            for number, zone in enumerate(calendar.rules.zones)
        }

    def lines(self, root: cim.Element) -> Paused[list[BilateralLine]]:
        if _look_up(root, "sender_MarketParticipant.mRID", self._parties) != self._sender:
            raise DocumentError(f"sender_MarketParticipant.mRID must be yours, {self.sender_id[0]}")
        _read_id(root, "receiver_MarketParticipant.mRID")
        _read_id(root, "domain.mRID")
        whole_day = self._whole_day(root)
        lines: list[BilateralLine] = []
        seen, pace = set(), Pace()
        for series in cim.children(root, "TimeSeries"):
            name = cim.text(series, "mRID")[:60]
            try:
                zone, other, side = self._terms(series)
                unit = cim.text(series, "marketEvaluationPoint.mRID", "")[:100] or None
                if (terms := (zone, other, side, unit)) in seen:
                    raise DocumentError("an earlier series has the same zone, parties and unit")
                seen.add(terms)
                lines += [
                    BilateralLine(other, side, self._calendar.name(period.key), quantity, unit)
                    for period, quantity in self._points(series, whole_day._replace(zone=zone))
                ]
            except InputError as error:
                raise DocumentError(f"series {name!r}: {error}") from None
            if len(lines) > MAX_POINTS:
                raise DocumentError(f"a schedule may have at most {MAX_POINTS:,} points")
            if pace.is_due(_SERIES_COST):
                yield
        if not lines:
            raise DocumentError("the schedule has no TimeSeries")
        return lines

    def _whole_day(self, root: cim.Element) -> Contract:
        calendar = self._calendar
        interval = cim.read_interval(root, "schedule_Time_Period.timeInterval")
        day = checked_day(calendar.day_of(min(max(interval[0], FIRST_NS), LAST_NS)))
        bounds = calendar.day_start_ns(day), calendar.day_start_ns(day + ONE_DAY)
        if interval != bounds:
            start, end = map(cim.minute_time, bounds)
            raise DocumentError(f"a schedule covers one delivery day, as {start} to {end}")
        return Contract(0, day, 15, 1, calendar.period_count(day, 15))

    def _terms(self, series: cim.Element) -> tuple[int, str, SideName]:
        zone = _look_up(series, "in_Domain.mRID", self._zones)
        if zone != _look_up(series, "out_Domain.mRID", self._zones):
            raise DocumentError("in_Domain.mRID and out_Domain.mRID must be the same zone")
        if cim.text(series, "measurement_Unit.name") != "MAW":
            raise DocumentError("measurement_Unit.name must be MAW")
        buyer = _look_up(series, "in_MarketParticipant.mRID", self._parties)
        seller = _look_up(series, "out_MarketParticipant.mRID", self._parties)
        if (buyer, seller).count(self._sender) != 1:
            raise DocumentError("you must be either the in-party or the out-party")
        if buyer == self._sender:
            return zone, self._roster.name(seller), "buy"
        return zone, self._roster.name(buyer), "sell"

    def _points(self, series: cim.Element, day: Contract) -> Iterator[tuple[Contract, Decimal]]:
        curve_type = cim.text(series, "curveType", "A01")
        if curve_type not in ("A01", "A03"):
            raise DocumentError(f"curveType must be A01 or A03, not {curve_type[:10]!r}")
        day_start_ns, day_end_ns = self._calendar.start_ns(day), self._calendar.end_ns(day)
        reached_ns = day_start_ns
        elements = cim.children(series, "Period")
        if len(elements) > day.quarters:
            raise DocumentError("a Period overlaps another, or lies outside the day")
        periods = [(cim.read_interval(each, "timeInterval"), each) for each in elements]
        for (start_ns, end_ns), period in sorted(periods, key=lambda each: each[0]):
            if start_ns < reached_ns or end_ns > day_end_ns:
                raise DocumentError("a Period overlaps another, or lies outside the day")
            if start_ns > reached_ns:
                break
            minutes = cim.read_resolution(period)
            if minutes not in self._calendar.rules.period_minutes:
                raise DocumentError(f"this market has no periods of {minutes} minutes")
            before, early = divmod(start_ns - day_start_ns, minutes * MINUTE_NS)
            last, late = divmod(end_ns - day_start_ns, minutes * MINUTE_NS)
            if early or late:
                raise DocumentError(f"a Period must be whole periods of {minutes} minutes")
            contracts = day._replace(minutes=minutes, first=before + 1, last=last).periods()
            quantities = _quantities(period, len(contracts), curve_type == "A03")
            yield from zip(contracts, quantities, strict=True)
            reached_ns = end_ns
        if reached_ns != day_end_ns:
            raise DocumentError(f"the period from {cim.minute_time(reached_ns)} is missing")
