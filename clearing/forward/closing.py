"""The work of the bilateral gate and of the deadline, in steps that each give their cost."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from heapq import merge
from typing import Any

from msgspec import Raw

from clearing.forward import facts
from clearing.forward.checks import Checks, Legs
from clearing.forward.day_index import Numbered, SlotMatching
from clearing.forward.matching import sold_kw
from clearing.forward.views import OwnView
from clearing.registry.daily import add_power
from wattbook.log import encode
from wattbook.messages.forward import BilateralsChecked
from wattbook.segments import Decision

# In about microseconds. See `slice_cost`.
LEG_COST = 20
_STEP_COST, _MATCH_COST, _DEAL_COST, _CONTRACT_COST, _NOTICE_COST = 2, 3, 12, 4, 50


class Closing:
    """What it reads must stand still until its last slice. Then a restart cuts the same slices."""

    def __init__(
        self, checks: Checks, day: date, registered: dict[int, Legs], is_final: bool
    ) -> None:
        self._checks, self._day, self._is_final = checks, day, is_final
        self._registered = registered
        self._matchings: dict[int, SlotMatching] = {}
        self._slots_by_pair: dict[tuple[int, int], list[int]] = defaultdict(list)
        # By participant. Rows are JSON already, so that a long notice is quick to log.
        self._rows: dict[int, list[Any]] = defaultdict(list)
        self._row_counts: dict[int, int] = defaultdict(int)
        self._disputed: dict[int, set[int]] = defaultdict(set)
        self._troubled: dict[int, list[SlotMatching]] = defaultdict(list)
        # What the slice in progress has decided so far.
        self._decision = Decision()
        self._contracts: list[facts.Bilateral] = []
        self._steps = self._work()
        self.slices = 0
        self.is_done = False

    def next_slice(self, most_cost: int | None) -> Decision:
        """With no bound, all that is left."""
        cost, self.is_done = 0, True
        for step_cost in self._steps:
            cost += step_cost
            if most_cost is not None and cost >= most_cost:
                self.is_done = False
                break
        decision, contracts = self._decision, self._contracts
        if contracts or (self._is_final and self.is_done):
            decision.facts.insert(0, facts.BilateralsValidated(self._day, contracts))
        self._decision, self._contracts = Decision(), []
        self.slices += 1
        return decision

    def _work(self) -> Iterator[int]:
        yield from self._match()
        for pair in sorted(self._slots_by_pair):
            yield self._settle(*pair)
        for who in self._rows:
            yield from self._tell(who)
        if self._is_final:
            yield from self._name_sources()
        # Freeing them all at once would be the longest step.
        while self._matchings:
            yield _STEP_COST * len(self._matchings.popitem()[1].deals())
        if not self._is_final:
            disputed = {who: sorted(self._disputed[who]) for who in self._rows}
            self._decision.facts.append(facts.BilateralsReviewed(self._day, disputed))

    def _match(self) -> Iterator[int]:
        by_slot: dict[int, Numbered] = defaultdict(lambda: defaultdict(dict))
        for who, legs in self._registered.items():
            for number, (leg, power_kw) in enumerate(legs.items()):
                by_slot[leg.slot][who][leg] = power_kw, number
                yield _STEP_COST
        for slot in sorted(by_slot):
            matching = self._matchings[slot] = SlotMatching(self._checks, by_slot.pop(slot))
            for leg_count in matching.steps:
                yield _STEP_COST + _MATCH_COST * leg_count
            for deal in matching.deals():
                self._slots_by_pair[deal[:2]].append(slot)
                yield _STEP_COST
            for who, problems in matching.problems.items():
                if problems:
                    self._troubled[who].append(matching)

    def _settle(self, seller: int, buyer: int) -> int:
        slots, deals, disputed = self._slots_by_pair[seller, buyer], [], []
        for slot in slots:
            matching, deal = self._matchings[slot], (seller, buyer, slot)
            matched_kw = matching.matched_kw(deal)
            deals.append((deal, matching.declared_kw(deal), matched_kw))
            if matching.is_disputed(deal):
                disputed.append(slot)
            if matched_kw and self._is_final:
                self._contracts.append(facts.Bilateral(*deal, matched_kw))
        for who in (seller, buyer):
            view = OwnView(self._checks, who)
            self._rows[who].append(Raw(encode([view.match(*each) for each in deals])[1:-1]))
            self._row_counts[who] += len(slots)
            self._disputed[who].update(disputed)
        return len(slots) * (_DEAL_COST + _CONTRACT_COST * self._is_final)

    def _tell(self, who: int) -> Iterator[int]:
        view, problems = OwnView(self._checks, who), []
        for _, problem in merge(*map(view.slot_problems, self._troubled.pop(who, ()))):
            problems.append(view.problem(problem))
            yield _DEAL_COST
        is_consistent = not self._disputed[who]
        rows = self._rows[who]
        notice = BilateralsChecked(self._day, self._is_final, is_consistent, rows, problems)
        self._decision.notices.append((who, notice))
        yield _NOTICE_COST + self._row_counts[who]

    def _name_sources(self) -> Iterator[int]:
        fact = facts.SourcesValidated(self._day, {}, {})
        for who, legs in self._registered.items():
            for leg in legs:
                power_kw = self._matchings[leg.slot].standing_kw(who, leg)
                if leg.unit is not None:
                    add_power(fact.units.setdefault(leg.unit, {}), leg.slot, power_kw)
                if leg.border is not None:
                    add_power(fact.imported.setdefault(who, {}), leg.slot, sold_kw(leg, power_kw))
                yield _STEP_COST
        self._decision.facts.append(fact)
