"""One socket: HTTP until it upgrades, then websocket frames to and from its session."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Iterable, Sequence
from contextlib import suppress
from http import HTTPStatus
from math import inf
from time import monotonic
from typing import TYPE_CHECKING, Protocol, TypeAlias, cast

from websockets.exceptions import PayloadTooBig
from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import State
from websockets.server import ServerProtocol
from websockets.typing import Subprotocol

from gateway.framing import FOR_THE_LIBRARY, WHOLE_BINARY, WHOLE_TEXT, FrameSplitter, frame_header
from gateway.intake import Intake
from gateway.settings import Guards
from gateway.turns import Job, Lane, Signal, Wait
from wattbook.binary import SUBPROTOCOL

if TYPE_CHECKING:
    from gateway.lobby import Lobby


# The library logs every connection, and at debug level every frame, tokens included.
_QUIET = logging.getLogger("wattbook.websockets")
_QUIET.setLevel(logging.WARNING)

CLOSE_GRACE_SECONDS = 5
_END_OF_REQUEST = b"\r\n\r\n"
_FINAL = 0x80
_PONG = bytes([_FINAL | Opcode.PONG])
# A slice of reading takes in about so many bytes, where the least frame counts as the second.
_SLICE_WEIGHT, _FRAME_WEIGHT = 1 << 16, 512

# A frame to send: text as bytes, and binary as a view.
Payload: TypeAlias = bytes | memoryview
# It answers a request in its own time, through `Connection.stream`.
Download: TypeAlias = Callable[["Connection"], Coroutine[None, None, None]]


class Peer(Protocol):
    """What a connection hands its frames to."""

    def text_received(self, frame: bytes) -> Job | None:
        """A job that it returns must be done before the next frame."""

    def wait_for_room(self, is_bulk: bool) -> Job: ...

    def binary_received(self, frame: bytes) -> None: ...

    def fell_behind(self) -> None: ...

    def caught_up(self) -> None: ...

    def disconnected(self, reason: str) -> None: ...

    def connection_lost(self) -> None: ...


class Host(Protocol):
    """The server that a connection belongs to."""

    guards: Guards
    lobby: "Lobby"
    connections: set["Connection"]
    websockets: set["Connection"]

    def respond(self, request: Request, connection: "Connection") -> Response | Download | None:
        """None lets the request open a websocket."""

    def tripped(self, guard: str, address: str | None) -> None: ...

    def open_session(self, connection: "Connection") -> Peer: ...


class _Websocket(ServerProtocol):
    def select_subprotocol(self, subprotocols: Sequence[Subprotocol]) -> Subprotocol | None:
        return Subprotocol(SUBPROTOCOL) if SUBPROTOCOL in subprotocols else None


class Connection(asyncio.Protocol):
    _transport: asyncio.Transport
    intake: Intake

    def __init__(self, host: Host) -> None:
        self._host = host
        self._websocket = _Websocket(max_size=host.guards.frame_bytes, logger=_QUIET)
        self._peer: Peer | None = None
        self._session: Peer | None = None  # the same, but kept after it has ended
        self._download: asyncio.Task[None] | None = None
        self._request_tail = b""
        self._splitter: FrameSplitter | None = None
        self._fragments = bytearray()
        self._message_kind = WHOLE_TEXT
        self._is_in_long_message = False
        self.address: str | None = None
        # Counted from before the TLS handshake, and cleared by a login.
        self.login_deadline = monotonic() + host.guards.login_seconds
        self._abort_deadline = inf
        self._heard_at = self._moved_at = monotonic()
        self._was_heard = self._was_pinged = False
        self._written_bytes = self._taken_bytes = 0
        self._owed_pong = b""
        self.writable = asyncio.Event()
        self.writable.set()
        self.may_write = Signal()  # also given when it never will
        self.is_lost = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        host, peer_name = self._host, transport.get_extra_info("peername")
        self.address = peer_name[0] if peer_name else None
        self._transport.set_write_buffer_limits(host.guards.conflate_bytes)
        host.connections.add(self)
        is_full = len(host.connections) > host.guards.sockets
        has_room = not is_full or host.lobby.make_room(lambda other: not other.is_download)
        self.intake = Intake(self._transport, host.lobby.enter(self), self._read, self._probe)
        if not has_room:
            host.tripped("connections", self.address)
            self.abort()

    def logged_in(self, lane: Lane) -> None:
        self._host.lobby.leave(self)
        self.intake.lane, self.login_deadline = lane, inf

    def connection_lost(self, error: Exception | None) -> None:
        self.is_lost = True
        self._host.connections.discard(self)
        self._host.websockets.discard(self)
        self._host.lobby.leave(self)
        self.writable.set()
        if self._download is not None:
            self._download.cancel()
        self._end_session("the connection was lost")
        if self._session is not None:
            self._session.connection_lost()
            self._session = None
        self.may_write.give()
        # Each of these two would otherwise keep it all in a cycle.
        self.intake.close()
        self._websocket.parser.close()

    def pause_writing(self) -> None:
        self.writable.clear()
        if self._peer is not None:
            self._peer.fell_behind()

    def resume_writing(self) -> None:
        self.writable.set()
        self.may_write.give()
        if self._peer is not None:
            self._peer.caught_up()
        if self._owed_pong:
            # A transport must not be written to from within its own callback.
            asyncio.get_running_loop().call_soon(self._send_owed_pong)

    def _send_owed_pong(self) -> None:
        pong, self._owed_pong = self._owed_pong, b""
        if self.is_open:
            self._write(pong)

    def data_received(self, data: bytes) -> None:
        self._was_heard = True
        self.intake.take(data)

    def _read(self, data: bytes) -> Job:
        if self._download is not None:
            self.intake.rest(100)
        elif self._splitter is None:
            data = self._read_request(data)
        if self._splitter is None:
            return
        weight = 0
        for kind, payload in self._splitter.split(data):
            if weight > _SLICE_WEIGHT:
                weight = 0
                yield from self._wait_for_room(is_bulk=True)
                yield None
            if self.is_lost:
                return
            weight += _FRAME_WEIGHT + len(payload)
            message: bytes | None = payload
            if kind == FOR_THE_LIBRARY:
                message, kind = self._parse(payload), self._message_kind
                weight += _FRAME_WEIGHT
            if message is not None and (job := self._message_received(message, kind)):
                yield from job
                weight += _FRAME_WEIGHT
        yield from self._wait_for_room(is_bulk=weight > _SLICE_WEIGHT)

    def _wait_for_room(self, is_bulk: bool) -> Iterable[Wait | None]:
        return () if self._peer is None else self._peer.wait_for_room(is_bulk)

    def _read_request(self, data: bytes) -> bytes:
        """Give the library the HTTP request alone, and return what follows it."""
        seen = self._request_tail + data
        end = seen.find(_END_OF_REQUEST)
        cut = len(data) if end < 0 else end + len(_END_OF_REQUEST) - len(self._request_tail)
        self._request_tail = seen[-len(_END_OF_REQUEST) + 1 :]
        self._parse(data[:cut])
        return data[cut:]

    def _parse(self, data: bytes) -> bytes | None:
        """The request, or one frame. Returns the message that the frame completes, if any."""
        self._websocket.receive_data(data)
        message = None
        for event in self._websocket.events_received():
            if isinstance(event, Frame):
                message = self._frame_received(event)
            elif isinstance(event, Request):
                self._request_received(event)
        self._flush()
        return message

    def _request_received(self, request: Request) -> None:
        response = self._host.respond(request, self) or self._websocket.accept(request)
        if not isinstance(response, Response):
            self._download = asyncio.create_task(response(self))
            self._download.add_done_callback(self._end_download)
            return
        self._websocket.send_response(response)
        if response.status_code == HTTPStatus.SWITCHING_PROTOCOLS:
            self._splitter = FrameSplitter(self._host.guards.frame_bytes)
            self._host.websockets.add(self)
            self._peer = self._session = self._host.open_session(self)

    async def stream(self, data: bytes) -> None:
        """Send a part of a download, and wait while the reader is behind."""
        if not self._transport.is_closing():
            self._write(data)
        await self.writable.wait()

    def _end_download(self, _: asyncio.Task[None]) -> None:
        self._abort_in(self._host.guards.linger_seconds)
        self._transport.close()

    def _frame_received(self, frame: Frame) -> bytes | None:
        if frame.opcode is Opcode.TEXT or frame.opcode is Opcode.BINARY:
            self._message_kind = WHOLE_TEXT if frame.opcode is Opcode.TEXT else WHOLE_BINARY
        elif frame.opcode is not Opcode.CONT:
            self.intake.rest(1)
            return None
        message = frame.data
        if not frame.fin or self._fragments:
            self._fragments += message
            if not frame.fin:
                self.intake.rest(1)
                return None
            message, self._fragments = self._fragments, bytearray()
        return bytes(message)

    def _message_received(self, message: bytes, kind: int) -> Job | None:
        if self._peer is None:
            self.intake.rest(1)
        elif kind == WHOLE_TEXT:
            return self._peer.text_received(message)
        elif self.is_binary:
            self._peer.binary_received(message)
        else:
            self.close(
                CloseCode.UNSUPPORTED_DATA, f"binary frames need the subprotocol {SUBPROTOCOL}"
            )
        return None

    @property
    def is_download(self) -> bool:
        return self._download is not None

    @property
    def unsent_bytes(self) -> int:
        return self._transport.get_write_buffer_size()

    @property
    def is_binary(self) -> bool:
        return self._websocket.subprotocol == SUBPROTOCOL

    @property
    def is_open(self) -> bool:
        return self._websocket.state is State.OPEN and not self._transport.is_closing()

    def send(self, frames: list[Payload]) -> None:
        if not self.is_open:
            return
        parts: list[Payload] = []
        for frame in frames:
            kind = WHOLE_TEXT if type(frame) is bytes else WHOLE_BINARY
            parts += frame_header(kind, len(frame)), frame
        self._written_bytes += sum(map(len, parts))
        self._transport.writelines(parts)

    def send_fragment(self, text: bytes, is_last: bool) -> None:
        opcode = Opcode.CONT if self._is_in_long_message else Opcode.TEXT
        self._is_in_long_message = not is_last
        if self.is_open:
            self._write(frame_header(opcode | _FINAL * is_last, len(text)) + text)

    def _probe(self) -> None:
        if self.is_open and self.writable.is_set():
            self._ping()

    def _ping(self) -> None:
        self._websocket.send_ping(b"")
        self._flush()

    def _flush(self) -> None:
        writes = self._websocket.data_to_send()
        if not writes or self._transport.is_closing():
            return
        # An empty write is the protocol's word for "close the socket".
        is_last = not writes[-1]
        if not self.writable.is_set():
            # Only the latest ping needs an answer (RFC 6455, 5.5.3), and it can wait.
            pongs = [write for write in writes if write.startswith(_PONG)]
            self._owed_pong = pongs[-1] if pongs else self._owed_pong
            writes = [write for write in writes if not write.startswith(_PONG)]
        self._write(b"".join(writes))
        if is_last:
            self._hang_up()

    def _write(self, data: bytes) -> None:
        self._written_bytes += len(data)
        self._transport.write(data)

    def _hang_up(self) -> None:
        """Half-close if possible: closing with input unread would reset away what was sent."""
        if isinstance(self._websocket.parser_exc, PayloadTooBig):
            self._host.tripped("frame_bytes", self.address)
        # The client's own words stay out of the log.
        theirs, ours = self._websocket.close_rcvd, self._websocket.close_sent
        self._end_session(f"closed by the client with {theirs.code}" if theirs else str(ours))
        self._abort_in(CLOSE_GRACE_SECONDS)
        if self._transport.can_write_eof():
            # The other end may be gone already.
            with suppress(OSError):
                self._transport.write_eof()
        else:
            self._transport.close()

    def close(self, code: CloseCode, reason: str) -> None:
        self._end_session(reason)
        if self.is_open:
            self._websocket.send_close(code, reason.encode()[:123].decode(errors="ignore"))
            self._flush()
        elif self._websocket.state is State.CONNECTING:
            self.abort()
        self._abort_in(CLOSE_GRACE_SECONDS)
        self.may_write.give()

    def turn_away(self, reason: str) -> None:
        """Its place is needed now, so there is no waiting for the other end."""
        self._abort_in(0)
        self.close(CloseCode.TRY_AGAIN_LATER, reason)
        self._host.websockets.discard(self)
        self._transport.close()

    def close_as_slow(self) -> None:
        if self.is_open:
            # The reason stands behind all that the client has yet to read.
            self._abort_in(self._host.guards.linger_seconds)
            self._expel("slow_reader", "slow reader: log in again with resume_from")

    def _expel(self, guard: str, reason: str) -> None:
        self._host.tripped(guard, self.address)
        self.close(CloseCode.POLICY_VIOLATION, reason)

    def _abort_in(self, seconds: float) -> None:
        if self._abort_deadline == inf:
            self._abort_deadline = monotonic() + seconds

    def check_deadlines(self, now: float) -> None:
        guards = self._host.guards
        if self._abort_deadline < inf:
            if now > self._abort_deadline:
                self.abort()
            return
        self._note_signs_of_life(now)
        if self._download is not None:
            # Its reader owes no login and no word, but must keep reading.
            if now - self._moved_at > guards.stall_seconds:
                self._expel("slow_reader", "the download stalled")
        elif now > self.login_deadline:
            self._expel("login_time", f"no login within {guards.login_seconds:g} s")
        elif now - self._moved_at > guards.stall_seconds:
            self.close_as_slow()
        elif now - self._heard_at > guards.silence_seconds:
            self._expel(
                "silence", f"no answer to a ping, nor a word, in {guards.silence_seconds:g} s"
            )
        elif (
            now - self._heard_at > guards.silence_seconds / 3
            and self.is_open
            and not self._was_pinged
        ):
            self._was_pinged = True
            self._ping()

    def _note_signs_of_life(self, now: float) -> None:
        unsent_bytes = self.unsent_bytes
        taken_bytes = self._written_bytes - unsent_bytes
        # A ping may be stuck behind a long queue, so working through that counts as an answer.
        is_reading = unsent_bytes > 0 and taken_bytes > self._taken_bytes
        self._taken_bytes = taken_bytes
        if is_reading or not unsent_bytes:
            self._moved_at = now
        if is_reading or self._was_heard or self.intake.holds:
            self._heard_at, self._was_heard, self._was_pinged = now, False, False

    def abort(self) -> None:
        self._transport.abort()

    def _end_session(self, reason: str) -> None:
        peer, self._peer = self._peer, None
        if peer is not None:
            peer.disconnected(reason)
