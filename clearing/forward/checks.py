"""What backs a participant's bilateral contracts: its units, its purchases and its rights."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from clearing.forward.facts import Leg
from clearing.registry.rights import DIRECTIONS, Rights
from clearing.registry.units import Units
from risk.standing import refusal_for
from wattbook.messages.base import SideName
from wattbook.participants import Roster
from wattbook.units import power_text

Legs: TypeAlias = dict[Leg, int]


class Source(NamedTuple):
    """A sum of one participant's legs in one slot."""

    side: SideName
    unit: str | None = None
    border: str | None = None


_SALES, _PURCHASES = Source("sell"), Source("buy")  # all that cross no border


def sources_of(leg: Leg) -> tuple[Source, ...]:
    if leg.border is not None:
        return (Source(leg.side, border=leg.border),)
    if leg.side == "buy":
        return (_PURCHASES,)
    return (_SALES,) if leg.unit is None else (Source("sell", leg.unit), _SALES)


class Limit(NamedTuple):
    code: str
    name: str
    most_kw: int
    bar: str | None = None  # why the participant may have no contracts at all

    @property
    def complaint(self) -> str:
        return self.bar or f"contracts exceed the {power_text(self.most_kw)} MW of {self.name}"


class Cut(NamedTuple):
    leg: Leg
    check: int  # which of the leg's sources was too small
    limit: Limit


@dataclass
class Checks:
    units: Units
    rights: Rights
    roster: Roster
    bars: dict[int, int] = field(default_factory=dict)  # by participant

    def _limit(self, who: int, slot: int, source: Source, bought_kw: int) -> Limit | None:
        if who in self.bars and (refusal := refusal_for(self.bars[who])):
            return Limit(refusal.code, "your standing", 0, refusal.message)
        if source.border is not None:
            held_kw = self.rights.held_kw(who, source.border, source.side, "long_term", slot)
            name = f"your long-term {DIRECTIONS[source.side]} rights at {source.border}"
            return Limit("rights_exceeded", name, held_kw)
        if source.unit is not None:
            usable_kw = self.units.usable_kw(self.units.state.units[source.unit], slot)
            return Limit("capacity_exceeded", f"unit {source.unit!r}, net of reserves", usable_kw)
        if source == _SALES and (all_kw := self.units.portfolio_kw(who, slot)) is not None:
            return Limit("capacity_exceeded", "your units and purchases", all_kw + bought_kw)
        return None

    def exceeded(self, who: int, slot: int, sums_kw: Mapping[Source, int]) -> Iterator[Limit]:
        """The limits of units and borders come before that of the whole portfolio."""
        for source in sorted(sums_kw, key=_SALES.__eq__):
            limit = self._limit(who, slot, source, sums_kw.get(_PURCHASES, 0))
            if limit is not None and sums_kw[source] > limit.most_kw:
                yield limit

    def backed(
        self, who: int, legs: Legs, in_ring: Container[tuple[int, int]] = ()
    ) -> tuple[Legs, list[Cut]]:
        """The legs, cut to what backs them. The one registered last is cut first."""
        bought_kw: dict[int, int] = {}
        for leg, power_kw in legs.items():
            if leg.side == "buy" and leg.border is None and (who, leg.slot) not in in_ring:
                bought_kw[leg.slot] = bought_kw.get(leg.slot, 0) + power_kw
        limits: dict[tuple[int, Source], Limit | None] = {}
        used_kw: dict[tuple[int, Source], int] = {}
        kept, cuts = {}, []
        for leg, power_kw in legs.items():
            places = [(leg.slot, source) for source in sources_of(leg)]
            kept_kw = power_kw
            for check, place in enumerate(places):
                if place not in limits:
                    limits[place] = self._limit(who, *place, bought_kw.get(leg.slot, 0))
                    used_kw[place] = 0
                if (limit := limits[place]) and kept_kw > limit.most_kw - used_kw[place]:
                    kept_kw = limit.most_kw - used_kw[place]
                    cuts.append(Cut(leg, check, limit))
            kept[leg] = kept_kw
            for place in places:
                used_kw[place] += kept_kw
        return kept, cuts
