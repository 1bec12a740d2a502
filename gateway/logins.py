"""Logging in: whose session it is, whether there is room for it, and what it missed."""

import logging
from typing import TYPE_CHECKING

from websockets.frames import CloseCode

from clearing.registry.access import Token
from engine.tethers import Tie
from gateway.members import Member
from gateway.outbox import Deferred
from gateway.rates import LOGIN_SECONDS
from gateway.resumes import Resume
from wattbook.errors import RefusedError
from wattbook.messages.session import LoggedIn, Login

if TYPE_CHECKING:
    from gateway.server import Server
    from gateway.session import Session


def not_leader() -> RefusedError:
    problem = "this server is a standby: it answers queries, and takes nothing else"
    return RefusedError("not_leader", problem, retry_after=0.1)


class Logins:
    def __init__(self, server: "Server", session: "Session") -> None:
        self._server, self._session = server, session
        self._sequencer, self._exchange = server.sequencer, server.exchange

    def try_login(self, request: Login) -> None:
        """It sends its own reply, or raises."""
        session = self._session
        if not self._sequencer.is_leader and (
            request.leader_only or request.on_disconnect != "keep"
        ):
            raise not_leader()
        try:
            self._log_in(request)
        except RefusedError as error:
            session.log("login_failed", logging.WARNING, code=error.code)
            session.failed_logins += 1
            if error.code == "too_many_connections":
                session.end(CloseCode.TRY_AGAIN_LATER, "too many connections")
            elif session.failed_logins >= self._server.guards.failed_logins:
                session.tripped("failed_logins")
                session.end(CloseCode.POLICY_VIOLATION, f"{session.failed_logins} failed logins")
            raise

    def _log_in(self, request: Login) -> None:
        server, session, exchange = self._server, self._session, self._exchange
        token = exchange.access.authenticate(request.token)
        participant = exchange.delegation.principal(token, request.on_behalf_of)
        if request.on_disconnect != "keep" and token.role != "trader":
            raise RefusedError("forbidden", "only a trader has orders for on_disconnect to act on")
        member = server.member_of(participant, token.token_id)
        self._check_room(member, self._replace_earlier(request, token))
        now_ns = self._sequencer.catch_up()
        last_seq = 0 if participant is None else exchange.engine.core.members[participant].seq
        if (request.resume_from or 0) > last_seq:
            # A standby may be a moment behind.
            wait = None if self._sequencer.is_leader else 0.1
            problem = f"your latest event is number {last_seq}"
            raise RefusedError("invalid_resume", problem, retry_after=wait)
        actor = token.token_id
        if request.on_disconnect != "keep":
            tie = Tie(exchange.tethers.free_actor(actor), request.on_disconnect)
            self._sequencer.instruct(tie, actor, participant)
            actor = tie.actor
        session.join(member, token, actor)
        member.bucket.charge(int(LOGIN_SECONDS * member.bucket.per_second))
        reply = LoggedIn(
            role=token.role,
            participant=None if participant is None else exchange.roster.name(participant),
            session=session.id,
            last_seq=last_seq,
            time=exchange.in_force.calendar.local(now_ns),
            is_standby=not self._sequencer.is_leader,
            request_id=request.request_id,
        )
        session.outbox.put(reply)
        session.log("login", role=token.role, participant=reply.participant)
        if request.resume_from is not None and request.resume_from < last_seq:
            resume = Resume(server, session, request.resume_from)
            session.outbox.put(Deferred(0, resume.write))

    def _replace_earlier(self, request: Login, token: Token) -> "Session | None":
        earlier = self._server.sessions.get(request.replaces or "")
        if earlier is None or earlier.token is not token:
            return None
        earlier.end(CloseCode.NORMAL_CLOSURE, "replaced by a later login")
        earlier.untie()
        return earlier

    def _check_room(self, member: Member, replaced: "Session | None") -> None:
        """A session keeps its place until its socket has closed and its requests are done."""
        guards = self._server.guards
        self._server.forget_finished(member)
        # The place of a session that is replaced is lent at once, but not again and again.
        lent = replaced is not None
        if len(member.sessions) - lent >= guards.connections_each:
            self._session.tripped("connections_each")
            limit = f"{guards.connections_each:,} connections"
            problem = f"you may have {limit} at a time: close one, or name it in replaces"
            raise RefusedError("too_many_connections", problem, retry_after=1)
        is_full = len(self._server.participants_sockets) - lent >= guards.participants_connections
        if is_full and member.participant is not None:
            self._session.tripped("connections")
            problem = f"all {guards.participants_connections:,} connections for members are in use"
            raise RefusedError("too_many_connections", problem, retry_after=1)
