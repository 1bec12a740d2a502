"""Cross-border transmission rights, as the TSO reports them (Market Design 4.4, 5.5)."""

from datetime import date

from msgspec import Struct

from clearing.registry.daily import Daily, Profile, period_of
from wattbook.contracts import Contract
from wattbook.in_force import InForce
from wattbook.log import Fact
from wattbook.messages.base import SideName
from wattbook.messages.forward import Direction, Horizon, SetBorderRights
from wattbook.participants import Roster
from wattbook.segments import Decision, Stamp, applies, decides
from wattbook.units import limit_kw

DIRECTIONS: dict[SideName, Direction] = {"sell": "import", "buy": "export"}


class Right(Struct, frozen=True, array_like=True):
    participant: int
    border: str  # in capitals
    direction: Direction
    horizon: Horizon


class BorderRightsSet(Fact):
    right: Right
    contract: int
    power_kw: int


class RightsState(Struct):
    days: dict[date, dict[Right, Profile]] = {}


class Rights(Daily[RightsState]):
    def __init__(self, in_force: InForce, roster: Roster) -> None:
        self.state = RightsState()
        self.in_force = in_force
        self._roster = roster
        self.restored()

    def held_kw(
        self, participant: int, border: str, side: SideName, horizon: Horizon, slot: int
    ) -> int:
        right = Right(participant, border, DIRECTIONS[side], horizon)
        return self.state.days.get(period_of(slot).day, {}).get(right, {}).get(slot, 0)

    @decides
    def set_rights(self, request: SetBorderRights, stamp: Stamp) -> Decision:
        participant = self._roster.number(request.participant)
        right = Right(participant, request.border.upper(), request.direction, request.horizon)
        contract = self.coming(request.contract, stamp)
        return Decision([BorderRightsSet(right, contract.key, limit_kw(request.quantity))])

    @applies
    def rights_set(self, fact: BorderRightsSet) -> None:
        contract = Contract.from_key(fact.contract)
        profile = self.state.days.setdefault(contract.day, {}).setdefault(fact.right, {})
        profile |= dict.fromkeys(self.slots(contract), fact.power_kw)
