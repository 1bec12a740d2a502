"""Intraday trading for a day opens only once its auction has ended (Trading Rules 3.1.10)."""

from datetime import date
from functools import lru_cache

from msgspec import Struct

from clearing.auction.days import Auctions
from clearing.notices.addresses import Announced
from engine.intraday import Intraday, OpeningsHeld
from wattbook.calendar import ONE_DAY, Calendar
from wattbook.log import Fact
from wattbook.segments import Decision, Segment, Stamp, applies
from wattbook.units import HOUR_NS, NEVER


class OpeningMissed(Fact):
    day: date


class OpeningsState(Struct):
    missed: set[date] = set()  # held past their time, which members have been told


@lru_cache(maxsize=64)
def _by_rulebook(calendar: Calendar, day: date) -> tuple[int, int]:
    """The auction's gate, and the intraday opening."""
    assert calendar.rules.auction is not None
    gate_ns = calendar.at(day - ONE_DAY, calendar.rules.auction.gate_at)
    return gate_ns, calendar.opening_ns(day)


class Openings(Segment[OpeningsState]):
    def __init__(self, auctions: Auctions, intraday: Intraday) -> None:
        self.state = OpeningsState()
        self._auctions, self._in_force = auctions, auctions.in_force
        self._intraday = intraday

    @property
    def _held(self) -> dict[date, int]:
        return self._intraday.state.not_before_ns

    def _to_hold(self) -> dict[date, int]:
        """A rulebook that opens a day before its auction's gate means it to trade meanwhile."""
        not_before_ns = {}
        for day, auction in self._auctions.state.days.items():
            gate_ns, opening_ns = _by_rulebook(self._in_force.calendar, day)
            if opening_ns < gate_ns or (day not in self._held and self._is_listed(day)):
                continue
            if not auction.has_ended:
                not_before_ns[day] = NEVER
            elif auction.moved_gate_ns + HOUR_NS > opening_ns:
                not_before_ns[day] = auction.moved_gate_ns + HOUR_NS
        return not_before_ns

    def _is_listed(self, day: date) -> bool:
        return self._intraday.last_listed_day() >= day

    def _next_miss(self) -> tuple[int, date]:
        unannounced = self._held.keys() - self.state.missed
        misses = ((_by_rulebook(self._in_force.calendar, day)[1], day) for day in unannounced)
        return min(misses, default=(NEVER, date.max))

    def next_due_ns(self) -> int:
        return 0 if self._to_hold() != self._held else self._next_miss()[0]

    def decide_due(self, stamp: Stamp) -> Decision:
        to_hold = self._to_hold()
        if to_hold == self._held:
            day = self._next_miss()[1]
            return Decision([OpeningMissed(day), self._news(day, to_hold[day], stamp)])
        decision = Decision([OpeningsHeld(to_hold)])
        for day in sorted(self.state.missed):
            if self._held[day] == NEVER and to_hold.get(day) != NEVER:
                decision.facts.append(self._news(day, to_hold.get(day, 0), stamp))
        return decision

    def _news(self, day: date, not_before_ns: int, stamp: Stamp) -> Announced:
        if not_before_ns == NEVER:
            return Announced(f"Intraday trading for {day} opens once its auction has ended.")
        postponed_ns = dict(self._intraday.state.overrides.openings).get(day, 0)
        opens_ns = max(not_before_ns, postponed_ns, stamp.time_ns)
        opens_at = self._in_force.calendar.in_words(opens_ns)
        return Announced(f"Intraday trading for {day} opens at {opens_at}.")

    @applies
    def missed(self, fact: OpeningMissed) -> None:
        self.state.missed.add(fact.day)

    @applies
    def held(self, fact: OpeningsHeld) -> None:
        self.state.missed.intersection_update(fact.not_before_ns)
