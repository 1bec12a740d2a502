"""Issuing statements, objections to them, and reissue (Trading Rules 3.4.1-4, 3.6.2-5)."""

from datetime import date
from decimal import Decimal

from msgspec import Struct
from sortedcontainers import SortedDict

from clearing.auction.facts import AuctionCleared
from clearing.context import Context
from clearing.listing import cursor_of, day_of_cursor, from_key
from clearing.settlement import facts, ledger
from clearing.settlement.defaults import Defaults
from clearing.settlement.facts import Correction, Job, Totals
from clearing.settlement.invoicing import Invoicing
from clearing.settlement.money import amount_of, cents_of
from risk.funds import TradesFinal, checked_amount
from wattbook.calendar import ONE_DAY
from wattbook.errors import RefusedError
from wattbook.in_force import RulesAdopted
from wattbook.messages import settlement as messages
from wattbook.messages.settlement import SettledMarket
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.units import MAX_BALANCE, MINUTE_NS, NEVER

_MARKETS: tuple[SettledMarket, ...] = ("day_ahead", "intraday")


class Issued(Struct):
    revision: int
    vat_percent: Decimal
    totals: Totals
    object_by_ns: int
    objection: facts.ObjectionSet | None = None


class IssuingState(Struct):
    waiting: list[Job] = []  # for their time
    due: list[Job] = []  # for the worker
    days: dict[date, dict[SettledMarket, dict[int, Issued]]] = {}


class Issuing(Segment[IssuingState]):
    def __init__(self, context: Context, defaults: Defaults) -> None:
        self.state = IssuingState()
        self._in_force, self._roster = context.in_force, context.roster
        self.invoicing = Invoicing(context, defaults, self._unfinished_cycles)
        self.restored()

    def restored(self) -> None:
        self._objections: SortedDict[tuple[date, int, int], facts.ObjectionSet] = SortedDict(
            (_place(day, market, who), issued.objection)
            for day, markets in self.state.days.items()
            for market, statements in markets.items()
            for who, issued in statements.items()
            if issued.objection
        )
        self._jobs_changed()

    def _jobs_changed(self) -> None:
        self._cycles: set[date] | None = None
        self._due_ns: int | None = None

    @applies
    def times_moved(self, fact: RulesAdopted | facts.InvoiceAdvanced) -> None:
        self._due_ns = None

    def unfinished(self) -> list[Job]:
        return self.state.waiting + self.state.due

    def deadline_ns(self, day: date) -> int:
        """From then on, statements that cannot be signed are issued without a signature."""
        return self._in_force.calendar.day_start_ns(day + 2 * ONE_DAY)

    def _unfinished_cycles(self) -> set[date]:
        if self._cycles is None:
            self._cycles = {job.cycle for job in self.unfinished()}
        return self._cycles

    def _expect(self, day: date, market: SettledMarket) -> None:
        self.state.waiting.append(Job(day, market, day))
        self.state.days.setdefault(day, {}).setdefault(market, {})
        self._jobs_changed()

    @applies
    def cleared(self, fact: AuctionCleared) -> None:
        if fact.trades:
            self._expect(fact.day, "day_ahead")

    @applies
    def final(self, fact: TradesFinal) -> None:
        self._expect(fact.day, "intraday")

    def _issue_ns(self, job: Job) -> int:
        calendar, rules = self._in_force.calendar, self._in_force.rules.settlement
        if job.market == "day_ahead":
            return calendar.at(job.day - ONE_DAY, rules.day_ahead_at)
        return calendar.at(job.day + ONE_DAY, rules.intraday_at)

    def _closing_times(self) -> dict[date, int]:
        if not self.state.days:
            return {}
        kept = (self._in_force.rules.settlement.reissue_days + 1) * ONE_DAY
        busy = self.invoicing.unpaid_days.keys() | self._unfinished_cycles()
        busy |= {job.day for job in self.state.due}
        start_ns = self._in_force.calendar.day_start_ns
        return {day: start_ns(day + kept) for day in self.state.days if day not in busy}

    def next_due_ns(self) -> int:
        if self._due_ns is None:
            times = [*map(self._issue_ns, self.state.waiting), *self._closing_times().values()]
            self._due_ns = min(times, default=NEVER)
        return self._due_ns

    def decide_due(self, stamp: Stamp) -> Decision:
        jobs = [job for job in self.state.waiting if self._issue_ns(job) <= stamp.time_ns]
        over = [day for day, at_ns in self._closing_times().items() if at_ns <= stamp.time_ns]
        due = [facts.StatementsDue(job.day, job) for job in jobs]
        return Decision([*due, *map(facts.SettlementClosed, over)])

    @applies
    def fell_due(self, fact: facts.StatementsDue) -> None:
        self.state.waiting = [job for job in self.state.waiting if job != fact.job]
        self.state.due.append(fact.job)
        self.state.days.setdefault(fact.job.cycle, {})
        self._jobs_changed()

    @applies
    def closed(self, fact: facts.SettlementClosed) -> None:
        del self.state.days[fact.day]
        for place in list(self._objections.irange((fact.day, 0, 0), (fact.day, len(_MARKETS), 0))):
            del self._objections[place]
        self._jobs_changed()

    def _issued(self, day: date, market: SettledMarket) -> dict[int, Issued]:
        return self.state.days.get(day, {}).get(market, {})

    @decides
    def issue(self, instruction: facts.IssueStatement, stamp: Stamp) -> Decision:
        job, new = instruction.job, instruction.statement
        earlier = self._issued(job.day, job.market).get(new.participant)
        if job not in self.state.due or (earlier and earlier.revision >= new.revision):
            return Decision()  # issued before a restart cut the job short
        calendar, rules = self._in_force.calendar, self._in_force.rules.settlement
        by_ns = stamp.time_ns + rules.objection_minutes * MINUTE_NS
        if job.market == "intraday":
            by_ns = max(by_ns, calendar.at(job.day + ONE_DAY, rules.intraday_objections_until))
        old, now = earlier.totals if earlier else Totals(), new.totals
        legs = {
            ledger.owed_to(self._roster.name(new.participant)): now.net - old.net,
            ledger.ENERGY: old.energy - now.energy,
            ledger.FEES: old.fees - now.fees,
            ledger.VAT: old.vat - now.vat,
            ledger.ADJUSTMENTS: old.adjustment - now.adjustment,
        }
        posted = ledger.Posted(f"{job.market} statement {job.day} revision {new.revision}", legs)
        notice = messages.StatementReady(
            job.day, job.market, new.revision, amount_of(now.net), bool(new.signature),
            calendar.local(by_ns),
        )  # fmt: skip
        issued = facts.StatementIssued(job.day, job, new, instruction.timetable, by_ns)
        return Decision([issued, posted], notices=[(new.participant, notice)])

    @applies
    def issued(self, fact: facts.StatementIssued) -> None:
        new, issued = fact.statement, self.state.days[fact.day][fact.job.market]
        earlier = issued.get(new.participant)
        self.invoicing.add(fact, new.totals.net - (earlier.totals.net if earlier else 0))
        issued[new.participant] = Issued(
            new.revision, new.vat_percent, new.totals, fact.object_by_ns
        )
        self._objections.pop(_place(fact.day, fact.job.market, new.participant), None)

    @decides
    def finish(self, instruction: facts.FinishStatements, stamp: Stamp) -> Decision:
        """What buyers pay beyond what sellers get is congestion income, or else rounding."""
        job, congestion = instruction.job, instruction.congestion
        if job not in self.state.due:
            return Decision()
        decision = Decision([facts.StatementsFinished(job.day, job)])
        if job.correction is None:
            left = -sum(each.totals.energy for each in self._issued(job.day, job.market).values())
            legs = {
                ledger.ENERGY: -left,
                ledger.CONGESTION: congestion,
                ledger.ROUNDING: left - congestion,
            }
            decision.facts.append(ledger.Posted(f"{job.market} remainder {job.day}", legs))
        return decision

    @applies
    def finished(self, fact: facts.StatementsFinished) -> None:
        self.state.due.remove(fact.job)
        self._jobs_changed()

    def _latest(self, day: date, market: SettledMarket, participant: int) -> Issued:
        issued = self._issued(day, market).get(participant)
        if issued is None:
            problem = f"no {market} statement for {day} is open: none is issued, or it is final"
            raise RefusedError("unknown_statement", problem)
        for job in self.state.due:
            is_own = job.correction is None or job.correction.participant == participant
            if is_own and (job.day, job.market) == (day, market):
                raise RefusedError("being_issued", "this statement is being issued; try again")
        return issued

    @decides
    def object_to(self, request: messages.ObjectToStatement, stamp: Stamp) -> Decision:
        who, is_intraday = self._roster.subject(None, stamp), request.market == "intraday"
        issued = self._latest(request.day, request.market, who)
        if stamp.time_ns > issued.object_by_ns:
            ended = self._in_force.calendar.local(issued.object_by_ns).isoformat()
            rule = "3.6.4" if is_intraday else "3.4.3"
            raise RefusedError("too_late", f"objections ended at {ended}", rule)
        if issued.objection:
            raise RefusedError("already_requested", "your objection awaits an answer")
        by_ns = issued.object_by_ns if is_intraday else stamp.time_ns
        by_ns += self._in_force.rules.settlement.answer_minutes * MINUTE_NS
        fact = facts.ObjectionSet(request.day, request.market, who, request.reason, by_ns)
        return Decision([fact])

    @applies
    def objection_set(self, fact: facts.ObjectionSet) -> None:
        issued = self._issued(fact.day, fact.market)[fact.participant]
        issued.objection = fact if fact.reason else None
        place = _place(fact.day, fact.market, fact.participant)
        if fact.reason:
            self._objections[place] = fact
        else:
            self._objections.pop(place, None)

    @answers
    def list_objections(self, query: messages.ListObjections, stamp: Stamp) -> Rows:
        rows = self._objection_rows(*cursor_numbers(query, 3))
        return Rows(messages.Objections([]), "objections", rows, query.limit)

    def _objection_rows(self, ordinal: int, market: int, who: int) -> Section:
        """Days come in the order in which their first statements fell due."""
        days, first_day = list(self.state.days), day_of_cursor(ordinal)
        for day in days[days.index(first_day) if first_day in days else 0 :]:
            first = (day, market, who) if day == first_day else (day, 0, 0)
            for (its_day, *within_day), objection in from_key(self._objections, first):
                if its_day != day:
                    break
                yield cursor_of(day.toordinal(), *within_day), self._shown(objection)

    def _shown(self, each: facts.ObjectionSet) -> messages.OpenObjection:
        name = self._roster.name(each.participant)
        answer_by = self._in_force.calendar.local(each.answer_by_ns)
        return messages.OpenObjection(name, each.day, each.market, each.reason or "", answer_by)

    @decides
    def confirm(self, request: messages.ConfirmStatement, stamp: Stamp) -> Decision:
        who, day, market = self._roster.number(request.participant), request.day, request.market
        issued = self._latest(day, market, who)
        if issued.objection is None:
            raise RefusedError("unknown_objection", "no objection to this statement is open")
        notice = messages.StatementConfirmed(day, market, issued.revision, request.reason)
        return Decision([facts.ObjectionSet(day, market, who, None)], notices=[(who, notice)])

    @decides
    def reissue(self, request: messages.ReissueStatement, stamp: Stamp) -> Decision:
        who, day = self._roster.number(request.participant), request.day
        issued = self._latest(day, request.market, who)
        cents = issued.totals.adjustment
        if request.adjustment is not None:
            cents = cents_of(checked_amount(request.adjustment, -MAX_BALANCE))
        today = self._in_force.calendar.day_of(stamp.time_ns)
        cycle = day if self.invoicing.has_open_bill(who, day) else today
        correction = Correction(who, issued.revision + 1, cents, request.reason, issued.vat_percent)
        return Decision([facts.StatementsDue(day, Job(day, request.market, cycle, correction))])


def _place(day: date, market: SettledMarket, participant: int) -> tuple[date, int, int]:
    """Of an objection in the list of them."""
    return day, _MARKETS.index(market), participant
