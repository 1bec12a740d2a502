"""The part of each bilateral contract that both sides have registered, and that is backed."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import count
from typing import NamedTuple, TypeAlias

from clearing.forward.checks import Checks, Legs
from clearing.forward.facts import Leg
from clearing.registry.daily import Profile, add_power
from wattbook.units import power_text

_PATIENT_ROUNDS = 20
_AFTER_ALL_ROUNDS = 10**9


class Problem(NamedTuple):
    slot: int
    message: str
    round: int = _AFTER_ALL_ROUNDS
    leg: Leg | None = None  # the one that was cut
    check: int = 0


Deal: TypeAlias = tuple[int, int, int]  # the seller, the buyer and the slot
Sides: TypeAlias = dict[str, dict[Deal, int]]  # kW, as sellers and as buyers have it


def deal_of(participant: int, leg: Leg) -> Deal:
    if leg.side == "sell":
        return participant, leg.counterparty, leg.slot
    return leg.counterparty, participant, leg.slot


def _add_by_deal(sides: Sides, participant: int, legs: Legs) -> None:
    for leg, power_kw in legs.items():
        side, deal = sides[leg.side], deal_of(participant, leg)
        side[deal] = side.get(deal, 0) + power_kw


class Matching:
    """A slot's contracts as they would stand now. No slot has any bearing on another.

    Its figures are ready once `steps` is exhausted. A step takes one participant's legs, and
    gives their number.
    """

    def __init__(self, checks: Checks, registered: dict[int, Legs]) -> None:
        self.problems: dict[int, list[Problem]] = defaultdict(list)
        self.declared: Sides = {"sell": {}, "buy": {}}
        self._backed: Sides = {"sell": {}, "buy": {}}
        self._checks = checks
        self._standing = registered
        self.steps = self._work_out()

    def _work_out(self) -> Iterator[int]:
        for who, legs in self._standing.items():
            _add_by_deal(self.declared, who, legs)
            yield len(legs)
        # A cut purchase no longer backs its buyer's sales, so cuts are followed down the chain.
        # A ring of producers could shrink by a kW a round: in the end, each has only its units.
        in_ring: set[tuple[int, int]] = set()
        for rounds in count(1):
            backed, standing, has_changed = {}, {}, False
            self._backed = {"sell": {}, "buy": {}}
            for who, legs in self._standing.items():
                backed[who], cuts = self._checks.backed(who, legs, in_ring)
                self.problems[who] += (
                    Problem(leg.slot, limit.complaint, rounds, leg, check)
                    for leg, check, limit in cuts
                )
                _add_by_deal(self._backed, who, backed[who])
                yield len(legs)
            for who, legs in self._standing.items():
                standing[who] = part = self._matched_part(who, backed[who])
                has_changed |= part != legs
                if rounds >= _PATIENT_ROUNDS:
                    in_ring |= {(who, leg.slot) for leg in legs if legs[leg] != part[leg]}
                yield len(legs)
            if not has_changed:
                break
            self._standing = standing
        for who, legs in self._standing.items():
            if set(self._checks.roster.roles(who)) == {"trader"}:
                self.problems[who] += _open_positions(legs)
            yield len(legs)

    def declared_kw(self, deal: Deal) -> tuple[int, int]:
        """By the seller, and by the buyer."""
        return self.declared["sell"].get(deal, 0), self.declared["buy"].get(deal, 0)

    def matched_kw(self, deal: Deal) -> int:
        return min(self._backed["sell"].get(deal, 0), self._backed["buy"].get(deal, 0))

    def _matched_part(self, who: int, legs: Legs) -> Legs:
        left_kw: dict[Deal, int] = {}
        part = {}
        for leg, power_kw in legs.items():
            if (deal := deal_of(who, leg)) not in left_kw:
                left_kw[deal] = self.matched_kw(deal)
            part[leg] = part_kw = min(power_kw, left_kw[deal])
            left_kw[deal] -= part_kw
        return part

    def deals(self) -> Collection[Deal]:
        """All that either side has named."""
        return self.declared["sell"] | self.declared["buy"]

    def standing_kw(self, who: int, leg: Leg) -> int:
        return self._standing[who][leg]

    def is_disputed(self, deal: Deal) -> bool:
        """Is there a mismatch, or a failed check on either side?"""
        is_mismatched = max(self.declared_kw(deal)) != self.matched_kw(deal)
        return is_mismatched or any(self.problems.get(party) for party in deal[:2])


def sold_kw(leg: Leg, power_kw: int) -> int:
    return power_kw if leg.side == "sell" else -power_kw


def _open_positions(legs: Legs) -> Iterator[Problem]:
    net: Profile = {}
    for leg, power_kw in legs.items():
        if leg.border is None:
            add_power(net, leg.slot, sold_kw(leg, power_kw))
    for slot, net_kw in sorted(net.items()):
        if net_kw:
            words = f"a trader's contracts must sum to zero; net sales are {power_text(net_kw)} MW"
            yield Problem(slot, words)
