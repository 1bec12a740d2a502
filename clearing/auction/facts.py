"""What the log says of the day-ahead auction, and the state that it adds up to."""

from datetime import date
from decimal import Decimal
from typing import Literal

from msgspec import UNSET, Struct, UnsetType

from wattbook.auction import Flow, Order, Result, ZonePrice
from wattbook.log import Fact, Tagged
from wattbook.messages.auction import OrderStatus, Phase
from wattbook.records import Side
from wattbook.rulebook import Rulebook


class Entered(Struct, gc=False):
    order: Order
    code: int
    fee: int
    status: OrderStatus = "registered"
    refusal: str | None = None
    unit: str | None = None
    border: str | None = None


class LargeSale(Struct):
    cause: str
    kw_quarters: int
    asked_ns: int
    confirmed: bool | None = None


class Stage(Struct, frozen=True):
    phase: Phase | Literal["held", "cancelled"]
    closes_ns: int  # the gate; while confirming, the TSO's deadline; while held, when it may run
    is_inspected: bool = False
    reopened: tuple[int, ...] = ()  # the contracts of the additional session, once there is one
    attempt: int | UnsetType = UNSET  # tells apart two solvings that begin at one time
    why: str | UnsetType = UNSET  # it is held or cancelled


class AuctionDay(Struct):
    stage: Stage
    orders: dict[int, dict[str, Entered]] = {}  # by participant and order id
    held: dict[int, int] = {}  # money units by participant
    capacities_kw: dict[int, dict[int, int]] = {}  # by contract, and the zone it flows to
    sale_limits_kw: dict[int, dict[int, int]] = {}  # by participant and contract
    large_sales: dict[int, LargeSale] = {}
    prices: list[ZonePrice] = []
    # Each order's place in its owner's list, which it keeps when it is replaced.
    places: dict[int, dict[str, int]] = {}
    last_place: int = 0
    rules: Rulebook | None = None  # as they were at the gate
    first_period: int = 1  # those before it can no longer be nominated
    moved_gate_ns: int = 0

    @property
    def has_ended(self) -> bool:
        return self.stage.phase in ("cleared", "cancelled")


class AuctionOrdersSet(Fact):
    """Some of a participant's orders are new, changed or gone, and together they now hold this."""

    day: date
    participant: int
    entered: list[Entered]
    removed: list[str]
    held: int


class AuctionInspecting(Fact):
    """An inspection in slices has come so far: past so many participants, and orders of the next.

    The lists hold what this slice adds. The state has them summed.
    """

    day: date
    since_ns: int
    participants: int = 0
    orders: int = 0
    rejected: list[str] = []  # of those orders
    offered_kw: dict[int, int] = {}  # by each of those participants


class AuctionInspected(Fact):
    """That was the last slice."""


class AuctionStaged(Fact):
    day: date
    stage: Stage


class AuctionShortened(Fact):
    day: date
    first_period: int


class AuctionCapacitySet(Fact):
    contract: int
    to_zone: int
    power_kw: int


class AuctionSaleLimitSet(Fact):
    participant: int
    contract: int
    power_kw: int


class LargeSaleNoted(Fact):
    day: date
    participant: int
    sale: LargeSale


class AuctionSolved(Tagged):
    """The worker's checked result, as an instruction."""

    day: date
    stage: Stage
    result: Result


class AuctionTrade(Struct, array_like=True, gc=False):
    """One order's accepted power in one period. The other party is the market operator."""

    participant: int
    code: int
    contract: int
    side: Side
    price: int
    power_kw: int
    fee: int
    crosses_border: bool = False  # a sale that is imported, or a purchase that is exported


class AuctionCleared(Fact):
    day: date
    minutes: int
    prices: list[ZonePrice]
    flows: list[Flow]
    trades: list[AuctionTrade]
    welfare: Decimal
    gap: float
    congestion_income: Decimal
    demand_weighted_prices: dict[int, int | None]


class AuctionForgotten(Fact):
    day: date
