"""The reference exchange's participants. Money is a Fraction of the currency, with VAT in it.

Nothing is reserved here: what open orders need is added up whenever it is asked for.
"""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction

from tests.support.reference_calendar import Period

CONDITIONS = ("imbalance_agreement", "access", "market_agreement")


@dataclass(eq=False)
class Order:
    owner: "Participant"
    client_id: str
    period: Period
    side: str
    execution: str | None
    price: Fraction
    quantity: Fraction  # open, in MW
    fee: Fraction
    order_id: int = 0
    revision: int = 1
    arrival: int = 0
    peak: Fraction | None = None
    delta: Fraction = Fraction(0)
    shown: Fraction = Fraction(0)
    expires_ns: int = 0
    is_active: bool = True
    is_quote: bool = False
    session: int | None = None

    def show_slice(self):
        self.shown = min(self.peak or self.quantity, self.quantity)

    @property
    def priority(self):
        """Trading Rules 3.5.8."""
        return (-self.price if self.side == "buy" else self.price), self.arrival

    def accepts(self, price):
        return price <= self.price if self.side == "buy" else price >= self.price

    def payment(self, price, quantity):
        """What the owner pays for the energy, before VAT. Negative if it is paid."""
        return (price if self.side == "buy" else -price) * quantity * self.period.hours

    def fee_on(self, quantity):
        return self.fee * quantity * self.period.hours

    def needs(self, with_vat):
        """Trading Rules 3.5.4(5)."""
        energy = max(self.payment(self.price, self.quantity), 0)
        return (energy + self.fee_on(self.quantity)) * with_vat


@dataclass(eq=False)
class Participant:
    number: int
    balance: Fraction = Fraction(0)
    receivable: Fraction = Fraction(0)
    spent: Fraction = Fraction(0)  # on days not yet paid
    trade_limit: Fraction | None = None
    standing: dict = field(default_factory=lambda: dict.fromkeys(CONDITIONS, True))
    orders: dict = field(default_factory=dict)
    net_sold: Counter = field(default_factory=Counter)  # MW by quarter
    sale_limits: dict = field(default_factory=dict)  # MW by quarter
    seq: int = 0

    def in_turn(self):
        """Quotes, newest first, and then the other orders, oldest first."""
        return sorted(self.orders.values(), key=lambda o: -o.order_id if o.is_quote else o.order_id)

    def other_orders(self, but):
        return [order for order in self.orders.values() if order.is_active and order is not but]

    def reserved(self, with_vat, but=None):
        return sum(order.needs(with_vat) for order in self.other_orders(but))

    def is_past_trade_limit(self, with_vat):
        limit = self.trade_limit
        return limit is not None and self.spent + self.reserved(with_vat) > limit

    def room_to_sell(self, quarter, but=None):
        sales = [order for order in self.other_orders(but) if order.side == "sell"]
        offered = sum(order.quantity for order in sales if quarter in order.period.quarters)
        return self.sale_limits[quarter] - self.net_sold[quarter] - offered

    def book_trade(self, order, price, quantity, with_vat):
        """Returns the fee paid. A negative quantity takes a trade back."""
        energy, fee = order.payment(price, quantity) * with_vat, order.fee_on(quantity) * with_vat
        paid = energy if order.payment(price, 1) > 0 else 0
        self.balance -= paid + fee
        self.spent += paid + fee
        self.receivable += paid - energy
        for quarter in order.period.quarters:
            self.net_sold[quarter] += quantity if order.side == "sell" else -quantity
        return fee
