"""One client's conversation: who it is, what it may send, and where each message goes."""

import logging
import secrets
from collections.abc import Callable
from math import inf
from time import thread_time
from typing import TYPE_CHECKING, Any

import msgspec
from websockets.frames import CloseCode

from clearing.registry.access import Admit, Grant, Token, hash_token
from engine.tethers import Tie, Untie
from gateway import logs
from gateway.binary_frames import count_records, stamped_commands
from gateway.connection import Connection
from gateway.decoding import GUARD_OF, decode_frame, depth_of
from gateway.delivery import Delivery
from gateway.private_feed import missed_events
from gateway.rates import BAD_MESSAGE_UNITS, BYTES_PER_UNIT, Bucket, refusal
from wattbook.calendar import checked_day
from wattbook.errors import InputError, RefusedError
from wattbook.log import Tagged, encode
from wattbook.messages import type_name
from wattbook.messages.access import (
    AddParticipant,
    Authorise,
    IssueToken,
    ListAuthorisations,
    ParticipantAdded,
    RevokeAuthorisation,
    TokenIssued,
)
from wattbook.messages.auction import ReadAuctionOrders
from wattbook.messages.base import Error, Ok, Query, Reply, Request
from wattbook.messages.control import ChangeRules, GetLoad, SetClock
from wattbook.messages.market_data import Subscribe, Unsubscribe
from wattbook.messages.orders import MassQuote, NewBasket, NewOrder
from wattbook.messages.session import LoggedIn, Login
from wattbook.records import Command
from wattbook.units import to_ns

if TYPE_CHECKING:
    from gateway.server import Server

log = logging.getLogger(__name__)

_GROUPS = (NewBasket, MassQuote)
_NOT_DELEGATED = (Authorise, RevokeAuthorisation, ListAuthorisations)


def new_token() -> str:
    return "wb_" + secrets.token_urlsafe(32)


def _not_leader() -> RefusedError:
    problem = "this server is a standby: it answers queries, and takes nothing else"
    return RefusedError("not_leader", problem, retry_after=0.1)


def _as_message(error: InputError | RefusedError) -> Error:
    if isinstance(error, InputError):
        return Error("invalid_message", str(error))
    return Error(error.code, error.message, error.rule, error.retry_after)


class Session:
    def __init__(self, server: "Server", connection: Connection) -> None:
        self.id = secrets.token_hex(8)
        self.token: Token | None = None
        self.participant: int | None = None
        self.actor = 0
        self._guards = guards = server.guards
        self._delivery = Delivery(connection, guards.unsent_bytes)
        self.outbox = server.sequencer.new_outbox(self._delivery.deliver)
        self._delivery.outbox = self.outbox
        self._bucket = Bucket(guards.rate_before_login, guards.rate_before_login)
        self._failed_logins = 0
        self._server = server
        self._connection = connection
        self._sequencer = server.sequencer
        self._exchange = server.sequencer.exchange
        self._has_ended = False
        # Empty until a trader logs in to the leader, so that a look-up here checks the role.
        self._packers: dict[type, Callable[[Any, int, int], bytes]] = {}
        self._handlers: dict[type, Callable[[Any], Reply | None]] = {
            Login: self._try_login,
            **dict.fromkeys(_GROUPS, self._submit_group),
            ChangeRules: self._change_rules,
            Subscribe: self._subscribe,
            Unsubscribe: self._unsubscribe,
            AddParticipant: lambda request: self._issue(Admit, request),
            IssueToken: lambda request: self._issue(Grant, request),
            SetClock: self._set_clock,
            GetLoad: lambda _: server.load(),
            ReadAuctionOrders: self._read_orders,
        }

    def text_received(self, frame: bytes) -> None:
        units = len(frame) // BYTES_PER_UNIT
        if not (self._packers and self._took_plain_orders(frame, units)):
            self._take_messages(decode_frame(frame, self._guards), units)
        self._frame_done()

    def _took_plain_orders(self, frame: bytes, units: int) -> bool:
        reader = self._server.reader
        commands = reader.read(frame, self.participant or 0, self.actor)
        if commands is None or self._has_ended:
            return False
        wanted = max(len(commands) // Command.size, units)
        if (taken := self._bucket.take(wanted)) < wanted:
            # The general way answers each order that is over the rate.
            self._bucket.level += taken
            return False
        self._sequencer.submit(commands, self.outbox, reader.request_ids())
        return True

    def _take_messages(self, requests: list[Request | Error], units: int) -> None:
        # What follows a login in its frame is charged to whoever logged in.
        while self.token is None and len(requests) > 1 and self._bucket.level >= 1:
            self._admit([requests.pop(0)], 0)
        self._admit(requests, units)

    def binary_received(self, frame: bytes) -> None:
        if self._has_ended:
            return
        try:
            self._submit_records(frame)
        except (InputError, RefusedError) as error:
            self._sequencer.catch_up()
            self._connection.rest(1 + len(frame) // BYTES_PER_UNIT)
            self._reply(_as_message(error))
        self._frame_done()

    def _submit_records(self, frame: bytes) -> None:
        self._check_role(NewOrder)
        assert self.participant is not None
        count, bucket = count_records(frame, self._guards.frame_messages), self._bucket
        if not bucket.take_all(count):
            self._tripped("rate")
            raise bucket.refusal(count)
        commands = stamped_commands(self._exchange.engine, frame, self.participant, self.actor)
        self._sequencer.submit(commands, self.outbox, {})

    def _frame_done(self) -> None:
        sequencer = self._sequencer
        sequencer.wake()
        if sequencer.is_congested:
            sequencer.after_commit(self._connection.hold_input())

    def _admit(self, requests: list[Request | Error], least_units: int) -> None:
        """Carry out as many requests as the rate allows, and refuse the rest."""
        bucket, count = self._bucket, len(requests)
        admitted = bucket.take(count)
        most_left = bucket.level + admitted - least_units
        self._carry_out(requests if admitted == count else requests[:admitted])
        if admitted and bucket.level > most_left:
            bucket.level = most_left
        if admitted < count and not self._has_ended:
            self._refuse(requests[admitted:])
            self._connection.rest(least_units)

    def _refuse(self, requests: list[Request | Error]) -> None:
        self._sequencer.catch_up()
        for units, request in enumerate(requests, 1):
            self.outbox.put(refusal(request, self._bucket, units))
        self._sequencer.metrics.errors["rate_limited"] += len(requests)
        self._connection.rest(len(requests))
        self._tripped("rate")

    def _tripped(self, guard: str) -> None:
        self._server.tripped(guard, self._connection.address, self.id)

    def _carry_out(self, requests: list[Request | Error]) -> None:
        sequencer = self._sequencer
        for request in requests:
            if self._has_ended:
                break
            try:
                if pack := self._packers.get(type(request)):
                    self._submit(pack(request, self.participant or 0, self.actor), request)
                    continue
                if self._bucket.level < 0:
                    self._refuse([request])
                    continue
                reply = request if isinstance(request, Error) else self._handle(request)
            except (InputError, RefusedError) as error:
                reply = _as_message(error)
            except Exception:
                log.exception("%s failed", type_name(type(request)))
                reply = Error("internal_error", "the server failed; its operator has the details")
            if reply is not None:
                # Replies keep the order of their requests.
                sequencer.catch_up()
                reply.request_id = request.request_id
                self._reply(reply)

    def _reply(self, reply: Reply) -> None:
        if isinstance(reply, Error):
            self._sequencer.metrics.errors[reply.code] += 1
            if self.token is not None:
                self._bucket.level -= BAD_MESSAGE_UNITS - 1
            if guard := GUARD_OF.get(reply.code):
                self._tripped(guard)
        if isinstance(reply, Error | LoggedIn):
            self.outbox.put(reply)
        else:
            encoded = encode(reply)
            self._bucket.level -= len(encoded) // BYTES_PER_UNIT
            self.outbox.put(msgspec.Raw(encoded))

    def _check_role(self, kind: type[Request]) -> None:
        if self.token is None and kind is not Login:
            raise RefusedError("not_logged_in", "send login first")
        if self.token is not None and self.token.role not in kind.roles:
            raise RefusedError("forbidden", f"the role {self.token.role} may not {type_name(kind)}")
        if not (self._sequencer.is_leader or issubclass(kind, Query | Login)):
            raise _not_leader()
        if kind in _NOT_DELEGATED and self.token and self.token.participant != self.participant:
            raise RefusedError("forbidden", "only a participant's own people authorise", "3.5.3")

    def _handle(self, request: Request) -> Reply | None:
        kind = type(request)
        self._check_role(kind)
        if kind in self._handlers:
            return self._handlers[kind](request)
        self._sequencer.catch_up()
        began = thread_time()
        try:
            if kind in self._exchange.answerers:
                return self._sequencer.answer(request, self.actor, self.participant)
            return self._instruct(request)
        finally:
            if self.participant is not None:
                self._bucket.charge_time(thread_time() - began)

    def _instruct(self, instruction: Tagged) -> Reply:
        entry, _, reply, *_ = self._sequencer.instruct(instruction, self.actor, self.participant)
        if self.token is not None and self.token.role != "trader":
            asked = instruction.request if isinstance(instruction, Admit | Grant) else instruction
            kind, token_id = type_name(type(asked)), self.token.token_id
            self._sequencer.after_commit(
                lambda: logs.event("instruction", type=kind, token_id=token_id, entry=entry.number)
            )
        return reply

    def _submit_group(self, request: NewBasket | MassQuote) -> None:
        pack = self._server.packer.by_type[type(request)]
        commands = pack(request, self.participant or 0, self.actor)
        # The group's head is free, and its first leg was paid for with the frame.
        self._bucket.level -= len(commands) // Command.size - 2
        self._submit(commands, request)

    def _submit(self, commands: bytes, request: Request | Error) -> None:
        request_ids = {} if request.request_id is None else {0: request.request_id}
        self._sequencer.submit(commands, self.outbox, request_ids)

    def _change_rules(self, request: ChangeRules) -> Reply:
        # The one field whose depth no type bounds.
        if 1 + depth_of(request.changes) > self._guards.nesting:
            raise RefusedError("too_deep", f"this message nests over {self._guards.nesting} deep")
        return self._instruct(request)

    def _issue(self, logged_as: Callable[[Any, str], Tagged], request: Request) -> Reply:
        token = new_token()
        reply = self._instruct(logged_as(request, hash_token(token)))
        assert isinstance(reply, ParticipantAdded | TokenIssued)
        reply.token = token
        return reply

    def _set_clock(self, request: SetClock) -> Reply:
        self._sequencer.clock.set(to_ns(request.time), self._sequencer.catch_up())
        return self._instruct(request)

    def _read_orders(self, request: ReadAuctionOrders) -> None:
        def answer(reply: Reply) -> None:
            self._reply(reply)
            self._sequencer.wake()

        minutes = self._exchange.auctions.rules.minutes
        count = self._exchange.in_force.calendar.period_count(checked_day(request.day), minutes)
        self._server.uploads.read(self.participant, request, range(1, count + 1), minutes, answer)

    def _subscribe(self, request: Subscribe) -> None:
        self._sequencer.catch_up()
        self._bucket.level -= self._server.public_feed.subscribe(self.outbox, request)

    def _unsubscribe(self, request: Unsubscribe) -> Reply:
        self._bucket.level -= len(request.contracts)
        self._server.public_feed.unsubscribe(self.outbox, request)
        return Ok()

    def _try_login(self, request: Login) -> Reply:
        if self.token is not None:
            raise RefusedError("already_logged_in", "open another connection for another login")
        if not self._sequencer.is_leader and (
            request.leader_only or request.on_disconnect != "keep"
        ):
            raise _not_leader()
        try:
            return self._log_in(request)
        except RefusedError as error:
            self._log("login_failed", logging.WARNING, code=error.code)
            self._failed_logins += 1
            if self._failed_logins >= self._guards.failed_logins:
                self._tripped("failed_logins")
                self.end(CloseCode.POLICY_VIOLATION, f"{self._failed_logins} failed logins")
            raise

    def _log(self, name: str, level: int = logging.INFO, **fields: object) -> None:
        address, token_id = self._connection.address, self.token and self.token.token_id
        self._server.client_log.event(
            name, level, session=self.id, address=address, token_id=token_id, **fields
        )

    def _log_in(self, request: Login) -> Reply:
        token = self._exchange.access.authenticate(request.token)
        participant = self._exchange.delegation.principal(token, request.on_behalf_of)
        if request.on_disconnect != "keep" and token.role != "trader":
            raise RefusedError("forbidden", "only a trader has orders for on_disconnect to act on")
        earlier = self._server.sessions.get(request.replaces or "")
        if earlier is not None and earlier.token is token:
            earlier.end(CloseCode.NORMAL_CLOSURE, "replaced by a later login")
        now_ns = self._sequencer.catch_up()
        last_seq = 0 if participant is None else self._exchange.engine.core.members[participant].seq
        if (request.resume_from or 0) > last_seq:
            problem = f"your latest event is number {last_seq}"
            # A standby may be a moment behind.
            wait = None if self._sequencer.is_leader else 0.1
            raise RefusedError("invalid_resume", problem, retry_after=wait)
        actor = token.token_id
        if request.on_disconnect != "keep":
            tie = Tie(self._exchange.tethers.free_actor(actor), request.on_disconnect)
            self._sequencer.instruct(tie, actor, participant)
            actor = tie.actor
        self.token, self.participant, self.actor = token, participant, actor
        self._connection.login_deadline = inf
        self._bucket = self._server.bucket_of(participant, token.token_id)
        self.allow_orders()
        reply = LoggedIn(
            role=token.role,
            participant=None if participant is None else self._exchange.roster.name(participant),
            session=self.id,
            last_seq=last_seq,
            time=self._exchange.in_force.calendar.local(now_ns),
            is_standby=not self._sequencer.is_leader,
            request_id=request.request_id,
        )
        self._log("login", role=token.role, participant=reply.participant)
        if participant is None:
            return reply
        self._server.private_feed.join(participant, self.outbox, self._connection.is_binary)
        if request.resume_from is None or request.resume_from == last_seq:
            return reply
        last_number = self._exchange.last_number
        spans = list(self._exchange.bookmarks.spans(participant, request.resume_from, last_number))
        journal, calendar = self._server.journal, self._exchange.in_force.calendar
        self._delivery.missed = missed_events(
            journal, spans, calendar, participant, request.resume_from, self._connection.is_binary
        )
        return reply

    def allow_orders(self) -> None:
        if self.token is not None and self.token.role == "trader" and self._sequencer.is_leader:
            packers = self._server.packer.by_type
            self._packers = {kind: pack for kind, pack in packers.items() if kind not in _GROUPS}

    def fell_behind(self) -> None:
        if not self._has_ended:
            self._server.public_feed.fall_behind(self.outbox)

    def caught_up(self) -> None:
        if not self._has_ended:
            self._server.public_feed.catch_up(self.outbox)
            self._sequencer.wake()

    def end_if_revoked(self) -> None:
        token = self.token
        if token is not None and token.revoked:
            self.end(CloseCode.POLICY_VIOLATION, "the token was revoked")
        elif token is not None and not self._exchange.delegation.allows(token, self.participant):
            self.end(CloseCode.POLICY_VIOLATION, "the authorisation was revoked")

    def end(self, code: CloseCode, reason: str) -> None:
        """Take no more input, and close once the replies so far have gone."""
        self._sequencer.catch_up()
        self.disconnected(reason)
        self._sequencer.after_commit(lambda: self._connection.close(code, reason))

    def disconnected(self, reason: str) -> None:
        if self._has_ended:
            return
        self._has_ended = True
        self._log("close", reason=reason)
        del self._server.sessions[self.id]
        self._server.public_feed.forget(self.outbox)
        if self.participant is not None:
            self._server.private_feed.leave(self.participant, self.outbox)
        self._delivery.stop_resuming()
        if self.actor in self._exchange.tethers.state.tethers:
            self._sequencer.instruct(Untie(self.actor))
