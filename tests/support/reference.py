"""A plain exchange, slow and simple, that says which events the kernel must emit.

It shares only vocabulary with the product: messages, enumerations and contract keys.
"""

from fractions import Fraction
from math import floor

from msgspec.structs import replace

from engine.tethers import Tie, Untie
from tests.support import reference_checks as checks
from tests.support.reference_calendar import find_period, periods_between
from tests.support.reference_trading import Trading, exact
from wattbook.errors import RefusedError
from wattbook.in_force import AdoptRules
from wattbook.messages import control, funds, recalls
from wattbook.messages.orders import MassCancel
from wattbook.records import Reason
from wattbook.units import MINUTE_NS, to_ns


def refuse_if(condition, code):
    if condition:
        raise RefusedError(code, "refused by the reference")


class Reference(Trading):
    def __init__(self, rules, time_ns, names):
        super().__init__(rules, time_ns, names)
        self.tethers, self.waiting, self.pending_recalls = {}, [], set()
        self.advance(time_ns)

    # Time

    def advance(self, time_ns):
        """Everything happens at its own time. Returns the events."""
        self.events = []
        while True:
            periods = periods_between(self.rules, self.time_ns, self.time_ns)
            hours = [
                (p, p.opens_ns, self.gate_ns(p) if self.maintenance else p.closes_ns)
                for p in periods
            ]
            self.expire()
            self.close_gates(
                {p.key: p for p, opens, closes in hours if opens <= self.time_ns < closes}
            )
            self.lapse_recalls()
            self.review()
            self.trim()
            if self.waiting and self.waiting[0][0] <= self.time_ns:
                self.obey(self.waiting.pop(0)[1], None)
            elif self.time_ns == time_ns:
                return self.events
            else:
                times = [at for _, *ends in hours for at in ends] + [at for at, _ in self.waiting]
                times += map(self.delivery_ns, self.pending_recalls)
                self.time_ns = min([time_ns, *(at for at in times if at > self.time_ns)])

    def gate_ns(self, period):
        """A gate that falls within maintenance closes before it (Trading Rules 3.5.2)."""
        gate_ns = period.closes_ns
        for start_ns, end_ns in sorted(self.maintenance.items(), reverse=True):
            if start_ns <= gate_ns <= end_ns:
                gate_ns = start_ns - self.rules.intraday.maintenance_gate_minutes * MINUTE_NS
        return gate_ns

    def expire(self):
        self.cause = {}
        for order in sorted(self.orders(), key=lambda o: (o.expires_ns, o.order_id)):
            if 0 < order.expires_ns <= self.time_ns:
                self.cancel(order, Reason.EXPIRED)

    def close_gates(self, trading):
        """A block closes with the first of its periods to close (Trading Rules 3.5.12)."""

        def turn(order):
            place = (order.side, order.priority) if order.is_active else ("waits", order.arrival)
            return order.period.key, place

        closing = sorted(self.listed.keys() - trading.keys())
        for position, key in enumerate(closing):
            self.cause = {"command": position}
            for order in sorted((o for o in self.orders() if key in o.period.keys), key=turn):
                self.cancel(order, Reason.GATE_CLOSED)
        for name, deals in list(self.deals_by_contract.items()):
            if set(closing) & set(deals[0].orders[0].period.keys):
                del self.deals_by_contract[name]
        self.listed = trading

    def review(self):
        """No order stays active that could not be entered now, maintenance apart."""
        self.cause = {}
        for order in self.orders():
            if order.is_active and (reason := self.reason_against(order)):
                self.deactivate(order, reason)

    def trim(self):
        """The newest orders that take a participant past a limit are deactivated."""
        with_vat = checks.vat_factor(self.rules)
        for who in self.participants.values():
            for order in sorted(who.other_orders(None), key=lambda o: -o.order_id):
                limited = who.sale_limits.keys() & order.period.quarters
                if order.side == "sell" and any(who.room_to_sell(q) < 0 for q in limited):
                    self.deactivate(order, Reason.SALE_LIMIT)
                elif who.is_past_trade_limit(with_vat) and order.needs(with_vat):
                    self.deactivate(order, Reason.TRADE_LIMIT)

    def reason_against(self, order):
        if not all(order.owner.standing.values()):
            return Reason.SUSPENDED
        if self.is_halted(order.period):
            return Reason.HALTED
        try:
            checks.check_form(self.rules, order)
            checks.check_last_slice(order)
        except checks.RejectedError:
            return Reason.RULES_CHANGED
        return None

    # Instructions

    def do(self, instruction, sender=None):
        """Returns the events, or raises RefusedError."""
        self.events, due = [], getattr(instruction, "effective_at", None)
        if due and to_ns(due) > self.time_ns:
            self.waiting.append((to_ns(due), instruction))
            self.waiting.sort(key=lambda each: each[0])
        else:
            self.obey(instruction, self.participants.get(sender))
        return self.events + self.advance(self.time_ns)

    def obey(self, instruction, sender):
        self.cause = {}
        match instruction:
            case AdoptRules(rules=rules):
                self.adopt(rules)
            case control.ChangeRules(fee=fee, max_price=cap):
                intraday = replace(self.rules.intraday, max_price=cap)
                self.adopt(replace(self.rules, fee=fee, intraday=intraday))
            case control.Halt(contract=name, zone=zone):
                self.halts.update(
                    find_period(self.rules, name).keys if name else [zone or "market"]
                )
            case control.Resume(contract=name, zone=zone):
                self.resume(name and find_period(self.rules, name), zone)
            case control.ScheduleMaintenance(starts_at=start, ends_at=end):
                self.maintenance[to_ns(start)] = to_ns(end)
            case control.CancelMaintenance(starts_at=start):
                del self.maintenance[to_ns(start)]
            case MassCancel():
                self.mass_cancel(instruction, sender)
            case Tie(actor=actor, on_disconnect=then):
                self.tethers[actor] = self.cancel if then == "cancel" else self.deactivate
            case Untie(actor=actor):
                end = self.tethers.pop(actor)
                for order in self.orders():
                    if order.session == actor:
                        end(order, Reason.DISCONNECTED)
            case recalls.RequestRecall(trade_id=trade_id):
                self.request_recall(trade_id, sender)
            case recalls.DecideRecall(trade_id=trade_id, approve=approve):
                self.decide_recall(trade_id, approve)
            case _:
                self.keep_accounts(instruction)

    def keep_accounts(self, instruction):
        who = self.participants.get(getattr(instruction, "participant", None))
        match instruction:
            case funds.Deposit(amount=amount):
                who.balance += exact(amount)
                self.deposited += exact(amount)
            case funds.Withdraw(amount=amount):
                free = who.balance - who.reserved(checks.vat_factor(self.rules))
                refuse_if(exact(amount) > free, "insufficient_funds")
                who.balance -= exact(amount)
                self.deposited -= exact(amount)
            case funds.SetTradeLimit(amount=amount):
                who.trade_limit = None if amount is None else exact(amount)
            case funds.SetStanding():
                given = {key: getattr(instruction, key) for key in who.standing}
                who.standing |= {key: met for key, met in given.items() if met is not None}
            case funds.SuspendParticipant() | funds.ReinstateParticipant():
                who.standing["access"] = isinstance(instruction, funds.ReinstateParticipant)
            case funds.SetSaleLimit(contract=name, quantity=quantity):
                for quarter in find_period(self.rules, name).quarters:
                    who.sale_limits.pop(quarter, None)
                    if quantity is not None:
                        who.sale_limits[quarter] = exact(quantity)
            case _:
                raise TypeError(f"the reference does not know {instruction}")

    def adopt(self, rules):
        self.rules = rules
        for order in self.orders():
            order.period = find_period(rules, order.period.name)

    def resume(self, period, zone):
        if not (period or zone):
            self.halts.clear()
            return
        refuse_if("market" in self.halts or (period and period.zone in self.halts), "halted")
        if period:
            self.halts -= set(period.keys)
        else:
            near = periods_between(self.rules, self.time_ns, self.time_ns)
            self.halts -= {zone, *(p.key for p in near if p.zone == zone)}

    def mass_cancel(self, request, sender):
        owner = sender or self.participants.get(request.participant)
        for order in owner.in_turn() if owner else self.orders():
            if request.contract in (None, order.period.name) and request.zone in (
                None,
                order.period.zone,
            ):
                self.cancel(order, Reason.MASS_CANCEL if sender else Reason.OPERATOR)

    # Recalls

    def delivery_ns(self, trade_id):
        period = find_period(self.rules, self.deals[trade_id].orders[0].period.name)
        return period.closes_ns + self.rules.intraday.gate_minutes * MINUTE_NS

    def lapse_recalls(self):
        for trade_id in [n for n in self.pending_recalls if self.delivery_ns(n) <= self.time_ns]:
            self.pending_recalls.remove(trade_id)
            self.notify(self.deals[trade_id])

    def request_recall(self, trade_id, sender):
        deal = self.deals.get(trade_id)
        refuse_if(
            not deal or sender not in (None, *(o.owner for o in deal.orders)), "unknown_trade"
        )
        refuse_if(deal.is_recalled, "already_recalled")
        refuse_if(self.time_ns >= self.delivery_ns(trade_id), "too_late")
        last_ns = deal.time_ns + self.rules.intraday.recall_minutes * MINUTE_NS
        refuse_if(sender and self.time_ns > last_ns, "too_late")
        refuse_if(trade_id in self.pending_recalls, "already_requested")
        self.pending_recalls.add(trade_id)
        self.notify(deal)

    def decide_recall(self, trade_id, approve):
        refuse_if(trade_id not in self.pending_recalls, "unknown_recall")
        deal, with_vat = self.deals[trade_id], checks.vat_factor(self.rules)
        if approve:
            deal.is_recalled = True
            for order in deal.orders:
                self.fees += order.owner.book_trade(order, deal.price, -deal.quantity, with_vat)
        self.pending_recalls.remove(trade_id)
        self.notify(deal)

    def notify(self, deal):
        for order in deal.orders:
            order.owner.seq += 1

    def statistics(self, name):
        """Trades, kW, and the last, highest, lowest and average price in hundredths."""
        deals = [deal for deal in self.deals_by_contract.get(name, ()) if not deal.is_recalled]
        if not deals:
            return None
        prices, volume = [100 * d.price for d in deals], sum(d.quantity for d in deals)
        average = floor(sum(100 * d.price * d.quantity for d in deals) / volume + Fraction(1, 2))
        return len(deals), 1000 * volume, prices[-1], max(prices), min(prices), average
