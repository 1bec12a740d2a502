"""An auction and its result, as plain data. Prices are in hundredths and power is in kW."""

from decimal import Decimal
from typing import Literal, TypeAlias

from msgspec import Struct

SideName: TypeAlias = Literal["buy", "sell"]
Kind: TypeAlias = Literal["curve", "block", "flexible"]
Tie: TypeAlias = Literal["low", "mid", "high"]
Why: TypeAlias = Literal[
    "accepted",
    "partly_accepted",
    "curtailed",
    "out_of_the_money",
    "not_needed",
    "no_price",
    "paradoxically_rejected",
    "parent_rejected",
    "another_of_its_group",
    "another_period",
]


class Step(Struct, frozen=True, array_like=True, gc=False):
    """So much more power in a period, from `price` on; None takes any price.

    With `price_end`, the power comes in evenly between the two prices.
    """

    period: int
    price: int | None
    power_kw: int
    price_end: int | None = None


class Order(Struct, frozen=True, omit_defaults=True, gc=False):
    """A curve's steps stand alone. A block has one step a period, all at one price, and is
    accepted in one ratio. A flexible order is accepted whole in at most one of its steps' periods.
    """

    order_id: str
    participant: str
    zone: str
    kind: Kind
    side: SideName
    steps: tuple[Step, ...]
    min_ratio: Decimal = Decimal(1)
    parent: str | None = None  # a block is accepted in no higher a ratio than its parent
    group: str | None = None  # of a participant's blocks in one group, at most one is accepted


class Capacity(Struct, frozen=True, array_like=True):
    from_zone: str
    to_zone: str
    period: int
    power_kw: int


class Auction(Struct, frozen=True):
    zones: list[str]
    price_ranges: dict[int, tuple[int, int]]  # each period, with its lowest and highest price
    orders: list[Order]
    capacities: list[Capacity] = []
    minutes: int = 60
    price_step: int = 1
    lot_kw: int = 1
    tie: Tie = "mid"


class ZonePrice(Struct, frozen=True, array_like=True):
    zone: str
    period: int
    price: int | None  # None where no price forms
    sold_kw: int
    bought_kw: int


class Outcome(Struct, frozen=True, array_like=True, gc=False):
    """What became of one order in one of its periods. Each such pair has exactly one."""

    order_id: str
    period: int
    accepted_kw: int
    why: Why


class Flow(Struct, frozen=True, array_like=True):
    from_zone: str
    to_zone: str
    period: int
    power_kw: int


class Result(Struct, frozen=True):
    """Amounts are in the currency."""

    prices: list[ZonePrice]
    outcomes: list[Outcome]
    flows: list[Flow]  # one for each capacity
    welfare: Decimal
    gap: float  # by what share of itself the best welfare may exceed `welfare`
    congestion_income: Decimal
    demand_weighted_prices: dict[int, int | None]  # by period (Market Design 5.10)
