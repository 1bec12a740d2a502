"""An exchange to write examples against: each call returns its events as short lines of text."""

from datetime import datetime
from decimal import Decimal
from types import SimpleNamespace

import msgspec

from engine.engine import UNLIMITED
from gateway.exchange import Exchange
from gateway.offline import OfflineExchange
from gateway.verification import verify
from wattbook.in_force import AdoptRules
from wattbook.messages.orders import CancelOrder, ModifyOrder, NewOrder
from wattbook.packing import Packer, contract_key
from wattbook.records import Event, Happened, Reason, Refusal, Side
from wattbook.refusals import explain
from wattbook.rulebook import Rulebook, load_rulebook, overlay
from wattbook.units import power_text, price_text, to_ns

EVE = "2026-12-20T16:00:00+02:00"
NAMES = ("ann", "bob", "cat")


def rulebook(name="ukraine", **changes):
    table = msgspec.to_builtins(load_rulebook(name))
    return msgspec.convert(overlay(table, changes), Rulebook)


def ns(time):
    return to_ns(datetime.fromisoformat(time))


def line(event):
    """An event as `traded s 4.0 at 50.00, 6.0 left`, `cancelled s 6.0 requested` and so on."""
    head = f"{Happened(event.happened).name.lower()} {event.client_id.decode()}"
    power = power_text(event.power_kw)
    match event.happened:
        case Happened.TRADED:
            return f"{head} {power} at {price_text(event.price)}, {power_text(event.open_kw)} left"
        case Happened.REFILLED:
            return f"{head} {power_text(event.shown_kw)} at {price_text(event.price)}"
        case Happened.GROUP_DONE:
            return f"{head} {event.legs_accepted} accepted, {event.legs_rejected} rejected"
        case Happened.CANCELLED | Happened.DEACTIVATED:
            return f"{head} {power} {Reason(event.reason).name.lower()}"
        case Happened.REJECTED:
            return f"{head} {Refusal(event.reason).name.lower()}"
    return head


def lines(events):
    return [line(event) for event in Event.each(events)]


class LoggedExchange(OfflineExchange):
    def __init__(self, rules, time_ns):
        self.entries = []
        super().__init__(rules, time_ns)

    def instruct(self, instruction, stamp):
        outcome = super().instruct(instruction, stamp)
        self.entries.append(outcome.entry)
        return outcome

    def trade(self, commands, time_ns, budget=UNLIMITED):
        self.entries.append(super().trade(commands, time_ns, budget))
        return self.entries[-1]


class Market:
    """Ann, Bob and Cat trade, in H10 of 2026-12-21 unless they name another contract."""

    def __init__(self, name="ukraine", *, escrow=10**9, time=EVE, **changes):
        self.exchange = LoggedExchange(rulebook(name, **changes), ns(time))
        self.actors = {who: number + 1 for number, who in enumerate(NAMES)}
        self.core = self.exchange.engine.core
        self.packer = Packer(self.key)
        for participant in NAMES:
            self.exchange.admit(participant, Decimal(escrow))
        self.advance(ns(time))

    @property
    def rules(self):
        return self.exchange.in_force.rules

    def full_name(self, contract):
        """`H11` stands for that period of 2026-12-21 in the first zone."""
        return contract if ":" in contract else f"{self.rules.zones[0].name}:2026-12-21:{contract}"

    def key(self, contract):
        return contract_key(self.exchange.in_force.calendar, self.full_name(contract))

    def pack(self, requests):
        commands = []
        for who, message in requests:
            number = self.exchange.roster.number(who)
            commands.append(
                self.packer.by_type[type(message)](
                    message, number, self.actors.get(who, number + 1)
                )
            )
        return b"".join(commands)

    def run(self, requests):
        """Run (participant, message) pairs as one batch, and return the event records."""
        return self.exchange.trade(self.pack(requests), self.exchange.time_ns).events

    def advance(self, time_ns):
        events = b"".join(outcome.entry.events for outcome in self.exchange.advance(time_ns))
        self.exchange.time_ns = time_ns
        return events

    def begin(self, instruction, who=None):
        """Carry out an instruction and what is urgent after it, and leave any later slices."""
        number = None if who is None else self.exchange.roster.number(who)
        outcomes = [self.exchange.do(instruction, number)]
        return [*outcomes, *self.exchange.advance(self.exchange.time_ns, urgent_only=True)]

    def rush_to(self, time):
        """Move the time on with the urgent work alone."""
        outcomes = list(self.exchange.advance(ns(time), urgent_only=True))
        self.exchange.time_ns = ns(time)
        return outcomes

    def finish(self):
        """The outcomes of all that is overdue."""
        return list(self.exchange.advance(self.exchange.time_ns))

    def adopt(self, rules):
        return self.do(AdoptRules(rules))

    def do(self, instruction, who=None):
        """Carry out an instruction, and return the event records of all that follows at once."""
        number = None if who is None else self.exchange.roster.number(who)
        events = self.exchange.do(instruction, number).entry.events
        self.packer.forget_contracts()
        return events + self.advance(self.exchange.time_ns)

    def send(self, who, message):
        return lines(self.run([(who, message)]))

    def buy(self, who, order, quantity, price, execution=None, contract="H10", **more):
        return self.send(who, NewOrder(order, contract, "buy", price, quantity, execution, **more))

    def sell(self, who, order, quantity, price, execution=None, contract="H10", **more):
        return self.send(who, NewOrder(order, contract, "sell", price, quantity, execution, **more))

    def modify(self, who, order, quantity, price, revision=None):
        return self.send(who, ModifyOrder(order, price, quantity, revision))

    def cancel(self, who, order):
        return self.send(who, CancelOrder(order))

    def wait_until(self, time):
        return lines(self.advance(ns(time)))

    def account(self, who):
        return self.exchange.funds.statement(self.exchange.roster.number(who))

    def book(self, contract="H10"):
        """The bids and the asks as (price, MW), best first."""
        engine = self.exchange.engine
        row = engine.book_row(self.key(contract))
        return tuple([(p / 100, kw / 1000) for p, kw in engine.levels(row, side)] for side in Side)

    def refusal(self):
        """The words for the rejection just made."""
        *_, event = Event.each(self.exchange.entries[-1].events)
        return explain(event, self.exchange.in_force.calendar, self.exchange.time_ns)

    def verify(self):
        """Decide the whole log again, which raises if anything comes out differently."""
        entries = self.exchange.entries
        return verify(SimpleNamespace(read=lambda first=1, last=None: iter(entries)))

    def recovered(self):
        """Another exchange, rebuilt from this one's log."""
        twin = Exchange()
        twin.recover(self.exchange.entries)
        return twin

    def restored(self):
        """Another exchange, made from a dump of this one's state."""
        twin = Exchange()
        for segment, original in zip(twin.segments, self.exchange.segments, strict=True):
            segment.load(original.dump())
        twin.engine.restore({name: bytes(v) for name, v in self.exchange.engine.dump().items()})
        twin.last_number, twin.time_ns = self.exchange.last_number, self.exchange.time_ns
        return twin
