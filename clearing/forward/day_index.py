"""A day's bilateral contracts by slot and by parties, so that no request reads them all."""

from collections.abc import Iterator
from itertools import count, islice
from typing import TypeAlias

from sortedcontainers import SortedDict

from clearing.forward.checks import Checks, Legs, Source, sources_of
from clearing.forward.facts import Leg
from clearing.forward.matching import Deal, Matching, Problem, deal_of
from clearing.listing import from_key
from wattbook.segments import Paused, without_pauses

# By slot, the kW that the seller and the buyer have registered.
_Declared: TypeAlias = dict[int, list[int]]
# Each participant's legs, with their kW and their numbers in the order of registration.
Numbered: TypeAlias = dict[int, dict[Leg, tuple[int, int]]]
Place: TypeAlias = tuple[int, int, int]
_LEGS_BETWEEN_PAUSES = 200


def add_to_sums(sums_kw: dict[Source, int], leg: Leg, more_kw: int) -> None:
    for source in sources_of(leg):
        sums_kw[source] = sums_kw.get(source, 0) + more_kw
        if not sums_kw[source]:
            del sums_kw[source]


class SlotMatching(Matching):
    """Of one slot's contracts as they were when it was made, however long it takes."""

    def __init__(self, checks: Checks, numbered: Numbered) -> None:
        self._numbered = {who: dict(legs) for who, legs in numbered.items()}
        super().__init__(checks, {})

    def _work_out(self) -> Iterator[int]:
        for who, legs in self._numbered.items():
            self._standing[who] = {leg: power_kw for leg, (power_kw, _) in legs.items()}
            yield len(legs)
        yield from super()._work_out()

    def place(self, who: int, problem: Problem) -> Place:
        """Where it comes among the problems of the whole day."""
        within_round = problem.slot if problem.leg is None else self._numbered[who][problem.leg][1]
        return problem.round, within_round, problem.check


class DayIndex:
    """It is behind by up to a message of each participant, until `catch_up` has run."""

    def __init__(self, checks: Checks, registered: dict[int, Legs]) -> None:
        self._checks = checks
        self._numbers = count()
        self._slots: dict[int, Numbered] = {}
        self._sums_kw: dict[tuple[int, int], dict[Source, int]] = {}  # by participant and slot
        # By seller and buyer, and once more under each of the two.
        self._pairs: dict[tuple[int, int], _Declared] = {}
        self._pairs_of: dict[int, SortedDict[tuple[int, int], _Declared]] = {}
        self.matchings: dict[int, SlotMatching] = {}  # kept until their slots change
        self._behind: dict[int, Iterator[tuple[Leg, int]]] = {}
        for who, legs in registered.items():
            for leg, power_kw in legs.items():
                self._set_leg(who, leg, power_kw)

    def note(self, who: int, legs: list[tuple[Leg, int]]) -> None:
        without_pauses(self.catch_up(who))
        self._behind[who] = iter(legs)

    def catch_up(self, who: int) -> Paused[None]:
        while who in self._behind:
            piece = list(islice(self._behind[who], _LEGS_BETWEEN_PAUSES))
            for leg, power_kw in piece:
                self._set_leg(who, leg, power_kw)
            if len(piece) < _LEGS_BETWEEN_PAUSES:
                del self._behind[who]
            else:
                yield

    def catch_up_with_all(self) -> Paused[None]:
        for who in list(self._behind):
            yield from self.catch_up(who)
            yield

    def _set_leg(self, who: int, leg: Leg, power_kw: int) -> None:
        legs = self._slots.setdefault(leg.slot, {}).setdefault(who, {})
        old_kw, number = legs.get(leg) or (0, next(self._numbers))
        if power_kw == old_kw:
            return
        if power_kw:
            legs[leg] = power_kw, number
        else:
            del legs[leg]
        add_to_sums(self._sums_kw.setdefault((who, leg.slot), {}), leg, power_kw - old_kw)
        self._declare(who, leg, power_kw - old_kw)
        self.matchings.pop(leg.slot, None)

    def _declare(self, who: int, leg: Leg, more_kw: int) -> None:
        pair = deal_of(who, leg)[:2]
        if (declared := self._pairs.get(pair)) is None:
            declared = self._pairs[pair] = {}
            for party in pair:
                if party not in self._pairs_of:
                    self._pairs_of[party] = SortedDict()
                self._pairs_of[party][pair] = declared
        sides_kw = declared.setdefault(leg.slot, [0, 0])
        sides_kw[0 if leg.side == "sell" else 1] += more_kw
        if not any(sides_kw):
            del declared[leg.slot]
        if not declared:
            del self._pairs[pair]
            for party in pair:
                del self._pairs_of[party][pair]

    def sums_kw(self, who: int, slot: int) -> dict[Source, int]:
        return dict(self._sums_kw.get((who, slot), {}))

    def slots_of(self, who: int) -> list[int]:
        return [slot for slot, numbered in self._slots.items() if numbered.get(who)]

    def deals(self, who: int, first: Deal) -> Iterator[tuple[Deal, tuple[int, int]]]:
        """In order, each with the kW that its seller and its buyer have registered."""
        for pair, declared in from_key(self._pairs_of.get(who, SortedDict()), first[:2]):
            for slot in sorted(declared):
                if (deal := (*pair, slot)) >= first and slot in declared:
                    sold_kw, bought_kw = declared[slot]
                    yield deal, (sold_kw, bought_kw)

    def matching(self, slot: int) -> SlotMatching:
        if slot not in self.matchings:
            self.matchings[slot] = SlotMatching(self._checks, self._slots[slot])
        return self.matchings[slot]
