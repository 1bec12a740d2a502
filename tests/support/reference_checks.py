"""The reference exchange's checks of an order, in the order they are made (Trading Rules 3.5.4)."""

from fractions import Fraction
from math import ceil

from wattbook.records import Flaw, Refusal

# A rejection counts money in hundredths per MWh, times kW, times quarters of an hour, before VAT.
MONEY_UNIT = Fraction(1, 100 * 1000 * 4)


class RejectedError(Exception):
    def __init__(self, refusal, needed=0, allowed=0):
        self.figures = {"reason": refusal, "needed": int(needed), "allowed": int(allowed)}


def vat_factor(rules):
    return 1 + Fraction(rules.vat_percent) / 100


def check_cover(rules, order, replacing=None):
    check_money(vat_factor(rules), order, replacing)
    if order.side == "sell":
        check_sale(order, replacing)


def forbid(is_flawed, flaw):
    if is_flawed:
        raise RejectedError(Refusal.INVALID_ORDER, flaw)


def check_extras(rules, order, time_ns):
    is_iceberg = order.peak is not None or order.delta
    forbid((is_iceberg or order.expires_ns) and order.execution in ("ioc", "fok"), Flaw.CANNOT_REST)
    forbid(0 < order.expires_ns <= time_ns, Flaw.EXPIRY)
    if is_iceberg:
        forbid(order.period.parts, Flaw.ICEBERG_BLOCK)
        check_ticks(rules, order.delta, order.peak or 0)
        forbid(not 0 < (order.peak or 0) <= order.quantity, Flaw.PEAK)
        forbid(order.delta > 0 if order.side == "buy" else order.delta < 0, Flaw.PEAK_DELTA)


def check_last_slice(order):
    if order.peak:
        later_slices = ceil((order.quantity - order.shown) / order.peak)
        check_caps(order.period, order.price + later_slices * order.delta)


def check_slice_count(rules, order):
    lot, most = Fraction(rules.quantity_tick), rules.limits.iceberg_slices
    if order.peak and most and ceil(order.quantity / order.peak) > most:
        least_peak = ceil(order.quantity / most / lot) * lot
        raise RejectedError(Refusal.INVALID_ORDER, Flaw.TOO_MANY_SLICES, least_peak * 1000)


def check_standing(owner):
    for condition, refusal in (
        ("imbalance_agreement", Refusal.NO_IMBALANCE_AGREEMENT),
        ("access", Refusal.ACCESS_CLOSED),
        ("market_agreement", Refusal.NO_MARKET_AGREEMENT),
    ):
        if not owner.standing[condition]:
            raise RejectedError(refusal)


def check_ticks(rules, price, quantity):
    tick, lot = Fraction(rules.price_tick), Fraction(rules.quantity_tick)
    if price % tick:
        raise RejectedError(Refusal.INVALID_TICK, needed=tick * 100)
    if quantity % lot:
        raise RejectedError(Refusal.INVALID_TICK, allowed=lot * 1000)


def check_caps(period, price):
    if not period.min_price <= price <= period.max_price:
        raise RejectedError(
            Refusal.PRICE_OUT_OF_RANGE, period.min_price * 100, period.max_price * 100
        )


def check_form(rules, order):
    check_ticks(rules, order.price, order.quantity)
    lot, most = Fraction(rules.quantity_tick), Fraction(rules.max_quantity)
    if not lot <= order.quantity <= most:
        raise RejectedError(Refusal.INVALID_QUANTITY, lot * 1000, most * 1000)
    check_caps(order.period, order.price)


def check_money(with_vat, order, replacing):
    """A change that needs no more than the order holds is always allowed."""
    owner, needed, unit = order.owner, order.needs(with_vat), MONEY_UNIT * with_vat
    if needed <= (replacing.needs(with_vat) if replacing else 0):
        return
    reserved = owner.reserved(with_vat, but=replacing)
    free = {Refusal.INSUFFICIENT_FUNDS: owner.balance - reserved}
    if owner.trade_limit is not None:
        free[Refusal.TRADE_LIMIT_EXCEEDED] = owner.trade_limit - owner.spent - reserved
    for refusal, amount in free.items():
        if needed > amount:
            raise RejectedError(refusal, needed / unit, amount // unit)


def check_sale(order, replacing):
    """Only where the TSO has given a limit (Trading Rules 3.5.5)."""
    if replacing and order.quantity <= replacing.quantity:
        return
    for quarter in order.period.quarters:
        if quarter in order.owner.sale_limits:
            room = order.owner.room_to_sell(quarter, but=replacing)
            if order.quantity > room:
                raise RejectedError(Refusal.SALE_LIMIT_EXCEEDED, order.quantity * 1000, room * 1000)
