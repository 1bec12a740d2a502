"""The sockets that have not logged in, by address.

Nobody knows yet whose they are, and the newest may be the operator's. So when there are too many,
the one that has waited longest gives way.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic

from gateway.connection import Connection
from gateway.settings import Guards
from gateway.turns import Lane, Turns, Turnstile

# Many honest programs may connect from one address at once, and each logs in within this time.
GRACE_SECONDS = 1.0


@dataclass
class Visitors:
    """One address's sockets, oldest first. Together they get the turns of one member."""

    lane: Lane
    arrived_at: dict[Connection, float] = field(default_factory=dict)
    long_frames: Turnstile = field(default_factory=Turnstile)


class Lobby:
    def __init__(
        self, guards: Guards, turns: Turns, tripped: Callable[[str, str | None], None]
    ) -> None:
        self._guards, self._turns, self._tripped = guards, turns, tripped
        self._by_address: dict[str | None, Visitors] = {}

    def visitors(self, address: str | None) -> Visitors:
        return self._by_address[address]

    def enter(self, connection: Connection) -> Lane:
        if connection.address not in self._by_address:
            self._by_address[connection.address] = Visitors(Lane(self._turns))
        visitors = self._by_address[connection.address]
        visitors.arrived_at[connection] = now = monotonic()
        self._thin_out(visitors, now)
        return visitors.lane

    def leave(self, connection: Connection) -> None:
        if visitors := self._by_address.get(connection.address):
            visitors.arrived_at.pop(connection, None)
            if not visitors.arrived_at:
                del self._by_address[connection.address]

    def check_limit(self, address: str | None, now: float) -> None:
        if visitors := self._by_address.get(address):
            self._thin_out(visitors, now)

    def _thin_out(self, visitors: Visitors, now: float) -> None:
        """By one at most. A download has no login to make."""
        if len(visitors.arrived_at) > self._guards.connections_before_login:
            waiting = (each for each in visitors.arrived_at if not each.is_download)
            oldest = next(waiting, None)
            if oldest is not None and now - visitors.arrived_at[oldest] > GRACE_SECONDS:
                self._turn_away(oldest, "connections_before_login")

    def make_room(self, is_candidate: Callable[[Connection], bool]) -> bool:
        """Drop the oldest of the most crowded address, unless it is alone and has just come."""
        crowds = (
            [(at, each) for each, at in visitors.arrived_at.items() if is_candidate(each)]
            for visitors in self._by_address.values()
        )
        crowd = max(crowds, key=len, default=[])
        if not crowd or (len(crowd) == 1 and monotonic() - crowd[0][0] < GRACE_SECONDS):
            return False
        self._turn_away(crowd[0][1], "connections")
        return True

    def _turn_away(self, connection: Connection, guard: str) -> None:
        self._tripped(guard, connection.address)
        self.leave(connection)
        connection.turn_away("too many connections have not logged in")
