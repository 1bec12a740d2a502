"""A market's settings, read from TOML and checked as they load."""

import tomllib
from datetime import time
from decimal import Decimal, InvalidOperation
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import msgspec
from msgspec import UNSET, Meta, UnsetType
from msgspec.structs import replace

from wattbook import units
from wattbook.errors import InputError
from wattbook.rules.balancing import Balancing
from wattbook.rules.base import Settings, require
from wattbook.rules.designs import Green, Planning, Scheduling
from wattbook.rules.forward import Forward
from wattbook.rules.imbalance import ImbalanceRules
from wattbook.rules.metering import Metering
from wattbook.rules.nominations import Nominations
from wattbook.rules.outages import OutageRules
from wattbook.rules.prices import Hour, PriceLimits, steps_of
from wattbook.rules.publication import Publication
from wattbook.rules.settlement import Settlement
from wattbook.text import decode_text

DEFAULT_RULES = "ukraine"
MAX_RULEBOOK_BYTES = 1_000_000
MAX_DAYS_AHEAD = 2
# The limits on the work of one step, with the defaults that a loaded rulebook gets.
WORK_LIMITS = {
    "iceberg_slices": 2_000,
    "open_quotes_each": 20_000,
    "trades_at_once": 10_000,
    "orders_at_once": 10_000,
}

WorkLimit = Annotated[int, Meta(ge=1, le=16_000_000)]
Name = Annotated[str, Meta(pattern=r"^[A-Z][A-Z0-9_-]{0,23}\Z")]


def check_eic(code: str) -> None:
    from stdnum.eu import eic

    valid = eic.is_valid(code) and code == eic.compact(code)
    require(valid, f"{code[:40]!r} is not an EIC code: 16 characters, the last a check character")


class Zone(Settings, frozen=True, kw_only=True):
    name: Name
    eic: str | None = None

    def __post_init__(self) -> None:
        if self.eic is not None:
            check_eic(self.eic)


class NamedBlock(Settings, frozen=True, kw_only=True):
    name: Annotated[str, Meta(pattern=r"^[A-Z_]{2,24}\Z")]
    from_hour: Hour = 0
    to_hour: Hour = 24
    weekdays_only: bool = False

    def __post_init__(self) -> None:
        require(self.from_hour + 2 <= self.to_hour, "a block covers two hours or more")


class Intraday(PriceLimits, frozen=True, kw_only=True):
    opens_at: time = time(15)
    opens_days_before: Annotated[int, Meta(ge=0, le=MAX_DAYS_AHEAD)] = 1
    gate_minutes: Annotated[int, Meta(ge=0, le=1440)] = 60
    latest_opening: time = time(22)
    maintenance_gate_minutes: Annotated[int, Meta(ge=0, le=1440)] = 60
    recall_minutes: Annotated[int, Meta(ge=0, le=1440)] = 10
    self_trade: Literal["cancel_incoming", "cancel_resting", "allow"] = "cancel_incoming"
    blocks: tuple[NamedBlock, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.opens_at.tzinfo is None, "opens_at is in market time, with no offset")
        require(self.latest_opening.tzinfo is None, "latest_opening takes no offset")
        require(len({b.name for b in self.blocks}) == len(self.blocks), "blocks repeat a name")


class LargeSales(Settings, frozen=True, kw_only=True):
    """When the TSO must confirm a supplier's or trader's day-ahead sales (Trading Rules 3.2.13)."""

    above_mwh: Annotated[int, Meta(ge=0)] = 50
    times_usual: Annotated[int, Meta(ge=1)] = 2
    history_days: Annotated[int, Meta(ge=1, le=366)] = 90
    answer_minutes: Annotated[int, Meta(ge=1, le=600)] = 25
    suspension_days: Annotated[int, Meta(ge=1, le=366)] = 7


class DayAhead(PriceLimits, frozen=True, kw_only=True):
    """The times of day are those of the day before delivery."""

    minutes: Literal[15, 30, 60] = 60
    opens_days_before: Annotated[int, Meta(ge=1, le=31)] = 7
    checks_at: time = time(10, 30)
    gate_at: time = time(12)
    latest_gate: time = time(21)
    additional_minutes: Annotated[int, Meta(ge=0, le=600)] = 30
    tie: Literal["low", "mid", "high"] = "mid"
    time_limit_seconds: Annotated[int, Meta(ge=1, le=3600)] = 600
    target_gap: Annotated[float, Meta(ge=0, le=0.1)] = 0.00001
    steps_each: Annotated[int, Meta(ge=1, le=1_000_000)] = 20_000
    steps_a_period: Annotated[int, Meta(ge=1)] | None = None  # in one order
    blocks_each: Annotated[int, Meta(ge=0, le=10_000)] = 200
    large_sales: LargeSales | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        times = self.checks_at, self.gate_at, self.latest_gate
        require(all(each.tzinfo is None for each in times), "auction times take no offset")
        require(sorted(times) == list(times), "checks_at, gate_at and latest_gate must be in order")


class Limits(Settings, frozen=True, kw_only=True):
    """Bounds that decide whether an order is accepted, and so belong in the log."""

    open_orders: Annotated[int, Meta(ge=1, le=16_000_000)] = 4_000_000
    open_orders_each: Annotated[int, Meta(ge=1, le=16_000_000)] = 250_000
    remembered_ids: Annotated[int, Meta(ge=1, le=16_000_000)] = 1_000_000
    participants: Annotated[int, Meta(ge=1, le=65_535)] = 4_096
    # The log of release 0.1.0 lacks these. While one is absent, there is no such limit.
    iceberg_slices: WorkLimit | UnsetType = UNSET
    open_quotes_each: WorkLimit | UnsetType = UNSET
    trades_at_once: WorkLimit | UnsetType = UNSET
    orders_at_once: WorkLimit | UnsetType = UNSET

    @property
    def on_work(self) -> dict[str, int]:
        """Those of the WORK_LIMITS that are set."""
        return {key: getattr(self, key) for key in WORK_LIMITS if getattr(self, key) is not UNSET}


class Rulebook(Settings, frozen=True, kw_only=True):
    version: Literal[1]
    name: Annotated[str, Meta(min_length=1, max_length=64)]
    time_zone: str
    currency: Annotated[str, Meta(pattern=r"^[A-Z]{3}\Z")]
    zones: Annotated[tuple[Zone, ...], Meta(min_length=1, max_length=32)]
    period_minutes: Annotated[tuple[Literal[15, 30, 60], ...], Meta(min_length=1)]
    price_tick: Decimal
    quantity_tick: Decimal
    max_quantity: Decimal
    fee: Decimal = Decimal(0)
    vat_percent: Decimal = Decimal(0)
    intraday: Intraday
    auction: DayAhead | None = None
    forward: Forward = Forward()
    nominations: Nominations = Nominations()
    settlement: Settlement = Settlement()
    balancing: Balancing = Balancing()
    metering: Metering = Metering()
    imbalance: ImbalanceRules = ImbalanceRules()
    scheduling: Scheduling | None = None
    planning: Planning | None = None
    green: Green = Green()
    publication: Publication = Publication()
    limits: Limits = Limits()
    outages: OutageRules | UnsetType = UNSET  # the log of release 0.1.0 lacks it

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.time_zone)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"time_zone {self.time_zone!r} is not like Europe/Kyiv") from None
        require(self.time_zone != "localtime", "time_zone must not depend on the machine")
        require(len({zone.name for zone in self.zones}) == len(self.zones), "zones repeat a name")
        require(len(set(self.period_minutes)) == len(self.period_minutes), "periods repeat")
        auction_minutes = self.auction.minutes if self.auction else self.period_minutes[0]
        require(auction_minutes in self.period_minutes, "auction.minutes is not in period_minutes")
        is_pool = self.scheduling is not None and self.scheduling.pool is not None
        require(not is_pool or self.period_minutes == (60,), "a pool's periods are hours")
        steps_of(self.price_tick, units.PRICE_SCALE, 1, units.MAX_PRICE, "price_tick")
        lot_kw = steps_of(self.quantity_tick, units.KW_PER_MW, 1, units.MAX_KW, "quantity_tick")
        most_kw = min(units.MAX_KW, lot_kw * units.MAX_LOTS)
        steps_of(self.max_quantity, units.KW_PER_MW, lot_kw, most_kw, "max_quantity")
        steps_of(self.fee, units.PRICE_SCALE, 0, units.MAX_FEE, "fee")
        steps_of(self.vat_percent, 100, 0, 100 * 100, "vat_percent")

    @property
    def after_outages(self) -> OutageRules:
        return OutageRules() if self.outages is UNSET else self.outages

    @property
    def price_step(self) -> int:
        return int(self.price_tick * units.PRICE_SCALE)

    @property
    def lot_kw(self) -> int:
        return int(self.quantity_tick * units.KW_PER_MW)

    @property
    def max_kw(self) -> int:
        return int(self.max_quantity * units.KW_PER_MW)


def with_work_limits(rules: Rulebook) -> Rulebook:
    """The rulebook, with the default for each limit on work that it lacks."""
    return replace(rules, limits=replace(rules.limits, **WORK_LIMITS | rules.limits.on_work))


def as_first_released(rules: Rulebook) -> Rulebook:
    """The rulebook without the keys that release 0.1.0 cannot read."""
    limits = replace(rules.limits, **dict.fromkeys(WORK_LIMITS, UNSET))
    return replace(rules, limits=limits, outages=UNSET)


def shipped_rulebooks() -> list[str]:
    folder = files("wattbook") / "rulebooks"
    return sorted(entry.name.removesuffix(".toml") for entry in folder.iterdir())


def load_rulebook(name_or_path: str | Path = DEFAULT_RULES) -> Rulebook:
    """A shipped rulebook by name, or a user's own TOML file."""
    try:
        return with_work_limits(msgspec.convert(_read(str(name_or_path)), Rulebook))
    except (msgspec.ValidationError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"rulebook {name_or_path}: {error}") from None
    except (ValueError, InvalidOperation):
        raise InputError(f"rulebook {name_or_path}: a number is too large to read") from None
    except RecursionError:
        raise InputError(f"rulebook {name_or_path}: it is nested too deeply") from None


def _read(source: str) -> dict[str, Any]:
    shipped = shipped_rulebooks()
    if source.lower() in shipped:
        data = (files("wattbook") / "rulebooks" / f"{source.lower()}.toml").read_bytes()
    elif Path(source).is_file():
        with Path(source).open("rb") as file:
            data = file.read(MAX_RULEBOOK_BYTES + 1)
    else:
        raise InputError(f"{source!r} is neither a file nor one of {', '.join(shipped)}")
    if len(data) > MAX_RULEBOOK_BYTES:
        raise InputError(f"rulebook {source}: it is over {MAX_RULEBOOK_BYTES:,} bytes")
    table = tomllib.loads(decode_text(data, source), parse_float=Decimal)
    base = table.pop("based_on", None)
    if base is None:
        return table
    if not isinstance(base, str) or base.lower() not in shipped:
        raise InputError(f"rulebook {source}: based_on must be one of {', '.join(shipped)}")
    return overlay(_read(base), table)


def overlay(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes` on top. Tables merge; any other value, a list too, is replaced."""
    merged = base | changes
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            merged[key] = overlay(base[key], value)
    return merged
