"""The service, wired in one place: journal, exchange, sequencer, feeds and sockets."""

import asyncio
import logging
import secrets
import signal
import ssl
from collections.abc import AsyncIterator, Callable, Container
from contextlib import asynccontextmanager, closing
from functools import partial
from time import monotonic

import uvloop
from websockets.frames import CloseCode
from websockets.http11 import Request, Response

from clearing.registry.access import Grant, TokenRevoked, hash_token
from clearing.registry.delegation import AuthorityChanged
from clearing.settlement.defaults import Defaults
from engine.intraday import Found
from engine.tethers import Untie
from gateway import downloads, logs, routes, watchdog
from gateway.alerts import Alerts
from gateway.clock import Clock
from gateway.connection import Connection, Download
from gateway.exchange import Stop
from gateway.fast.reader import OrderReader
from gateway.jobs import Jobs
from gateway.lobby import Lobby
from gateway.mailer import Mailer
from gateway.members import Member
from gateway.opening import opened_journal, rules_to_adopt
from gateway.outbox import Askers
from gateway.private_feed import PrivateFeed
from gateway.public_feed import PublicFeed
from gateway.pulse import Pulse
from gateway.rates import Bucket
from gateway.requests import new_token
from gateway.sequencer import Duty, Sequencer
from gateway.session import Session
from gateway.settings import TOKEN_FILE, URL_FILE, Settings
from gateway.snapshotter import Snapshotter
from gateway.storage import load_exchange, save_snapshot
from gateway.subscribers import broadcast
from gateway.tuning import tune_process
from gateway.uploads import Uploads
from gateway.web.public import PublicPages
from persistence.journal import Journal
from risk.funds import StandingSet
from wattbook.atomic import replace_atomically
from wattbook.errors import InputError
from wattbook.in_force import EDITION, AdoptEdition, RulesAdopted
from wattbook.log import Entry, Fact
from wattbook.messages.access import IssueToken
from wattbook.messages.base import OPERATORS_AND_TSO, Reply, Role
from wattbook.messages.control import Halt, Load
from wattbook.packing import Packer, contract_key
from wattbook.units import to_ns

log = logging.getLogger(__name__)

_GOODBYE_SECONDS = 2
_STOPPING = CloseCode.GOING_AWAY, "the server is stopping"


class Server:
    url: str

    def __init__(self, settings: Settings, journal: Journal, clock: Clock | None = None) -> None:
        self.settings = settings
        self.guards = settings.guards
        self.journal = journal
        self.connections: set[Connection] = set()
        self.websockets: set[Connection] = set()
        self.participants_sockets: set[Connection] = set()
        # One that has ended stays until its socket has closed and its requests are done.
        self.sessions: dict[str, Session] = {}
        self.pulse = Pulse()
        self.client_log = logs.Throttled()
        self._members: dict[tuple[str, int], Member] = {}
        self._is_stopping = False
        self.snapshots = settings.store.snapshots()
        self.snapshots.remove_unfinished()
        self.exchange = exchange = load_exchange(journal, self.snapshots)
        clock = clock or Clock(None if settings.clock is None else to_ns(settings.clock))
        self.sequencer = Sequencer(exchange, journal, clock)
        self.sequencer.is_leader = not settings.standby
        self.lobby = Lobby(self.guards, self.sequencer.turns, self.tripped)
        self.packer = Packer(self._contract_key)
        self.reader = OrderReader(self._contract_key, self.guards.frame_messages)
        self.private_feed = PrivateFeed(exchange.in_force, self.sequencer.turns)
        self.public_feed = PublicFeed(exchange, self.sequencer.turns)
        self.snapshotter = Snapshotter(self.sequencer, settings.store, settings.snapshot_events)
        tell_tso = partial(self.tell_roles, {"tso"})
        self.jobs = Jobs(self.sequencer, settings, self.public_feed.announce, tell_tso)
        self.downloads = downloads.Downloads(self.sequencer, settings.store)
        self.public_pages = PublicPages(self.sequencer, settings.store)
        self.uploads = Uploads()
        feeds = self.private_feed, self.public_feed
        self.duties: list[Duty] = [
            *self.jobs.chores,
            Mailer(self.sequencer, settings, self.public_feed.announce),
        ]
        self.alerts = Alerts(self.sequencer, partial(self.tell_roles, OPERATORS_AND_TSO))
        self.sequencer.audiences += [*feeds, *self.duties, self.alerts, self.snapshotter, self]
        self._add_gauges()

    def _contract_key(self, name: str) -> int:
        return contract_key(self.exchange.in_force.calendar, name)

    def _add_gauges(self) -> None:
        gauge, exchange = self.sequencer.metrics.gauge, self.exchange
        gauge("open_orders", "Active or not.", lambda: exchange.engine.core.order_pool.used)
        gauge("open_contracts", "Single periods.", lambda: len(exchange.intraday.state.listed))
        gauge("connections", "Open websockets.", lambda: len(self.websockets))
        gauge("sessions", "Logged in.", lambda: self.load().sessions)
        gauge("leader", "1 on the leader, 0 on a standby.", lambda: self.sequencer.is_leader)
        gauge("durable_entry", "The last durable entry.", lambda: self.sequencer.durable_number)
        gauge("longest_turn_seconds", "Of the loop, in the last minute.", self.pulse.longest_turn)
        gauge("jobs_failing", "More than once in a row.", lambda: len(self.jobs.failing()))
        gauge("jobs_waiting", "For data that is missing.", lambda: len(self.jobs.waiting()))
        gauge("days_overdue", "Delivery days past a deadline.", self.jobs.days_overdue)
        gauge("debtors", "In default.", lambda: len(exchange.segment(Defaults).state.arrears))
        gauge("clock_in_doubt", "1 until confirmed.", lambda: self.sequencer.is_clock_in_doubt)

    def _logged_in(self) -> list[Session]:
        return [each for each in self.sessions.values() if each.token and not each.has_ended]

    def load(self) -> Load:
        logged_in = len(self._logged_in())
        return self.sequencer.metrics.load(self.exchange.engine.core.order_pool.used, logged_in)

    @property
    def site(self) -> str:
        """The address of the screens."""
        return self.url.replace("ws", "http", 1).removesuffix("ws")

    def tell_roles(self, roles: Container[Role], message: Reply) -> None:
        sessions = self._logged_in()
        broadcast((s.outbox for s in sessions if s.token and s.token.role in roles), message)

    def member_of(self, participant: int | None, token_id: int) -> Member:
        """It outlives sessions, so that logging in again gains nothing."""
        key = ("token", token_id) if participant is None else ("participant", participant)
        if key not in self._members:
            bucket = Bucket(self.guards.rate, self.guards.burst)
            self._members[key] = Member(self.sequencer, participant, bucket)
        return self._members[key]

    def forget_finished(self, member: Member) -> None:
        for session in [each for each in member.sessions if each.has_ended and each.is_finished]:
            member.sessions.remove(session)
            del self.sessions[session.id]

    def tripped(self, guard: str, address: str | None, session: str | None = None) -> None:
        self.sequencer.metrics.trips[guard] += 1
        self.client_log.event(
            "guard", logging.WARNING, guard=guard, address=address, session=session
        )

    def open_session(self, connection: Connection) -> Session:
        session = Session(self, connection)
        self.sessions[session.id] = session
        if self._is_stopping:
            session.end(*_STOPPING)
        return session

    def respond(self, request: Request, connection: Connection) -> Response | Download | None:
        return routes.respond(self, request, connection)

    def health(self) -> str:
        if self._is_stopping or self.sequencer.failure.done():
            return "stopping"
        lease_seconds = self.settings.lease_seconds
        if self.pulse.longest_turn(within_seconds=lease_seconds) > lease_seconds:
            return "stalled"
        if not self.sequencer.is_leader:
            return "standby"
        is_writing = self.sequencer.is_sure and self.sequencer.commit_seconds < lease_seconds
        if not is_writing:
            return "waiting for the journal"
        if self.sequencer.is_clock_in_doubt:
            return f"held: {self.sequencer.timekeeper.advice(self.exchange.time_ns)}"
        failing = self.jobs.failing()
        return f"degraded: these jobs keep failing: {', '.join(failing)}" if failing else "ok"

    def tell(self, entry: Entry, facts: list[Fact], askers: Askers) -> None:
        for fact in facts:
            if isinstance(fact, RulesAdopted):
                self.packer.forget_contracts()
                self.reader.forget_contracts()
            elif isinstance(fact, TokenRevoked | AuthorityChanged):
                for session in list(self.sessions.values()):
                    session.end_if_revoked()
        if facts and any(isinstance(fact, StandingSet) and fact.bars for fact in facts):
            for session in self.sessions.values():
                session.end_if_barred_agent()

    def round_off(self) -> None:
        pass

    async def prepare(self) -> None:
        """Found the market on a first start, and bring it up to the present."""
        settings, sequencer = self.settings, self.sequencer
        if self.exchange.in_force.state.given is None:
            sequencer.instruct(Found(secrets.token_hex(16)))
        # What was missed while the market was down is decided by this release's rules.
        if self.exchange.in_force.state.edition < EDITION:
            sequencer.instruct_first(AdoptEdition(EDITION))
        if sequencer.is_clock_in_doubt:
            self.alerts.log_doubt()
        if adoption := rules_to_adopt(self.exchange, settings.rules):
            sequencer.instruct(adoption)
        # A crash ended every session without a word.
        for actor in list(self.exchange.tethers.state.tethers):
            sequencer.instruct(Untie(actor))
        if settings.new_operator_token or not self.exchange.access.operators():
            # The file comes first: a crash in between leaves no token that nobody holds.
            token = new_token()
            with replace_atomically(settings.data / TOKEN_FILE, 0o600) as file:
                file.write(f"{token}\n".encode())
            sequencer.instruct(Grant(IssueToken("operator"), hash_token(token)))
        if settings.hold:
            # A `resume` that was scheduled for the time of the outage must not lift this.
            await sequencer.work_off()
            sequencer.instruct(Halt(reason="the server was started with --hold"))
        for session in self.sessions.values():
            session.allow_orders()
        await sequencer.work_off()

    async def follow(self, is_enough: Callable[[], bool] = lambda: False) -> None:
        """As a standby, until it has followed enough, or else has taken over."""
        from gateway.standby import Standby
        from persistence.postgres import PostgresJournal

        assert isinstance(self.journal, PostgresJournal)
        await Standby(self.sequencer, self.journal).follow(is_enough)

    async def lead(self) -> None:
        try:
            if not self.sequencer.is_leader:
                await self.follow()
                await self.prepare()
            self.sequencer.keep_time()
            await asyncio.gather(*(duty.run() for duty in self.duties))
        except Exception as error:
            self.sequencer.fail(error)

    async def bind(self) -> asyncio.Server:
        settings, tls = self.settings, _tls_context(self.settings)
        watchdog.raise_file_limit(self.guards)
        try:
            listener = await asyncio.get_running_loop().create_server(
                lambda: Connection(self),
                settings.host,
                settings.port,
                ssl=tls,
                backlog=1024,
                ssl_handshake_timeout=self.guards.login_seconds if tls else None,
            )
        except OSError as error:
            raise InputError(f"cannot listen on {settings.host}:{settings.port}: {error}") from None
        host, port = listener.sockets[0].getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, settings.host)
        self.url = f"{'wss' if tls else 'ws'}://{f'[{host}]' if ':' in host else host}:{port}/ws"
        with replace_atomically(settings.data / URL_FILE) as file:
            file.write(f"{self.url}\n".encode())
        return listener

    async def stop(self) -> None:
        """Answer all that was taken in, say goodbye, and leave a snapshot for a quick start."""
        self._is_stopping = True
        for session in list(self.sessions.values()):
            session.end(*_STOPPING)
            session.untie()
        await self.sequencer.work_off()
        save_snapshot(self.exchange, self.journal, self.snapshots)
        if self.sequencer.is_leader:
            self.sequencer.instruct(Stop())
            await self.sequencer.durable()
        for _ in range(100 * _GOODBYE_SECONDS):
            if self.connections:
                await asyncio.sleep(0.01)


def _tls_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_certificate is None:
        if settings.tls_key is not None:
            raise InputError("--tls-key needs --tls-cert")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(settings.tls_certificate, settings.tls_key, password=lambda: "")
    except OSError as error:
        raise InputError(
            f"cannot use {settings.tls_certificate} and its key (PEM, not encrypted): {error}"
        ) from None
    return context


@asynccontextmanager
async def running(
    settings: Settings, journal: Journal | None = None, clock: Clock | None = None
) -> AsyncIterator[Server]:
    """A server that runs for the length of the block. The simulator brings its own parts."""
    with closing(journal) if journal else opened_journal(settings) as journal:
        began = monotonic()
        server = Server(settings, journal, clock)
        recovered, seconds = server.exchange.last_number, round(monotonic() - began, 3)
        if settings.standby:
            await server.follow(lambda: server.exchange.in_force.state.rules is not None)
        if server.sequencer.is_leader:
            await server.prepare()
        listener = await server.bind()
        # Not earlier: a start that fails says one thing only.
        logs.event("recovery", entry=recovered, seconds=seconds)
        logs.event("start", url=server.url, data=settings.data)
        server.pulse.start()
        journal.follow_progress(server.pulse.silent_seconds)
        duties = watchdog.watch(server), server.snapshotter.run(), server.lead()
        tasks = [asyncio.create_task(duty) for duty in duties]
        try:
            yield server
        finally:
            listener.close()
            server.pulse.stop()
            for task in tasks:
                task.cancel()
            server.sequencer.stop_keeping_time()
            try:
                await server.stop()
                logs.event("stop", entry=server.sequencer.durable_number)
            finally:
                for connection in list(server.connections):
                    connection.abort()


def serve(settings: Settings, ready: Callable[[Server], None]) -> None:
    """Run until SIGTERM or SIGINT, or until the journal fails, which raises."""

    async def until_stopped() -> None:
        loop = asyncio.get_running_loop()
        asked = asyncio.Event()
        for signal_number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(signal_number, asked.set)
        async with running(settings) as server:
            tune_process()
            ready(server)
            server.sequencer.failure.add_done_callback(lambda _: asked.set())
            await asked.wait()

    uvloop.run(until_stopped())
