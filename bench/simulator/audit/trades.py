"""Every trade and open order, and what they should cost, in exact fractions."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date
from fractions import Fraction

from bench.simulator.audit.log import Delivery, Event, Place

VAT = Fraction(6, 5)


def with_vat(price: int, power_kw: int, delivery: Delivery) -> Fraction:
    """`price` is in hundredths per MWh."""
    mwh = Fraction(power_kw * (delivery.end - delivery.first), 4_000)
    return Fraction(price, 100) * mwh * VAT


@dataclass
class DayMoney:
    """One participant's day in one market."""

    bought: Fraction = Fraction()
    sold: Fraction = Fraction()
    fees: Fraction = Fraction()
    paid_by_trade: Fraction = Fraction()  # for purchases, and for sales at a negative price

    @property
    def net(self) -> Fraction:
        return self.sold - self.bought - self.fees

    def set_aside(self, market: str) -> Fraction:
        """The auction nets each side over the day. Intraday, each trade stands alone."""
        netted = max(self.bought, Fraction()) + max(-self.sold, Fraction())
        return self.fees + (self.paid_by_trade if market == "intraday" else netted)


class Trades:
    def __init__(self) -> None:
        self.unpaid: dict[tuple[int, date, str], DayMoney] = defaultdict(DayMoney)
        self.power_kw: dict[tuple[str, bool], Counter[Place]] = defaultdict(Counter)
        self.open_orders: dict[int, Event] = {}  # the active ones, by their latest event
        self.days: set[date] = set()

    def add(
        self, market: str, who: int, contract: int, is_sale: bool, price: int, kw: int, fee: int
    ) -> None:
        """A negative `kw` takes a trade back."""
        delivery = Delivery.of_key(contract)
        self.days.add(delivery.day)
        money = self.unpaid[who, delivery.day, market]
        if is_sale:
            money.sold += with_vat(price, kw, delivery)
        else:
            money.bought += with_vat(price, kw, delivery)
        money.fees += with_vat(fee, kw, delivery)
        money.paid_by_trade += with_vat(max(-price if is_sale else price, 0), kw, delivery)
        self.power_kw[market, is_sale].update(dict.fromkeys(delivery.places(who), kw))

    def net_sold_kw(self, market: str, place: Place) -> int:
        return self.power_kw[market, True][place] - self.power_kw[market, False][place]

    def set_aside(self, who: int, markets: tuple[str, ...] = ("day_ahead", "intraday")) -> Fraction:
        own = ((key[2], money) for key, money in self.unpaid.items() if key[0] == who)
        return sum(
            (each.set_aside(market) for market, each in own if market in markets), Fraction()
        )

    def reserved(self, who: int) -> Fraction:
        total = Fraction()
        for order in self.open_orders.values():
            if order.participant == who:
                price = max(-order.price if order.is_sale else order.price, 0) + order.fee
                total += with_vat(price, order.open_kw, Delivery.of_key(order.contract))
        return total

    def offered_kw(self) -> Counter[Place]:
        offered = Counter[Place]()
        for order in self.open_orders.values():
            if order.is_sale:
                places = Delivery.of_key(order.contract).places(order.participant)
                offered.update(dict.fromkeys(places, order.open_kw))
        return offered
