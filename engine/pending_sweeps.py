"""Sweeps that one slice did not finish. Ticks carry them on, one owner after another."""

from msgspec import Struct
from msgspec.structs import asdict

from engine.engine import Engine
from engine.state import CLAIMS_EACH
from wattbook.log import Fact
from wattbook.records import EVERY_PARTICIPANT, Action, Command, Scope
from wattbook.segments import Decision, Segment, Stamp, applies
from wattbook.units import NEVER

# A later one of these covers all that an earlier one has left, and so takes its place.
_ONE_AT_A_TIME = (Action.REVIEW, Action.EMPTY_CLOSED, Action.TRIM)


class SweepLeft(Fact):
    """A slice has ended. These are the fields of the command that does the next."""

    sweep_id: int
    action: int
    participant: int  # its owner, which may be EVERY_PARTICIPANT
    actor: int = 0
    reason: int = 0
    mode: int = 0
    contract: int = 0
    session: int = 0
    last_order_id: int = 0
    from_participant: int = 0
    from_rank: int = 0

    @classmethod
    def of(cls, command: Command) -> "SweepLeft":
        return cls(*(getattr(command, name) for name in cls.__struct_fields__))

    @property
    def command(self) -> bytes:
        return bytes(Command.new(**asdict(self)))


class SweepEnded(Fact):
    sweep_id: int


class SweepsState(Struct):
    # By owner, the next to have a slice first; then by id, oldest first.
    queues: dict[int, dict[int, SweepLeft]] = {}
    last_id: int = 0


class Sweeps(Segment[SweepsState]):
    is_patient = True

    def __init__(self, engine: Engine) -> None:
        self.state = SweepsState()
        self._engine = engine
        self._owners: dict[int, int] = {}

    def restored(self) -> None:
        queues = self.state.queues
        self._owners = {sweep_id: owner for owner, queue in queues.items() for sweep_id in queue}
        for owner in queues:
            self._stake_claims(owner)

    def is_pending(self, sweep_id: int) -> bool:
        return sweep_id in self._owners

    @property
    def is_reviewing(self) -> bool:
        """Is the review after a halt, a suspension or new rules still under way?"""
        return any(sweep.action == Action.REVIEW for sweep in self._of(EVERY_PARTICIPANT))

    def sessions(self) -> set[int]:
        """The actors whose disconnection is still being swept."""
        sweeps = (sweep for owner in self.state.queues for sweep in self._of(owner))
        return {sweep.session for sweep in sweeps if sweep.mode == Scope.SESSION}

    def _of(self, owner: int) -> list[SweepLeft]:
        return list(self.state.queues.get(owner, {}).values())

    def next_due_ns(self) -> int:
        return 0 if self._owners else NEVER

    def decide_due(self, stamp: Stamp) -> Decision:
        queue = next(iter(self.state.queues.values()))
        return Decision(commands=next(iter(queue.values())).command)

    def progress(self, commands: bytes) -> list[SweepLeft | SweepEnded]:
        """What became of the commands that the kernel has just run."""
        if not commands:
            return []
        left = list(map(SweepLeft.of, self._engine.unfinished()))
        if sweep_id := Command(commands).sweep_id:
            return [left[0] if left else SweepEnded(sweep_id)]
        for sweep_id, sweep in enumerate(left, self.state.last_id + 1):
            sweep.sweep_id = sweep_id
        return [*left]

    @applies
    def left(self, fact: SweepLeft) -> None:
        owner, is_new = fact.participant, not self.is_pending(fact.sweep_id)
        queue = self.state.queues.pop(owner, {}) if not is_new else self.state.queues.get(owner, {})
        if is_new and fact.action in _ONE_AT_A_TIME:
            for earlier in self._of(owner):
                if earlier.action == fact.action:
                    del queue[earlier.sweep_id], self._owners[earlier.sweep_id]
        queue[fact.sweep_id] = fact
        self.state.queues[owner] = queue
        if is_new:
            self._owners[fact.sweep_id], self.state.last_id = owner, fact.sweep_id
            self._stake_claims(owner)
        self._engine.free_emptied_books()

    @applies
    def ended(self, fact: SweepEnded) -> None:
        owner = self._owners.pop(fact.sweep_id)
        queue = self.state.queues.pop(owner)
        del queue[fact.sweep_id]
        if queue:
            self.state.queues[owner] = queue
        self._stake_claims(owner)
        self._engine.free_emptied_books()

    def _stake_claims(self, owner: int) -> None:
        """Matching checks only so many of an owner's sweeps. Those of sessions can wait best."""
        sweeps = sorted(
            self._of(owner),
            key=lambda each: (each.action != Action.TRIM, each.mode == Scope.SESSION),
        )
        self._engine.stake_claims(owner, b"".join(each.command for each in sweeps[:CLAIMS_EACH]))
