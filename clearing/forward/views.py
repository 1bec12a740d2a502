"""A participant's bilateral contracts, as messages show them."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from heapq import merge
from itertools import chain

from clearing.forward.checks import Checks
from clearing.forward.day_index import DayIndex, Place, SlotMatching
from clearing.forward.matching import Deal, Problem
from clearing.listing import cursor_of, from_position
from wattbook.memo import Memo
from wattbook.messages import forward as messages
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.units import KW_PER_MW

_CONTRACTS, _PROBLEMS = range(2)


class OwnView:
    def __init__(self, checks: Checks, who: int) -> None:
        self._participant_name = checks.roster.name
        self._contract_name = checks.units.in_force.calendar.name
        self._who = who

    def match(
        self, deal: Deal, declared_kw: tuple[int, int], matched_kw: int
    ) -> messages.BilateralMatch:
        (seller, buyer, slot), (sold_kw, bought_kw) = deal, declared_kw
        sells = seller == self._who
        return messages.BilateralMatch(
            counterparty=self._participant_name(buyer if sells else seller),
            side="sell" if sells else "buy",
            contract=self._contract_name(slot),
            yours=(sold_kw if sells else bought_kw) / KW_PER_MW,
            theirs=(bought_kw if sells else sold_kw) / KW_PER_MW,
            matched=matched_kw / KW_PER_MW,
        )

    def problem(self, problem: Problem) -> str:
        return f"{self._contract_name(problem.slot)}: {problem.message}"

    def listing(
        self, query: messages.ListBilaterals, index: DayIndex, final: dict[Deal, int] | None
    ) -> Rows:
        section, *numbers = cursor_numbers(query, 4)
        first, reply = (numbers[0], numbers[1], numbers[2]), messages.Bilaterals(query.day, [], [])
        contracts: Section = ()
        problems: Section = ()
        # One answer matches a slot once, however often the slot changes meanwhile.
        matchings = Memo(index.matching)
        if final is not None:
            # What stands does not move with later changes to units or rights.
            contracts = self._final(index, final, first) if section == _CONTRACTS else ()
        elif section == _CONTRACTS:
            contracts = self._contracts(index, matchings, first)
            problems = self._problems(index, matchings, (0, 0, 0))
        else:
            problems = self._problems(index, matchings, first)
        contracts = chain(index.catch_up_with_all(), contracts)
        return Rows(reply, "contracts", contracts, query.limit, problems=problems)

    def _final(self, index: DayIndex, final: dict[Deal, int], first: Deal) -> Section:
        for deal, declared_kw in index.deals(self._who, first):
            yield cursor_of(_CONTRACTS, *deal), self.match(deal, declared_kw, final.get(deal, 0))

    def _contracts(
        self, index: DayIndex, matchings: dict[int, SlotMatching], first: Deal
    ) -> Section:
        for deal, _ in index.deals(self._who, first):
            matching = matchings[deal[2]]
            yield from _pauses(matching)
            if any(declared_kw := matching.declared_kw(deal)):
                row = self.match(deal, declared_kw, matching.matched_kw(deal))
                yield cursor_of(_CONTRACTS, *deal), row

    def _problems(
        self, index: DayIndex, matchings: dict[int, SlotMatching], first: Place
    ) -> Section:
        by_slot = []
        for slot in index.slots_of(self._who):
            yield from _pauses(matchings[slot])
            by_slot.append(self.slot_problems(matchings[slot], first))
        for place, problem in merge(*by_slot):
            yield cursor_of(_PROBLEMS, *place), self.problem(problem)

    def slot_problems(
        self, matching: SlotMatching, first: Place = (0, 0, 0)
    ) -> Iterator[tuple[Place, Problem]]:
        problems, place = matching.problems.get(self._who, []), partial(matching.place, self._who)
        for _, problem in from_position(problems, bisect_left(problems, first, key=place)):
            yield place(problem), problem


def _pauses(matching: SlotMatching) -> Iterator[None]:
    """Answers share a matching. `yield from` its steps would close them along with one answer."""
    return (None for _ in matching.steps)
