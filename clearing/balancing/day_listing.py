"""The answer to `get_balancing`. A cursor is a list's number, a period, and a place in it."""

from bisect import bisect_left
from operator import itemgetter

from clearing.balancing.book import BalancingBook, OpenPeriod
from clearing.balancing.facts import Lack
from clearing.balancing.model import Direction, PeriodResult
from clearing.balancing.views import Views
from clearing.listing import cursor_of, from_position
from clearing.registry.units import Units
from wattbook.messages import balancing as messages
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.units import FIRST_YEAR, LAST_YEAR, SECOND_NS

_BIDS, _NEEDS, _PERIODS, _MISSING = range(4)
_DIRECTIONS: tuple[Direction, ...] = ("up", "down")


class DayListing:
    def __init__(
        self, units: Units, book: BalancingBook, query: messages.GetBalancing, who: int | None
    ) -> None:
        self._units, self._book, self._views = units, book, Views(units)
        self._day, self._limit, self._who = query.day, query.limit, who
        self._section, self._period, self._place = cursor_numbers(query, 3)

    def with_results(self, results: list[PeriodResult], missing: dict[int, list[Lack]]) -> Rows:
        is_possible = FIRST_YEAR < self._day.year < LAST_YEAR
        return Rows(
            messages.BalancingDay([], [], [], []),
            "bids",
            self._bids() if is_possible and self._section <= _BIDS else (),
            self._limit,
            needs=self._needs() if is_possible and self._section <= _NEEDS else (),
            periods=self._periods(results) if self._section <= _PERIODS else (),
            missing=self._missing(missing),
        )

    def _first_period(self, section: int) -> int:
        return self._period if section == self._section else 0

    def _first_place(self, section: int, period: int) -> int:
        return self._place if (section, period) == (self._section, self._period) else 0

    def _numbered(self, period: OpenPeriod) -> list[tuple[tuple[str, Direction], int]]:
        if self._who is None:
            return list(period.numbers.items())
        keys = ((unit, way) for unit in self._units.names(self._who) for way in _DIRECTIONS)
        own = ((key, period.numbers[key]) for key in keys if key in period.numbers)
        return sorted(own, key=itemgetter(1))

    def _bids(self) -> Section:
        for start_ns, period in self._book.on(self._day, self._first_period(_BIDS) * SECOND_NS):
            at, second = self._book.period_at(start_ns), start_ns // SECOND_NS
            bids = self._numbered(period)
            first = bisect_left(bids, self._first_place(_BIDS, second), key=itemgetter(1))
            for _, (key, number) in from_position(bids, first):
                if steps := period.bids.get(key):
                    yield cursor_of(_BIDS, second, number), self._views.bid(at, *key, steps)
            yield None

    def _needs(self) -> Section:
        if self._who is not None:
            return
        for start_ns, period in self._book.on(self._day, self._first_period(_NEEDS) * SECOND_NS):
            second = start_ns // SECOND_NS
            for place, need in from_position(period.needs, self._first_place(_NEEDS, second)):
                yield cursor_of(_NEEDS, second, place), self._views.need(self._day, need)

    def _periods(self, results: list[PeriodResult]) -> Section:
        for place, result in from_position(results, self._first_place(_PERIODS, 0)):
            yield cursor_of(_PERIODS, 0, place), self._views.period(self._day, result, self._who)

    def _missing(self, missing: dict[int, list[Lack]]) -> Section:
        for period in [each for each in missing if each >= self._first_period(_MISSING)]:
            for place, lack in from_position(missing[period], self._first_place(_MISSING, period)):
                shown = self._views.lacks(self._day, period, [lack], self._who)
                yield (cursor_of(_MISSING, period, place), shown[0]) if shown else None
