"""The balancing market. Up, a provider sells energy to the TSO; down, it buys."""

from datetime import date
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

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
    Reply,
    Request,
)

Direction: TypeAlias = Literal["up", "down"]
# A `commitment` brings a unit to where central scheduling needs it. Nobody states that need.
Purpose: TypeAlias = Literal["balance", "constraint", "commitment"]
System: TypeAlias = Literal["short", "long", "balanced"]


class BalancingStep(Struct, forbid_unknown_fields=True, omit_defaults=True):
    price: Amount
    quantity: Amount
    indivisible: bool = False


class BalancingBid(Struct, forbid_unknown_fields=True):
    """For each period of `contract`. A step is taken only once those before it are taken whole."""

    unit: Name
    contract: ContractName
    direction: Direction
    steps: list[BalancingStep]


class SubmitBalancingBids(Request):
    """Bid, all or none (Market Design 7.4). A bid replaces the last; with no steps it withdraws."""

    roles = TRADERS
    bids: Annotated[list[BalancingBid], Meta(min_length=1, max_length=200)]


class SetBalancingNeed(Request):
    """State the MW needed in each period of a contract. A constraint may name its only `unit`."""

    roles = OPERATORS_AND_TSO
    contract: ContractName
    direction: Direction
    quantity: Amount
    purpose: Literal["balance", "constraint"] = "balance"
    unit: Name | None = None


class NeedInfo(Struct, omit_defaults=True):
    contract: str
    direction: Direction
    quantity: float
    purpose: Purpose
    unit: str | None = None


class UnitPower(Struct, omit_defaults=True):
    unit: str
    contract: str
    direction: Direction
    quantity: float
    reason: str | None = None


class Dispatch(Struct):
    """`amount` is before VAT, and positive if the provider receives it."""

    unit: str
    contract: str
    direction: Direction
    purpose: Purpose
    quantity: float
    price: float
    amount: Amount


class DispatchInstruction(Private):
    """Move these units from their positions, for the whole period."""

    activations: list[Dispatch]


class BalancingBidsMissing(Private):
    """Your units had this much room that they were bound to bid, and did not (7.1)."""

    missing: list[UnitPower]


class BalancingPeriod(Struct):
    contract: str
    system: System
    up_price: float | None
    down_price: float | None
    imbalance_price: float | None
    activations: list[Dispatch]
    unmet: list[NeedInfo]
    departures: list[UnitPower]  # from the merit order


class BalancingReport(Reply):
    """Sent to the TSO when a period closes with bids missing, and when it is activated."""

    periods: list[BalancingPeriod]
    missing: list[UnitPower]


class GetBalancing(Paged):
    """Ask for a day's bids and results. A participant gets its own, with the prices."""

    roles = EVERYONE
    day: date


class BalancingDay(Page):
    """The bids and needs of periods that are still open, and the results of the others."""

    bids: list[BalancingBid]
    needs: list[NeedInfo]
    periods: list[BalancingPeriod]
    missing: list[UnitPower]
