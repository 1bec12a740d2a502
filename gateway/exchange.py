"""The exchange as one deterministic state machine: stamped input in, log entries out.

The server, `replay`, `verify` and the benchmarks all run this class.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import msgspec

from clearing.auction.days import Auctions
from clearing.auction.entry import AuctionEntry
from clearing.auction.large_sales import Sellers
from clearing.auction.sale_checks import SaleChecks
from clearing.auction.setbacks import Setbacks
from clearing.auction.timeline import AuctionTimeline
from clearing.balancing import wiring as balancing
from clearing.context import Context
from clearing.forward import wiring as forward
from clearing.imbalance import wiring as imbalance
from clearing.metering import wiring as metering
from clearing.nominations import wiring as nominations
from clearing.nominations.timeline import NominationTimeline
from clearing.notices.addresses import Addresses
from clearing.notices.board import Noticeboard
from clearing.notices.clock_news import ClockNews
from clearing.registry.access import Access
from clearing.registry.delegation import Delegation
from clearing.scheduling import wiring as scheduling
from clearing.settlement import wiring as settlement
from clearing.settlement.defaults import Defaults
from engine.controls import Controls
from engine.engine import UNLIMITED, Engine
from engine.intraday import Intraday
from engine.limit_watch import LimitWatch
from engine.pending_sweeps import Sweeps
from engine.recalls import Recalls
from engine.sale_limits import SaleLimits
from engine.tethers import Tethers
from gateway.agenda import EXPIRIES, Agenda
from gateway.bookmarks import Bookmarks
from gateway.day_steps import DaySteps
from gateway.delivery_days import DeliveryDays
from gateway.gate_watch import GateWatch
from gateway.openings import Openings
from gateway.preparation import Preparations, decide_at_once
from gateway.recent_trades import RecentTrades
from gateway.schedule import Schedule
from risk.funds import Funds
from wattbook.in_force import InForce
from wattbook.layout import Buffer
from wattbook.log import NOBODY, SYSTEM, Entry, Fact, Notice, Tagged, encode, notices_of
from wattbook.messages import union_of
from wattbook.messages.access import SetMarketRoles
from wattbook.messages.base import Ok, Private, Reply, Request
from wattbook.messages.control import SetClock
from wattbook.messages.nominations import AcknowledgeNomination
from wattbook.outages import Outages
from wattbook.paging import Rows
from wattbook.participants import Roster
from wattbook.records import Action, Command
from wattbook.segments import Decision, MidwayError, Paused, Segment, Stamp, Tick

S = TypeVar("S", bound=Segment[Any])

# Recovery hands the kernel about this much at a time, however small the entries were.
_RECOVERY_BYTES = 1 << 19
_EXPIRE = bytes(Command.new(action=Action.EXPIRE))


class Stop(Tagged):
    """The last instruction of a clean stop."""


class Outcome(NamedTuple):
    entry: Entry
    facts: list[Fact]
    reply: Reply
    sweep_id: int | None = None  # of the pending sweep that this began, carried on or finished
    work: int = 0  # the kernel's


class BrokenStateError(Exception):
    """Applying a decision failed part way. Only recovery from the log gives a sound state."""


def _handled(segments: list[Segment[Any]], *duties: str) -> set[type]:
    return {kind for each in segments for duty in duties for kind, _ in each.handlers(duty)}


class Exchange:
    def __init__(self) -> None:
        self.last_number = 0
        self.time_ns = 0
        self.in_force = in_force = InForce()
        self.roster = roster = Roster()
        self.engine = engine = Engine(lambda key: in_force.calendar.exists(key))
        self.intraday = Intraday(in_force, engine)
        self.funds = Funds(in_force, roster, lambda number: engine.core.accounts[number])
        self.access = Access(in_force, roster)
        self.delegation = Delegation(roster, self.funds)
        self.outages = Outages()
        self.auctions = auctions = Auctions(in_force)
        sellers = Sellers(auctions, roster, self.funds, engine.sales_on)
        setbacks = Setbacks(
            auctions, self.outages, lambda: self.intraday.state.overrides.market_halted
        )
        self.auction_timeline = timeline = AuctionTimeline(auctions, sellers, self.funds, setbacks)
        context = Context(
            in_force, roster, self.funds, auctions, engine.net_sold_on, self.decide,
            lambda: self.time_ns, self.segment,
        )  # fmt: skip
        self.sweeps = Sweeps(engine)
        self.tethers = Tethers(self.sweeps)
        self.schedule = Schedule(in_force, self.decide, lambda text: self.decode_instruction(text))
        self.bookmarks = Bookmarks(engine)
        # Each fact reaches the segments in this order.
        self.segments: list[Segment[Any]] = [
            in_force,
            roster,
            self.intraday,
            self.funds,
            SaleLimits(in_force, roster, engine),
            Controls(in_force, roster, self.intraday),
            Recalls(in_force, roster, engine),
            self.access,
            self.delegation,
            self.outages,
            LimitWatch(engine),
            Openings(auctions, self.intraday),
        ]
        floor_count, forward_market = len(self.segments), forward.segments(context)
        self.segments += [
            auctions,
            AuctionEntry(auctions, roster, self.funds),
            sellers,
            timeline,
            SaleChecks(auctions, sellers, roster, self.funds, timeline.admitted_total),
            *forward_market,
            *nominations.segments(context),
            GateWatch(in_force, engine, lambda: self.segment(NominationTimeline)),
        ]
        for part in (settlement, balancing, metering, scheduling, imbalance):
            self.segments += part.segments(context)
        # A debt must be held back before the next order, whatever gate is midway.
        back_office = [
            each for each in self.segments[floor_count:] if not isinstance(each, Defaults)
        ]
        self.segments += [Addresses(roster), Noticeboard(context.time_ns), ClockNews(self.outages)]
        self.segments += [RecentTrades(in_force, engine), DaySteps(context)]
        self.segments.append(DeliveryDays(context))
        self.segments += [self.sweeps, self.tethers, self.schedule, self.bookmarks]
        self.deciders = self._handlers("decides")
        # Two instructions decide nothing: they are logged for their time alone.
        self.deciders |= {Tick: [self._decide_due], SetClock: [], Stop: []}
        preparers = {kind: prepare for kind, (prepare,) in self._handlers("prepares").items()}
        for kind, prepare in preparers.items():
            self.deciders.setdefault(kind, []).insert(0, partial(decide_at_once, prepare))
        grounds = _handled([in_force, roster, auctions, *forward_market], "applies")
        self._preparations = Preparations(preparers, grounds)
        # These read or change what a gate is working on, and so wait while it is midway.
        held = _handled(back_office, "decides", "prepares", "answers") | {SetMarketRoles}
        self._held = {kind for kind in held if issubclass(kind, Request)}
        self._held.remove(AcknowledgeNomination)  # it also comes as a file, which cannot wait
        self.answerers = self._handlers("answers")
        self._appliers = self._handlers("applies")
        self._agenda = Agenda(self.segments, back_office, self.sweeps, engine)

    def segment(self, kind: type[S]) -> S:
        return next(segment for segment in self.segments if isinstance(segment, kind))

    def _handlers(self, duty: str) -> dict[type, list[Callable[..., Any]]]:
        handlers = defaultdict(list)
        for segment in self.segments:
            for handled, method in segment.handlers(duty):
                handlers[handled].append(method)
        return dict(handlers)

    @cached_property
    def decode_facts(self) -> Callable[[bytes], list[Fact]]:
        fact: Any = union_of(self._appliers)
        return msgspec.json.Decoder(list[fact]).decode

    @cached_property
    def decode_instruction(self) -> Callable[[bytes], Tagged]:
        return msgspec.json.Decoder(union_of(self.deciders)).decode

    def next_due_ns(self) -> int:
        return self._agenda.next_due_ns()

    def next_urgent_ns(self) -> int:
        """When something falls due that must precede any order of that time."""
        return self._agenda.next_urgent_ns(self.time_ns)

    def advance(self, time_ns: int, urgent_only: bool = False) -> Iterator[Outcome]:
        """Do what falls due up to `time_ns`, in order of time, one bounded step an item.

        With `urgent_only`, patient work is left: it is later stamped with the time then reached.
        """
        while task := self._agenda.take(self.time_ns, time_ns, urgent_only):
            if task.title == EXPIRIES:
                yield Outcome(self.trade(_EXPIRE, task.due_ns), [], Ok(), work=self.engine.work)
            else:
                yield self.instruct(Tick(task.title), Stamp(task.due_ns, SYSTEM))

    def _decide_due(self, tick: Tick, stamp: Stamp) -> Decision:
        (segment,) = (segment for segment in self.segments if segment.title == tick.segment)
        return segment.decide_due(stamp)

    def decide(self, instruction: Tagged, stamp: Stamp) -> Decision:
        decision = Decision()
        for decide in self.deciders[type(instruction)]:
            decision.add(decide(instruction, stamp))
        return decision

    def trade(self, commands: Buffer, time_ns: int, budget: int = UNLIMITED) -> Entry:
        """Run order commands until the budget of work is spent. The entry holds those that ran."""
        ran, events = self.engine.run(bytes(commands), time_ns, budget)
        entry = Entry(self.last_number + 1, time_ns, SYSTEM, NOBODY, b"", b"", b"", ran, events)
        self._passed(entry, len(events))
        return entry

    def must_wait(self, request: Tagged) -> bool:
        return type(request) in self._held and self._agenda.is_midway

    def prepare(self, request: Tagged, stamp: Stamp) -> Paused[None]:
        """Do the long part of a request, if it has one. `instruct` must follow without a pause."""
        return self._preparations.prepare(request, stamp)

    def instruct(self, instruction: Tagged, stamp: Stamp) -> Outcome:
        """Carry out any other instruction. A refusal raises, and changes nothing."""
        prepared = self._preparations.take(instruction, stamp)
        if self.must_wait(instruction):
            raise MidwayError
        if prepared is not None:
            decision, encoded = prepared.conclude(stamp), prepared.encoded
            for decide in self.deciders[type(instruction)][1:]:
                decision.add(decide(instruction, stamp))
        else:
            decision = self.schedule.postpone(instruction, stamp) or self.decide(instruction, stamp)
            encoded = encode(instruction)
        try:
            return self._carry_out(encoded, decision, stamp, read_back=prepared is None)
        except Exception as error:
            raise BrokenStateError(f"{type(instruction).__name__} failed half way") from error

    def _carry_out(
        self, instruction: bytes, decision: Decision, stamp: Stamp, read_back: bool
    ) -> Outcome:
        events, work = b"", 0
        # A kernel call lets go of the interpreter for an instant. Thousands of those in a row
        # keep resetting the wait of the journal's thread, which then never gets it.
        if decision.commands:
            _, events = self.engine.run(decision.commands, stamp.time_ns)
            work = self.engine.work
        swept = self.sweeps.progress(decision.commands)
        applied = [*decision.facts, *swept]
        facts = encode(applied) if applied else b""
        # Apply the facts as recovery will read them, so that the two cannot differ. For a long
        # request that would double the step, so its preparation has seen to it.
        if read_back and facts:
            applied = self.decode_facts(facts)
        self._apply_facts(applied, stamp.time_ns)
        self._preparations.outdate(applied, stamp.participant)
        notices = [self._number(*notice, stamp.time_ns) for notice in decision.notices]
        entry = Entry(
            number=self.last_number + 1,
            time_ns=stamp.time_ns,
            actor=stamp.actor,
            participant=NOBODY if stamp.participant is None else stamp.participant,
            instruction=instruction,
            facts=facts,
            notices=encode(notices) if notices else b"",
            commands=decision.commands,
            events=events,
        )
        self._passed(entry, len(events))
        reply = decision.reply(events) if callable(decision.reply) else decision.reply
        sweep_id = swept[-1].sweep_id if swept else None
        return Outcome(entry, applied, reply or Ok(), sweep_id, work)

    def _number(self, participant: int, message: Private, time_ns: int) -> Notice:
        member = self.engine.core.members[participant]
        member.seq += 1
        time = self.in_force.calendar.local(time_ns)
        numbered = msgspec.structs.replace(message, seq=member.seq, time=time)
        return Notice(participant, member.seq, msgspec.Raw(encode(numbered)))

    def _apply_facts(self, facts: list[Fact], time_ns: int) -> None:
        self.time_ns = time_ns
        for fact in facts:
            for apply in self._appliers[type(fact)]:
                apply(fact)
        self._agenda.forget()

    def _passed(self, entry: Entry, event_bytes: int) -> None:
        self.last_number, self.time_ns = entry.number, entry.time_ns
        self.bookmarks.passed(entry.number, event_bytes)

    def begin_answer(self, query: Tagged, stamp: Stamp) -> Reply | Rows:
        if self.must_wait(query):
            raise MidwayError
        (answer,) = self.answerers[type(query)]
        reply: Reply | Rows = answer(query, stamp)
        return reply

    def answer(self, query: Tagged, stamp: Stamp) -> Reply:
        reply = self.begin_answer(query, stamp)
        return reply.collect() if isinstance(reply, Rows) else reply

    def recover(self, entries: Iterable[Entry]) -> None:
        """Apply entries that were decided earlier. Nothing is decided again."""
        events, entry = bytearray(), None
        for entry in entries:
            events += entry.events
            if entry.instruction or len(events) > _RECOVERY_BYTES:
                self._catch_up(entry, events)
                events.clear()
        if entry is not None and entry.number > self.last_number:
            self._catch_up(entry, events)

    def follow(self, entry: Entry) -> list[Fact]:
        """Apply one entry that another server decided."""
        return self._catch_up(entry, entry.events)

    def _catch_up(self, entry: Entry, events: bytes | bytearray) -> list[Fact]:
        self.engine.apply(bytes(events))
        facts = self.decode_facts(entry.facts) if entry.facts else []
        self._apply_facts(facts, entry.time_ns)
        for notice in notices_of(entry):
            self.engine.core.members[notice.participant].seq = notice.seq
        self._passed(entry, len(events))
        return facts
