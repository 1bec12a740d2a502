"""Delivery days in market time, and the names of their contracts."""

import re
from bisect import bisect_left
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from zoneinfo import ZoneInfo

from wattbook.contracts import Contract
from wattbook.errors import InputError
from wattbook.memo import Memo
from wattbook.rulebook import NamedBlock, Rulebook
from wattbook.units import FIRST_YEAR, LAST_YEAR, MINUTE_NS, from_ns, to_ns

PERIOD_LETTERS = {60: "H", 30: "HH", 15: "Q"}
_MINUTES = {letters: minutes for minutes, letters in PERIOD_LETTERS.items()}
_PERIODS = re.compile(r"(HH|H|Q)([0-9]{1,3})(?:-\1([0-9]{1,3}))?")
_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
ONE_DAY = timedelta(days=1)


class Calendar:
    """One rulebook's days and periods. It never consults the machine's own time zone."""

    def __init__(self, rules: Rulebook) -> None:
        self.rules = rules
        self.time_zone = ZoneInfo(rules.time_zone)
        self._zones = {zone.name.upper(): number for number, zone in enumerate(rules.zones)}
        self.name = Memo(self._name).__getitem__
        self.day_start_ns = lru_cache(maxsize=1024)(self._day_start_ns)
        self._named_block = lru_cache(maxsize=1024)(self._find_named_block)

    def local(self, time_ns: int) -> datetime:
        return from_ns(time_ns, self.time_zone)

    def in_words(self, time_ns: int) -> str:
        return self.local(time_ns).isoformat(timespec="minutes")

    def day_of(self, time_ns: int) -> date:
        return self.local(time_ns).date()

    def at(self, day: date, clock: time) -> int:
        """When the market's wall clock first shows `clock` on `day`."""
        return to_ns(datetime.combine(day, clock, self.time_zone))

    def next_at(self, clock: time, after_ns: int) -> int:
        day = self.day_of(after_ns)
        return at_ns if (at_ns := self.at(day, clock)) > after_ns else self.at(day + ONE_DAY, clock)

    def _day_start_ns(self, day: date) -> int:
        return self.at(day, time())

    def period_count(self, day: date, minutes: int) -> int:
        return (self.day_start_ns(day + ONE_DAY) - self.day_start_ns(day)) // (minutes * MINUTE_NS)

    def start_ns(self, contract: Contract) -> int:
        return self.day_start_ns(contract.day) + (contract.first - 1) * contract.minutes * MINUTE_NS

    def end_ns(self, contract: Contract) -> int:
        return self.day_start_ns(contract.day) + contract.last * contract.minutes * MINUTE_NS

    def trading_window(self, contract: Contract) -> tuple[int, int]:
        """When intraday trading opens, and the gate, by the rulebook (Trading Rules 3.5.1)."""
        gate_ns = self.start_ns(contract) - self.rules.intraday.gate_minutes * MINUTE_NS
        return self.opening_ns(contract.day), gate_ns

    def opening_ns(self, day: date) -> int:
        rules = self.rules.intraday
        return self.at(day - rules.opens_days_before * ONE_DAY, rules.opens_at)

    def periods(self, zone: int, day: date, minutes: int) -> list[Contract]:
        return Contract(zone, day, minutes, 1, self.period_count(day, minutes)).periods()

    def contracts(self, day: date) -> list[Contract]:
        """Every single-period contract that delivers on `day`."""
        return [
            contract
            for zone in range(len(self.rules.zones))
            for minutes in self.rules.period_minutes
            for contract in self.periods(zone, day, minutes)
        ]

    def zone_number(self, name: str) -> int:
        if name.upper() not in self._zones:
            known = ", ".join(zone.name for zone in self.rules.zones)
            raise InputError(f"there is no zone {name[:40]!r}; the zones are {known}")
        return self._zones[name.upper()]

    def parse(self, name: str) -> Contract:
        parts = name.upper().split(":")
        if len(parts) != 3 or not _DAY.fullmatch(parts[1]):
            example = f"{self.rules.zones[0].name}:2026-12-21:H10"
            raise InputError(
                f"{name[:60]!r} is not a contract; write ZONE:DAY:PERIOD, as {example}"
            )
        try:
            day = date.fromisoformat(parts[1])
        except ValueError:
            raise InputError(f"{parts[1]} is not a date") from None
        contract = self._parse_periods(self.zone_number(parts[0]), checked_day(day), parts[2])
        self.check(contract)
        return contract

    def _parse_periods(self, zone: int, day: date, text: str) -> Contract:
        for block in self.rules.intraday.blocks:
            if block.name == text:
                named = self._named_block(block, zone, day)
                if named is None:
                    raise InputError(f"there is no {text} block on {day}, a {day:%A}")
                return named
        match = _PERIODS.fullmatch(text)
        if match is None:
            raise InputError(f"{text[:40]!r} is not a period; write H10, HH19, Q37 or H09-H12")
        if match[3] and int(match[3]) <= int(match[2]):
            raise InputError(f"the block {text} must run forward over two or more periods")
        return Contract(zone, day, _MINUTES[match[1]], int(match[2]), int(match[3] or match[2]))

    def check(self, contract: Contract) -> None:
        """Raise unless this market has such a contract."""
        if not 0 <= contract.zone < len(self.rules.zones):
            raise InputError(f"there is no zone number {contract.zone}")
        if contract.minutes not in self.rules.period_minutes:
            raise InputError(f"this market has no periods of {contract.minutes} minutes")
        count = self.period_count(checked_day(contract.day), contract.minutes)
        if not 1 <= contract.first <= contract.last <= count:
            letters = PERIOD_LETTERS[contract.minutes]
            raise InputError(f"{contract.day} has the periods {letters}01 to {letters}{count:02}")

    def exists(self, key: int) -> bool:
        try:
            self.check(Contract.from_key(key))
        except (InputError, ValueError):
            return False
        return True

    def _find_named_block(self, block: NamedBlock, zone: int, day: date) -> Contract | None:
        if block.weekdays_only and day.weekday() >= 5:
            return None
        minutes, start_ns = max(self.rules.period_minutes), self.day_start_ns(day)
        periods_before = partial(
            bisect_left,
            range(self.period_count(day, minutes)),
            key=lambda earlier: self.local(start_ns + earlier * minutes * MINUTE_NS).hour,
        )
        first, last = periods_before(block.from_hour) + 1, periods_before(block.to_hour)
        return Contract(zone, day, minutes, first, last) if first <= last else None

    def period_name(self, contract: Contract) -> str:
        letters = PERIOD_LETTERS[contract.minutes]
        if not contract.is_block:
            return f"{letters}{contract.first:02}"
        for block in self.rules.intraday.blocks:
            if self._named_block(block, contract.zone, contract.day) == contract:
                return block.name
        return f"{letters}{contract.first:02}-{letters}{contract.last:02}"

    def _name(self, key: int) -> str:
        contract = Contract.from_key(key)
        return f"{self.rules.zones[contract.zone].name}:{contract.day}:{self.period_name(contract)}"


def checked_day(day: date) -> date:
    if not FIRST_YEAR < day.year < LAST_YEAR:
        raise InputError(f"a delivery day lies after {FIRST_YEAR} and before {LAST_YEAR}: {day}")
    return day
