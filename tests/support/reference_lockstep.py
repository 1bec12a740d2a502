"""The product and the reference side by side."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction

import pytest

from engine.statistics import summary
from tests.support.market import EVE, NAMES, Market, ns
from tests.support.reference import Reference
from tests.support.reference_calendar import find_period
from tests.support.reference_checks import vat_factor
from wattbook.contracts import Contract
from wattbook.errors import RefusedError
from wattbook.log import NOBODY, SYSTEM
from wattbook.messages import funds
from wattbook.records import Event, Happened, Side
from wattbook.segments import Stamp

_IN_A_REJECTION = {"expires_ns": "needed", "trade_id": "allowed"}


def as_dicts(events):
    for values in Event.array(events).tolist():
        renamed = _IN_A_REJECTION if values[0] == Happened.REJECTED else {}
        pairs = zip(Event.dtype.names, values, strict=True)
        yield {renamed.get(name, name): value for name, value in pairs if value}


class Lockstep:
    """Every call goes to the product, the reference and any twins, and all must agree."""

    def __init__(self, name, *, escrow, time=EVE, **changes):
        self.market = Market(name, escrow=0, time=time, **changes)
        self.reference = Reference(self.market.rules, ns(time), NAMES)
        self.twins = []
        self.seen = Counter()
        for who in NAMES:
            self.do(funds.Deposit(who, Decimal(escrow)))

    def run(self, requests):
        self._agree(self.market.run(requests), self.reference.run(requests, self.market.actors))

    def advance(self, time_ns):
        self._agree(self.market.advance(time_ns), self.reference.advance(time_ns))

    def do(self, instruction, who=None):
        try:
            expected = self.reference.do(instruction, who)
        except RefusedError as wanted:
            with pytest.raises(RefusedError) as got:
                self.market.do(instruction, who)
            assert got.value.code == wanted.code
        else:
            self._agree(self.market.do(instruction, who), expected)

    def fork(self):
        self.twins = [self.market.recovered(), self.market.restored()]

    def _agree(self, events, expected):
        for got, wanted in zip(as_dicts(events), expected, strict=True):
            assert got == wanted, f"the kernel gave {got}, the reference {wanted}"
        self.seen.update((event["happened"], event.get("reason", 0)) for event in expected)
        exchange = self.market.exchange
        for twin in self.twins:
            for entry in exchange.entries[twin.last_number :]:
                if entry.instruction:
                    instruction = twin.decode_instruction(entry.instruction)
                    sender = None if entry.participant == NOBODY else entry.participant
                    again = twin.instruct(instruction, Stamp(entry.time_ns, SYSTEM, sender)).entry
                else:
                    again = twin.trade(entry.commands, entry.time_ns)
                assert again == entry
            assert twin.next_due_ns() == exchange.next_due_ns()

    def check(self):
        for exchange in (self.market.exchange, *self.twins):
            self._check_books(exchange)
            self._check_money(exchange)
            self._check_energy(exchange)

    def _check_books(self, exchange):
        engine, reference = exchange.engine, self.reference
        assert exchange.intraday.state.listed.keys() == reference.listed.keys()
        assert engine.core.order_pool.used == len(reference.orders())
        names = {deal.orders[0].period.name for deal in reference.deals.values()}
        for name in names | {order.period.name for order in reference.orders()}:
            period = find_period(reference.rules, name)
            assert summary(engine, period.key) == reference.statistics(name)
            if not (row := engine.book_row(period.key)):
                assert (
                    not reference.queues[period.key, "buy"] + reference.queues[period.key, "sell"]
                )
                continue
            bids, asks = (engine.levels(row, side) for side in Side)
            assert period.parts or not (bids and asks) or bids[0][0] < asks[0][0]
            for levels, side in ((bids, "buy"), (asks, "sell")):
                wanted = Counter()
                for order in reference.queue(period.key, side):
                    assert 0 < order.shown <= (order.peak or order.quantity)
                    wanted[order.price * 100] += order.shown * 1000
                assert levels == list(wanted.items())

    def _check_money(self, exchange):
        with_vat, total = vat_factor(self.reference.rules), Fraction(0)
        for who in self.reference.participants.values():
            account = exchange.funds.statement(who.number)
            assert Fraction(account.reserved) == who.reserved(with_vat)
            assert Fraction(account.balance) == who.balance
            assert Fraction(account.receivable) == who.receivable
            assert account.available >= 0
            listed = Event.array(exchange.engine.orders_of(who.number))
            assert listed["order_id"].tolist() == sorted(each.order_id for each in who.in_turn())
            assert exchange.engine.core.members[who.number].seq == who.seq
            total += Fraction(account.balance) + Fraction(account.receivable)
        assert total + self.reference.fees == self.reference.deposited

    def _check_energy(self, exchange):
        positions = exchange.engine.positions()
        assert not positions["net_sold_kw"].sum(axis=0).any()
        shortest_hours = Fraction(min(self.reference.rules.period_minutes), 60)
        for who in self.reference.participants.values():
            sales = [order for order in who.other_orders(None) if order.side == "sell"]
            offered_kwh = 1000 * sum(order.quantity * order.period.hours for order in sales)
            assert int(positions["offered_kw"][who.number].sum()) * shortest_hours == offered_kwh
        listed = self.reference.listed
        for period in {deal.orders[0].period for deal in self.reference.deals.values()}:
            for part in (part for part in period.parts or [period] if part.key in listed):
                span = exchange.engine.position_span(Contract.from_key(part.key))
                for who in self.reference.participants.values():
                    sold_kw = positions["net_sold_kw"][who.number, span].tolist()
                    assert set(sold_kw) == {1000 * who.net_sold[q] for q in part.quarters}
