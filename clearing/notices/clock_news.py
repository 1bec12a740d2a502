"""Telling the market that it is held for its clock, and that it goes on."""

from clearing.notices.addresses import Announced
from wattbook.outages import ComeBack, DoubtClock, Outages
from wattbook.segments import Decision, Segment, Stamp, Stateless, decides


class ClockNews(Segment[Stateless]):
    def __init__(self, outages: Outages) -> None:
        self.state = Stateless()
        self._outages = outages

    @decides
    def doubt(self, instruction: DoubtClock, stamp: Stamp) -> Decision:
        text = "The exchange's clock is in doubt, so nothing trades. Orders can be cancelled."
        return Decision([Announced(text)])

    @decides
    def come_back(self, instruction: ComeBack, stamp: Stamp) -> Decision:
        if self._outages.state.doubted_ns is None:
            return Decision()
        return Decision([Announced("The exchange's clock is right, and the market goes on.")])
