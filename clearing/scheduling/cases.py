"""The integrated scheduling process as a commitment case (Cyprus 7.4).

It starts from the units' final positions, and what it pays to move them is their balancing bids.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass
from math import ceil

from msgspec.structs import replace

from clearing.balancing.book import BalancingBook, Steps
from clearing.commitment import case
from clearing.commitment.case import Bids, Case, Course, Product, Renewable, Start
from clearing.commitment.rerun import following
from clearing.forward.positions import Outputs, Positions
from clearing.planning.facts import ForecastGiven
from clearing.planning.plans import in_mw
from clearing.pool.bids import Standing
from clearing.registry.units import Unit, Units
from clearing.scheduling.offers import SchedulingOffers
from wattbook.contracts import Contract
from wattbook.units import KW_PER_MW, PRICE_SCALE

_UNLIMITED_MW = 1e7


@dataclass
class CaseBuilder:
    units: Units
    positions: Positions
    book: BalancingBook
    offers: SchedulingOffers

    def build(
        self,
        forecast: ForecastGiven,
        done: int,
        standings: Mapping[str, Standing],
        earlier: Mapping[str, Course],
    ) -> Generator[None, None, Case]:
        """A unit with no bid at all stays at its position. The others may start and stop.

        It pauses before each unit.
        """
        calendar, rules = self.units.in_force.calendar, self.offers.rules()
        minutes = min(calendar.rules.period_minutes)
        periods = calendar.periods(forecast.zone, forecast.day, minutes)[done:]
        thermal, fixed, shortage_cost = {}, {}, rules.shortage_price * minutes / 60
        outputs = self.positions.outputs()
        for unit in list(self.units.state.units.values()):
            yield
            if unit.zone != forecast.zone or unit.is_load:
                continue
            bids = [self._bids(unit, period, outputs) for period in periods]
            if any(each.up or each.down for each in bids):
                bids = [_with_last_resort(each, unit, 2 * shortage_cost) for each in bids]
                course = earlier.get(unit.name) or Course([], [])
                begun = self._begun(
                    self._unit(unit, periods, bids, forecast), standings.get(unit.name)
                )
                thermal[unit.name] = _feasible(
                    following(begun, course.on[:done], course.output[:done])
                )
            else:
                held = [each.position for each in bids]
                fixed[unit.name] = Renewable(power_output_minimum=held, power_output_maximum=held)
        return Case(
            time_periods=len(periods),
            demand=in_mw(forecast.demand_kw[done:]),
            thermal_generators=thermal,
            renewable_generators=fixed,
            reserve_products={
                name: Product("up" if name.endswith(" up") else "down", in_mw(powers_kw[done:]))
                for name, powers_kw in forecast.reserves_kw.items()
            },
            shortage_cost=shortage_cost,
        )

    def _bids(self, unit: Unit, period: Contract, outputs: Outputs) -> Bids:
        """What is out of service is given up at no cost: the unit is short of it anyway."""
        placed = self.book.state.periods.get(self.units.in_force.calendar.start_ns(period))
        available_kw = self.units.available_kw(unit, period.key)
        output_kw = outputs(unit, period.key)
        position_kw = min(output_kw, available_kw)
        rooms_kw = self.book.rooms_kw(unit, period.key, output_kw)
        up, down = (
            _steps(placed.bids.get((unit.name, way), []) if placed else [], room_kw, period.minutes)
            for way, room_kw in rooms_kw.items()
        )
        return Bids(position_kw / KW_PER_MW, up, down)

    def _unit(
        self, unit: Unit, periods: list[Contract], bids: list[Bids], forecast: ForecastGiven
    ) -> case.Unit:
        minutes, offers = periods[0].minutes, self.offers.on(forecast.day).reserves
        lowest = unit.minimum_kw / KW_PER_MW
        up, down = (
            _UNLIMITED_MW if ramp_kw is None else ramp_kw / KW_PER_MW
            for ramp_kw in (unit.ramp_up_kw, unit.ramp_down_kw)
        )
        return case.Unit(
            power_output_minimum=lowest,
            power_output_maximum=unit.capacity_kw / KW_PER_MW,
            ramp_up_limit=up,
            ramp_down_limit=down,
            ramp_startup_limit=max(up, lowest),
            ramp_shutdown_limit=max(down, lowest),
            time_up_minimum=ceil(unit.minutes_up / minutes),
            time_down_minimum=ceil(unit.minutes_down / minutes),
            startup=[Start(0, unit.start_cost / 100)],
            bids=bids,
            limits=[(0, self.units.available_kw(unit, p.key) / KW_PER_MW) for p in periods],
            reserve_offers={
                product: [
                    (power_kw / KW_PER_MW, price / PRICE_SCALE)
                    for power_kw, price in (
                        offers[unit.name, product].get(p.first, (0, 0)) for p in periods
                    )
                ]
                for product in forecast.reserves_kw
                if (unit.name, product) in offers
            },
        )

    def _begun(self, unit: case.Unit, standing: Standing | None) -> case.Unit:
        """With no schedule for the day before, it has long been as its position has it."""
        lowest, position = unit.power_output_minimum, unit.bids[0].position
        standing = standing or Standing(position >= max(lowest, 1e-3))
        if not standing.on:
            return replace(unit, time_down_t0=standing.hours)
        output = min(max(standing.output or position, lowest), unit.power_output_maximum)
        return replace(unit, unit_on_t0=1, time_up_t0=standing.hours, power_output_t0=output)


def _with_last_resort(bids: Bids, unit: Unit, price: float) -> Bids:
    """Room that was not bid is dearer than any shortage. It only keeps the case solvable."""
    above = unit.capacity_kw / KW_PER_MW - bids.position - sum(mw for mw, _ in bids.up)
    below = bids.position - sum(mw for mw, _ in bids.down)
    up, down = ([(mw, cost)] if mw > 1e-6 else [] for mw, cost in ((above, price), (below, -price)))
    return Bids(bids.position, bids.up + up, bids.down + down)


def _feasible(unit: case.Unit) -> case.Unit:
    """An outage overrides minimum times and ramps, which would otherwise leave no schedule."""
    most = [unit.power_output_t0, *(high for _, high in unit.limits)]
    if min(most[1:]) >= unit.power_output_maximum:
        return unit
    return replace(
        unit, ramp_down_limit=_UNLIMITED_MW, ramp_shutdown_limit=_UNLIMITED_MW, time_up_t0=10**6
    )


def _steps(steps: Steps, room_kw: int, minutes: int) -> list[tuple[float, float]]:
    kept = []
    for price, power_kw, _ in steps:
        if (taken_kw := min(power_kw, room_kw)) > 0:
            kept.append((taken_kw / KW_PER_MW, price / PRICE_SCALE * minutes / 60))
            room_kw -= taken_kw
    return kept
