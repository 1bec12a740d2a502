"""Each month from its first reading to its statements, and again after a correction.

Market Design 9.5 and 11.7. A market that has no meter data, balancing or reserves has no months.
"""

from collections.abc import Generator
from datetime import date
from decimal import Decimal
from fractions import Fraction

from msgspec import Struct

from clearing.auction.facts import AuctionCleared
from clearing.balancing.facts import BalancingCleared
from clearing.balancing.timeline import BalancingTimeline
from clearing.context import Context
from clearing.imbalance import facts
from clearing.imbalance.billing import Billing
from clearing.imbalance.books import NO_DATA, Books
from clearing.imbalance.cover import required_cover
from clearing.imbalance.emergency import PriceAdministered
from clearing.imbalance.facts import Statement
from clearing.imbalance.model import Line
from clearing.metering.facts import (
    LossesSet,
    MeterDataReceived,
    MeteringRequired,
    MeterMonthClosed,
    PortfolioRead,
    ProfileRead,
    ProfileSharesSet,
)
from clearing.metering.gaps import next_month
from clearing.metering.meters import Meters
from clearing.registry.terms import TermsSet
from clearing.reserves.facts import TenderAwarded
from clearing.reserves.tenders import Reserves
from clearing.scheduling.facts import OutputReported, ReservesHeld
from clearing.settlement import ledger
from clearing.settlement.money import amount_of, nearest
from risk.funds import TradesFinal
from wattbook.calendar import checked_day
from wattbook.errors import RefusedError
from wattbook.messages import imbalance as messages
from wattbook.meter_energy import mwh
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.units import NEVER

_PROBLEMS_SHOWN = 3
_MonthData = (
    MeterDataReceived | LossesSet | ProfileRead | ProfileSharesSet | PortfolioRead | OutputReported
    | ReservesHeld
)  # fmt: skip


class MonthsState(Struct):
    months: dict[date, Books] = {}
    traded: set[date] = set()  # the months with trades, until they are closed or called off
    closed: dict[date, int] = {}  # each with its last revision


class Months(Segment[MonthsState]):
    def __init__(self, context: Context) -> None:
        self.state = MonthsState()
        self._now_ns = context.time_ns
        self._in_force, self._roster = context.in_force, context.roster
        self._meters: Meters = context.segment(Meters)
        self._reserves: Reserves = context.segment(Reserves)
        self._balancing: BalancingTimeline = context.segment(BalancingTimeline)
        self.billing = Billing(context)

    def _stale(self, day: date) -> None:
        books = self.state.months.setdefault(day.replace(day=1), Books())
        books.is_stale, books.changed_ns, books.is_called_off = True, self._now_ns(), False

    @applies
    def data_came(self, fact: _MonthData) -> None:
        self._stale(fact.day)

    @applies
    def terms_set(self, fact: TermsSet) -> None:
        for month in [month for month in self.state.months if month >= fact.month]:
            self._stale(month)

    @applies
    def activated(self, fact: BalancingCleared) -> None:
        # A month waits for its balancing, so this is never a correction.
        self.state.months.setdefault(fact.day.replace(day=1), Books())

    @applies
    def awarded(self, fact: TenderAwarded) -> None:
        if fact.awards:
            self._stale(fact.call.first_day)

    @applies
    def administered(self, fact: PriceAdministered) -> None:
        for time_ns in (fact.start_ns, fact.end_ns - 1):
            month = self._in_force.calendar.day_of(time_ns).replace(day=1)
            if month in self.state.months:
                self._stale(month)

    @applies
    def metering_changed(self, fact: MeteringRequired) -> None:
        for month, books in self.state.months.items():
            if books.problems:
                self._stale(month)

    @applies
    def closed(self, fact: MeterMonthClosed) -> None:
        if fact.month in self.state.months and self.state.months[fact.month].status == "settled":
            settled = self.state.months.pop(fact.month).settled
            self.state.closed[fact.month] = settled.revision if settled else 0
            self.state.traded.discard(fact.month)

    @applies
    def traded(self, fact: AuctionCleared | TradesFinal) -> None:
        self.state.traded.add(fact.day.replace(day=1))

    def _step_ns(self, month: date, books: Books) -> int:
        """Corrections come in parts, so what is stale waits for the day's business."""
        calendar = self._in_force.calendar
        if books.responsible is None:
            return calendar.day_start_ns(next_month(month))
        if books.statement_on is None or books.is_due or not books.is_stale:
            return NEVER
        business_at = calendar.rules.settlement.business_at
        first_ns = calendar.at(books.statement_on, business_at)
        return calendar.next_at(business_at, max(first_ns - 1, books.changed_ns))

    def next_due_ns(self) -> int:
        return min((self._step_ns(*each) for each in self.state.months.items()), default=NEVER)

    def decide_due(self, stamp: Stamp) -> Decision:
        month, books = min(self.state.months.items(), key=lambda each: self._step_ns(*each))
        if books.responsible is not None:
            return Decision([facts.MonthDue(month)])
        parties = enumerate(self._roster.state.balance_responsible)
        return Decision([facts.MonthEnded(month, {who: by for who, by in parties if who != by})])

    @applies
    def ended(self, fact: facts.MonthEnded) -> None:
        self.state.months[fact.month].responsible = fact.responsible

    def to_schedule(self) -> list[date]:
        months = self.state.months.items()
        return [
            m for m, books in months if books.responsible is not None and not books.statement_on
        ]

    @decides
    def schedule(self, instruction: facts.ScheduleMonth, stamp: Stamp) -> Decision:
        return Decision([facts.MonthScheduled(instruction.month, instruction.statement_on)])

    @applies
    def scheduled(self, fact: facts.MonthScheduled) -> None:
        self.state.months[fact.month].statement_on = fact.statement_on

    @decides
    def settle_now(self, request: messages.SettleMonth, stamp: Stamp) -> Decision:
        month = checked_day(request.month).replace(day=1)
        if month not in self.state.months:
            problem = f"{month:%Y-%m} has no meter data, balancing or reserves, or is closed"
            raise RefusedError("unknown_month", problem)
        if self.state.months[month].responsible is None:
            raise RefusedError("not_delivered", f"{month:%Y-%m} is not over yet")
        if self.state.months[month].is_due:
            raise RefusedError("being_issued", f"{month:%Y-%m} is being settled; try again")
        return Decision([facts.MonthDue(month)])

    @applies
    def fell_due(self, fact: facts.MonthDue) -> None:
        books = self.state.months[fact.month]
        books.is_due, books.is_stale, books.is_called_off = True, False, False

    @decides
    def call_off(self, instruction: facts.CallOffMonth, stamp: Stamp) -> Decision:
        return Decision([facts.MonthCalledOff(instruction.month)])

    @applies
    def called_off(self, fact: facts.MonthCalledOff) -> None:
        self.state.traded.discard(fact.month)
        if books := self.state.months.get(fact.month):
            books.is_due, books.is_stale, books.is_called_off = False, False, True

    def stuck(self) -> dict[date, str]:
        """The months that are over and lack something, with what that is."""
        months, unbalanced = self.state.months, self._unbalanced()
        this_month = self._in_force.calendar.day_of(self._now_ns()).replace(day=1)
        lacking = {m: NO_DATA for m in self.state.traded if m < this_month and m not in months}
        for month, books in months.items():
            if books.is_due and month in unbalanced:
                lacking[month] = "its balancing, which is still to be worked out"
            elif books.status == "held" and not books.is_called_off:
                lacking[month] = "; ".join(books.problems[:_PROBLEMS_SHOWN])
        return dict(sorted(lacking.items()))

    def _unbalanced(self) -> set[date]:
        return {problem.day.replace(day=1) for problem in self._balancing.state.due}

    def to_settle(self) -> list[date]:
        """Oldest first. A month waits for its own balancing."""
        pending = self._unbalanced()
        return sorted(
            m for m, books in self.state.months.items() if books.is_due and m not in pending
        )

    def job(self, month: date) -> Generator[None, None, facts.MonthJob]:
        responsible = self.state.months[month].responsible or {}
        gaps = yield from self._meters.missing(month)
        problems = [f"no meter reading for {gap}" for gap in gaps]
        return facts.MonthJob(month, responsible, list(self._reserves.services(month)), problems)

    @decides
    def worked_out(self, result: facts.MonthWorkedOut, stamp: Stamp) -> Decision:
        month, books = result.month, self.state.months[result.month]
        if result.problems:
            return Decision([facts.MonthHeld(month, result.problems)])
        old = books.settled
        vat_percent = old.vat_percent if old else self._in_force.rules.vat_percent
        statements = {who: _with_vat(lines, vat_percent) for who, lines in result.lines.items()}
        if old and statements == old.statements:
            return Decision([facts.MonthHeld(month, [])])
        revision = old.revision + 1 if old else 1
        new = facts.MonthSettled(month, revision, vat_percent, statements, result.mean_price)
        decision = Decision([new])
        decision.add(self._billed(old, new, result, stamp))
        decision.add(self.billing.call_cover(self._cover(new, result.traded_wh)))
        return decision

    def _billed(
        self,
        old: facts.MonthSettled | None,
        new: facts.MonthSettled,
        result: facts.MonthWorkedOut,
        stamp: Stamp,
    ) -> Decision:
        before, nothing, vat_cents = old.statements if old else {}, Statement(), 0
        decision, changes = Decision(), {}
        for who in sorted({*before, *new.statements}):
            was, now = before.get(who, nothing), new.statements.get(who, nothing)
            if was != now:
                changes[who], vat_cents = now.total - was.total, vat_cents + now.vat - was.vat
                decision.notices.append((who, _shown(new, now)))
        # The lines sum to zero, or this posting cannot be made.
        legs = {ledger.tso_owes(self._roster.name(who)): cents for who, cents in changes.items()}
        memo = f"month {new.month:%Y-%m} revision {new.revision}"
        cycle = new.month if old is None else self._next_cycle(new.month, stamp)
        timetable = result.timetable if old is None else None
        decision.facts += [
            ledger.Posted(memo, legs | {ledger.TSO_VAT: -vat_cents}),
            facts.MonthBilled(new.month, new.revision, cycle, changes, timetable),
        ]
        return decision

    def _next_cycle(self, month: date, stamp: Stamp) -> date:
        """The first month from this one on of which nothing has been invoiced."""
        today = self._in_force.calendar.day_of(stamp.time_ns)
        while month < today.replace(day=1) and not self.billing.takes_items(month):
            if month in self.state.months and self.state.months[month].settled is None:
                break
            month = next_month(month)
        return month

    def _cover(self, new: facts.MonthSettled, traded_wh: dict[int, int]) -> dict[int, int] | None:
        """From the latest months, so a correction of an old one changes nothing."""
        rules, months = self._in_force.rules.imbalance, self.state.months
        settled = {m: books.settled for m, books in months.items() if books.settled}
        if new.month < max(settled, default=new.month):
            return None
        recent = [each for _, each in sorted((settled | {new.month: new}).items())]
        recent = recent[-rules.cover_months :]
        price = nearest(Fraction(sum(each.mean_price for each in recent), len(recent)))
        reserved_wh = self._reserves.downward_wh(next_month(new.month))
        return {
            who: required_cover(
                [each.statements[who].lines for each in recent if who in each.statements],
                price,
                rules,
                traded_wh=traded_wh.get(who, 0),
                reserved_down_wh=reserved_wh[who],
            )
            for who in range(len(self._roster))
        }

    @applies
    def held(self, fact: facts.MonthHeld) -> None:
        books = self.state.months[fact.month]
        books.is_due, books.problems = False, fact.problems

    @applies
    def settled(self, fact: facts.MonthSettled) -> None:
        books = self.state.months[fact.month]
        books.is_due, books.problems, books.settled = False, [], fact

    @applies
    def billed(self, fact: facts.MonthBilled) -> None:
        self.state.months.setdefault(fact.cycle, Books())

    def standing(self, month: date, now_ns: int) -> messages.MonthStanding:
        if month in self.state.closed:
            return messages.MonthStanding(month, "settled", self.state.closed[month], [])
        is_over = self._in_force.calendar.day_of(now_ns) >= next_month(month)
        if is_over and month not in self.state.months:
            return messages.MonthStanding(month, "waiting", 0, [NO_DATA], waits_for=NO_DATA)
        books = self.state.months.get(month) or Books()
        revision = books.settled.revision if books.settled else 0
        waits_for = books.waits_for
        return messages.MonthStanding(
            month, books.status, revision, books.problems, None, waits_for
        )

    @answers
    def get_month(self, query: messages.GetMonth, stamp: Stamp) -> messages.MonthStanding:
        month = checked_day(query.month).replace(day=1)
        standing = self.standing(month, stamp.time_ns)
        if (query.participant, stamp.participant) != (None, None):
            who = self._roster.subject(query.participant, stamp)
            if month in self.state.months and (settled := self.state.months[month].settled):
                standing.statement = _shown(settled, settled.statements.get(who, Statement()))
        if stamp.participant is not None:
            standing.problems = []
        return standing


def _with_vat(lines: list[Line], vat_percent: Decimal) -> Statement:
    cents = sum(line.cents for line in lines)
    return Statement(lines, nearest(cents * Fraction(vat_percent) / 100))


def _shown(settled: facts.MonthSettled, own: Statement) -> messages.MonthStatement:
    lines = [messages.MonthLine(e.kind, mwh(e.energy_wh), amount_of(e.cents)) for e in own.lines]
    figures = amount_of(own.vat), amount_of(own.total)
    return messages.MonthStatement(settled.month, settled.revision, lines, *figures)
