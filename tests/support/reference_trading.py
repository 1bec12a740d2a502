"""The reference exchange's answers to traders.

An event is a dict of the `Event` record's fields, without those that are zero.
"""

from bisect import insort
from collections import defaultdict, deque
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count
from operator import attrgetter

from msgspec import structs

from tests.support import reference_checks as checks
from tests.support.reference_accounts import Order, Participant
from tests.support.reference_calendar import find_period
from tests.support.reference_checks import RejectedError, forbid, vat_factor
from tests.support.reference_matching import match, would_fill
from wattbook.messages import orders as messages
from wattbook.messages.orders import NewOrder
from wattbook.records import (
    OFF_TICK,
    Execution,
    Flag,
    Flaw,
    Grouping,
    Happened,
    Reason,
    Refusal,
    Side,
)
from wattbook.units import MAX_LOTS, to_ns

OPPOSITE = {"buy": "sell", "sell": "buy"}


def exact(figure):
    return Fraction(str(figure))


def terms(side="buy", execution=None, price=0, quantity=0, period=None):
    """The event fields that describe an order."""
    price, power = exact(price) * 100, exact(quantity) * 1000
    return {
        "side": Side[side.upper()],
        "execution": Execution[(execution or "limit").upper()],
        "price": int(price) if price.denominator == 1 else OFF_TICK,
        "power_kw": int(power) if power.denominator == 1 else OFF_TICK,
        "contract": period.key if period else 0,
    }


@dataclass
class Deal:
    time_ns: int
    price: Fraction
    quantity: Fraction
    orders: tuple  # both as they were when they traded
    is_recalled: bool = False


class Trading:
    """What traders ask for. `Reference` adds the passing of time and the operator."""

    def __init__(self, rules, time_ns, names):
        self.rules, self.time_ns = rules, time_ns
        self.participants = {name: Participant(number) for number, name in enumerate(names)}
        self.queues = defaultdict(list)  # the active orders, by contract and side, best first
        self.closed_ids = deque(maxlen=rules.limits.remembered_ids)
        self.order_ids, self.arrivals = count(1), count(1)
        self.deals, self.deals_by_contract = {}, defaultdict(list)
        self.deposited = self.fees = Fraction(0)
        self.listed, self.events, self.cause = {}, [], {}
        self.halts, self.maintenance = set(), {}

    def run(self, requests, actors):
        self.events, self.positions = [], count()
        for who, message in requests:
            owner = self.participants[who]
            self.cause = {"command": next(self.positions), "actor": actors[who]}
            obey = {
                NewOrder: self.enter,
                messages.ModifyOrder: self.modify,
                messages.CancelOrder: self.withdraw,
                messages.DeactivateOrder: self.set_aside,
                messages.ActivateOrder: self.activate,
                messages.NewBasket: self.basket,
                messages.MassQuote: self.mass_quote,
            }
            try:
                obey[type(message)](owner, message)
            except RejectedError as rejection:
                self.reject(owner, message, rejection)
        return self.events

    # Checks

    def is_used(self, owner, client_id):
        return client_id in owner.orders or (owner, client_id) in self.closed_ids

    def is_halted(self, period):
        return not self.halts.isdisjoint({"market", period.zone, *period.keys})

    def check_entry(self, order):
        checks.check_standing(order.owner)
        if self.is_halted(order.period):
            raise RejectedError(Refusal.HALTED)
        if any(start <= self.time_ns < end for start, end in self.maintenance.items()):
            raise RejectedError(Refusal.MAINTENANCE)
        checks.check_form(self.rules, order)

    def vetted(self, owner, message):
        client_id, period = message.client_order_id, find_period(self.rules, message.contract)
        if self.is_used(owner, client_id):
            raise RejectedError(Refusal.DUPLICATE_ORDER)
        if period is None:
            raise RejectedError(Refusal.UNKNOWN_CONTRACT)
        if not all(key in self.listed for key in period.keys):
            raise RejectedError(Refusal.GATE_CLOSED)
        forbid(message.execution == "aon" and not period.parts, Flaw.AON_NOT_BLOCK)
        order = Order(
            owner, client_id, period, message.side, message.execution, **self.priced(message)
        )
        order.peak = None if message.peak_quantity is None else exact(message.peak_quantity)
        order.delta = exact(message.peak_price_delta or 0)
        order.expires_ns = to_ns(message.expires_at) if message.expires_at else 0
        order.show_slice()
        self.check_entry(order)
        checks.check_extras(self.rules, order, self.time_ns)
        checks.check_last_slice(order)
        checks.check_slice_count(self.rules, order)
        checks.check_cover(self.rules, order)
        if len(owner.orders) >= self.rules.limits.open_orders_each:
            raise RejectedError(Refusal.TOO_MANY_ORDERS, allowed=self.rules.limits.open_orders_each)
        if (
            sum(len(each.orders) for each in self.participants.values())
            >= self.rules.limits.open_orders
        ):
            raise RejectedError(Refusal.MARKET_FULL)
        return order

    # Single orders

    def enter(self, owner, message, is_quote=False):
        order = self.vetted(owner, message)
        order.is_quote = is_quote
        self.accept(order)
        self.execute(order)

    def accept(self, order):
        order.order_id, order.session = next(self.order_ids), self.cause["actor"]
        self.arrive(order, Happened.ACCEPTED)

    def modify(self, owner, message):
        old = self.find(owner, message)
        if message.revision not in (None, old.revision):
            raise RejectedError(Refusal.STALE_REVISION, message.revision, old.revision)
        self.renew(old, Happened.MODIFIED, **self.priced(message))

    def activate(self, owner, message):
        old, fee = self.find(owner, message), exact(self.rules.fee)
        if old.is_active:
            raise RejectedError(Refusal.ALREADY_ACTIVE)
        self.renew(old, Happened.ACTIVATED, is_active=True, fee=fee, session=self.cause["actor"])

    def renew(self, old, happened, **changes):
        """The changed order arrives anew, and so loses its priority (Trading Rules 3.5.3)."""
        new = replace(old, revision=old.revision + 1, **changes)
        new.show_slice()
        self.check_entry(new)
        checks.check_last_slice(new)
        if new.quantity > old.quantity:
            checks.check_slice_count(self.rules, new)
        if new.is_active:
            checks.check_cover(self.rules, new, replacing=old if old.is_active else None)
        self.lift(old)
        self.arrive(new, happened)
        if new.is_active:
            self.execute(new)

    def withdraw(self, owner, message):
        self.cancel(self.find(owner, message), Reason.REQUESTED, Flag.REPLY)

    def set_aside(self, owner, message):
        order = self.find(owner, message)
        if not order.is_active:
            raise RejectedError(Refusal.ALREADY_INACTIVE)
        self.deactivate(order, Reason.REQUESTED, Flag.REPLY)

    def find(self, owner, message):
        if message.client_order_id not in owner.orders:
            raise RejectedError(Refusal.UNKNOWN_ORDER)
        return owner.orders[message.client_order_id]

    def priced(self, message):
        figures = {"price": message.price, "quantity": message.quantity, "fee": self.rules.fee}
        return {name: exact(figure) for name, figure in figures.items()}

    def orders(self):
        return [order for owner in self.participants.values() for order in owner.in_turn()]

    # Baskets and mass quotes

    def basket(self, owner, message):
        legs = message.orders
        if message.mode == "linked":
            legs = [
                o if o.execution == "ioc" else structs.replace(o, execution="fok") for o in legs
            ]
        legs = {next(self.positions): leg for leg in legs}
        self.group(owner, message.basket_id, Grouping[message.mode.upper()], legs)

    def mass_quote(self, owner, message):
        legs = {}
        for n, quote in enumerate(message.quotes):
            for letter, *side in (
                ("b", "buy", quote.bid_price, quote.bid_quantity),
                ("a", "sell", quote.ask_price, quote.ask_quantity),
            ):
                position = next(self.positions)
                if side[-1]:
                    legs[position] = NewOrder(
                        f"{message.quote_id}/{n}{letter}", quote.contract, *side
                    )
        contracts = {quote.contract for quote in message.quotes}
        self.group(owner, message.quote_id, Grouping.QUOTES, legs, contracts)

    def group(self, owner, group_id, mode, legs, quoted=()):
        cause, accepted = dict(self.cause), 0
        try:
            self.check_group(owner, mode, legs.values())
        except RejectedError as rejection:
            for leg in self.each(legs):
                self.reject(owner, leg, rejection)
        else:
            for order in owner.in_turn():
                if order.is_quote and order.period.name in quoted:
                    self.cancel(order, Reason.REPLACED)
            is_together = mode in (Grouping.ALL_OR_NONE, Grouping.LINKED)
            accepted = (self.enter_together if is_together else self.enter_each)(owner, legs, mode)
        self.cause = cause
        counts = {"power_kw": accepted, "open_kw": len(legs) - accepted}
        self.emit(
            Happened.GROUP_DONE, owner, group_id, counts | {"execution": mode, "flags": Flag.REPLY}
        )

    def check_group(self, owner, mode, legs):
        if mode == Grouping.QUOTES and any(
            self.is_used(owner, leg.client_order_id) for leg in legs
        ):
            raise RejectedError(Refusal.DUPLICATE_ORDER)
        quantities = [exact(leg.quantity) for leg in legs]
        lawful = [q for q in quantities if 0 < q <= self.rules.max_quantity and q * 1000 % 1 == 0]
        forbid(sum(lawful) > MAX_LOTS * self.rules.quantity_tick, Flaw.GROUP_TOO_LARGE)

    def each(self, legs):
        """Each leg in turn, as the cause of the events that follow."""
        for position, leg in legs.items():
            self.cause["command"] = position
            yield leg

    def enter_each(self, owner, legs, mode):
        accepted = 0
        for leg in self.each(legs):
            try:
                self.enter(owner, leg, is_quote=mode == Grouping.QUOTES)
                accepted += 1
            except RejectedError as rejection:
                self.reject(owner, leg, rejection)
        return accepted

    def enter_together(self, owner, legs, mode):
        """Each leg is checked as if those before it were resting."""
        orders, before, is_linked = {}, dict(owner.orders), mode == Grouping.LINKED
        try:
            for position, leg in legs.items():
                forbid(is_linked and leg.execution == "ioc", Flaw.LINKED_NOT_FOK)
                for earlier in orders.values():
                    if earlier.client_id == leg.client_order_id:
                        raise RejectedError(Refusal.DUPLICATE_ORDER)
                    forbid(is_linked and earlier.period.name == leg.contract, Flaw.LINKED_TWICE)
                orders[position] = owner.orders[leg.client_order_id] = self.vetted(owner, leg)
        except RejectedError as rejection:
            sibling = RejectedError(Refusal.BASKET_REJECTED, len(orders) + 1)
            for n, leg in enumerate(self.each(legs)):
                self.reject(owner, leg, rejection if n == len(orders) else sibling)
            return 0
        finally:
            owner.orders = before
        for order in self.each(orders):
            self.accept(order)
            if not is_linked:
                self.execute(order)
        if is_linked:
            all_fill = all(map(self.would_fill, orders.values()))
            for order in self.each(orders):
                if all_fill:
                    self.execute(order)
                else:
                    self.cancel(order, Reason.FOK_KILLED)
        return len(orders)

    # Matching

    def queue(self, key, side):
        return list(self.queues[key, side])

    def far_side(self, order):
        return self.queue(order.period.key, OPPOSITE[order.side])

    def would_fill(self, order):
        return would_fill(
            order, self.far_side(order), self.rules.intraday.self_trade, self.arrivals
        )

    def arrive(self, order, reply):
        order.arrival = next(self.arrivals)
        order.owner.orders[order.client_id] = order
        self.report(reply, order, Flag.REPLY)

    def execute(self, order):
        if order.execution == "fok" and not self.would_fill(order):
            self.cancel(order, Reason.FOK_KILLED)
            return
        policy = self.rules.intraday.self_trade
        for happened, subject, quantity in match(
            order, self.far_side(order), policy, self.arrivals
        ):
            if happened == Happened.TRADED:
                self.trade(subject, order, quantity)
            elif happened == Happened.REFILLED:
                subject.revision += 1
                self.report(happened, subject)
                if subject is not order:
                    self.lift(subject)
                    self.rest(subject)
            else:
                self.cancel(subject, Reason.SELF_TRADE)
        if order.client_id not in order.owner.orders:
            return
        if order.execution == "ioc":
            self.cancel(order, Reason.IOC_REMAINDER)
        else:
            self.rest(order)

    def trade(self, resting, incoming, quantity):
        price, trade_id = resting.price, len(self.deals) + 1
        deal = Deal(self.time_ns, price, quantity, (copy(resting), copy(incoming)))
        self.deals[trade_id] = deal
        self.deals_by_contract[resting.period.name].append(deal)
        figures = {
            "trade_id": trade_id,
            "price": int(price * 100),
            "power_kw": int(quantity * 1000),
        }
        for order, flags in ((resting, 0), (incoming, Flag.AGGRESSOR)):
            self.fees += order.owner.book_trade(order, price, quantity, vat_factor(self.rules))
            order.revision += 1
            # A trade gives its time in the place of the expiry.
            self.report(Happened.TRADED, order, flags, expires_ns=self.time_ns, **figures)
            if not order.quantity:
                self.close(order)

    def cancel(self, order, reason, flags=0):
        order.revision += 1
        self.report(Happened.CANCELLED, order, flags, reason=reason, open_kw=0, shown_kw=0)
        self.close(order)

    def deactivate(self, order, reason, flags=0):
        self.lift(order)
        order.is_active, order.session, order.arrival = False, None, next(self.arrivals)
        order.revision += 1
        self.report(Happened.DEACTIVATED, order, flags, reason=reason)

    def rest(self, order):
        insort(self.queues[order.period.key, order.side], order, key=attrgetter("priority"))

    def lift(self, order):
        if order in (queue := self.queues[order.period.key, order.side]):
            queue.remove(order)

    def close(self, order):
        self.lift(order)
        del order.owner.orders[order.client_id]
        self.closed_ids.append((order.owner, order.client_id))

    # Events

    def report(self, happened, order, flags=0, **changes):
        fields = terms(order.side, order.execution, order.price, order.quantity, order.period)
        fields |= {
            "flags": flags | Flag.QUOTE * order.is_quote | Flag.INACTIVE * (not order.is_active),
            "open_kw": fields["power_kw"],
            "shown_kw": int(order.shown * 1000),
            "order_id": order.order_id,
            "revision": order.revision,
            "fee": int(order.fee * 100),
            "peak_kw": int((order.peak or 0) * 1000),
            "peak_delta": int(order.delta * 100),
            "expires_ns": order.expires_ns,
        }
        self.emit(happened, order.owner, order.client_id, fields | changes)

    def reject(self, owner, message, rejection):
        """A rejection repeats what its command said."""
        said = {
            name: getattr(message, name)
            for name in ("side", "execution", "price", "quantity")
            if hasattr(message, name)
        }
        if isinstance(message, NewOrder):
            said["period"] = find_period(self.rules, message.contract)
        fields = terms(**said) | rejection.figures | {"flags": Flag.REPLY}
        self.emit(Happened.REJECTED, owner, message.client_order_id, fields)

    def emit(self, happened, owner, client_id, fields):
        owner.seq += 1
        fields |= self.cause | {
            "happened": happened,
            "participant": owner.number,
            "seq": owner.seq,
            "client_id": client_id.encode(),
        }
        self.events.append({name: value for name, value in fields.items() if value})
