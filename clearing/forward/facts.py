"""What the log says of bilateral contracts and units' positions."""

from datetime import date

from msgspec import Struct

from clearing.registry.daily import Profile
from wattbook.log import Fact
from wattbook.messages.base import SideName


class Bilateral(Struct, frozen=True, array_like=True, gc=False):
    seller: int
    buyer: int
    contract: int  # a single period's key
    power_kw: int


class BilateralsValidated(Fact):
    """The contracts that stand for a delivery day, logged at the deadline, perhaps in parts."""

    day: date
    contracts: list[Bilateral]


class Leg(Struct, frozen=True, array_like=True, gc=False):
    """One participant's side of a contract in one of the market's shortest periods."""

    counterparty: int
    side: SideName
    slot: int
    unit: str | None
    border: str | None


class BilateralsRegistered(Fact):
    day: date
    participant: int
    legs: list[tuple[Leg, int]]  # with kW; 0 withdraws


class BilateralsReviewed(Fact):
    """Registration has closed. These slots, by participant, may still be corrected."""

    day: date
    disputed: dict[int, list[int]]


class BilateralsClosing(Fact):
    """The gate or the deadline has come, and so many slices of its work are done."""

    day: date
    is_final: bool
    since_ns: int
    slice_cost: int
    slices: int = 0


class BilateralsClosed(Fact):
    """That was the last slice."""


class SourcesValidated(Fact):
    """What of the contracts that stand comes from named units, or crosses a border."""

    day: date
    units: dict[str, Profile]
    imported: dict[int, Profile]  # by participant, less exports


class PositionAllocated(Fact):
    contract: int
    units_kw: dict[str, int]  # each of the participant's units in the zone


class UnitPositionsFixed(Fact):
    """Every unit's final position in one of the market's shortest periods. One left out has 0."""

    day: date
    period: int
    minutes: int
    units_kw: dict[str, int]
