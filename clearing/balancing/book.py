"""Bids and needs for the periods that are still open (Market Design 7.1, 7.4 and 7.5)."""

from collections.abc import Iterator
from datetime import date, time
from functools import cache
from itertools import count

from msgspec import Struct
from msgspec.structs import replace
from sortedcontainers import SortedDict

from clearing.balancing.facts import BalancingClosed, BidsPlaced, NeedStated
from clearing.balancing.model import Direction, Need
from clearing.forward.positions import IntradayRead, Positions
from clearing.registry.daily import period_of
from clearing.registry.units import Unit, Units
from wattbook.calendar import ONE_DAY
from wattbook.contracts import Contract
from wattbook.errors import InputError, RefusedError
from wattbook.log import Fact
from wattbook.messages import balancing as messages
from wattbook.segments import (
    Conclusion,
    Decision,
    Pace,
    Paused,
    Segment,
    StaleError,
    Stamp,
    applies,
    decides,
    prepares,
)
from wattbook.units import (
    KW_PER_MW,
    MINUTE_NS,
    PRICE_SCALE,
    limit_kw,
    power_text,
    price_text,
    scaled,
)

Steps = list[tuple[int, int, bool]]
_SLOT_COST = 5  # in about microseconds


class OpenPeriod(Struct):
    bids: dict[tuple[str, Direction], Steps] = {}
    needs: list[Need] = []
    # Bids are numbered as they are placed, and lists go by those numbers.
    numbers: dict[tuple[str, Direction], int] = {}
    last_number: int = 0


class BookState(Struct):
    periods: dict[int, OpenPeriod] = {}  # by the start of delivery
    closed_ns: int = 0  # the start of the last period that was closed


class BalancingBook(Segment[BookState]):
    def __init__(self, units: Units, positions: Positions) -> None:
        self.state = BookState()
        self._in_force = units.in_force
        self._units = units
        self._positions = positions
        self.restored()

    def restored(self) -> None:
        self.periods = SortedDict(self.state.periods)

    def period_at(self, start_ns: int, zone: int = 0) -> Contract:
        calendar = self._in_force.calendar
        day, minutes = calendar.day_of(start_ns), min(calendar.rules.period_minutes)
        number = (start_ns - calendar.day_start_ns(day)) // (minutes * MINUTE_NS) + 1
        return Contract(zone, day, minutes, number, number)

    def on(self, day: date, from_ns: int) -> Iterator[tuple[int, OpenPeriod]]:
        """The day's open periods, each with its start."""
        day_start_ns = self._in_force.calendar.day_start_ns
        starts = self.periods.irange(
            max(from_ns, day_start_ns(day)), day_start_ns(day + ONE_DAY) - 1
        )
        return iter([(start_ns, self.periods[start_ns]) for start_ns in starts])

    def rooms_kw(self, unit: Unit, slot: int, output_kw: int) -> dict[Direction, int]:
        """How far the unit can move from its position. Reserves are bid like the rest."""
        available_kw = self._units.available_kw(unit, slot)
        if unit.is_load:
            return {"up": -output_kw, "down": available_kw + output_kw}
        return {"up": max(available_kw - output_kw, 0), "down": min(output_kw, available_kw)}

    def _open(
        self, name: str, minutes_before: int, stamp: Stamp, eve_at: time | None = None
    ) -> Contract:
        calendar, contract = self._in_force.calendar, self._units.coming(name, stamp)
        self._positions.check_kept(contract.day, stamp)
        start_ns = calendar.start_ns(contract)
        gate_ns = start_ns - minutes_before * MINUTE_NS
        if eve_at is not None:
            gate_ns = calendar.at(contract.day - ONE_DAY, eve_at)
        if stamp.time_ns >= gate_ns or start_ns <= self.state.closed_ns:
            when = calendar.local(gate_ns).isoformat(timespec="minutes")
            raise RefusedError("gate_closed", f"{name} closed at {when}", "Market Design 7.1")
        return contract

    def _steps(self, bid: messages.BalancingBid) -> Steps:
        rules, steps = self._in_force.rules, []
        if len(bid.steps) > rules.balancing.steps_each:
            raise InputError(f"a bid has at most {rules.balancing.steps_each} steps")
        for step in bid.steps:
            price, power_kw = scaled(step.price, PRICE_SCALE), scaled(step.quantity, KW_PER_MW)
            if price is None or price % rules.price_step:
                raise RefusedError("invalid_tick", f"a price is a multiple of {rules.price_tick}")
            if power_kw is None or power_kw <= 0 or power_kw % rules.lot_kw:
                problem = f"a quantity is a multiple of {rules.quantity_tick} MW, above 0"
                raise RefusedError("invalid_tick", problem)
            steps.append((price, power_kw, step.indivisible))
        return steps

    def _price_range(self, slot: int) -> tuple[int, int]:
        calendar, period = self._in_force.calendar, period_of(slot)
        hour = calendar.local(calendar.start_ns(period)).hour
        return calendar.rules.balancing.price_range(period.day, hour)

    @prepares
    def submit(self, request: messages.SubmitBalancingBids, stamp: Stamp) -> Paused[Conclusion]:
        placed: list[Fact] = []
        rules, name = self._in_force.rules.balancing, self._in_force.calendar.name
        intraday_read: IntradayRead = {}
        outputs, price_range = self._positions.outputs(intraday_read), cache(self._price_range)
        # A slot's first output is worked out with those of all the owner's units.
        first_cost, pace = _SLOT_COST * len(self._units.names(stamp.participant)), Pace()
        seen: set[int] = set()
        for bid in request.bids:
            contract = self._open(bid.contract, rules.gate_minutes, stamp, rules.gate_at)
            unit = self._units.find(bid.unit, stamp.participant, contract.zone)
            steps = self._steps(bid)
            prices, bid_kw = sorted(step[0] for step in steps), sum(step[1] for step in steps)
            for slot in self._units.slots(contract):
                low, high = price_range(slot)
                if prices and (prices[0] < low or prices[-1] > high):
                    problem = f"{name(slot)} takes {price_text(low)} to {price_text(high)}"
                    raise RefusedError("price_out_of_range", problem, "Market Design 7.7")
                room_kw = self.rooms_kw(unit, slot, outputs(unit, slot))[bid.direction]
                if bid_kw > room_kw:
                    room = f"{power_text(room_kw)} MW {bid.direction} in {name(slot)}"
                    problem = f"the position of {unit.name!r} leaves it {room}"
                    raise RefusedError("capacity_exceeded", problem, "Market Design 7.4")
                if pace.is_due(_SLOT_COST if slot in seen else first_cost):
                    yield
                seen.add(slot)
            placed.append(BidsPlaced(unit.name, contract.key, bid.direction, steps))

        def conclude(final_stamp: Stamp) -> Decision:
            for contract_name in dict.fromkeys(bid.contract for bid in request.bids):
                self._open(contract_name, rules.gate_minutes, final_stamp, rules.gate_at)
            if self._positions.has_moved(intraday_read):
                raise StaleError
            return Decision(placed)

        return conclude

    @decides
    def set_need(self, request: messages.SetBalancingNeed, stamp: Stamp) -> Decision:
        rules = self._in_force.rules
        contract = self._open(request.contract, rules.balancing.activation_minutes, stamp)
        if request.unit is not None:
            self._units.find(request.unit, None, contract.zone)
            if request.purpose != "constraint":
                raise InputError("only a need whose purpose is constraint names a unit")
        terms = request.direction, limit_kw(request.quantity), request.purpose, request.unit or ""
        return Decision(
            [NeedStated(contract.key, Need(rules.zones[contract.zone].name, 0, *terms))]
        )

    def _each(self, contract: int) -> Iterator[tuple[Contract, OpenPeriod]]:
        periods = list(map(period_of, self._units.slots(Contract.from_key(contract))))
        starts = count(self._in_force.calendar.start_ns(periods[0]), periods[0].minutes * MINUTE_NS)
        for period, start_ns in zip(periods, starts, strict=False):
            if start_ns not in self.periods:
                self.periods[start_ns] = self.state.periods[start_ns] = OpenPeriod()
            yield period, self.periods[start_ns]

    @applies
    def placed(self, fact: BidsPlaced) -> None:
        key = fact.unit, fact.direction
        for _, period in self._each(fact.contract):
            period.bids.pop(key, None)
            period.numbers.pop(key, None)
            if fact.steps:
                period.last_number += 1
                period.bids[key], period.numbers[key] = fact.steps, period.last_number

    @applies
    def stated(self, fact: NeedStated) -> None:
        for contract, period in self._each(fact.contract):
            new = replace(fact.need, period=contract.first)
            period.needs = [n for n in period.needs if replace(n, power_kw=new.power_kw) != new]
            if new.power_kw:
                period.needs.append(new)

    @applies
    def closed(self, fact: BalancingClosed) -> None:
        self.state.periods.pop(fact.problem.start_ns, None)
        self.periods.pop(fact.problem.start_ns, None)
        self.state.closed_ns = fact.problem.start_ns
