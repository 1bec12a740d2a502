"""A simulated power system for the demo: auction orders, balancing bids, and a TSO's needs."""

import asyncio
from datetime import date, datetime
from decimal import Decimal
from random import Random

from stdnum.eu import eic

from bench.traders import DAILY_SHAPE, MAKERS, TAKERS, Floor, on_tick, usual_price
from wattbook.calendar import ONE_DAY, Calendar
from wattbook.client import Client
from wattbook.contracts import Contract
from wattbook.errors import RefusedError
from wattbook.messages import access, auction, balancing, forward
from wattbook.messages.base import Request, SideName
from wattbook.rules.prices import PriceLimits
from wattbook.units import MINUTE_NS, to_ns

# Each maker has one such unit in every zone: its technology, and its cost beside the usual price.
PLANTS = (("wind", 0.45), ("hydro", 0.8), ("gas", 1.15))
CAPACITY_MW = 300


class PowerSystem:
    def __init__(self, operator: Client, floor: Floor, seed: int | None) -> None:
        self._operator, self._floor, self._rules = operator, floor, floor.rules
        self._calendar = Calendar(floor.rules)
        self._random = Random(seed)
        self._offered: set[date] = set()
        self._balanced: set[date] = set()

    def _unit(self, maker: str, zone: int) -> str:
        return f"{maker.split()[0]} {self._rules.zones[zone].name}"

    async def register(self) -> None:
        for number, (maker, (technology, _)) in enumerate(zip(MAKERS, PLANTS, strict=True)):
            await self._operator.request(access.SetMarketRoles(maker, ("producer", "trader")))
            for zone, named in enumerate(self._rules.zones):
                unit = self._unit(maker, zone), maker, made_up_eic(100 * number + zone), named.name
                await self._operator.request(
                    forward.RegisterUnit(*unit, technology, Decimal(CAPACITY_MW))
                )

    async def equip(self, guest: Client) -> None:
        """A unit to bid, and a purchase in tomorrow's auction, so that no screen is empty."""
        assert guest.participant is not None
        zone, day = self._rules.zones[0].name, (await guest.market_time()).date() + ONE_DAY
        unit = "Battery", guest.participant, made_up_eic(9_999), zone, "storage", Decimal(50)
        await self._operator.request(forward.RegisterUnit(*unit))
        if (limits := self._rules.auction) is not None:
            steps = [
                auction.AuctionStep(period.first, self._power(5), self._price(limits, period, 1))
                for period in self._calendar.periods(0, day, limits.minutes)
            ]
            order = auction.AuctionOrder("cheap hours", zone, "buy", steps)
            await guest.send(auction.SubmitAuctionOrders(day, [order]))

    async def auction(self, day: date) -> auction.AuctionStatus | None:
        """None if the market has no auctions, or that day's gate passed with no orders."""
        if self._rules.auction is None:
            return None
        try:
            return await self._operator.ask(auction.GetAuction(day), auction.AuctionStatus)
        except RefusedError as refusal:
            if refusal.code != "no_auction":
                raise
            return None

    async def step(self) -> None:
        """Bid for tomorrow's auction, and for balancing once a day's positions are known."""
        now = await self._operator.market_time()
        status = await self.auction(tomorrow := now.date() + ONE_DAY)
        if status and status.phase == "open" and tomorrow not in self._offered:
            self._offered.add(tomorrow)
            await self._enter_auction(tomorrow)
        is_known = status is None or status.phase == "cleared"
        for day in {now.date(), tomorrow if is_known else now.date()} - self._balanced:
            self._balanced.add(day)
            await self._balance(day, now)

    def _price(self, limits: PriceLimits, period: Contract, share: float) -> Decimal:
        low, high = limits.price_range(period.day, self._hour(period))
        price = usual_price(self._rules) * share * self._random.uniform(0.96, 1.04)
        return Decimal(on_tick(price, self._rules.price_tick, low / 100, high / 100))

    def _power(self, mw: float) -> Decimal:
        tick = self._rules.quantity_tick
        return Decimal(on_tick(mw, tick, tick, self._rules.max_quantity))

    def _hour(self, period: Contract) -> int:
        return self._calendar.local(self._calendar.start_ns(period)).hour

    async def _enter_auction(self, day: date) -> None:
        limits = self._rules.auction
        assert limits is not None
        for zone, named in enumerate(self._rules.zones):
            periods = self._calendar.periods(zone, day, limits.minutes)
            for number, name in enumerate((*MAKERS, *TAKERS)):
                side: SideName = "sell" if name in MAKERS else "buy"
                steps = [
                    auction.AuctionStep(p.first, self._power(mw), self._price(limits, p, share))
                    for p in periods
                    for mw, share in self._curve(number, DAILY_SHAPE[self._hour(p)])
                ]
                order = auction.AuctionOrder(named.name, named.name, side, steps)
                await self._floor.top_up(name)
                await self._floor.send(name, [auction.SubmitAuctionOrders(day, [order])])

    def _curve(self, number: int, shape: float) -> list[tuple[float, float]]:
        """Steps of MW, each with its price as a share of the usual one."""
        if number < len(MAKERS):
            return [(CAPACITY_MW / 6, PLANTS[number][1] * (1 + 0.11 * n)) for n in range(5)]
        load_mw = 100 * shape * self._random.uniform(0.9, 1.1)
        return [(0.8 * load_mw, 2.2), (0.2 * load_mw, 1.3), (0.2 * load_mw, 0.7)]

    async def _balance(self, day: date, now: datetime) -> None:
        gate_ns = to_ns(now) + (self._rules.balancing.gate_minutes + 1) * MINUTE_NS
        minutes = min(self._rules.period_minutes)
        for zone in range(len(self._rules.zones)):
            periods = self._calendar.periods(zone, day, minutes)
            periods = [each for each in periods if self._calendar.start_ns(each) > gate_ns]
            for maker, (_, cost) in zip(MAKERS, PLANTS, strict=True):
                held = await self._operator.ask(
                    forward.GetPositions(day, maker), forward.PositionList
                )
                unit = self._unit(maker, zone)
                outputs_mw = {each.contract: each.units.get(unit, 0) for each in held.positions}
                await self._floor.send(maker, self._bids(unit, cost, periods, outputs_mw))
            needs = [self._need(period) for period in periods]
            await asyncio.gather(*map(self._operator.request, needs))

    def _bids(
        self, unit: str, cost: float, periods: list[Contract], outputs_mw: dict[str, float]
    ) -> list[Request]:
        bids = []
        for period in periods:
            output_mw = outputs_mw.get(contract := self._calendar.name(period.key), 0)
            shape = DAILY_SHAPE[self._hour(period)]
            ways: list[tuple[balancing.Direction, float, float]] = [
                ("up", round(CAPACITY_MW - output_mw, 3), shape * (1.1 + cost / 4)),
                ("down", output_mw, shape * (0.4 + cost / 4)),
            ]
            for direction, room_mw, share in ways:
                tick = self._rules.quantity_tick
                if power := Decimal(str(room_mw)) // tick * tick:
                    price = self._price(self._rules.balancing, period, share)
                    steps = [balancing.BalancingStep(price, power)]
                    bids.append(balancing.BalancingBid(unit, contract, direction, steps))
        return [balancing.SubmitBalancingBids(bids)] if bids else []

    def _need(self, period: Contract) -> balancing.SetBalancingNeed:
        short_mw = self._random.gauss(15, 50)
        direction: balancing.Direction = "up" if short_mw > 0 else "down"
        contract = self._calendar.name(period.key)
        return balancing.SetBalancingNeed(contract, direction, self._power(abs(short_mw)))


def made_up_eic(number: int) -> str:
    """The check character may not be a hyphen."""
    codes = (f"99WDEMO-{number:04}-{filler}-" for filler in "AB")
    return next(c + check for c in codes if (check := eic.calc_check_digit(c)) != "-")
