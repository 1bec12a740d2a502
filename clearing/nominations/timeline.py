"""When nominations fall due, and what became of each (Trading Rules 3.4.5 and 3.6.1)."""

from datetime import date

from msgspec import Struct
from sortedcontainers import SortedDict

from clearing.auction.facts import AuctionCleared
from clearing.listing import cursor_of, day_of_cursor, from_key
from clearing.nominations.facts import (
    AbandonNominations,
    Issue,
    Nominated,
    NominationAnswered,
    NominationsWritten,
    RecordNominationFiles,
)
from clearing.nominations.schedules import identities_now
from clearing.reports.volumes import MarketName
from wattbook.calendar import ONE_DAY
from wattbook.contracts import Contract
from wattbook.errors import RefusedError
from wattbook.in_force import InForce
from wattbook.messages.nominations import (
    AcknowledgeNomination,
    ListNominations,
    NominationInfo,
    NominationList,
    NominationStatus,
)
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.participants import Roster
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.trades import TradeReversed
from wattbook.units import NEVER

_Key = tuple[date, MarketName]
_MARKETS: tuple[MarketName, ...] = ("day_ahead", "intraday")


class Revision(Struct, array_like=True):
    time_ns: int
    status: NominationStatus = "due"
    reasons: list[str] = []


class Document(Struct):
    until_ns: int = 0
    is_stale: bool = False
    revisions: list[Revision] = []


class NominationsState(Struct):
    days: dict[date, dict[MarketName, Document]] = {}


class NominationTimeline(Segment[NominationsState]):
    def __init__(self, in_force: InForce, roster: Roster) -> None:
        self.state = NominationsState()
        self._in_force = in_force
        self._roster = roster
        self.restored()

    def restored(self) -> None:
        self._documents: SortedDict[_Key, Document] = SortedDict(
            ((day, market), document)
            for day, markets in self.state.days.items()
            for market, document in markets.items()
        )
        self._stale = {key for key, document in self._documents.items() if document.is_stale}
        self._unwritten = {
            Issue(*key, number)
            for key, document in self._documents.items()
            for number, revision in enumerate(document.revisions, 1)
            if revision.status == "due"
        }

    def _kept(self, day: date, market: MarketName) -> Document:
        document = self.state.days.setdefault(day, {}).setdefault(market, Document())
        return self._documents.setdefault((day, market), document)

    def _revision(self, issue: Issue) -> Revision:
        return self.state.days[issue.day][issue.market].revisions[issue.number - 1]

    def _extend(self, day: date, market: MarketName, until_ns: int) -> None:
        document = self._kept(day, market)
        document.until_ns, document.is_stale = max(document.until_ns, until_ns), True
        self._stale.add((day, market))

    @applies
    def cleared(self, fact: AuctionCleared) -> None:
        if fact.trades:
            end_ns = self._in_force.calendar.day_start_ns(fact.day + ONE_DAY)
            self._extend(fact.day, "day_ahead", end_ns)

    def closed_with_trades(self, period: Contract) -> None:
        """Part of applying a gate closure, for one of the market's shortest periods."""
        self._extend(period.day, "intraday", self._in_force.calendar.end_ns(period))

    @applies
    def reversed(self, fact: TradeReversed) -> None:
        contract = Contract.from_key(fact.trade.contract)
        document = self.state.days.get(contract.day, {}).get("intraday")
        if document and self._in_force.calendar.start_ns(contract) < document.until_ns:
            document.is_stale = True
            self._stale.add((contract.day, "intraday"))

    def next_due_ns(self) -> int:
        return 0 if self._stale else NEVER

    def decide_due(self, stamp: Stamp) -> Decision:
        identities = identities_now(self._in_force.rules, self._roster)
        decision = Decision()
        for key in sorted(self._stale):
            document = self._documents[key]
            issue = Issue(*key, len(document.revisions) + 1)
            decision.facts.append(Nominated(issue, stamp.time_ns, document.until_ns, identities))
        return decision

    @applies
    def nominated(self, fact: Nominated) -> None:
        key = fact.issue.day, fact.issue.market
        document = self._kept(*key)
        document.is_stale = False
        document.revisions.append(Revision(fact.time_ns))
        self._stale.discard(key)
        self._unwritten.add(Issue(*key, len(document.revisions)))

    def to_write(self) -> list[Issue]:
        return sorted(self._unwritten, key=lambda issue: (issue.day, issue.market, issue.number))

    def deadline_ns(self, day: date) -> int:
        kept_days = self._in_force.rules.nominations.kept_days
        return self._in_force.calendar.day_start_ns(day + (1 + kept_days) * ONE_DAY)

    @decides
    def abandon(self, instruction: AbandonNominations, stamp: Stamp) -> Decision:
        reasons = ["never sent: writing it was called off"]
        return Decision([NominationAnswered(each, False, reasons) for each in instruction.issues])

    @decides
    def record_files(self, instruction: RecordNominationFiles, stamp: Stamp) -> Decision:
        return Decision([NominationsWritten(instruction.issues)])

    @applies
    def written(self, fact: NominationsWritten) -> None:
        for revision in map(self._revision, fact.issues):
            if revision.status == "due":
                revision.status = "unacknowledged"
        self._unwritten.difference_update(fact.issues)
        first_kept = max(self.state.days) - self._in_force.rules.nominations.kept_days * ONE_DAY
        unwritten = {issue.day for issue in self._unwritten}
        for day in [day for day in self.state.days if day < first_kept and day not in unwritten]:
            for market in self.state.days.pop(day):
                del self._documents[day, market]
                self._stale.discard((day, market))

    @decides
    def acknowledge(self, request: AcknowledgeNomination, stamp: Stamp) -> Decision:
        from clearing.nominations.acknowledgements import read_acknowledgement

        answer = read_acknowledgement(request.document, self._in_force.rules.nominations.tso_eic)
        named = [
            issue
            for (day, market), document in self._documents.items()
            if answer.document_id.startswith(day.isoformat())
            for issue in (Issue(day, market, n + 1) for n in range(len(document.revisions)))
            if issue.document_id == answer.document_id and answer.revision in (None, issue.revision)
        ]
        if not named:
            what = f"{answer.document_id[:60]!r}, revision {answer.revision or 'any'}"
            raise RefusedError("unknown_nomination", f"no recent nomination is {what}")
        if len(named) > 1:
            raise RefusedError("unknown_nomination", "give received_MarketDocument.revisionNumber")
        return Decision([NominationAnswered(named[0], answer.accepted, answer.reasons)])

    @applies
    def answered(self, fact: NominationAnswered) -> None:
        revision = self._revision(fact.issue)
        revision.status = "accepted" if fact.accepted else "refused"
        revision.reasons = fact.reasons
        self._unwritten.discard(fact.issue)

    @answers
    def list_nominations(self, query: ListNominations, stamp: Stamp) -> Rows:
        ordinal, market, number = cursor_numbers(query, 3)
        day = day_of_cursor(ordinal)
        first = Issue(max(day, query.day or day), _MARKETS[min(market, 1)], number)
        return Rows(NominationList([]), "nominations", self._rows(query, first), query.limit)

    def _rows(self, query: ListNominations, first: Issue) -> Section:
        for (day, market), document in from_key(self._documents, (first.day, first.market)):
            if query.day not in (None, day):
                return
            latest = len(document.revisions)
            earliest = first.number if (day, market) == (first.day, first.market) else 1
            for number in range(max(earliest, latest if query.outstanding else 1, 1), latest + 1):
                if (day, market) not in self._documents:
                    break
                shown = self.describe(Issue(day, market, number))
                is_hidden = query.outstanding and shown.status == "accepted"
                cursor = cursor_of(day.toordinal(), _MARKETS.index(market), number)
                yield None if is_hidden else (cursor, shown)

    def describe(self, issue: Issue) -> NominationInfo:
        revision = self._revision(issue)
        return NominationInfo(
            day=issue.day,
            market=issue.market,
            document_id=issue.document_id,
            revision=issue.revision,
            created_at=self._in_force.calendar.local(revision.time_ns),
            status=revision.status,
            reasons=revision.reasons,
        )
