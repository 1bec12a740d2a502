"""Sweeps that one slice did not finish. Ticks carry them on, one owner after another."""

from msgspec import Struct

from wattbook.log import Fact
from wattbook.records import Action
from wattbook.segments import Segment


class SweepLeft(Fact):
    """A slice has ended, and this is left to do."""

    sweep_id: int
    action: Action
    participant: int


class SweepsState(Struct):
    pending: dict[int, SweepLeft] = {}


class Sweeps(Segment[SweepsState]):
    is_patient = True

    def __init__(self) -> None:
        self.state = SweepsState()

    def is_pending(self, sweep_id: int) -> bool:
        return sweep_id in self.state.pending

    @property
    def is_reviewing(self) -> bool:
        """Is the review after a halt, a suspension or new rules still under way?"""
        return any(sweep.action == Action.REVIEW for sweep in self.state.pending.values())
