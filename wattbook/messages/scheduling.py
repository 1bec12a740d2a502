"""Central scheduling: Cyprus's integrated process, and the pool's load schedule.

A list of values has one for each of the day's shortest periods.
"""

from datetime import date
from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Struct

from wattbook.messages.balancing import Direction
from wattbook.messages.base import (
    EVERYONE,
    OPERATORS_AND_TSO,
    TRADERS,
    Amount,
    ContractName,
    Name,
    Page,
    Paged,
    Private,
    Request,
)
from wattbook.messages.terms import Values


class Requirement(Struct, forbid_unknown_fields=True):
    product: Name
    direction: Direction
    quantities: Values


class SubmitForecast(Request):
    """Give the MW of demand that the registered units or the plans must meet, and the reserves."""

    roles = OPERATORS_AND_TSO
    day: date
    zone: Name
    demand: Values
    requirements: Annotated[list[Requirement], Meta(max_length=20)] = []


class OfferDailyReserve(Request):
    """Offer a unit's MW in each period of a contract, at a price per MW and period. 0 withdraws."""

    roles = TRADERS
    unit: Name
    contract: ContractName
    product: Name
    direction: Direction
    price: Amount
    quantity: Amount


class PoolStep(Struct, frozen=True, forbid_unknown_fields=True):
    up_to: Amount
    price: Amount


class PoolBid(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A unit's day. `minimum` and `maximum` have one value, or one for each period.

    A unit with a `tariff` runs at its maximum and bids no prices. The others give two to four
    steps, and the costs of a hot, two semi-cold and a cold start.
    """

    unit: Name
    minimum: Values
    maximum: Values
    tariff: Amount | None = None
    steps: Annotated[list[PoolStep], Meta(max_length=4)] = []
    idle_price: Amount = Decimal(0)  # an hour
    start_costs: tuple[Amount, Amount, Amount, Amount] = (Decimal(0),) * 4
    hours_up: Annotated[int, Meta(ge=1, le=1000)] = 1
    hours_down: Annotated[int, Meta(ge=1, le=1000)] = 1
    hours_to_start: Annotated[int, Meta(ge=0, le=1000)] = 0
    is_flexible: bool = False
    must_run: bool = False
    lacks_fuel: bool = False
    agrees_to_unload: bool = False


class SubmitPoolBid(Request):
    """Bid a unit's capacity and prices for a day. It replaces the last bid."""

    roles = TRADERS
    day: date
    bid: PoolBid


class UnitOutput(Struct, frozen=True, forbid_unknown_fields=True):
    """MW, as the dispatcher ordered and as the unit gave. By default it was available as bid."""

    unit: Name
    instructed: Values
    metered: Values
    available: Values | None = None


class ReportUnitOutput(Request):
    """Say how a unit of the pool ran on a day that is over."""

    roles = OPERATORS_AND_TSO
    day: date
    output: UnitOutput


class RunScheduling(Request):
    """Schedule a day again, from its first period that has not closed."""

    roles = OPERATORS_AND_TSO
    day: date
    zone: Name


class UnitSchedule(Struct):
    unit: str
    on: list[bool]
    output: list[float]
    reserves: dict[str, list[float]]


class UnitsScheduled(Private):
    """Your units' whole day, as the latest run has left it."""

    day: date
    run: int
    units: list[UnitSchedule]


class GetScheduling(Paged):
    """Ask for a day's schedule. A participant gets its own units."""

    roles = EVERYONE
    day: date
    zone: Name


class SchedulingResult(Page):
    """`failure` says why the last run gave nothing. It and `shortages` are for the TSO."""

    runs: int
    is_running: bool
    units: list[UnitSchedule]
    shortages: dict[str, list[float]]
    failure: str | None
