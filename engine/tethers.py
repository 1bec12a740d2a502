"""Sessions whose orders end with them. They are in the log, so that a crash ends them too."""

from msgspec import Struct

from engine.pending_sweeps import Sweeps
from wattbook.errors import RefusedError
from wattbook.log import Fact, Tagged
from wattbook.messages.session import OnDisconnect
from wattbook.records import TOKEN_BITS, Action, Command, Reason, Scope
from wattbook.segments import Decision, Segment, Stamp, applies, decides


class Tie(Tagged):
    actor: int
    on_disconnect: OnDisconnect


class Untie(Tagged):
    actor: int


class Tied(Fact):
    actor: int
    participant: int
    on_disconnect: OnDisconnect


class Untied(Fact):
    actor: int


class TethersState(Struct):
    tethers: dict[int, Tied] = {}


class Tethers(Segment[TethersState]):
    def __init__(self, sweeps: Sweeps) -> None:
        self.state = TethersState()
        self._sweeps = sweeps

    def free_actor(self, token_id: int) -> int:
        """An actor that names the token and no other session, open or still being swept."""
        being_swept = self._sweeps.sessions()
        for actor in range(token_id | 1 << TOKEN_BITS, 2**32, 1 << TOKEN_BITS):
            if actor not in self.state.tethers and actor not in being_swept:
                return actor
        raise RefusedError("too_many_sessions", "this token has too many sessions open")

    @decides
    def tie(self, instruction: Tie, stamp: Stamp) -> Decision:
        assert stamp.participant is not None
        return Decision([Tied(instruction.actor, stamp.participant, instruction.on_disconnect)])

    @applies
    def tied(self, fact: Tied) -> None:
        self.state.tethers[fact.actor] = fact

    @decides
    def untie(self, instruction: Untie, stamp: Stamp) -> Decision:
        tether = self.state.tethers[instruction.actor]
        command = Command.new(
            action=Action.CANCEL_MANY
            if tether.on_disconnect == "cancel"
            else Action.DEACTIVATE_MANY,
            mode=Scope.SESSION,
            participant=tether.participant,
            session=tether.actor,
            reason=Reason.DISCONNECTED,
        )
        return Decision([Untied(tether.actor)], bytes(command))

    @applies
    def untied(self, fact: Untied) -> None:
        del self.state.tethers[fact.actor]
