"""When a socket is read: not while its last input still waits for a turn, and not as it rests."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable

from gateway.turns import Job, Lane

log = logging.getLogger(__name__)

# For each ping, fragment or refused request, the connection goes unread for this long.
_REST_SECONDS, _SHORTEST_REST_SECONDS, _LONGEST_REST_SECONDS = 0.0001, 0.01, 5
PROBE_SECONDS = 0.1


class Intake:
    def __init__(
        self,
        transport: asyncio.Transport,
        lane: Lane,
        read: Callable[[bytes], Job],
        probe: Callable[[], None],
    ) -> None:
        """While a socket is not read, only writing to it shows that its other end has gone.

        So `probe` is called now and then while input waits.
        """
        self.lane = lane  # its address's, and after a login its member's
        self.holds = 0
        self._transport, self._read, self._probe = transport, read, probe
        self._unread = deque[bytes]()
        self._is_parked = self._is_probing = False
        self._owed_rest_seconds = 0.0

    def take(self, data: bytes) -> None:
        self._unread.append(data)
        if len(self._unread) == 1:
            self.lane.add(self._work_through())
        if self._unread and not self._is_parked:
            self._is_parked = True
            self.hold()
            self._probe_later()

    def _work_through(self) -> Job:
        try:
            while self._unread and not self._transport.is_closing():
                yield from self._read(self._unread[0])
                self._unread.popleft()
        except Exception:
            log.exception("a connection could not be read")
            self._transport.abort()
        if self._owed_rest_seconds >= _SHORTEST_REST_SECONDS:
            seconds = min(self._owed_rest_seconds, _LONGEST_REST_SECONDS)
            self._owed_rest_seconds = 0
            self.hold()
            asyncio.get_running_loop().call_later(seconds, self.release)
        if self._is_parked:
            self._is_parked = False
            self.release()

    def _probe_later(self) -> None:
        if not self._is_probing:
            self._is_probing = True
            asyncio.get_running_loop().call_later(PROBE_SECONDS, self._probe_if_parked)

    def _probe_if_parked(self) -> None:
        self._is_probing = False
        if self._is_parked and not self._transport.is_closing():
            self._probe()
            self._probe_later()

    def close(self) -> None:
        del self._read, self._probe

    def rest(self, units: int) -> None:
        """Work that no bucket pays for slows the one who caused it."""
        self._owed_rest_seconds += units * _REST_SECONDS

    def hold(self) -> None:
        self.holds += 1
        if not self._transport.is_closing():
            self._transport.pause_reading()

    def release(self) -> None:
        self.holds -= 1
        if not self.holds and not self._transport.is_closing():
            self._transport.resume_reading()
