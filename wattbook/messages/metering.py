"""Meter data, and the prices that apply in an emergency."""

from datetime import date
from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from wattbook.messages.base import (
    EVERYONE,
    OPERATORS_AND_TSO,
    Amount,
    Name,
    Page,
    Paged,
    Reply,
    Request,
    Time,
)

# Matching waits while a message is checked, so one message is kept short.
MAX_METER_DAYS = 100
Series: TypeAlias = Annotated[list[Amount | None], Meta(min_length=1, max_length=100)]
Reason: TypeAlias = Annotated[str, Meta(min_length=1, max_length=500)]


class MeterDay(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """MWh in each of the market's shortest periods, from `first_period` on.

    A period that is null in both lists, or beyond them, stays as it was.
    """

    participant: Name
    zone: Name
    day: date
    injection: Series
    offtake: Series
    first_period: Annotated[int, Meta(ge=1, le=100)] = 1


class SubmitMeterData(Request):
    """Give or correct certified meter readings, all or none (Market Design 9.5)."""

    roles = OPERATORS_AND_TSO
    readings: Annotated[list[MeterDay], Meta(min_length=1, max_length=MAX_METER_DAYS)]


class MeterDataAccepted(Reply):
    """Each day's version, in the order given. A repeat of a day's last delivery is `unchanged`."""

    versions: list[int]
    unchanged: int


class SetMetered(Request):
    """Say on which days a participant must have readings in a zone.

    With no `from_day` the first day stays, or else is today. With no `to_day` there is no end.
    """

    roles = OPERATORS_AND_TSO
    participant: Name
    zone: Name
    from_day: date | None = None
    to_day: date | None = None
    metered: bool = True


class ListMeterGaps(Paged):
    """Ask which readings are overdue in the month of `day`. A participant gets its own."""

    roles = EVERYONE
    day: date
    participant: Name | None = None


class MeterGaps(Page):
    """Of the `count` gaps, `limit` in words, or else 1,000."""

    count: int
    gaps: list[str]


class SetAdministeredPrice(Request):
    """Replace a zone's imbalance price in an emergency (Market Design 11.8)."""

    roles = OPERATORS_AND_TSO
    zone: Name
    starts_at: Time
    ends_at: Time
    price: Amount
    reason: Reason


class LiftAdministeredPrice(Request):
    """Go back to the market's imbalance price. By default, from the next period on."""

    roles = OPERATORS_AND_TSO
    zone: Name
    starts_at: Time | None = None
    ends_at: Time | None = None


class ListAdministeredPrices(Paged):
    """Ask for the administered prices of the last week and the next."""

    roles = EVERYONE


class AdministeredPrice(Struct):
    zone: str
    starts_at: Time
    ends_at: Time
    price: float
    reason: str


class AdministeredPrices(Page):
    """By zone, then by time."""

    prices: list[AdministeredPrice]
