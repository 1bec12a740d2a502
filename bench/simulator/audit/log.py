"""The log's formats, read afresh from docs/storage.md and docs/binary.md."""

import struct
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

ZONES = ("UA-IPS", "UA-BEI")
QUARTER_NS = 900 * 10**9
ACCEPTED, REJECTED, MODIFIED, CANCELLED, TRADED, REFILLED, DEACTIVATED, ACTIVATED = range(1, 9)
_KYIV = ZoneInfo("Europe/Kyiv")
_EVENT = struct.Struct("<BBxxHHI4xiii8xi8xqq64x")
_LETTERS = {"HH": 30, "H": 60}


class BreachError(Exception):
    """The market has broken a promise."""


def require(holds: object, breach: str) -> None:
    if not holds:
        raise BreachError(breach)


class Written(NamedTuple):
    """An entry of the log, with the true time at which it was decided."""

    number: int
    true_ns: int
    time_ns: int
    instruction: bytes
    facts: bytes
    events: bytes


class Event(NamedTuple):
    happened: int
    is_sale: int
    flags: int
    participant: int
    token_id: int
    price: int
    power_kw: int
    open_kw: int
    fee: int
    order_id: int
    contract: int

    @property
    def is_active(self) -> bool:
        return self.open_kw > 0 and not self.flags & 4


def events_of(entry: Written) -> Iterator[Event]:
    return map(Event._make, _EVENT.iter_unpack(entry.events))


def midnight_ns(day: date) -> int:
    return int(datetime.combine(day, time(), _KYIV).timestamp()) * 10**9


def day_of(time_ns: int) -> date:
    return datetime.fromtimestamp(time_ns // 10**9, _KYIV).date()


class Delivery(NamedTuple):
    """A contract, as the quarters of an hour that it covers, counted from 0."""

    zone: int
    day: date
    first: int
    end: int

    @classmethod
    def of_key(cls, key: int) -> "Delivery":
        day = date(1970, 1, 1) + timedelta(key >> 24 & 0xFFFFFF)
        quarters = (key >> 16 & 0xFF) // 15
        return cls(key >> 48, day, ((key >> 8 & 0xFF) - 1) * quarters, (key & 0xFF) * quarters)

    @classmethod
    def of_name(cls, name: str) -> "Delivery":
        zone_name, day_text, periods = name.split(":")
        zone, day = ZONES.index(zone_name), date.fromisoformat(day_text)
        if periods == "BASE":
            return cls.whole_day(zone, day)
        first, _, last = periods.partition("-")
        quarters = _LETTERS[first[:-2]] // 15
        return cls(
            zone, day, (int(first[-2:]) - 1) * quarters, int((last or first)[-2:]) * quarters
        )

    @classmethod
    def whole_day(cls, zone: int, day: date) -> "Delivery":
        return cls(zone, day, 0, (midnight_ns(day + timedelta(1)) - midnight_ns(day)) // QUARTER_NS)

    @property
    def start_ns(self) -> int:
        return midnight_ns(self.day) + self.first * QUARTER_NS

    def places(self, participant: int) -> list["Place"]:
        return [(participant, self.zone, self.day, n) for n in range(self.first, self.end)]


Place = tuple[int, int, date, int]  # a participant, a zone, a day and a quarter
