"""Monthly tenders for reserves. A month is named by any of its days."""

from datetime import date
from typing import Literal, TypeAlias

from msgspec import Struct

from wattbook.messages.balancing import Direction, UnitPower
from wattbook.messages.base import (
    EVERYONE,
    OPERATORS_AND_TSO,
    TRADERS,
    Amount,
    Name,
    Page,
    Paged,
    Private,
    Reply,
    Request,
    Time,
)

Product: TypeAlias = Literal["FCR", "aFRR", "mFRR", "RR"]


class OpenTender(Request):
    """Ask for so many MW of a reserve for a month (Market Design 8.3)."""

    roles = OPERATORS_AND_TSO
    month: date
    zone: Name
    product: Product
    direction: Direction
    quantity: Amount
    closes_at: Time


class TenderOpened(Reply):
    """Offers name the tender by this number."""

    tender: int


class CancelTender(Request):
    """Call off a tender that has not closed."""

    roles = OPERATORS_AND_TSO
    tender: int


class OfferReserve(Request):
    """Offer a unit's MW at a price per MW and hour. It replaces its last offer; 0 withdraws."""

    roles = TRADERS
    tender: int
    unit: Name
    price: Amount
    quantity: Amount


class ReserveOffer(Struct):
    unit: str
    price: float
    quantity: float
    awarded: float | None


class TenderInfo(Struct):
    tender: int
    zone: str
    product: Product
    direction: Direction
    quantity: float
    first_day: date
    last_day: date
    closes_at: Time
    shortfall: float | None  # once it has closed
    offers: list[ReserveOffer]


class ListTenders(Paged):
    """List the tenders of this and coming months. A participant sees only its own offers."""

    roles = EVERYONE


class Tenders(Page):
    """The tenders, in the order they were opened."""

    tenders: list[TenderInfo]


class TenderDecided(Private):
    """A tender has closed. What you were awarded is kept out of the other markets."""

    tender: TenderInfo


class ReserveUnavailable(Private):
    """Your units lacked this much of their reserves, and pay a penalty."""

    lacking: list[UnitPower]
