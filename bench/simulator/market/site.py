"""The real server and its real jobs, on a simulated clock and disk, and without sockets."""

import asyncio
import json
from collections.abc import Callable
from dataclasses import replace
from random import Random
from typing import Any, TypeAlias

import msgspec

from bench.simulator.audit.log import Written
from bench.simulator.disk import FaultyDisk
from clearing.registry.access import Admit, Grant
from gateway.chores import Chore
from gateway.clock import Clock
from gateway.outbox import Askers
from gateway.server import Server
from gateway.settings import Settings
from gateway.storage import save_snapshot
from persistence.folder import FolderJournal
from wattbook.errors import InputError, RefusedError
from wattbook.log import Entry, Fact, Tagged, encode
from wattbook.messages import REQUESTS, type_name
from wattbook.messages.access import AddParticipant, IssueToken
from wattbook.messages.base import Query, Reply, RequestId
from wattbook.messages.control import ConfirmClock
from wattbook.messages.days import CallOffJob, ListJobs, RetryJob
from wattbook.paging import Rows
from wattbook.units import NEVER

Message: TypeAlias = dict[str, Any]
OPERATOR = 1  # its token's id
_KINDS = {type_name(kind): kind for kind in REQUESTS}
# Of the loop's own time: enough for a round of commits and jobs.
_SETTLING_SECONDS = 0.1
_SEGMENT_BYTES = 30_000


class SiteClock(Clock):
    stopwatch = staticmethod(lambda: 0.0)
    longest_silence_ns = NEVER  # time is skipped here, while the server is taken to be running

    def __init__(self, true_ns: int) -> None:
        super().__init__()
        self.true_ns = true_ns
        self.error_ns = 0  # by which the wall clock is wrong
        self.asleep_ns = 0  # that the steady clock has not counted

    def now_ns(self) -> int:
        return self.true_ns + self.error_ns

    def steady_ns(self) -> int:
        return self.true_ns - self.asleep_ns


class _Sender:
    """Orders come one at a time here, so none is ever put back."""

    def __init__(self, server: Server, participant: int | None) -> None:
        self.participant = participant
        self.outbox = server.sequencer.new_outbox(lambda _: None)

    def put_back(self, commands: bytes, request_ids: dict[int, RequestId]) -> None:
        raise AssertionError("a single order was put back")

    def charge(self, work: int) -> None:
        pass


class Site:
    server: Server

    def __init__(self, settings: Settings, start_ns: int, random: Random) -> None:
        self.settings, self.clock = settings, SiteClock(start_ns)
        self.written: list[Written] = []  # since the auditor last took them
        self.worker_delay_ns = 0
        self.broken_until_ns: dict[str, int] = {}  # by the name of a worker's function
        self._disk = FaultyDisk(settings.data / "journal", random, lambda: None)
        self._tasks: list[asyncio.Task[None]] = []
        self._slow_workers: list[tuple[int, asyncio.Event]] = []

    async def start(self, hold: bool = False) -> None:
        self._disk.is_dead = False
        self._journal = FolderJournal(self.settings.data, _SEGMENT_BYTES, self._disk)
        self.server = server = Server(replace(self.settings, hold=hold), self._journal, self.clock)
        self.written = [each for each in self.written if each.number <= server.exchange.last_number]
        server.sequencer.audiences.append(self)
        await server.prepare()
        for chore in server.jobs.chores:
            chore.in_worker = self._work
        self._tasks = [asyncio.create_task(Chore.run(chore)) for chore in server.jobs.chores]
        await self.settle()

    async def stop(self, is_crash: bool) -> None:
        """A crash loses what was not durable. A clean stop leaves a snapshot."""
        for task in self._tasks:
            task.cancel()
        self._slow_workers.clear()
        if not is_crash:
            await self.server.sequencer.work_off()
            save_snapshot(self.server.exchange, self._journal, self.server.snapshots)
        self._disk.is_dead = True
        await asyncio.sleep(_SETTLING_SECONDS)
        self._journal.close()
        self._disk.lose_power()

    def tell(self, entry: Entry, facts: list[Fact], askers: Askers) -> None:
        parts = entry.instruction, entry.facts, entry.events
        self.written.append(Written(entry.number, self.clock.true_ns, entry.time_ns, *parts))

    def round_off(self) -> None:
        pass

    async def _work(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self.clock.true_ns < self.broken_until_ns.get(function.__name__, 0):
            raise OSError("this worker is broken on purpose")
        result = function(*arguments)
        if self.worker_delay_ns:
            is_done = asyncio.Event()
            self._slow_workers.append((self.clock.true_ns + self.worker_delay_ns, is_done))
            await is_done.wait()
        return result

    async def settle(self) -> None:
        """Until all that can be done at this time is done, and durable."""
        sequencer, number = self.server.sequencer, -1
        while number != sequencer.exchange.last_number:
            number = sequencer.exchange.last_number
            await sequencer.durable()
            await asyncio.sleep(3 * _SETTLING_SECONDS)
        for task in self._tasks:
            if task.done():
                task.result()

    async def live_until(self, end_ns: int) -> None:
        clock, sequencer, chores = self.clock, self.server.sequencer, self.server.jobs.chores
        while clock.true_ns < end_ns:
            due_ns = NEVER if sequencer.is_clock_in_doubt else sequencer.exchange.next_due_ns()
            next_ns = min(end_ns, due_ns, *(done_ns for done_ns, _ in self._slow_workers))
            clock.true_ns = max(clock.true_ns, next_ns)
            sequencer.catch_up()
            for done_ns, is_done in self._slow_workers:
                if done_ns <= clock.true_ns:
                    is_done.set()
            self._slow_workers = [each for each in self._slow_workers if not each[1].is_set()]
            for chore in chores:
                for failure in chore.failures.values():
                    failure.retry_at = 0
                    chore.wake()
            if sequencer.failure.done() or any(chore.jobs() for chore in chores):
                await self.settle()

    async def freeze_until(self, end_ns: int) -> None:
        """The process is stopped and goes on, with both clocks running."""
        self.clock.true_ns, self.clock.longest_silence_ns = end_ns, Clock.longest_silence_ns
        self.server.sequencer.catch_up()
        self.clock.longest_silence_ns = NEVER
        await self.settle()

    def send(
        self, message: Message, token_id: int = OPERATOR, acting_for: str | None = None
    ) -> Any:
        """The reply as plain data. A refusal is a reply too, and an order's is None."""
        request = msgspec.convert(message, _KINDS[message["type"]], strict=False)
        exchange = self.server.exchange
        try:
            token = exchange.access.token(token_id)
            if token.revoked:
                raise RefusedError("invalid_token", "it has been revoked")
            self.server.sequencer.catch_up()
            participant = exchange.delegation.principal(token, acting_for)
            reply = self._carry_out(request, token_id, participant)
        except RefusedError as error:
            return {"type": "error", "code": error.code}
        except InputError:
            return {"type": "error", "code": "invalid_message"}
        return json.loads(encode(reply), parse_float=str)

    def _carry_out(self, request: Tagged, actor: int, participant: int | None) -> Reply | None:
        server, sequencer = self.server, self.server.sequencer
        if pack := server.packer.by_type.get(type(request)):
            sequencer.submit(
                pack(request, participant or 0, actor), _Sender(server, participant), {}
            )
            sequencer.catch_up()
            return None
        instructions = [request]
        match request:
            case ListJobs():
                return server.jobs.listing()
            case Query():
                answer = sequencer.answer(request, actor, participant)
                return answer.collect() if isinstance(answer, Rows) else answer
            case RetryJob() | CallOffJob():
                instructions = server.jobs.steer(request)
            case ConfirmClock():
                sequencer.timekeeper.confirm()
            case AddParticipant():
                instructions = [Admit(request, f"hash {sequencer.exchange.last_number}")]
            case IssueToken():
                instructions = [Grant(request, f"hash {sequencer.exchange.last_number}")]
        outcomes = [sequencer.instruct(each, actor, participant) for each in instructions]
        return outcomes[-1].reply if outcomes else None
