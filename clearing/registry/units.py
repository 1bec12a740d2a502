"""Generating units and dispatchable loads: their availability, and what they keep for the TSO."""

from collections.abc import Callable, Collection
from datetime import date
from decimal import Decimal

from msgspec import Struct

from clearing.listing import from_position
from clearing.registry.access import check_unused_eic
from clearing.registry.daily import Daily, Profile, period_of
from clearing.registry.terms import hundredths
from wattbook.contracts import Contract
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import InForce
from wattbook.log import Fact
from wattbook.messages import forward as messages
from wattbook.paging import Rows, cursor_numbers
from wattbook.participants import Roster
from wattbook.segments import Decision, Stamp, answers, applies, decides
from wattbook.units import KW_PER_MW, MAX_PRICE, limit_kw, power_text

MAX_UNITS = 10_000


class Unit(Struct, frozen=True):
    name: str
    owner: int
    eic: str
    zone: int
    technology: str
    capacity_kw: int
    minimum_kw: int
    is_load: bool = False
    ramp_up_kw: int | None = None
    ramp_down_kw: int | None = None
    minutes_up: int = 0
    minutes_down: int = 0
    start_cost: int = 0  # in hundredths, as the next is
    variable_cost: int | None = None


class UnitRegistered(Fact):
    unit: Unit


class AvailabilityDeclared(Fact):
    unit: str
    contract: int
    power_kw: int


class CapacityReserved(Fact):
    """All that the unit keeps for the TSO in each of the contract's periods."""

    unit: str
    contract: int
    power_kw: int


class UnitsDay(Struct):
    available: dict[str, Profile] = {}
    reserved: dict[str, Profile] = {}


class UnitsState(Struct):
    units: dict[str, Unit] = {}
    days: dict[date, UnitsDay] = {}


class Units(Daily[UnitsState]):
    def __init__(self, in_force: InForce, roster: Roster) -> None:
        self.state = UnitsState()
        self.in_force = in_force
        self._roster = roster
        # The upward reserve that a unit holds on a day under tenders, in kW.
        self.tendered_kw: Callable[[str, date], int] = lambda unit, day: 0
        self.restored()

    def restored(self) -> None:
        super().restored()
        # Names in the order of registration: each owner's, and everyone's under None.
        self._names: dict[int | None, list[str]] = {None: []}
        self._portfolios: dict[tuple[int, int, bool], dict[str, Unit]] = {}
        self._eics: set[str] = set()
        for unit in self.state.units.values():
            self._index(unit)

    def _index(self, unit: Unit) -> None:
        portfolio = self._portfolios.setdefault((unit.owner, unit.zone, unit.is_load), {})
        if unit.name in portfolio:
            self._eics.remove(portfolio[unit.name].eic)
        else:
            self._names[None].append(unit.name)
            self._names.setdefault(unit.owner, []).append(unit.name)
        portfolio[unit.name] = unit
        self._eics.add(unit.eic)

    def owners(self) -> list[int]:
        return [owner for owner in self._names if owner is not None]

    def names(self, owner: int | None) -> list[str]:
        """An owner's units or, for None, all. The list grows only at its end."""
        return self._names.get(owner, [])

    def owned(self, owner: int, zone: int, loads: bool = False) -> Collection[Unit]:
        """Its generating units, or else its loads."""
        return self._portfolios.get((owner, zone, loads), {}).values()

    def find(self, name: str, owner: int | None, zone: int | None) -> Unit:
        """Another's unit is refused in the same words as one that does not exist."""
        unit = self.state.units.get(name)
        if unit is None or owner not in (None, unit.owner):
            raise RefusedError("unknown_unit", f"there is no unit {name!r} open to you")
        if zone not in (None, unit.zone):
            raise InputError(f"unit {name!r} is in {self.in_force.rules.zones[unit.zone].name}")
        return unit

    def available_kw(self, unit: Unit, slot: int) -> int:
        day = self.state.days.get(period_of(slot).day)
        declared = day.available.get(unit.name, {}) if day else {}
        return min(declared.get(slot, unit.capacity_kw), unit.capacity_kw)

    def reserved_kw(self, unit: Unit, slot: int) -> int:
        """What the TSO has set aside by hand, and has bought in tenders."""
        day = period_of(slot).day
        by_hand = self.state.days[day].reserved.get(unit.name, {}) if day in self.state.days else {}
        return by_hand.get(slot, 0) + self.tendered_kw(unit.name, day)

    def usable_kw(self, unit: Unit, slot: int) -> int:
        """What it may sell."""
        if unit.is_load:
            return 0
        return max(self.available_kw(unit, slot) - self.reserved_kw(unit, slot), 0)

    def portfolio_kw(self, owner: int, slot: int) -> int | None:
        """None for a participant with no unit in the zone, whom no capacity binds."""
        owned = self.owned(owner, period_of(slot).zone)
        return sum(self.usable_kw(unit, slot) for unit in owned) if owned else None

    @decides
    def register(self, request: messages.RegisterUnit, stamp: Stamp) -> Decision:
        owner, known = self._roster.number(request.participant), self.state.units
        zone = self.in_force.calendar.zone_number(request.zone)
        sizes_kw = limit_kw(request.capacity), limit_kw(request.technical_minimum)
        up_kw, down_kw = (
            None if ramp is None else limit_kw(ramp)
            for ramp in (request.ramp_up, request.ramp_down)
        )
        named = request.unit, owner, request.eic, zone, request.technology
        cost = request.variable_cost
        unit = Unit(
            *named, *sizes_kw, request.is_load, up_kw, down_kw,
            request.minutes_up, request.minutes_down,
            hundredths(request.start_cost, "start_cost", 100 * MAX_PRICE),
            None if cost is None else hundredths(cost, "variable_cost", MAX_PRICE),
        )  # fmt: skip
        if unit.minimum_kw > unit.capacity_kw:
            raise InputError("the technical minimum is above the capacity")
        old = known.get(unit.name)
        if old and (old.owner, old.zone, old.is_load) != (owner, zone, unit.is_load):
            raise RefusedError("duplicate_unit", f"{unit.name!r} has another owner, zone or kind")
        if not old and len(known) >= MAX_UNITS:
            raise RefusedError("market_full", f"a market has at most {MAX_UNITS:,} units")
        if not old or old.eic != unit.eic:
            check_unused_eic(unit.eic, self._eics, "duplicate_unit")
        return Decision([UnitRegistered(unit)])

    def _terms(
        self, name: str, contract_name: str, quantity: Decimal, stamp: Stamp
    ) -> tuple[str, int, int]:
        contract, power_kw = self.coming(contract_name, stamp), limit_kw(quantity)
        unit = self.find(name, stamp.participant, contract.zone)
        if power_kw > unit.capacity_kw:
            raise InputError(f"the capacity of {name!r} is {power_text(unit.capacity_kw)} MW")
        return name, contract.key, power_kw

    @decides
    def declare(self, request: messages.DeclareAvailability, stamp: Stamp) -> Decision:
        terms = self._terms(request.unit, request.contract, request.quantity, stamp)
        return Decision([AvailabilityDeclared(*terms)])

    @decides
    def reserve(self, request: messages.ReserveCapacity, stamp: Stamp) -> Decision:
        terms = self._terms(request.unit, request.contract, request.quantity, stamp)
        return Decision([CapacityReserved(*terms)])

    @applies
    def registered(self, fact: UnitRegistered) -> None:
        self.state.units[fact.unit.name] = fact.unit
        self._index(fact.unit)

    def _note(self, fact: AvailabilityDeclared | CapacityReserved) -> None:
        contract = Contract.from_key(fact.contract)
        day = self.state.days.setdefault(contract.day, UnitsDay())
        profiles = day.reserved if isinstance(fact, CapacityReserved) else day.available
        profile = profiles.setdefault(fact.unit, {})
        profile |= dict.fromkeys(self.slots(contract), fact.power_kw)

    @applies
    def declared(self, fact: AvailabilityDeclared) -> None:
        self._note(fact)

    @applies
    def reserved(self, fact: CapacityReserved) -> None:
        self._note(fact)

    @answers
    def list_units(self, query: messages.ListUnits, stamp: Stamp) -> Rows:
        names = from_position(self.names(stamp.participant), *cursor_numbers(query))
        rows = ((position, self._shown(self.state.units[name])) for position, name in names)
        return Rows(messages.UnitList([]), "units", rows, query.limit)

    def _shown(self, unit: Unit) -> messages.UnitInfo:
        return messages.UnitInfo(
            unit.name,
            self._roster.name(unit.owner),
            unit.eic,
            self.in_force.rules.zones[unit.zone].name,
            unit.technology,
            unit.capacity_kw / KW_PER_MW,
            unit.minimum_kw / KW_PER_MW,
            unit.is_load,
            unit.ramp_up_kw and unit.ramp_up_kw / KW_PER_MW,
            unit.ramp_down_kw and unit.ramp_down_kw / KW_PER_MW,
        )
