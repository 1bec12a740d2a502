"""Bilateral contracts, units and positions."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from wattbook.messages.base import (
    EVERYONE,
    OPERATORS_AND_TSO,
    PARTICIPANTS,
    TRADERS,
    Amount,
    ContractName,
    Name,
    Page,
    Paged,
    Private,
    Request,
    SideName,
)

Direction: TypeAlias = Literal["import", "export"]
_Minutes: TypeAlias = Annotated[int, Meta(ge=0, le=100_000)]
Horizon: TypeAlias = Literal["long_term", "daily"]


class DescribeParticipant(Request):
    """Give a participant's codes or its balance responsible party. What is left out stays."""

    participant: Name
    eic: Name | None = None
    identification_code: Name | None = None
    balance_responsible: Name | None = None


class RegisterUnit(Request):
    """Register a generating unit or a dispatchable load, or change one.

    Its owner, zone and kind stay. A ramp is the most MW by which one period differs from the last.
    """

    unit: Name
    participant: Name
    eic: Name
    zone: Name
    technology: Name
    capacity: Amount
    technical_minimum: Amount = Decimal(0)
    is_load: bool = False
    ramp_up: Amount | None = None
    ramp_down: Amount | None = None
    minutes_up: _Minutes = 0  # the shortest run, and the shortest stop
    minutes_down: _Minutes = 0
    start_cost: Amount = Decimal(0)
    variable_cost: Amount | None = None  # per MWh


class ListUnits(Paged):
    """List your units. The operator and the TSO get everyone's."""

    roles = EVERYONE


class UnitInfo(Struct, omit_defaults=True):
    unit: str
    participant: str
    eic: str
    zone: str
    technology: str
    capacity: float
    technical_minimum: float
    is_load: bool = False
    ramp_up: float | None = None
    ramp_down: float | None = None


class UnitList(Page):
    """The units, in the order they were registered."""

    units: list[UnitInfo]


class DeclareAvailability(Request):
    """Say how many MW your unit can give in each period of a contract. By default, its capacity."""

    roles = TRADERS
    unit: Name
    contract: ContractName
    quantity: Amount


class ReserveCapacity(Request):
    """Keep so many MW of a unit free for the TSO in each period of a contract."""

    roles = OPERATORS_AND_TSO
    unit: Name
    contract: ContractName
    quantity: Amount


class SetBorderRights(Request):
    """Give a participant's transmission rights in each period of a contract (Market Design 4.4).

    Long-term rights back bilateral contracts, and daily ones back auction orders.
    """

    roles = OPERATORS_AND_TSO
    participant: Name
    border: Name
    direction: Direction
    horizon: Horizon
    contract: ContractName
    quantity: Amount


class BilateralLine(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """You buy or sell so many MW in each period of `contract`. 0 withdraws the line.

    A sale may come from a `unit`. With a `border`, a sale is imported and a purchase exported.
    """

    counterparty: Name
    side: SideName
    contract: ContractName
    quantity: Amount
    unit: Name | None = None
    border: Name | None = None


class RegisterBilaterals(Request):
    """Register your side of bilateral contracts, all or none (Market Design 4.3).

    A line replaces the one that differs from it only in quantity.
    """

    roles = TRADERS
    contracts: Annotated[list[BilateralLine], Meta(min_length=1)]


class ListBilaterals(Paged):
    """Ask how your bilateral contracts for a delivery day match at present."""

    roles = PARTICIPANTS
    day: date


class BilateralMatch(Struct):
    counterparty: str
    side: SideName
    contract: str
    yours: float
    theirs: float
    matched: float


class Bilaterals(Page):
    """Your contracts beside what the other sides registered, and the checks that fail."""

    day: date
    contracts: list[BilateralMatch]
    problems: list[str]


class BilateralsChecked(Private):
    """Sent when registration closes, and again at the deadline, when what is `matched` stands."""

    day: date
    final: bool
    consistent: bool
    contracts: list[BilateralMatch]
    problems: list[str]


class GetPositions(Paged):
    """Ask for net sales by zone and period, from yesterday to five days ahead."""

    roles = EVERYONE
    day: date
    participant: Name | None = None


class PositionInfo(Struct):
    """MW, sales less purchases. `imported` is the part that crosses borders, less exports."""

    contract: str
    bilateral: float
    day_ahead: float
    intraday: float
    net: float
    imported: float
    units: dict[str, float]


class PositionList(Page):
    """The periods in which the participant has a position."""

    participant: str
    positions: list[PositionInfo]


class AllocatePosition(Request):
    """Share your position in each period of a contract among your units (Market Design 6.6).

    Their MW, plus net imports, less your own `offtake`, must equal it. A unit left out gives 0.
    """

    roles = TRADERS
    contract: ContractName
    units: dict[Name, Amount]
    offtake: Amount = Decimal(0)
