"""The auctions in progress, one for each delivery day that anyone has acted on."""

from collections.abc import Iterator
from datetime import date
from itertools import count
from typing import Protocol

from msgspec import Struct
from sortedcontainers import SortedDict

from clearing.auction import facts
from clearing.auction.exposure import Holding, cost_of
from clearing.auction.facts import AuctionDay, Entered, Stage
from wattbook.auction import Auction
from wattbook.calendar import ONE_DAY, checked_day
from wattbook.contracts import Contract
from wattbook.errors import RefusedError
from wattbook.in_force import EditionAdopted, InForce, RulesAdopted
from wattbook.messages.auction import AuctionPrice, AuctionStatus, GetAuction
from wattbook.messages.base import SideName
from wattbook.rulebook import DayAhead, Rulebook
from wattbook.segments import Pace, Paused, Segment, Stamp, answers, applies
from wattbook.units import KW_PER_MW, MINUTE_NS, PRICE_SCALE

# After a change that costs more, a holding is made again in slices, when it is next needed.
_MOST_UPDATE_COST = 1000


class Backing(Protocol):
    """How many kW a participant's orders may come to in a period."""

    def unit_kw(self, participant: int, name: str, period: Contract) -> int:
        """Raises unless it is the participant's unit, in that zone."""

    def portfolio_kw(self, participant: int, period: Contract) -> int | None: ...

    def sold_intraday_kw(self, participant: int, period: Contract) -> int: ...

    def rights_kw(self, participant: int, border: str, side: SideName, period: Contract) -> int: ...


class AuctionsState(Struct):
    days: dict[date, AuctionDay] = {}
    last_code: int = 0


class Auctions(Segment[AuctionsState]):
    backing: Backing  # set by the forward market's wiring, which is built on this segment

    def __init__(self, in_force: InForce) -> None:
        self.state = AuctionsState()
        self.in_force = in_force
        in_force.checks.append(self._check_rules)
        self.restored()

    def restored(self) -> None:
        # These two are made when they are first needed, and depend on the rulebook.
        self._frames: dict[date, Auction] = {}
        self._holdings: dict[date, dict[int, Holding]] = {}
        self._by_place: dict[date, dict[int, SortedDict[int, Entered]]] = {}
        self._unanswered: dict[date, dict[int, facts.LargeSale]] = {}
        for day, auction in self.state.days.items():
            for participant, places in auction.places.items():
                orders = auction.orders[participant]
                self.by_place(day, participant).update({at: orders[n] for n, at in places.items()})

    def by_place(self, day: date, participant: int) -> SortedDict[int, Entered]:
        if participant not in self.on(day).orders:
            return SortedDict()
        lists = self._by_place.setdefault(day, {})
        if participant not in lists:
            lists[participant] = SortedDict()
        return lists[participant]

    def without(self, day: date, participant: int, leaving: list[Entered]) -> Paused[Holding]:
        """A draft of what the participant's other orders add up to."""
        orders = self.on(day).orders.get(participant, {})
        if len(leaving) == len(orders):
            return Holding(self.frame(day))
        holdings, pace = self._holdings.setdefault(day, {}), Pace()
        if participant not in holdings:
            holding = Holding(self.frame(day))
            for entered in orders.values():
                holding.add(entered)
                if pace.is_due(cost_of(entered)):
                    yield
            holdings[participant] = holding
        draft, piece = holdings[participant].draft(), []
        for entered in leaving:
            piece.append(entered)
            if pace.is_due(cost_of(entered)):
                draft.remove(piece)
                piece = []
                yield
        draft.remove(piece)
        return draft

    def unanswered(self, day: date) -> dict[int, facts.LargeSale]:
        """The large sales that wait for the TSO."""
        auction = self.on(day)
        if auction.stage.phase != "confirming":
            return {}
        if day not in self._unanswered:
            # One that the TSO let pass before an additional session is not asked about again.
            latest_ns = max(sale.asked_ns for sale in auction.large_sales.values())
            self._unanswered[day] = {
                participant: sale
                for participant, sale in auction.large_sales.items()
                if sale.confirmed is None and sale.asked_ns == latest_ns
            }
        return self._unanswered[day]

    @property
    def rules(self) -> DayAhead:
        if self.in_force.rules.auction is None:
            raise RefusedError("no_auction", "this market's rulebook has no day-ahead auction")
        return self.in_force.rules.auction

    def rulebook_of(self, day: date) -> Rulebook:
        """An auction runs under the rules of its gate."""
        at_gate = self.on(day).rules if self.in_force.has_safeguards else None
        return at_gate or self.in_force.rules

    def rules_of(self, day: date) -> DayAhead:
        return self.rulebook_of(day).auction or self.rules

    def nomination_deadline_ns(self, day: date, period: int) -> int:
        """A result that comes later may hold no trade for the period (Trading Rules 3.6.1)."""
        calendar = self.in_force.calendar
        lead = self.in_force.rules.after_outages.nomination_minutes
        return calendar.day_start_ns(day) + ((period - 1) * self.rules.minutes - lead) * MINUTE_NS

    def _check_rules(self, new: Rulebook) -> None:
        if self.state.days and (new.auction is None or new.auction.minutes != self.rules.minutes):
            problem = "auction.minutes cannot change while an auction is in progress"
            raise RefusedError("incompatible_rules", problem)

    def on(self, day: date) -> AuctionDay:
        """A day that nobody has acted on is not kept: it stands as the rulebook says."""
        if day in self.state.days:
            return self.state.days[day]
        gate_ns = self.in_force.calendar.at(checked_day(day) - ONE_DAY, self.rules.gate_at)
        return AuctionDay(Stage("open", gate_ns))

    def _kept(self, day: date) -> AuctionDay:
        return self.state.days.setdefault(day, self.on(day))

    def still_open(self, day: date, time_ns: int) -> AuctionDay:
        calendar, auction = self.in_force.calendar, self.on(day)
        first_day = day - self.rules.opens_days_before * ONE_DAY
        if calendar.day_of(time_ns) < first_day:
            raise RefusedError(
                "gate_closed", f"the auction for {day} opens on {first_day}", "3.2.1"
            )
        if auction.stage.phase not in ("open", "additional") or time_ns >= auction.stage.closes_ns:
            raise RefusedError("gate_closed", f"the auction for {day} has closed", "3.2.12")
        return auction

    def inspection_ns(self, day: date) -> int:
        return self.in_force.calendar.at(day - ONE_DAY, self.rules.checks_at)

    def contract(self, day: date, zone: str, period: int) -> Contract:
        zone_number = self.in_force.calendar.zone_number(zone)
        return Contract(zone_number, day, self.rules.minutes, period, period)

    def frame(self, day: date) -> Auction:
        """The day's auction with no orders in it."""
        if day not in self._frames:
            self._frames[day] = self._new_frame(day)
        return self._frames[day]

    def _new_frame(self, day: date) -> Auction:
        calendar = self.in_force.calendar
        rulebook, rules = self.rulebook_of(day), self.rules_of(day)
        price_ranges = {
            period.first: rules.price_range(day, calendar.local(calendar.start_ns(period)).hour)
            for period in calendar.periods(0, day, rules.minutes)
        }
        return Auction(
            zones=[zone.name for zone in rulebook.zones],
            price_ranges=price_ranges,
            orders=[],
            minutes=rules.minutes,
            price_step=rulebook.price_step,
            lot_kw=rulebook.lot_kw,
            tie=rules.tie,
        )

    def admitted(self, day: date) -> Iterator[tuple[int, Entered]]:
        for participant in self.on(day).orders:
            yield from ((participant, each) for each in self.admitted_of(day, participant))

    def admitted_of(self, day: date, participant: int) -> list[Entered]:
        orders = self.on(day).orders.get(participant, {})
        return [each for each in orders.values() if each.status == "admitted"]

    @applies
    def rules_adopted(self, fact: RulesAdopted | EditionAdopted) -> None:
        self._frames, self._holdings = {}, {}

    @applies
    def orders_set(self, fact: facts.AuctionOrdersSet) -> None:
        auction = self._kept(fact.day)
        orders = auction.orders.setdefault(fact.participant, {})
        self._update_holding(fact, orders)
        places = auction.places.setdefault(fact.participant, {})
        by_place = self.by_place(fact.day, fact.participant)
        if len(fact.removed) > len(orders) // 4:
            for order_id in fact.removed:
                del orders[order_id], places[order_id]
            by_place.clear()
            by_place.update({places[order_id]: each for order_id, each in orders.items()})
        else:
            for order_id in fact.removed:
                del orders[order_id], by_place[places.pop(order_id)]
        entered = {each.order.order_id: each for each in fact.entered}
        new_ids = [order_id for order_id in entered if order_id not in orders]
        places.update(zip(new_ids, count(auction.last_place + 1), strict=False))
        auction.last_place += len(new_ids)
        orders.update(entered)
        by_place.update(zip(map(places.__getitem__, entered), entered.values(), strict=True))
        auction.held[fact.participant] = fact.held
        self.state.last_code = max([self.state.last_code, *(each.code for each in fact.entered)])

    def _update_holding(self, fact: facts.AuctionOrdersSet, orders: dict[str, Entered]) -> None:
        holdings = self._holdings.get(fact.day, {})
        holding = holdings.pop(fact.participant, None)
        if holding is None or len(fact.removed) + len(fact.entered) > _MOST_UPDATE_COST:
            return
        named = [*fact.removed, *(each.order.order_id for each in fact.entered)]
        leaving = [orders[order_id] for order_id in named if order_id in orders]
        if sum(map(cost_of, [*leaving, *fact.entered])) <= _MOST_UPDATE_COST:
            holding.remove(leaving)
            for entered in fact.entered:
                holding.add(entered)
            holdings[fact.participant] = holding

    @applies
    def staged(self, fact: facts.AuctionStaged) -> None:
        auction, stage = self._kept(fact.day), fact.stage
        if stage.phase != "open":
            auction.rules = auction.rules or self.in_force.rules
        elif (stage.closes_ns, "open") != (auction.stage.closes_ns, auction.stage.phase):
            auction.rules, auction.moved_gate_ns = None, stage.closes_ns
            self._frames.pop(fact.day, None)
            self._holdings.pop(fact.day, None)
        if stage.phase == "cancelled":
            auction.held = {}
        auction.stage = stage

    @applies
    def inspecting(self, fact: facts.AuctionInspecting) -> None:
        auction = self._kept(fact.day)
        if fact.since_ns >= auction.stage.closes_ns:
            auction.rules = auction.rules or self.in_force.rules

    @applies
    def shortened(self, fact: facts.AuctionShortened) -> None:
        self._kept(fact.day).first_period = fact.first_period

    @applies
    def capacity_set(self, fact: facts.AuctionCapacitySet) -> None:
        contract = Contract.from_key(fact.contract)
        for period in contract.periods():
            capacities_kw = self._kept(contract.day).capacities_kw.setdefault(period.key, {})
            capacities_kw[fact.to_zone] = fact.power_kw

    @applies
    def sale_limit_set(self, fact: facts.AuctionSaleLimitSet) -> None:
        contract = Contract.from_key(fact.contract)
        limits_kw = self._kept(contract.day).sale_limits_kw.setdefault(fact.participant, {})
        limits_kw |= {period.key: fact.power_kw for period in contract.periods()}

    @applies
    def large_sale_noted(self, fact: facts.LargeSaleNoted) -> None:
        self._kept(fact.day).large_sales[fact.participant] = fact.sale
        if fact.sale.confirmed is None:
            self._unanswered.pop(fact.day, None)
        else:
            self._unanswered.get(fact.day, {}).pop(fact.participant, None)

    @applies
    def cleared(self, fact: facts.AuctionCleared) -> None:
        auction = self._kept(fact.day)
        auction.prices, auction.held = fact.prices, {}

    @applies
    def forgotten(self, fact: facts.AuctionForgotten) -> None:
        del self.state.days[fact.day]
        for derived in (self._frames, self._holdings, self._by_place, self._unanswered):
            derived.pop(fact.day, None)

    @answers
    def get_auction(self, query: GetAuction, stamp: Stamp) -> AuctionStatus:
        status = self.status(query.day)
        if query.day not in self.state.days and stamp.time_ns >= self.on(query.day).stage.closes_ns:
            raise RefusedError(
                "no_auction", f"{query.day} had no orders, or is past; see the exports"
            )
        return status

    def status(self, day: date) -> AuctionStatus:
        calendar, auction = self.in_force.calendar, self.on(day)
        stage = auction.stage
        prices = [
            AuctionPrice(
                calendar.name(self.contract(day, each.zone, each.period).key),
                None if each.price is None else each.price / PRICE_SCALE,
                each.sold_kw / KW_PER_MW,
                each.bought_kw / KW_PER_MW,
            )
            for each in auction.prices
        ]
        reopened = [calendar.name(key) for key in stage.reopened if stage.phase == "additional"]
        closes_at, why = calendar.local(stage.closes_ns), stage.why or None
        # The first clients cannot read these two as phases.
        if stage.phase == "held":
            return AuctionStatus(day, "solving", closes_at, held=why)
        if stage.phase == "cancelled":
            return AuctionStatus(day, "cleared", closes_at, cancelled=why)
        return AuctionStatus(day, stage.phase, closes_at, reopened, prices)
