"""A real server with its real jobs, on a clock that the test moves. Each step is audited."""

import asyncio
import json
from collections import Counter
from contextlib import contextmanager
from datetime import date, timedelta
from decimal import Decimal
from random import Random

from bench.simulator.audit.auditor import Auditor
from bench.simulator.market.site import OPERATOR, Site
from bench.simulator.network import World
from gateway.settings import Settings
from gateway.verification import verify
from tests.support.market import ns, rulebook
from wattbook.log import notices_of
from wattbook.records import Event, Happened, Reason, Refusal

DAY = date(2026, 12, 22)
MEMBERS = {"Plant": "producer", "Supplier": "supplier", "Dealer": "trader"}
FUNDS = 1_000_000


def on(days_later, clock):
    """A time on D, or so many days from it."""
    return f"{DAY + timedelta(days_later)}T{clock}:00+02:00"


def contract(period="H10"):
    return f"UA-IPS:{DAY}:{period}"


class Scene:
    """It begins at 08:00 on D-1. The auction has no additional session unless `auction` says so."""

    def __init__(self, runner, folder, settings, **changes):
        auction = {"additional_minutes": 0, "large_sales": {"suspension_days": 2}}
        changes["auction"] = auction | changes.get("auction", {})
        changes["limits"] = {"open_orders": 1000, "remembered_ids": 1000, "participants": 8}
        settings = Settings(folder, rulebook(**changes), **settings)
        self._run, self._orders = runner.run, 0
        self.site = Site(settings, ns(on(-1, "08:00")), Random(1))
        self.clock = self.site.clock
        self.auditor = Auditor(self.site.send, folder / "outbox", Counter())
        self._run(self.site.start())
        self.tokens = {None: OPERATOR}
        for name, role in MEMBERS.items():
            added = self.do("add_participant", participant=name, market_roles=[role])
            self.tokens[name] = added["token_id"]
            self.do("deposit", participant=name, amount=FUNDS)

    def audit(self):
        self._run(self.site.settle())
        written, self.site.written = self.site.written, []
        self.auditor.check(written)

    def ask(self, kind, by=None, **fields):
        reply = self.site.send({"type": kind, **fields}, self.tokens[by])
        self.audit()
        return reply

    def do(self, kind, by=None, **fields):
        reply = self.ask(kind, by, **fields)
        assert reply is None or reply["type"] != "error", reply
        return reply

    def refusal(self, kind, by=None, **fields):
        return self.ask(kind, by, **fields).get("code")

    def wait_until(self, days_later, clock="00:00"):
        self._run(self.site.live_until(ns(on(days_later, clock))))
        self.audit()

    def down_until(self, days_later, clock, hold=False):
        self._run(self.site.stop(is_crash=True))
        self.clock.true_ns = ns(on(days_later, clock))
        self._run(self.site.start(hold))
        self.audit()

    def frozen_until(self, days_later, clock):
        self._run(self.site.freeze_until(ns(on(days_later, clock))))
        self.audit()

    def entries(self):
        return list(self.site.settings.store.reader().read())

    def order(self, who, side, quantity, price=3000, period="H10"):
        """`accepted`, or the code of its refusal."""
        self._orders += 1
        terms = {"contract": contract(period), "side": side, "price": price, "quantity": quantity}
        self.ask("new_order", who, client_order_id=f"o{self._orders}", **terms)
        events = next(entry.events for entry in reversed(self.entries()) if entry.commands)
        first = Event(events)
        is_refused = first.happened == Happened.REJECTED
        return Refusal(first.reason).name.lower() if is_refused else "accepted"

    def trade(self, seller, buyer, quantity, price=3000, period="H10"):
        assert self.order(seller, "sell", quantity, price, period) == "accepted"
        assert self.order(buyer, "buy", quantity, price, period) == "accepted"

    def deactivated(self):
        events = (event for entry in self.entries() for event in Event.each(entry.events))
        return [
            (event.client_id.decode(), Reason(event.reason).name.lower())
            for event in events
            if event.happened == Happened.DEACTIVATED
        ]

    def bid(self, who, side, quantity, price=3000, periods=range(1, 25), **more):
        steps = [{"period": n, "price": price, "quantity": quantity} for n in periods]
        order = {"order_id": side, "zone": "UA-IPS", "side": side, "steps": steps, **more}
        return self.ask("submit_auction_orders", who, day=str(DAY), orders=[order]).get("code")

    def bid_both_ways(self, quantity=1, price=3000):
        assert self.bid("Plant", "sell", quantity, price) is None
        assert self.bid("Supplier", "buy", quantity, price) is None

    def auction(self):
        return self.do("get_auction", day=str(DAY))

    def sold_periods(self):
        prices = self.auction().get("prices", ())
        return [int(each["contract"][-2:]) for each in prices if Decimal(each["sold"])]

    def day(self):
        return self.do("get_day", day=str(DAY))

    def account(self, who, *names):
        account = self.do("get_account", participant=who)
        return tuple(Decimal(account.get(name, 0)) for name in names)

    def ledger(self):
        balances = self.do("get_ledger")["balances"]
        return {name: Decimal(amount) for name, amount in balances.items() if Decimal(amount)}

    def jobs(self):
        return {job["job"]: job for job in self.do("list_jobs")["jobs"]}

    def notices(self, who, kind):
        number = list(MEMBERS).index(who)
        notices = (notice for entry in self.entries() for notice in notices_of(entry))
        own = (
            json.loads(bytes(n.message), parse_float=str)
            for n in notices
            if n.participant == number
        )
        return [message for message in own if message["type"] == kind]

    def announcements(self):
        facts = (fact for entry in self.entries() for fact in json.loads(entry.facts or "[]"))
        return [fact["text"] for fact in facts if fact["type"] == "announced"]

    def see_it_out(self):
        """Nobody does anything more, and every day ends with its books in order."""
        self._run(self.site.live_until(max(ns(on(12, "00:00")), self.clock.true_ns)))
        self.audit()
        self.auditor.close_the_books(DAY)
        return self.day()["state"]


@contextmanager
def scene(folder, settings=None, **changes):
    with asyncio.Runner(loop_factory=lambda: World(Random(1))) as runner:
        staged = Scene(runner, folder / "data", settings or {}, **changes)
        yield staged
        runner.run(staged.site.stop(is_crash=False))
    verify(staged.site.settings.store.reader())
