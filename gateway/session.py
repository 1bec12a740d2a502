"""One client's conversation: who it is, what it may send, and where each message goes."""

import asyncio
import logging
import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import msgspec
from websockets.frames import CloseCode

from clearing.registry.access import Token
from engine.tethers import Untie
from gateway.backlog import ITEM_BYTES, Message, Orders
from gateway.binary_frames import count_records, stamped_commands
from gateway.connection import Connection
from gateway.decoding import GUARD_OF, decode_frame
from gateway.delivery import Delivery
from gateway.logins import Logins, not_leader
from gateway.members import Member
from gateway.rates import BAD_MESSAGE_UNITS, BYTES_PER_UNIT, Bucket, refusal
from gateway.requests import Requests, as_message
from gateway.sequencer import Sweeping
from gateway.turns import Job
from wattbook.errors import InputError, RefusedError
from wattbook.log import encode
from wattbook.messages import type_name
from wattbook.messages.access import Authorise, ListAuthorisations, RevokeAuthorisation
from wattbook.messages.base import Error, Query, Reply, Request, RequestId
from wattbook.messages.orders import NewOrder
from wattbook.messages.session import Login
from wattbook.records import Command

if TYPE_CHECKING:
    from gateway.server import Server

_NOT_DELEGATED = (Authorise, RevokeAuthorisation, ListAuthorisations)
_DECODED_BYTES_A_BYTE = 4
# Decoded, they take much memory, so a member's long frames are read one by one.
_LONG_FRAME_BYTES = 1 << 14
_UNITS_A_SLICE = 100


class Session:
    def __init__(self, server: "Server", connection: Connection) -> None:
        guards = server.guards
        self.id = secrets.token_hex(8)
        self.connection = connection
        self.token: Token | None = None
        self.member: Member | None = None
        self.participant: int | None = None
        self.actor = 0
        self.bucket = Bucket(guards.rate_before_login, guards.rate_before_login)
        self.delivery = Delivery(connection, guards.unsent_bytes, self.caught_up)
        self.outbox = server.sequencer.new_outbox(self.delivery.deliver, connection.intake.lane)
        self.delivery.outbox = self.outbox
        self.failed_logins = 0
        self.waiting = 0  # items in its member's backlog
        self.is_resuming = False
        self.has_ended = False  # no more is read, and no more is told
        self.is_dropped = False  # and what waits is not carried out
        self._guards, self._server, self._sequencer = guards, server, server.sequencer
        self._long_frames = server.lobby.visitors(connection.address).long_frames
        self._is_tied = self._is_untying = self._is_behind = False
        # Empty until a trader logs in to the leader, so that a look-up here checks the role.
        self._packers: dict[type, Callable[[Any, int, int], bytes]] = {}

    @property
    def requests(self) -> Requests:
        return Requests(self._server, self)

    def join(self, member: Member, token: Token, actor: int) -> None:
        """It has logged in."""
        self.member, self.token, self.actor = member, token, actor
        self.participant, self.bucket = member.participant, member.bucket
        self._is_tied = actor != token.token_id
        self._long_frames, self.outbox.lane = member.long_frames, member.outward
        self.delivery.join(member)
        self.connection.logged_in(member.inward)
        member.sessions.append(self)
        self.allow_orders()
        if self.participant is not None:
            self._server.participants_sockets.add(self.connection)
            self._server.private_feed.join(self.participant, self.outbox, self.connection.is_binary)

    def allow_orders(self) -> None:
        if self.token is not None and self.token.role == "trader" and self._sequencer.is_leader:
            self._packers = {} if self.has_ended else self._server.packer.by_type

    def check_role(self, kind: type[Request]) -> None:
        if self.token is None:
            raise RefusedError("not_logged_in", "send login first")
        if kind is Login:
            raise RefusedError("already_logged_in", "open another connection for another login")
        if self.token.role not in kind.roles:
            raise RefusedError("forbidden", f"the role {self.token.role} may not {type_name(kind)}")
        if not (self._sequencer.is_leader or issubclass(kind, Query)):
            raise not_leader()
        if kind in _NOT_DELEGATED and self.token.participant != self.participant:
            raise RefusedError("forbidden", "only a participant's own people authorise", "3.5.3")

    def wait_for_room(self, is_bulk: bool) -> Job:
        member = self.member
        while member is not None and not self.has_ended:
            if member.is_full:
                yield member.has_room
            elif member.outruns_its_replies:
                yield self._sequencer.after_commit
            else:
                break
        if self._sequencer.is_congested if is_bulk else self._sequencer.is_swamped:
            yield self._sequencer.after_commit

    def text_received(self, frame: bytes) -> Job | None:
        """A frame of plain orders is taken at once. Any other is a job for the connection."""
        member = self.member
        if member is not None and self._packers:
            reader = self._server.reader
            commands = reader.read(frame, self.participant or 0, self.actor)
            if commands is not None:
                units = max(len(commands) // Command.size, len(frame) // BYTES_PER_UNIT)
                # The general way answers each order that is over the rate.
                if (unpaid := member.admit(units)) is not None:
                    member.submit(self, commands, reader.request_ids(), unpaid)
                    return None
        if len(frame) > _LONG_FRAME_BYTES:
            return self._take_long_frame(frame)
        return self._take_messages(frame)

    def binary_received(self, frame: bytes) -> None:
        if self.has_ended:
            return
        try:
            self.check_role(NewOrder)
            assert self.member is not None and self.participant is not None
            count = count_records(frame, self._guards.frame_messages)
            if (unpaid := self.member.admit(count, may_borrow=True)) is None:
                self.tripped("rate")
                raise self.bucket.refusal(count)
            engine = self._server.exchange.engine
            commands = stamped_commands(engine, frame, self.participant, self.actor)
            self.member.submit(self, commands, {}, unpaid)
        except (InputError, RefusedError) as error:
            self.connection.intake.rest(1 + len(frame) // BYTES_PER_UNIT)
            self._answer_in_turn(as_message(error))

    def _take_long_frame(self, frame: bytes) -> Job:
        turnstile = self._long_frames
        yield from turnstile.enter()
        try:
            yield from self._take_messages(frame)
        finally:
            turnstile.leave()

    def _take_messages(self, frame: bytes) -> Job:
        """Admit as many as the rate allows, and refuse the rest."""
        least_units = len(frame) // BYTES_PER_UNIT
        units = refused = paused_at = 0
        for request, message_bytes in decode_frame(frame, self._guards):
            if self.has_ended:
                return
            if request is not None:
                unpaid = None if refused else self._admit_one()
                if unpaid is None:
                    refused += 1
                    self._answer_in_turn(refusal(request, self.bucket, refused))
                else:
                    units += self._take(request, unpaid, message_bytes)
            if request is None or units + refused >= paused_at + _UNITS_A_SLICE:
                paused_at = units + refused
                yield None
                yield from self.wait_for_room(is_bulk=True)
        if units:
            self.bucket.charge(max(least_units - units, 0))
        if refused:
            self.connection.intake.rest(refused + least_units)
            self.tripped("rate")

    def _admit_one(self) -> int | None:
        if self.member is not None:
            return self.member.admit(1)
        return 0 if self.bucket.take(1) else None

    def _take(self, request: Request | Error, unpaid: int, message_bytes: int) -> int:
        """Returns what the message costs, as far as that shows before it is carried out."""
        try:
            if isinstance(request, Error):
                self._answer_in_turn(request, unpaid)
                return BAD_MESSAGE_UNITS
            if self.member is None:
                self._take_before_login(request)
            elif pack := self._packers.get(type(request)):
                commands = pack(request, self.participant or 0, self.actor)
                return self._take_orders(self.member, commands, request.request_id, unpaid)
            else:
                size = ITEM_BYTES + _DECODED_BYTES_A_BYTE * message_bytes
                self.member.queue(Message(self, request, unpaid, size))
        except Exception as error:
            failure = as_message(error)
            failure.request_id = request.request_id
            self._answer_in_turn(failure, unpaid)
        return 1

    def _take_before_login(self, request: Request) -> None:
        if isinstance(request, Login):
            Logins(self._server, self).try_login(request)
            self._sequencer.wake()
        else:
            self.check_role(type(request))

    def _take_orders(
        self, member: Member, commands: bytes, request_id: RequestId, unpaid: int
    ) -> int:
        # A group's head is free, and its first leg was admitted as the message.
        units = max(len(commands) // Command.size - 1, 1)
        if not unpaid:
            self.bucket.charge(units - 1)
        request_ids = {} if request_id is None else {0: request_id}
        member.submit(self, commands, request_ids, unpaid * units)
        return units

    def _answer_in_turn(self, reply: Reply, unpaid: int = 0) -> None:
        """Replies keep the order of their requests."""
        if self.member is None:
            self.reply(reply)
        else:
            self.member.queue(Message(self, reply, unpaid))

    def reply(self, reply: Reply) -> None:
        encoded, code = encode(reply), getattr(reply, "code", None)
        if code is None:
            self.bucket.charge(len(encoded) // BYTES_PER_UNIT)
        else:
            self._sequencer.metrics.errors[code] += 1
            if self.member is not None and code != "rate_limited":
                self.bucket.charge(BAD_MESSAGE_UNITS - 1)
            if guard := GUARD_OF.get(code):
                self.tripped(guard)
        self.outbox.put(msgspec.Raw(encoded))
        self._sequencer.wake()

    def put_back(self, commands: bytes, request_ids: dict[int, RequestId]) -> None:
        assert self.member is not None
        self.member.put_back(Orders(self, commands, request_ids))

    def charge(self, work: int) -> None:
        assert self.member is not None
        self.member.charge(work)

    def tripped(self, guard: str) -> None:
        self._server.tripped(guard, self.connection.address, self.id)

    def log(self, name: str, level: int = logging.INFO, **fields: object) -> None:
        address, token_id = self.connection.address, self.token and self.token.token_id
        self._server.client_log.event(
            name, level, session=self.id, address=address, token_id=token_id, **fields
        )

    def fell_behind(self) -> None:
        if not self.has_ended:
            self._is_behind = True
            self._server.public_feed.fall_behind(self.outbox)

    def caught_up(self) -> None:
        has_room = self.delivery.is_idle and self.connection.writable.is_set()
        if self._is_behind and has_room and not self.has_ended:
            self._is_behind = False
            self._server.public_feed.catch_up(self.outbox)

    def end_if_revoked(self) -> None:
        token, delegation = self.token, self._server.exchange.delegation
        if token is not None and token.revoked:
            self.end(CloseCode.POLICY_VIOLATION, "the token was revoked")
        elif token is not None and not delegation.allows(token, self.participant):
            self.end(CloseCode.POLICY_VIOLATION, "the authorisation was revoked")

    def end_if_barred_agent(self) -> None:
        """A bar may come with a tick, in the middle of which the session cannot yet be ended."""
        delegation = self._server.exchange.delegation
        if self.token is not None and delegation.bar_on_agent(self.token, self.participant):
            self.is_dropped, self._packers = True, {}
            reason = "your own participant is barred from trading"
            asyncio.get_running_loop().call_soon(self.end, CloseCode.POLICY_VIOLATION, reason)

    def end(self, code: CloseCode, reason: str) -> None:
        """Carry out nothing more, and close once the replies so far have gone."""
        self._sequencer.catch_up()
        self.is_dropped = True
        self.disconnected(reason)
        # Nothing may follow a resume that is broken off: its events would leave a gap.
        close = self.connection.close if self.is_resuming else self.delivery.close_when_sent
        self._sequencer.after_commit(lambda: close(code, reason))

    def disconnected(self, reason: str) -> None:
        """What it had sent is still carried out, unless its orders were to end with it."""
        if self.has_ended:
            return
        if self._is_tied:
            self._sequencer.catch_up()
        self.has_ended, self.outbox.is_closed, self._packers = True, True, {}
        self.is_dropped |= self._is_tied
        self.log("close", reason=reason)
        if self.member is None:
            del self._server.sessions[self.id]
            return
        self.member.outward.add_later(self._server.public_feed.forget(self.outbox))
        if self.participant is not None:
            self._server.private_feed.leave(self.participant, self.outbox)
        self.member.has_room.give()
        if self._is_tied:
            self.member.inward.add(self._untie_in_turn())

    def connection_lost(self) -> None:
        self.delivery.let_go()
        self._server.participants_sockets.discard(self.connection)
        if self.member is not None:
            self._server.forget_finished(self.member)

    def _untie_in_turn(self) -> Job:
        self.untie()
        yield None

    def untie(self) -> None:
        """Cancel or deactivate its orders, if it asked for that. No debt holds this up."""
        if self._is_tied and self.member is not None:
            self._is_tied, self._is_untying = False, True
            outcome = self._sequencer.instruct(Untie(self.actor))
            self.member.inward.add_later(self._pay_for(self._sequencer.see_through(outcome)))

    def _pay_for(self, sweeping: Sweeping) -> Job:
        self.bucket.charge((yield from sweeping).work)
        self._is_untying = False

    @property
    def is_finished(self) -> bool:
        has_work = self._is_tied or self._is_untying or (self.waiting and not self.is_dropped)
        return self.connection.is_lost and not has_work
