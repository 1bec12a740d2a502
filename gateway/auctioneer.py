"""Solving each auction in a worker once its gate has closed, and announcing how auctions stand."""

from collections.abc import Callable
from datetime import date

from msgspec import msgpack

from clearing.auction.facts import AuctionSolved, AuctionStaged
from clearing.auction.handover import encoded_problem
from clearing.auction.worker import clear_encoded
from gateway.chores import Chore, in_steps
from gateway.sequencer import Sequencer
from wattbook.auction import Result
from wattbook.errors import RefusedError
from wattbook.log import SYSTEM, Entry, Fact, Tagged
from wattbook.messages.auction import CancelAuction, ListSaleChecks
from wattbook.messages.base import Reply
from wattbook.segments import Stamp


class Auctioneer(Chore[date]):
    woken_by = (AuctionStaged,)
    when_called_off = "the auction is cancelled"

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
        self.abort(_name(fact.day))
        self._tell_market(self.exchange.auctions.status(fact.day))
        if fact.stage.phase == "confirming":
            self._tell_tso(self.exchange.answer(ListSaleChecks(), Stamp(entry.time_ns, SYSTEM)))

    def jobs(self) -> dict[str, date]:
        return {_name(day): day for day in self.exchange.auction_timeline.to_solve()}

    async def do(self, job: date) -> None:
        auctions = self.exchange.auctions
        stage, rules = auctions.on(job).stage, auctions.rules
        problem = await in_steps(encoded_problem(auctions, job))
        limits = rules.time_limit_seconds, rules.target_gap
        result = await self.in_worker(clear_encoded, problem, *limits)
        try:
            await self.instruct(AuctionSolved(job, stage, msgpack.decode(result, type=Result)))
        except RefusedError as error:
            if error.code != "stale_result":
                raise

    def giving_up(self, job: date) -> list[Tagged]:
        return [CancelAuction(job, "it could not be solved")]

    def deadline_ns(self, job: date) -> int:
        return self.exchange.auction_timeline.setbacks.cancellation_ns(job)

    def holds_up_intraday(self, time_ns: int) -> bool:
        """Is an auction being solved, whose day should be open for trading by then?"""
        opening_ns = self.exchange.in_force.calendar.opening_ns
        sound = (day for name, day in self.jobs().items() if name not in self.failures)
        return any(opening_ns(day) <= time_ns for day in sound)


def _name(day: date) -> str:
    return f"auction-{day}"
