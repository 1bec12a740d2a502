"""Inspecting all of a day's orders afresh, in one step or in slices."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from clearing.auction.days import Auctions
from clearing.auction.exposure import Holding, Needs, cost_of
from clearing.auction.facts import AuctionInspecting, Entered
from clearing.auction.inspection import Inspection, parents_first, rejection
from risk.funds import Funds
from wattbook.errors import RefusedError
from wattbook.segments import Decision

_PARTICIPANT_COST = 50  # beside `cost_of` its orders


class Slice(NamedTuple):
    decision: Decision
    progress: AuctionInspecting
    is_last: bool


@dataclass
class _Turn:
    """One participant's orders in their sequence, and what the first `done` of them hold."""

    place: tuple[date, int, int]  # the day, when the round began, and the participant
    orders: list[Entered]
    done: int
    holding: Holding


class Rounds:
    def __init__(self, auctions: Auctions, funds: Funds) -> None:
        self._auctions = auctions
        self._funds = funds
        self._unfinished: _Turn | None = None  # as the last slice left it
        # By participant: when its last round began, for which day, and what that admitted.
        self._totals: dict[int, tuple[int, date, Needs]] = {}

    def total(self, day: date, participant: int, since_ns: int) -> Needs:
        """What its admitted orders need, which must be as the round of that time left them."""
        kept = self._totals.get(participant)
        if kept and kept[:2] == (since_ns, day):
            return kept[2]
        admitted = self._auctions.admitted_of(day, participant)
        return Holding(self._auctions.frame(day), admitted).exposure.total

    def next_slice(self, before: AuctionInspecting, most_cost: int) -> Slice:
        """Every order that has not been rejected is inspected. Sales are summed too.

        A slice reads each account as it is then, so intraday orders may come between two.
        """
        decision, cost = Decision(), 0
        after = AuctionInspecting(before.day, before.since_ns, before.participants, before.orders)
        participants = list(self._auctions.on(before.day).orders)
        for participant in participants[before.participants :]:
            if cost >= most_cost:
                break
            turn = self._turn(before, participant, after.orders)
            cost += self._inspect(turn, most_cost - cost, decision, after)
            if turn.done < len(turn.orders):
                self._unfinished, after.orders = turn, turn.done
                break
            after.participants, after.orders, after.rejected = after.participants + 1, 0, []
        return Slice(decision, after, after.participants == len(participants))

    def _turn(self, before: AuctionInspecting, participant: int, done: int) -> _Turn:
        place, frame = (before.day, before.since_ns, participant), self._auctions.frame(before.day)
        turn, self._unfinished = self._unfinished, None
        if turn and (turn.place, turn.done) == (place, done) and turn.holding.frame is frame:
            return turn
        just_rejected = set(before.rejected if done else ())
        orders = parents_first(
            entered
            for order_id, entered in self._auctions.on(before.day).orders[participant].items()
            if entered.status != "rejected" or order_id in just_rejected
        )
        return _Turn(place, orders, done, Holding(frame, orders[:done]))

    def _inspect(
        self, turn: _Turn, most_cost: int, decision: Decision, progress: AuctionInspecting
    ) -> int:
        """Returns the cost."""
        day, since_ns, participant = turn.place
        inspection = Inspection(self._auctions, self._funds, day, participant, turn.holding)
        changed, cost = [], 0
        while turn.done < len(turn.orders) and cost < most_cost:
            entered = turn.orders[turn.done]
            try:
                inspected = inspection.admit(entered)
            except RefusedError as error:
                inspected, notice = rejection(day, entered, error)
                decision.notices.append((participant, notice))
                progress.rejected.append(entered.order.order_id)
            if inspected != entered:
                changed.append(inspected)
            turn.done, cost = turn.done + 1, cost + cost_of(entered)
        is_last = turn.done == len(turn.orders)
        decision.facts += inspection.facts(changed, [], is_last)
        decision.notices += inspection.notices
        if is_last:
            progress.offered_kw[participant] = inspection.offered_kw
            self._totals[participant] = since_ns, day, turn.holding.exposure.total
        return cost + _PARTICIPANT_COST
