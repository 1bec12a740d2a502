"""Whether the event loop is moving, and the longest that it has stood still."""

import asyncio
from collections import deque
from time import monotonic

BEAT_SECONDS = 0.01
REMEMBERED_SECONDS = 60


class Pulse:
    """A timer that the loop can serve only between turns. A turn shows as its lateness."""

    def __init__(self) -> None:
        self._timer: asyncio.TimerHandle | None = None
        self._beat_at = monotonic()
        # When each pause ended, and its length, if no later one has been as long.
        self._pauses = deque[tuple[float, float]]()

    def start(self) -> None:
        self._beat_at = monotonic()
        self._timer = asyncio.get_running_loop().call_later(BEAT_SECONDS, self._beat)

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _beat(self) -> None:
        now, pause = monotonic(), self.silent_seconds()
        while self._pauses and self._pauses[-1][1] <= pause:
            self._pauses.pop()
        self._pauses.append((now, pause))
        while self._pauses[0][0] < now - REMEMBERED_SECONDS:
            self._pauses.popleft()
        self.start()

    def silent_seconds(self) -> float:
        """How late the next beat is. Any thread may ask. A start or a stop is never late."""
        if self._timer is None:
            return 0
        return max(monotonic() - self._beat_at - BEAT_SECONDS, 0)

    def longest_turn(self, within_seconds: float = REMEMBERED_SECONDS) -> float:
        since = monotonic() - within_seconds
        longest = next((pause for ended_at, pause in self._pauses if ended_at >= since), 0.0)
        return max(longest, self.silent_seconds())
