"""What the other market designs need to know besides trades and meter readings.

A list of values has one for each of the day's shortest periods.
"""

from datetime import date
from typing import Annotated, TypeAlias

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
    Query,
    Reply,
    Request,
)
from wattbook.rules.designs import Technology

Values: TypeAlias = Annotated[list[Amount], Meta(min_length=1, max_length=100)]


class Terms(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    loss_percent: Amount | None = None
    tolerance_percent: Amount | None = None
    is_dominant: bool = False
    auction_share_percent: Amount | None = None
    tariff: Amount | None = None
    pool_percent: Amount | None = None
    pool_share: Amount | None = None
    green_tariff: Amount | None = None
    technology: Technology = "other"
    settles_alone: bool = False


class SetTerms(Request):
    """Give all of a participant's special terms, from a month on: by default from this one."""

    participant: Name
    terms: Terms
    month: date | None = None


class GetTerms(Query):
    """Ask for a participant's special terms in a month: by default this one."""

    roles = EVERYONE
    participant: Name | None = None
    month: date | None = None


class TermsInForce(Reply):
    """A term that is left out does not apply."""

    participant: str
    terms: Terms


class SubmitPlan(Request):
    """Give the MW that you plan to inject, less offtake. The TSO and the operator name whose."""

    roles = TRADERS | OPERATORS_AND_TSO
    day: date
    zone: Name
    quantities: Values
    participant: Name | None = None


class DayPlanned(Private):
    """Your schedule after day-ahead planning. Until it is `final`, you may object."""

    day: date
    zone: str
    final: bool
    quantities: list[float]


class ObjectToPlan(Request):
    """Object to your draft schedule (Georgia, Appendix 1, Article 6)."""

    roles = TRADERS
    day: date
    reason: Annotated[str, Meta(min_length=1, max_length=2000)]


class GetPlans(Paged):
    """Ask for a day's schedules and the objections to them. A participant gets its own."""

    roles = EVERYONE
    day: date


class PlanInfo(Struct):
    participant: str
    zone: str
    quantities: list[float]
    objection: str | None


class Plans(Page):
    """`unmet` is each zone's demand that planning could not cover, or its surplus if negative."""

    plans: list[PlanInfo]
    unmet: dict[str, list[float]]


class InstructDeviation(Request):
    """Have a participant inject so many MW more than its schedule, or less, in each period."""

    roles = OPERATORS_AND_TSO
    participant: Name
    contract: ContractName
    quantity: Amount


class DeviationInstructed(Private):
    """It replaces any earlier instruction for those periods."""

    contract: str
    quantity: float


class OfferGreenEnergy(Request):
    """As a guaranteed buyer, offer the sum of your green producers' plans at any price."""

    roles = TRADERS
    day: date


class SetLosses(Request):
    """Give a zone's losses in percent: first as estimated, and later as they were."""

    roles = OPERATORS_AND_TSO
    day: date
    zone: Name
    percents: Values


class SubmitProfile(Request):
    """Give the MWh that all of a zone's customers without interval meters took together."""

    roles = OPERATORS_AND_TSO
    day: date
    zone: Name
    energies: Values


class SetProfileShares(Request):
    """Say which percent of that each supplier serves in a month. One more serves the rest."""

    roles = OPERATORS_AND_TSO
    month: date
    zone: Name
    percents: Annotated[dict[Name, Amount], Meta(max_length=1000)]
    remainder: Name


class SubmitPortfolio(Request):
    """Give the MWh that an agent's customers of one supplier took, and when they were curtailed."""

    roles = OPERATORS_AND_TSO
    day: date
    zone: Name
    agent: Name
    supplier: Name
    energies: Values
    curtailed: Annotated[list[int], Meta(max_length=100)] = []
