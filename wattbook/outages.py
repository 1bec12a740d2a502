"""What the log says of outages, and of a clock that is in doubt."""

from msgspec import Struct, field

from wattbook.log import Fact, Tagged
from wattbook.messages.control import ConfirmClock
from wattbook.segments import Decision, Segment, Stamp, applies, decides


class ComeBack(Tagged):
    """The market was down from the log's last entry until then. This precedes the missed ticks."""

    until_ns: int
    waits_for_operator: bool = True


class DoubtClock(Tagged):
    reading_ns: int


class OutageNoted(Fact):
    from_ns: int
    until_ns: int
    waits_for_operator: bool


class ClockDoubted(Fact):
    """Market time stands still, and nothing trades, until the next `OutageNoted`."""

    reading_ns: int


class OutagesState(Struct):
    latest: OutageNoted = field(default_factory=lambda: OutageNoted(0, 0, False))
    doubted_ns: int | None = None


class Outages(Segment[OutagesState]):
    def __init__(self) -> None:
        self.state = OutagesState()

    def was_down_at(self, time_ns: int) -> bool:
        """For a tick that is being caught up, and a time that is not before it."""
        return time_ns < self.state.latest.until_ns

    @decides
    def come_back(self, instruction: ComeBack, stamp: Stamp) -> Decision:
        until_ns, waits = instruction.until_ns, instruction.waits_for_operator
        return Decision([OutageNoted(stamp.time_ns, until_ns, waits)])

    @decides
    def doubt(self, instruction: DoubtClock, stamp: Stamp) -> Decision:
        return Decision([ClockDoubted(instruction.reading_ns)])

    @decides
    def confirm(self, request: ConfirmClock, stamp: Stamp) -> Decision:
        """It is logged for its actor alone."""
        return Decision()

    @applies
    def noted(self, fact: OutageNoted) -> None:
        self.state.latest, self.state.doubted_ns = fact, None

    @applies
    def doubted(self, fact: ClockDoubted) -> None:
        self.state.doubted_ns = fact.reading_ns
