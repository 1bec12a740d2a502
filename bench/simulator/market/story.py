"""One seed: weeks of trading around a month's end, and then weeks in which nobody does anything."""

import asyncio
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, time
from pathlib import Path
from random import Random

import msgspec

from bench.simulator.audit.auditor import Auditor
from bench.simulator.audit.log import BreachError
from bench.simulator.market.people import People
from bench.simulator.market.site import Site
from bench.simulator.network import World
from bench.simulator.run import quiet_folder
from gateway.settings import Settings
from gateway.verification import verify
from wattbook.calendar import ONE_DAY, Calendar
from wattbook.errors import WattbookError
from wattbook.rulebook import Rulebook, load_rulebook, overlay
from wattbook.units import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS

FAULTS = ("outage", "freeze", "sleep", "wrong_clock", "slow_workers", "broken_worker")
# Two of them lead up to a change of the clocks.
_FIRST_DAYS = (date(2026, 10, 24), date(2026, 12, 28), date(2027, 1, 27), date(2027, 3, 26))
_BUSY_DAYS, _MOST_QUIET_DAYS = 11, 25
# Gates, deadlines, openings and the day's business.
_AWKWARD = (
    time(0), time(9), time(10), time(10, 30), time(11, 50), time(12), time(12, 10), time(12, 25),
    time(12, 45), time(14), time(15), time(15, 30), time(17), time(21), time(22, 20),
)  # fmt: skip
_LENGTHS_NS = (5 * SECOND_NS, 20 * MINUTE_NS, 20 * MINUTE_NS, 4 * HOUR_NS, DAY_NS, 3 * DAY_NS)
_WORKERS = ("clear_encoded", "write_nominations", "compile_statements", "activate_in_turn")


@dataclass
class Outcome:
    seed: int
    breach: str | None = None
    faults: Counter[str] = field(default_factory=Counter)
    seen: Counter[str] = field(default_factory=Counter)  # what the auditor met


def _rulebook(random: Random) -> Rulebook:
    """Ukraine's, with a month that is paid within days, and some settings drawn."""
    lowest = random.choice([10, -5_000])
    changes = {
        "period_minutes": random.choice([[60], [60], [60], [60, 30]]),
        "intraday": {"min_price": lowest, "self_trade": random.choice(["allow", "cancel_resting"])},
        "auction": {"min_price": lowest, "large_sales": {"above_mwh": 8, "suspension_days": 2}},
        "imbalance": {
            "statement_day": 1, "debtor_invoice_day": 2, "creditor_invoice_day": 3,
            "debtor_payment_days": 1, "creditor_payment_days": 1,
        },
        "limits": {
            "open_orders": 2_000, "remembered_ids": 2_000, "participants": 8,
            "orders_at_once": random.choice([2, 100, 10_000]),
        },
    }  # fmt: skip
    return msgspec.convert(overlay(msgspec.to_builtins(load_rulebook()), changes), Rulebook)


class _Story:
    def __init__(self, seed: int, folder: Path) -> None:
        self.outcome = Outcome(seed)
        self._random = random = Random(seed)
        rules = _rulebook(random)
        self._calendar, self._first_day = Calendar(rules), random.choice(_FIRST_DAYS)
        start_ns = self._calendar.at(self._first_day, time(8))
        self._site = Site(Settings(folder, rules), start_ns, Random(random.random()))
        self._clock = self._site.clock
        self._people = People(self._site, rules, Random(random.random()))
        self._auditor = Auditor(self._site.send, folder / "outbox", self.outcome.seen)

    async def _audit(self) -> None:
        await self._site.settle()
        written, self._site.written = self._site.written, []
        self._auditor.check(written)

    def _next_moment_ns(self) -> int:
        random, now_ns = self._random, self._clock.true_ns
        soonest = sorted(self._calendar.next_at(each, now_ns) for each in _AWKWARD)
        off_ns = random.choice([-MINUTE_NS, -SECOND_NS, 0, 0, SECOND_NS, 5 * MINUTE_NS])
        return max(random.choice(soonest[:3]) + off_ns, now_ns + SECOND_NS)

    def _act(self) -> None:
        for _ in range(self._random.randint(2, 9)):
            self._people.act()

    async def _strike(self, fault: str) -> None:
        random, site, clock = self._random, self._site, self._clock
        length_ns = 40 * DAY_NS if random.random() < 0.01 else random.choice(_LENGTHS_NS)
        end_ns = clock.true_ns + length_ns
        if fault == "outage":
            # An order that nobody has been told of may be lost.
            self._people.trade()
            await site.stop(is_crash=random.random() < 0.7)
            clock.true_ns = end_ns
            await site.start(hold=random.random() < 0.15)
        elif fault == "freeze":
            await site.freeze_until(end_ns)
        elif fault == "sleep":
            clock.true_ns, clock.asleep_ns = end_ns, clock.asleep_ns + length_ns
        elif fault == "wrong_clock":
            clock.error_ns = random.choice([2 * HOUR_NS, 365 * DAY_NS])
            await self._audit()
            if random.random() < 0.5:
                await site.stop(is_crash=True)
                await site.start()
            self._act()
            await site.live_until(clock.true_ns + min(length_ns, 4 * HOUR_NS))
            clock.error_ns = 0
        elif fault == "slow_workers":
            site.worker_delay_ns = random.choice([0, 0, 5 * MINUTE_NS, 50 * MINUTE_NS])
        else:
            site.broken_until_ns[random.choice(_WORKERS)] = clock.true_ns + min(
                length_ns, 3 * DAY_NS
            )
        self._act()
        if site.send({"type": "list_jobs"}).get("clock"):
            await self._audit()
            site.send({"type": "confirm_clock"})

    async def tell(self) -> None:
        site, random, people = self._site, self._random, self._people
        await site.start()
        people.found_the_market()
        busy_until_ns = self._calendar.day_start_ns(self._first_day + _BUSY_DAYS * ONE_DAY)
        bid_on = None
        while self._clock.true_ns < busy_until_ns:
            await site.live_until(self._next_moment_ns())
            if bid_on != (bid_on := self._calendar.day_of(self._clock.true_ns)):
                people.bid()
            self._act()
            if random.random() < 0.5:
                people.answer_sale_checks()
            await self._audit()
            if random.random() < 0.12:
                (fault,) = random.choices(FAULTS, [6, 1, 1, 1, 2, 2])
                self.outcome.faults[fault] += 1
                await self._strike(fault)
                await self._audit()
        for _ in range(_MOST_QUIET_DAYS):
            await site.live_until(self._clock.true_ns + DAY_NS)
            await self._audit()
            if self._auditor.has_every_day_ended():
                break
        self._auditor.close_the_books(self._first_day)
        await site.stop(is_crash=False)
        verify(site.settings.store.reader())


def simulate(seed: int) -> Outcome:
    with quiet_folder() as folder:
        story = _Story(seed, folder)
        try:
            with asyncio.Runner(loop_factory=lambda: World(Random(seed))) as runner:
                runner.run(story.tell())
        except (BreachError, WattbookError) as error:
            story.outcome.breach = str(error)
        except Exception as error:
            story.outcome.breach = f"the server failed: {error!r}, from {error.__cause__!r}"
    return story.outcome
