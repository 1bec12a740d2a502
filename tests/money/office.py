"""A market with its back office, in one process. The fee is 10.00 a MWh and VAT is 20%.

So 1 MWh at 990.00 costs its buyer 1,200.00. The delivery day is Monday 2026-12-21. It is netted
on the 22nd; debtors are invoiced on the 23rd and pay on the 24th; creditors are paid on the 28th.
"""

from datetime import date
from decimal import Decimal

import msgspec

from clearing.auction.facts import AuctionSolved
from tests.support.market import LoggedExchange, Market, lines, ns
from tests.support.settlement import issue_due
from wattbook.auction import Outcome, Result, ZonePrice
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import AdoptEdition
from wattbook.log import SYSTEM, notices_of
from wattbook.messages.auction import AuctionOrder, AuctionStep, SubmitAuctionOrders
from wattbook.messages.settlement import GetLedger
from wattbook.segments import Stamp
from wattbook.units import NEVER

DAY = date(2026, 12, 21)
ANN, BOB, CAT = range(3)
NEGATIVE_PRICES = {"intraday": {"min_price": -1000}, "auction": {"min_price": -1000}}


def at(time):
    """`12-21 09:00` is in December 2026, and any other month in 2027."""
    year = 2026 if time.startswith("12") else 2027
    return f"{year}-{time.replace(' ', 'T')}+02:00"


def exact(*figures):
    return tuple(Decimal(str(figure)) for figure in figures)


class Office(Market):
    """Ann, Bob and Cat each have `escrow`. Intraday gates stop at `last_gate`, to save time."""

    def __init__(self, time="12-20 16:00", escrow=10_000, last_gate="12-22 00:00", **changes):
        changes["auction"] = {"additional_minutes": 0} | changes.get("auction", {})
        small = {"open_orders": 1000, "remembered_ids": 1000, "participants": 8}
        changes["limits"] = small | changes.get("limits", {})
        super().__init__(escrow=escrow, time=at(time), **{"fee": 10} | changes)
        self._last_gate_ns = ns(at(last_gate))
        self._stop_gates()

    def _stop_gates(self):
        due_ns = self.exchange.intraday.next_due_ns
        self.exchange.intraday.next_due_ns = lambda: (
            due_ns() if due_ns() <= self._last_gate_ns else NEVER
        )

    def drop_safeguards(self):
        """From here on it decides as the first release did, whose logs must still verify."""
        self.do(AdoptEdition(1))

    def restart(self):
        """Carry on in another exchange, made from a snapshot of this one."""
        twin = self.restored()
        twin.__class__, twin.entries = LoggedExchange, self.exchange.entries
        self.exchange, self.core = twin, twin.engine.core
        self._stop_gates()

    def until(self, time):
        """Go on to that time, and issue the statements that are then due."""
        events = self.wait_until(at(time))
        issue_due(self)
        return events

    def order(self, instruction, who=None):
        """What an instruction does to resting orders."""
        return lines(self.do(instruction, who))

    def ask(self, query, who=None):
        number = None if who is None else self.exchange.roster.number(who)
        return self.exchange.answer(query, Stamp(self.exchange.time_ns, SYSTEM, number))

    def refused(self, request, who=None):
        """The error, or None if the request has gone through."""
        try:
            (self.ask if type(request) in self.exchange.answerers else self.do)(request, who)
        except (RefusedError, InputError) as error:
            return error
        return None

    def code(self, request, who=None):
        error = self.refused(request, who)
        return "ok" if error is None else getattr(error, "code", "invalid")

    def told(self, who, kind):
        number, tag = self.exchange.roster.number(who), kind.__struct_config__.tag
        notices = (each for entry in self.exchange.entries for each in notices_of(entry))
        texts = [bytes(each.message) for each in notices if each.participant == number]
        own = (text for text in texts if msgspec.json.decode(text)["type"] == tag)
        return [msgspec.json.decode(text, type=kind) for text in own]

    def figures(self, who, *names):
        return tuple(getattr(self.account(who), name) for name in names)

    def ledger(self):
        return {name: str(sum_) for name, sum_ in self.ask(GetLedger()).balances.items() if sum_}

    def trade(self, seller, buyer, quantity, price, contract="H10"):
        name = str(self.exchange.last_number)
        self.sell(seller, name, quantity, price, contract=contract)
        assert self.buy(buyer, name, quantity, price, contract=contract)[-1].startswith("traded")

    def bid(self, who, side, quantity, price, period=10, **more):
        """An auction order of one step."""
        steps = [AuctionStep(period, *exact(quantity, price))]
        order = AuctionOrder(f"{side} {quantity} in {period}", "UA-IPS", side, steps, **more)
        self.do(SubmitAuctionOrders(DAY, [order]), who)

    def clear(self, prices, losers=()):
        """The auction gives these prices by period, and accepts all but the losers' orders."""
        auctions = self.exchange.auctions
        self.advance(max(self.exchange.time_ns, ns(at("12-20 12:00"))))
        outcomes = [
            Outcome(str(each.code), step.period, 0, "out_of_the_money")
            if self.exchange.roster.name(who) in losers
            else Outcome(str(each.code), step.period, step.power_kw, "accepted")
            for who, each in auctions.admitted(DAY)
            for step in each.order.steps
        ]
        zone_prices = [
            ZonePrice("UA-IPS", period, price and price * 100, 0, 0)
            for period, price in prices.items()
        ]
        result = Result(zone_prices, outcomes, [], Decimal(0), 0.0, Decimal(0), {})
        self.do(AuctionSolved(DAY, auctions.on(DAY).stage, result))
