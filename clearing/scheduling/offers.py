"""What is offered for a day's central scheduling: reserves, or the pool's bids."""

from datetime import date

from msgspec import Struct

from clearing.metering.gaps import periods_in
from clearing.metering.meters import Meters
from clearing.planning.plans import Plans
from clearing.pool.bids import check_bid, check_output
from clearing.registry.daily import Daily
from clearing.registry.terms import hundredths
from clearing.registry.units import Unit, Units
from clearing.scheduling.facts import DailyReserveOffered, OutputReported, PoolBidPlaced
from wattbook.calendar import checked_day
from wattbook.contracts import Contract
from wattbook.errors import InputError, RefusedError
from wattbook.messages import scheduling as messages
from wattbook.rules.designs import Scheduling
from wattbook.segments import Decision, Stamp, applies, decides
from wattbook.units import KW_PER_MW, MAX_PRICE, limit_kw, power_text


class OffersDay(Struct):
    # By unit and product, then by period: the kW and their price.
    reserves: dict[tuple[str, str], dict[int, tuple[int, int]]] = {}
    pool_bids: dict[str, messages.PoolBid] = {}


class OffersState(Struct):
    days: dict[date, OffersDay] = {}


class SchedulingOffers(Daily[OffersState]):
    def __init__(self, units: Units, plans: Plans, meters: Meters) -> None:
        self.state = OffersState()
        self.in_force = units.in_force
        self._units, self._plans, self._meters = units, plans, meters
        self.restored()

    def rules(self, is_pool: bool | None = None) -> Scheduling:
        rules = self.in_force.rules.scheduling
        if rules is None or is_pool not in (None, rules.pool is not None):
            what = "pool" if is_pool else "integrated scheduling"
            raise RefusedError("no_scheduling", f"this market's rulebook has no {what}")
        return rules

    def on(self, day: date) -> OffersDay:
        return self.state.days.get(day) or OffersDay()

    def _generator(self, name: str, stamp: Stamp, zone: int | None = None) -> Unit:
        unit = self._units.find(name, stamp.participant, zone)
        if unit.is_load:
            raise InputError(f"{name!r} is a load, and only generating units are scheduled")
        return unit

    @decides
    def offer_reserve(self, request: messages.OfferDailyReserve, stamp: Stamp) -> Decision:
        rules, contract = self.rules(is_pool=False), self.coming(request.contract, stamp)
        self._plans.check_before(contract.day, rules.runs_at, stamp, "Cyprus 7.4")
        unit, power_kw = (
            self._generator(request.unit, stamp, contract.zone),
            limit_kw(request.quantity),
        )
        if request.product not in rules.products:
            raise InputError(f"the products are {', '.join(rules.products)}")
        if power_kw > (range_kw := unit.capacity_kw - unit.minimum_kw):
            problem = f"unit {unit.name!r} has {power_text(range_kw)} MW above its minimum"
            raise RefusedError("capacity_exceeded", problem, "Cyprus 7.4")
        product, price = (
            f"{request.product} {request.direction}",
            hundredths(request.price, "the price", MAX_PRICE),
        )
        return Decision([DailyReserveOffered(unit.name, contract.key, product, price, power_kw)])

    @decides
    def bid(self, request: messages.SubmitPoolBid, stamp: Stamp) -> Decision:
        rules, unit = self.rules(is_pool=True), self._generator(request.bid.unit, stamp)
        self._plans.check_before(request.day, rules.runs_at, stamp, "the pool's daily bids")
        check_bid(request.bid, periods_in(self.in_force.calendar, request.day))
        if max(request.bid.maximum) * KW_PER_MW > unit.capacity_kw:
            problem = f"the capacity of {unit.name!r} is {power_text(unit.capacity_kw)} MW"
            raise RefusedError("capacity_exceeded", problem)
        # A tariff is the regulator's to set, so the operator registers it with the unit.
        if request.bid.tariff is not None and request.bid.tariff * 100 != unit.variable_cost:
            raise InputError(f"the tariff of {unit.name!r} must be its registered variable_cost")
        return Decision([PoolBidPlaced(request.day, request.bid)])

    @decides
    def report(self, request: messages.ReportUnitOutput, stamp: Stamp) -> Decision:
        self.rules(is_pool=True)
        day, unit = checked_day(request.day), self._generator(request.output.unit, stamp)
        self._meters.check_open(day, stamp, str(day))
        if day >= self.in_force.calendar.day_of(stamp.time_ns):
            raise RefusedError("not_delivered", f"{day} is not over yet")
        check_output(request.output, periods_in(self.in_force.calendar, day))
        return Decision([OutputReported(unit.zone, day, request.output)])

    @applies
    def offered(self, fact: DailyReserveOffered) -> None:
        contract = Contract.from_key(fact.contract)
        day = self.state.days.setdefault(contract.day, OffersDay())
        periods = (Contract.from_key(slot).first for slot in self.slots(contract))
        offers = day.reserves.setdefault((fact.unit, fact.product), {})
        offers |= dict.fromkeys(periods, (fact.power_kw, fact.price))

    @applies
    def placed(self, fact: PoolBidPlaced) -> None:
        self.state.days.setdefault(fact.day, OffersDay()).pool_bids[fact.bid.unit] = fact.bid
