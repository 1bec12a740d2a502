"""Solving each auction in a worker once its gate has closed, and announcing how auctions stand."""

from collections.abc import Callable, Iterable
from datetime import date

import msgspec

from clearing.auction.facts import AuctionSolved, AuctionStaged
from clearing.auction.worker import clear_encoded
from gateway.chores import Chore, in_steps
from gateway.sequencer import Sequencer
from gateway.workers import in_worker
from wattbook.auction import Result
from wattbook.log import SYSTEM, Entry, Fact
from wattbook.messages.auction import ListSaleChecks
from wattbook.messages.base import Reply
from wattbook.segments import Stamp


class Auctioneer(Chore[date]):
    woken_by = (AuctionStaged,)

    def __init__(
        self,
        sequencer: Sequencer,
        tell_market: Callable[[Reply], None],
        tell_tso: Callable[[Reply], None],
    ) -> None:
        super().__init__(sequencer)
        self._tell_market = tell_market
        self._tell_tso = tell_tso

    def heard(self, fact: Fact, entry: Entry) -> None:
        assert isinstance(fact, AuctionStaged)
        self._tell_market(self.exchange.auctions.status(fact.day))
        if fact.stage.phase == "confirming":
            self._tell_tso(self.exchange.answer(ListSaleChecks(), Stamp(entry.time_ns, SYSTEM)))

    def jobs(self) -> Iterable[date]:
        return self.exchange.auction_timeline.to_solve()

    async def do(self, job: date) -> None:
        auctions = self.exchange.auctions
        stage, rules = auctions.on(job).stage, auctions.rules
        problem = await in_steps(self.exchange.auction_timeline.encoded_problem(job))
        result = await in_worker(clear_encoded, problem, rules.time_limit_seconds, rules.target_gap)
        self.sequencer.instruct(
            AuctionSolved(job, stage, msgspec.msgpack.decode(result, type=Result))
        )
