"""When each intraday contract trades, and within what prices (Trading Rules 3.5.1 and 3.5.2)."""

from bisect import bisect_right
from collections.abc import Mapping
from datetime import date
from functools import lru_cache

from msgspec import Struct
from msgspec.structs import replace

from wattbook.calendar import ONE_DAY, Calendar
from wattbook.contracts import Contract
from wattbook.messages.market_data import Status
from wattbook.units import MINUTE_NS, NEVER


class Listing(Struct, frozen=True, array_like=True):
    contract: int
    opens_ns: int
    closes_ns: int
    min_price: int
    max_price: int
    status: Status = "open"


class Overrides(Struct, frozen=True, omit_defaults=True):
    """What the operator has ordered beyond the rulebook."""

    market_halted: bool = False
    halted_zones: tuple[int, ...] = ()
    halted_periods: tuple[int, ...] = ()
    maintenance: tuple[tuple[int, int], ...] = ()  # each window's start and end
    openings: tuple[tuple[date, int], ...] = ()  # a delivery day, and when it opens


def _by_rulebook(calendar: Calendar, contract: Contract) -> Listing:
    hour = calendar.local(calendar.start_ns(contract)).hour
    prices = calendar.rules.intraday.price_range(contract.day, hour)
    return Listing(contract.key, *calendar.trading_window(contract), *prices)


# A halt makes a new timetable, and should not wait for the calendar to be worked out again.
@lru_cache(maxsize=8)
def _day_by_rulebook(calendar: Calendar, day: date) -> list[tuple[Contract, Listing]]:
    return [(contract, _by_rulebook(calendar, contract)) for contract in calendar.contracts(day)]


class Timetable:
    def __init__(
        self, calendar: Calendar, overrides: Overrides, not_before_ns: Mapping[date, int]
    ) -> None:
        """`not_before_ns` holds the days that wait for their auction."""
        self._not_before_ns = not_before_ns
        self._calendar = calendar
        self._rules = calendar.rules.intraday
        self._overrides = overrides
        self._windows = sorted(overrides.maintenance)
        self._halted_periods = frozenset(overrides.halted_periods)
        self._openings = dict(overrides.openings)
        self._listings_on = lru_cache(maxsize=8)(self._work_out_day)

    def listing(self, contract: Contract) -> Listing:
        """For a block, the listing of its first period."""
        return self._overridden(contract, _by_rulebook(self._calendar, contract))

    def _gate_ns(self, closes_ns: int) -> int:
        """A gate that one window brings forward may fall into a window before it."""
        windows, earlier = self._windows, len(self._windows)
        while earlier := bisect_right(windows, (closes_ns, NEVER), hi=earlier):
            earlier -= 1
            start_ns, end_ns = windows[earlier]
            if end_ns < closes_ns:
                break
            closes_ns = start_ns - self._rules.maintenance_gate_minutes * MINUTE_NS
        return closes_ns

    def _overridden(self, contract: Contract, listing: Listing) -> Listing:
        overrides = self._overrides
        is_halted = overrides.market_halted or contract.zone in overrides.halted_zones
        if overrides.halted_periods:
            is_halted |= any(p.key in self._halted_periods for p in contract.periods())
        opens_ns = self._openings.get(contract.day, listing.opens_ns)
        return replace(
            listing,
            opens_ns=max(opens_ns, self._not_before_ns.get(contract.day, 0)),
            closes_ns=self._gate_ns(listing.closes_ns),
            status="halted" if is_halted else "open",
        )

    def _work_out_day(self, day: date) -> list[Listing]:
        return [self._overridden(*each) for each in _day_by_rulebook(self._calendar, day)]

    def _near(self, time_ns: int) -> list[Listing]:
        today = self._calendar.day_of(time_ns)
        days = [today + ahead * ONE_DAY for ahead in range(self._rules.opens_days_before + 1)]
        return [listing for day in days for listing in self._listings_on(day)]

    def open_at(self, time_ns: int, is_paused: bool = False) -> list[Listing]:
        """A market that `is_paused` is as under maintenance."""
        listed = [each for each in self._near(time_ns) if each.opens_ns <= time_ns < each.closes_ns]
        if is_paused or any(start <= time_ns < end for start, end in self._overrides.maintenance):
            return [replace(e, status="maintenance") if e.status == "open" else e for e in listed]
        return listed

    def next_change_ns(self, time_ns: int) -> int:
        """The next opening, gate closure, edge of a maintenance window, or midnight."""
        times = [self._calendar.day_start_ns(self._calendar.day_of(time_ns) + ONE_DAY)]
        times += [at for each in self._near(time_ns) for at in (each.opens_ns, each.closes_ns)]
        times += [at for window in self._overrides.maintenance for at in window]
        return min(at for at in times if at > time_ns)
