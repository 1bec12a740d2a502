"""What units and daily rights leave for auction orders (Market Design 5.2, 5.5)."""

from collections.abc import Callable
from dataclasses import dataclass

from clearing.forward.positions import Positions
from clearing.registry.rights import Rights
from clearing.registry.units import Units
from wattbook.contracts import Contract
from wattbook.messages.base import SideName


@dataclass
class AuctionBacking:
    """Each answer holds throughout the period, however many shorter ones it has."""

    units: Units
    rights: Rights
    positions: Positions
    intraday_net_sold: Callable[[int, Contract], list[int]]

    def unit_kw(self, participant: int, name: str, period: Contract) -> int:
        unit = self.units.find(name, participant, period.zone)
        return min(
            self.units.usable_kw(unit, slot) - self.positions.named_kw(name, slot)
            for slot in self.units.slots(period)
        )

    def portfolio_kw(self, participant: int, period: Contract) -> int | None:
        left = [
            all_kw - self.positions.domestic_kw(participant, slot)
            for slot in self.units.slots(period)
            if (all_kw := self.units.portfolio_kw(participant, slot)) is not None
        ]
        return min(left, default=None)

    def sold_intraday_kw(self, participant: int, period: Contract) -> int:
        """Net. It is 0 unless the intraday market has opened before the auction's end."""
        return max(0, *self.intraday_net_sold(participant, period))

    def rights_kw(self, participant: int, border: str, side: SideName, period: Contract) -> int:
        return min(
            self.rights.held_kw(participant, border, side, "daily", slot)
            for slot in self.rights.slots(period)
        )
