"""Carrying out a session's requests other than orders, each as a job that may take many turns."""

import logging
import secrets
from collections.abc import Callable, Generator
from contextlib import suppress
from functools import partial
from time import thread_time
from typing import TYPE_CHECKING, Any, TypeAlias

from websockets.frames import CloseCode

from clearing.registry.access import Admit, Grant, hash_token
from clearing.sizes import check_size
from gateway import logs
from gateway.backlog import Message
from gateway.decoding import outline_of
from gateway.exchange import Outcome
from gateway.long_messages import CutShortError, send_in_pieces
from gateway.rates import BYTES_PER_UNIT
from gateway.turns import Job, Wait
from wattbook.calendar import checked_day
from wattbook.errors import InputError, RefusedError
from wattbook.log import Tagged, encode
from wattbook.messages import type_name
from wattbook.messages.access import AddParticipant, IssueToken, ParticipantAdded, TokenIssued
from wattbook.messages.auction import ReadAuctionOrders
from wattbook.messages.base import Error, Ok, Query, Reply, Request
from wattbook.messages.control import ChangeRules, ConfirmClock, GetLoad, SetClock
from wattbook.messages.days import CallOffJob, ListJobs, RetryJob
from wattbook.messages.market_data import Subscribe, Unsubscribe
from wattbook.messages.orders import MassCancel, MassCancelled
from wattbook.paging import Rows
from wattbook.segments import MidwayError, StaleError, Stamp
from wattbook.units import to_ns

if TYPE_CHECKING:
    from gateway.server import Server
    from gateway.session import Session

log = logging.getLogger(__name__)

# A job that ends with its reply, or with None if it has sent its own.
Answering: TypeAlias = Generator[Wait | None, None, Reply | None]
# A request whose preparation is outdated so often is decided in one piece.
_PREPARATIONS = 5
# After an entry of this size, the reply is a slice of its own.
_LONG_ENTRY_BYTES = 1 << 16


def new_token() -> str:
    return "wb_" + secrets.token_urlsafe(32)


def as_message(error: Exception) -> Error:
    """Call it while handling the error."""
    if isinstance(error, InputError):
        return Error("invalid_message", str(error))
    if isinstance(error, RefusedError):
        return Error(error.code, error.message, error.rule, error.retry_after)
    log.exception("a request failed")
    return Error("internal_error", "the server failed; its operator has the details")


class Requests:
    def __init__(self, server: "Server", session: "Session") -> None:
        self._server, self._session = server, session
        self._sequencer, self._exchange = server.sequencer, server.exchange

    def carry_out(self, message: Message) -> Job:
        request, session = message.content, self._session
        if isinstance(request, Reply):
            session.reply(request)
            return
        if session.has_ended and isinstance(request, Query):
            return
        try:
            session.check_role(type(request))
            reply = yield from self._charged(self._answer(request))
        except Exception as error:
            reply = as_message(error)
        if isinstance(reply, MassCancelled):
            reply.count += message.cancelled
        if reply is not None:
            # What the request has made due is told ahead of its reply.
            self._sequencer.catch_up()
            reply.request_id = request.request_id
            session.reply(reply)

    def cancel_ahead(self, message: Message) -> Job:
        """Let a mass cancel act out of its turn. A refusal is given when its turn comes."""
        assert isinstance(message.content, MassCancel)
        with suppress(InputError, RefusedError):
            self._session.check_role(MassCancel)
            reply = yield from self._charged(self._instruct(message.content))
            assert isinstance(reply, MassCancelled)
            message.cancelled += reply.count

    def _charged(self, job: Answering) -> Answering:
        """A participant pays for the processor's time. The operator and the TSO do not."""
        while True:
            began = thread_time()
            try:
                wait = next(job)
            except StopIteration as done:
                reply: Reply | None = done.value
                return reply
            finally:
                if self._session.participant is not None:
                    self._session.bucket.charge_time(thread_time() - began)
            yield wait

    def _answer(self, request: Request) -> Answering:
        session = self._session
        match request:
            case GetLoad():
                return self._server.load()
            case Subscribe():
                feed = self._server.public_feed
                session.bucket.charge((yield from feed.subscribe(session.outbox, request)))
            case Unsubscribe():
                session.bucket.charge(len(request.contracts))
                yield from self._server.public_feed.unsubscribe(session.outbox, request)
                return Ok()
            case ReadAuctionOrders():
                self._read_orders(request)
            case AddParticipant():
                return (yield from self._issue(Admit, request))
            case IssueToken():
                return (yield from self._issue(Grant, request))
            case SetClock():
                return (yield from self._set_clock(request))
            case ConfirmClock():
                return (yield from self._confirm_clock(request))
            case ListJobs():
                return self._server.jobs.listing()
            case RetryJob() | CallOffJob():
                return (yield from self._steer_job(request))
            case ChangeRules():
                self._check_nesting(request)
                return (yield from self._instruct(request))
            case _ if type(request) in self._exchange.answerers:
                return (yield from self._query(request))
            case _:
                return (yield from self._instruct(request))
        return None

    def _check_nesting(self, request: ChangeRules) -> None:
        """It has the one field whose depth no type bounds."""
        nesting = self._server.guards.nesting
        if 1 + outline_of(encode(request.changes)).depth > nesting:
            raise RefusedError("too_deep", f"this message nests over {nesting} deep")

    def _query(self, query: Request) -> Answering:
        session = self._session
        answer = None
        while answer is None:
            try:
                answer = self._sequencer.answer(query, session.actor, session.participant)
            except MidwayError:
                yield self._sequencer.after_commit
        if not isinstance(answer, Rows):
            return answer
        answer.reply.request_id = query.request_id
        try:
            sent_bytes = yield from send_in_pieces(session.outbox, answer.encoded())
            session.bucket.charge(sent_bytes // BYTES_PER_UNIT)
        except CutShortError:
            log.exception("a list failed half way")
            session.end(CloseCode.INTERNAL_ERROR, "the list could not be finished")
        return None

    def _instruct(self, instruction: Tagged) -> Answering:
        session, sequencer = self._session, self._sequencer
        yield from self._after_review()
        outcome = yield from self._decide(instruction)
        if outcome is None:
            return None
        if session.token is not None and session.token.role != "trader":
            asked = instruction.request if isinstance(instruction, Admit | Grant) else instruction
            kind, token_id = type_name(type(asked)), session.token.token_id
            number = outcome.entry.number
            sequencer.after_commit(
                lambda: logs.event("instruction", type=kind, token_id=token_id, entry=number)
            )
        rest = yield from sequencer.see_through(outcome)
        if isinstance(outcome.reply, MassCancelled):
            outcome.reply.count += rest.events
        if session.participant is not None:
            session.bucket.charge(outcome.work + rest.work)
        yield from self._after_review()
        if outcome.entry.size > _LONG_ENTRY_BYTES:
            yield None
        return outcome.reply

    def _decide(self, instruction: Tagged) -> Generator[Wait | None, None, Outcome | None]:
        """None if the session is dropped first."""
        session, sequencer, exchange = self._session, self._sequencer, self._exchange
        most_periods = self._server.guards.message_periods
        yield from check_size(instruction, exchange.in_force.calendar, most_periods)
        outdated = 0
        while not session.is_dropped:
            stamp = Stamp(sequencer.catch_up(), session.actor, session.participant)
            if exchange.must_wait(instruction):
                yield sequencer.after_commit
                continue
            try:
                if outdated < _PREPARATIONS:
                    yield from exchange.prepare(instruction, stamp)
                if not session.is_dropped:
                    return sequencer.instruct(instruction, session.actor, session.participant)
            except (MidwayError, StaleError):
                outdated += 1
        return None

    def _after_review(self) -> Job:
        """A halt or a suspension is answered, and can be lifted, once its orders are all out."""
        if self._session.participant is None:
            self._sequencer.catch_up()
            while self._exchange.sweeps.is_reviewing:
                yield self._sequencer.after_commit

    def _issue(self, logged_as: Callable[[Any, str], Tagged], request: Request) -> Answering:
        token = new_token()
        reply = yield from self._instruct(logged_as(request, hash_token(token)))
        if isinstance(reply, ParticipantAdded | TokenIssued):
            reply.token = token
        return reply

    def _set_clock(self, request: SetClock) -> Answering:
        time_ns, clock = to_ns(request.time), self._sequencer.clock
        clock.check_step(time_ns, self._sequencer.catch_up())
        # The market is taken to run through the time that is skipped, its auctions included.
        is_solving = partial(self._server.jobs.auctioneer.holds_up_intraday, time_ns)
        yield from self._sequencer.advance_to(time_ns, is_solving)
        clock.set(time_ns)
        return (yield from self._instruct(request))

    def _confirm_clock(self, request: ConfirmClock) -> Answering:
        self._sequencer.catch_up()
        if not self._sequencer.is_clock_in_doubt:
            raise RefusedError("clock_not_in_doubt", "the market follows the clock already")
        self._sequencer.timekeeper.confirm()
        return (yield from self._instruct(request))

    def _steer_job(self, request: RetryJob | CallOffJob) -> Answering:
        self._sequencer.catch_up()
        for instruction in self._server.jobs.steer(request):
            yield from self._instruct(instruction)
        logs.event(
            "job", order=type_name(type(request)), job=request.job, actor=self._session.actor
        )
        return Ok()

    def _read_orders(self, request: ReadAuctionOrders) -> None:
        minutes = self._exchange.auctions.rules.minutes
        count = self._exchange.in_force.calendar.period_count(checked_day(request.day), minutes)
        periods, session = range(1, count + 1), self._session
        self._server.uploads.read(session.participant, request, periods, minutes, session.reply)
