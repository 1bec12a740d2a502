"""The one writer: it stamps all input, runs the exchange, and commits before anything leaves."""

import asyncio
import logging
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Protocol, TypeAlias

from gateway.batch import Batch, Sender
from gateway.clock import Clock
from gateway.exchange import BrokenStateError, Exchange, Outcome
from gateway.metrics import Metrics
from gateway.outbox import Askers, Outbox, Outgoing
from gateway.timekeeper import Timekeeper
from gateway.turns import Job, Lane, Turns, Wait
from persistence.journal import Journal
from wattbook.errors import RefusedError
from wattbook.layout import Buffer
from wattbook.log import SYSTEM, Entry, Fact, Tagged
from wattbook.messages.base import Reply, Request, RequestId
from wattbook.messages.orders import MassCancel
from wattbook.messages.recalls import DecideRecall
from wattbook.paging import Rows
from wattbook.records import Command, Event
from wattbook.segments import Stamp
from wattbook.units import SECOND_NS

log = logging.getLogger(__name__)

# A batch ends with the step that brings its work to this: orders visited and events written.
BATCH_WORK = 16_384
# With this much waiting for the journal, in turn: patient work pauses, then bulk, then all reading.
_BUSY_BYTES, CONGESTED_BYTES, SWAMPED_BYTES = 1 << 20, 4 << 20, 16 << 20
_BUSY_SECONDS = 0.02
_BATCH_BYTES = 8_192 * Command.size
_WORTH_A_BATCH_BYTES = 256 * Command.size


@dataclass
class Swept:
    """What the later slices of a sweep did."""

    events: int = 0
    work: int = 0


Sweeping: TypeAlias = Generator[Wait, None, Swept]


class Audience(Protocol):
    """Something that tells sessions of what the exchange decides."""

    def tell(self, entry: Entry, facts: list[Fact], askers: Askers) -> None: ...

    def round_off(self) -> None:
        """A commit is about to begin: say whatever has been saved up."""


class Duty(Audience, Protocol):
    """Work that the log calls for, and that is done beside the matching loop."""

    async def run(self) -> None: ...


def _needs_the_time(instruction: Tagged, participant: int | None) -> bool:
    """Could it get past a deadline, if the market's time were behind the true one?"""
    if participant is None:
        return isinstance(instruction, DecideRecall)
    return isinstance(instruction, Request) and not isinstance(instruction, MassCancel)


class Sequencer:
    def __init__(self, exchange: Exchange, journal: Journal, clock: Clock) -> None:
        self.is_leader = True  # a standby decides nothing
        self.exchange = exchange
        self.clock = clock
        self.timekeeper = Timekeeper(clock)
        self.audiences: list[Audience] = []
        self.durable_number = exchange.last_number
        self.metrics = Metrics()
        self.turns = Turns(self.wake, clock.stopwatch)
        self._journal = journal
        self._loop = asyncio.get_running_loop()
        self.failure: asyncio.Future[BaseException] = self._loop.create_future()
        # Commands that have arrived in this turn of the loop.
        self._batch = Batch()
        # The exchange's own work takes turns as a member's does.
        self._house = Lane(self.turns)
        self._sweeps: dict[int, Swept] = {}
        # What has been decided since the last commit began.
        self._entries: list[Entry] = []
        self._entry_bytes = 0
        self._filled: list[Outbox] = []
        self._callbacks: list[Callable[[], object]] = []
        self._is_committing = self._turn_is_scheduled = False
        self._commit_began = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def new_outbox(
        self, deliver: Callable[[list[Outgoing]], None], lane: Lane | None = None
    ) -> Outbox:
        return Outbox(deliver, self._filled, lane or Lane(self.turns))

    @property
    def is_congested(self) -> bool:
        return self._entry_bytes > CONGESTED_BYTES

    @property
    def is_swamped(self) -> bool:
        return self._entry_bytes > SWAMPED_BYTES

    @property
    def commit_seconds(self) -> float:
        """How long the commit in progress has taken so far."""
        return monotonic() - self._commit_began if self._is_committing else 0

    def now_ns(self) -> int:
        """Market time stands still rather than follow a clock that jumps back, or is in doubt."""
        exchange, doubted_ns = self.exchange, self.exchange.outages.state.doubted_ns
        if not self.is_leader:
            return max(0 if doubted_ns else self.clock.now_ns(), exchange.time_ns)
        if news := self.timekeeper.look(exchange.time_ns, doubted_ns):
            self.instruct_first(news)
        return max(self.timekeeper.trusted_ns, exchange.time_ns)

    @property
    def is_clock_in_doubt(self) -> bool:
        return self.exchange.outages.state.doubted_ns is not None

    def instruct_first(self, instruction: Tagged) -> None:
        """At the time of the last entry, and so ahead of all that has fallen due since."""
        self._carry_out(instruction, Stamp(self.exchange.time_ns, SYSTEM))

    def submit(
        self, commands: Buffer, sender: Sender, request_ids: Mapping[int, RequestId]
    ) -> bool:
        """Add order commands to the batch, if it has room. `request_ids` are by position."""
        waiting_bytes = len(self._batch.commands)
        if waiting_bytes and waiting_bytes + len(commands) > _BATCH_BYTES:
            return False
        self._batch.add(commands, sender, request_ids)
        self.wake()
        return True

    def catch_up(self, urgent_only: bool = False) -> int:
        """Do what has fallen due and run the batch. Returns the market time."""
        now_ns = self.now_ns()
        try:
            if self.is_leader and self.exchange.next_due_ns() <= now_ns:
                self._do_what_is_due(now_ns, urgent_only)
            if self._batch.commands:
                self._run_batch(now_ns)
        except Exception as error:
            self.fail(error)
        return now_ns

    def _do_what_is_due(self, now_ns: int, urgent_only: bool) -> None:
        """All that must precede an order at this time, and a turn's share of the rest."""
        house, stopwatch, steps = self._house, self.turns.stopwatch, self.exchange.advance(now_ns)
        while house.has_share and not urgent_only and self._entry_bytes <= _BUSY_BYTES:
            began = stopwatch()
            if (outcome := next(steps, None)) is None:
                return
            self._record_step(outcome)
            house.spend(stopwatch() - began)
        for outcome in self.exchange.advance(now_ns, urgent_only=True):
            self._record_step(outcome)
        self.wake()

    def _run_batch(self, now_ns: int) -> None:
        batch, self._batch, engine = self._batch, Batch(), self.exchange.engine
        entry = self.exchange.trade(batch.commands, now_ns, BATCH_WORK)
        if bills := engine.bills:
            batch.charge(bills)
        if len(entry.commands) < len(batch.commands):
            batch.put_back_from(len(entry.commands) // Command.size)
        self._record(entry, [], batch.askers)

    def _record_step(self, outcome: Outcome) -> None:
        if outcome.sweep_id is not None and (swept := self._sweeps.get(outcome.sweep_id)):
            swept.events += len(outcome.entry.events) // Event.size
            swept.work += outcome.work
        self._record(outcome.entry, outcome.facts, {})

    def advance_to(self, time_ns: int, is_busy: Callable[[], bool]) -> Job:
        """Do what falls due up to a later time, a step to a slice. Time waits while `is_busy`."""
        while (must_wait := is_busy()) or self.exchange.next_due_ns() <= time_ns:
            if must_wait:
                yield partial(self._loop.call_later, _BUSY_SECONDS)
                continue
            try:
                self._record_step(next(self.exchange.advance(time_ns)))
            except Exception as error:
                self.fail(error)
                raise
            self.wake()
            yield self.after_commit if self._entry_bytes > _BUSY_BYTES else None

    async def work_off(self) -> None:
        """Until all that is due by now is done and durable."""
        now_ns = self.now_ns()
        await self.durable()
        while self.is_leader and self.exchange.next_due_ns() <= now_ns:
            await self.durable()

    def see_through(self, outcome: Outcome) -> Sweeping:
        """A job that ends with the sweep which that instruction has just begun, if any."""
        if outcome.sweep_id is not None:
            self._sweeps[outcome.sweep_id] = Swept()
        return self._until_swept(outcome.sweep_id)

    def _until_swept(self, sweep_id: int | None) -> Sweeping:
        if sweep_id is None:
            return Swept()
        while self.exchange.sweeps.is_pending(sweep_id):
            yield self.after_commit
        return self._sweeps.pop(sweep_id)

    def instruct(
        self, instruction: Tagged, actor: int = SYSTEM, participant: int | None = None
    ) -> Outcome:
        stamp = Stamp(self.catch_up(), actor, participant)
        if self.is_clock_in_doubt and _needs_the_time(instruction, participant):
            problem = "the market is held until its operator confirms the server's clock"
            raise RefusedError("clock_unconfirmed", problem)
        return self._carry_out(instruction, stamp)

    def _carry_out(self, instruction: Tagged, stamp: Stamp) -> Outcome:
        try:
            outcome = self.exchange.instruct(instruction, stamp)
        except BrokenStateError as error:
            self.fail(error)
            raise
        self._record(outcome.entry, outcome.facts, {})
        self.wake()
        return outcome

    def follow(self, entries: list[Entry]) -> None:
        """As a standby, take in entries that are durable already."""
        for entry in entries:
            facts = self.exchange.follow(entry)
            for audience in self.audiences:
                audience.tell(entry, facts, {})
        self.durable_number = self.exchange.last_number
        self.wake()

    @property
    def is_sure(self) -> bool:
        """A leader whose lease has lapsed may have been replaced, and must not speak."""
        return not self.is_leader or self._journal.holds_lease()

    def answer(self, query: Tagged, actor: int, participant: int | None) -> Reply | Rows:
        return self.exchange.begin_answer(query, Stamp(self.catch_up(), actor, participant))

    def _record(self, entry: Entry, facts: list[Fact], askers: Askers) -> None:
        self._entries.append(entry)
        self._entry_bytes += entry.size
        for audience in self.audiences:
            audience.tell(entry, facts, askers)

    def after_commit(self, callback: Callable[[], object]) -> None:
        """Call back once all that has been decided so far is durable and has been sent."""
        self._callbacks.append(callback)
        self.wake()

    async def durable(self) -> None:
        committed = self._loop.create_future()
        self.after_commit(partial(committed.set_result, None))
        await asyncio.wait([committed, self.failure], return_when=asyncio.FIRST_COMPLETED)
        if self.failure.done():
            raise self.failure.result()

    def wake(self) -> None:
        """Have the loop finish its turn with one batch and one commit for all that arrived."""
        if not (self._turn_is_scheduled or self._loop.is_closed()):
            self._turn_is_scheduled = True
            self._loop.call_soon(self._finish_turn)

    def keep_time(self) -> None:
        """Wake for whatever falls due, from now on. A second at most: the clock may be reset."""
        wait_ns = min(max(self.exchange.next_due_ns() - self.now_ns(), 0), SECOND_NS)
        self._timer = self._loop.call_later(wait_ns / SECOND_NS + 0.001, self.keep_time)
        self.wake()

    def stop_keeping_time(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _finish_turn(self) -> None:
        self._turn_is_scheduled = False
        self.turns.take_turn()
        # No reply can leave before the commit in progress ends, so a few commands wait for more.
        if not self._is_committing or len(self._batch.commands) >= _WORTH_A_BATCH_BYTES:
            self.catch_up()
        if not self._is_committing:
            self._begin_commit()

    def _begin_commit(self) -> None:
        if self.failure.done():
            return
        for audience in self.audiences:
            audience.round_off()
        held: list[Callable[[], object]] = [
            partial(box.deliver, box.take()) for box in self._filled
        ]
        held += self._callbacks
        self._filled.clear()
        entries, size = self._entries, self._entry_bytes
        self._entries, self._entry_bytes, self._callbacks = [], 0, []
        if entries or not self.is_sure:
            self._is_committing, self._commit_began = True, monotonic()
            self._journal.commit(entries, partial(self._committed, entries, size, held))
        else:
            self._release(held)

    def _committed(
        self,
        entries: list[Entry],
        size: int,
        held: list[Callable[[], object]],
        error: BaseException | None,
    ) -> None:
        if error is not None:
            self.fail(error)
            return
        if not self.is_sure:
            self._journal.commit([], partial(self._committed, entries, size, held))
            return
        seconds = self.commit_seconds
        self.durable_number += len(entries)
        self._is_committing = False
        # The disk starts on the next commit while the replies to this one go out.
        self.catch_up(urgent_only=True)
        if self._entries:
            self._begin_commit()
        elif self._filled or self._callbacks:
            self.wake()
        self._release(held)
        self.metrics.committed(entries, size, seconds)

    def _release(self, held: list[Callable[[], object]]) -> None:
        for release in held:
            try:
                release()
            except Exception:
                log.exception("a delivery failed")

    def fail(self, error: BaseException) -> None:
        """Memory may now be ahead of the log, so nothing more may be committed or said."""
        if not self.failure.done():
            self.failure.set_result(error)
