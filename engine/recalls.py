"""Trade recall: asked for by a party, decided by the operator, and reversed by a new fact."""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial

from msgspec import Struct
from sortedcontainers import SortedDict, SortedList

from engine import upkeep
from engine.engine import Engine
from engine.intraday import ContractsClosed
from engine.state import TAPE_LENGTH
from engine.statistics import take_back
from risk.funds import TradesFinal
from wattbook.calendar import ONE_DAY
from wattbook.contracts import Contract
from wattbook.errors import RefusedError
from wattbook.in_force import InForce
from wattbook.log import Fact
from wattbook.messages import recalls as messages
from wattbook.messages.base import Private
from wattbook.paging import Rows, cursor_numbers
from wattbook.participants import Roster
from wattbook.records import Side
from wattbook.rendering import SIDE_NAMES
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.trades import Party, TradeReversed, TradeTerms
from wattbook.units import KW_PER_MW, MINUTE_NS, NEVER, PRICE_SCALE

MAX_PENDING_EACH = 100


class RecallOpened(Fact):
    trade: TradeTerms
    asked_by: int | None
    reason: str


class RecallDismissed(Fact):
    trade_id: int


class RecallsState(Struct):
    pending: dict[int, RecallOpened] = {}
    numbers: dict[int, int] = {}  # of the pending recalls, by trade, in the order of asking
    last_number: int = 0
    traded_days: list[date] = []  # whose trades can still be recalled


class Recalls(Segment[RecallsState]):
    def __init__(self, in_force: InForce, roster: Roster, engine: Engine) -> None:
        self.state = RecallsState()
        self._in_force = in_force
        self._roster = roster
        self._engine = engine
        self.restored()

    def restored(self) -> None:
        pending, numbers = self.state.pending, self.state.numbers
        self._in_order = SortedDict({numbers[trade_id]: each for trade_id, each in pending.items()})
        self._asked_by = Counter(recall.asked_by for recall in pending.values())
        self._by_delivery = SortedList(self._place(each.trade) for each in pending.values())

    def _from_tape(self, trade_id: int, party: int | None) -> TradeTerms:
        """Another's trade is refused in the same words as one that does not exist."""
        row = self._engine.core.tape[trade_id % TAPE_LENGTH]
        if trade_id < 1 or row.trade_id != trade_id or party not in (None, row.buyer, row.seller):
            whose = "there is no such trade" if party is None else "you have no such trade"
            raise RefusedError("unknown_trade", f"{whose} among the latest {TAPE_LENGTH:,}")
        if row.recalled:
            raise RefusedError("already_recalled", "this trade has been recalled")
        buyer = Party(row.buyer, row.buy_order_id, row.buy_fee)
        seller = Party(row.seller, row.sell_order_id, row.sell_fee)
        return TradeTerms(
            trade_id, row.time_ns, row.contract, row.price, row.power_kw, (buyer, seller)
        )

    def _end_ns(self, day: date) -> int:
        return self._in_force.calendar.day_start_ns(day + ONE_DAY)

    def _place(self, trade: TradeTerms) -> tuple[int, int]:
        """When its delivery begins, and its id."""
        return self._in_force.calendar.start_ns(Contract.from_key(trade.contract)), trade.trade_id

    def _check_reversible(self, trade: TradeTerms, time_ns: int) -> None:
        if self._in_force.has_safeguards and time_ns >= self._place(trade)[0]:
            raise RefusedError("too_late", "this trade's delivery has begun", "3.6.1")
        if time_ns >= self._end_ns(Contract.from_key(trade.contract).day):
            raise RefusedError("too_late", "this trade's delivery day has ended")

    def _notices(
        self, kind: Callable[..., Private], trade: TradeTerms
    ) -> list[tuple[int, Private]]:
        name = self._in_force.calendar.name(trade.contract)
        terms = trade.price / PRICE_SCALE, trade.power_kw / KW_PER_MW
        return [
            (party.participant, kind(trade.trade_id, party.order_id, name, side, *terms))
            for side, party in zip(SIDE_NAMES, trade.parties, strict=True)
        ]

    @decides
    def open_recall(self, request: messages.RequestRecall, stamp: Stamp) -> Decision:
        asker, pending = stamp.participant, self.state.pending
        trade = self._from_tape(request.trade_id, asker)
        self._check_reversible(trade, stamp.time_ns)
        minutes = self._in_force.rules.intraday.recall_minutes
        if asker is not None and stamp.time_ns > trade.time_ns + minutes * MINUTE_NS:
            raise RefusedError("too_late", f"a recall is asked for within {minutes} minutes")
        if trade.trade_id in pending:
            raise RefusedError("already_requested", "a recall of this trade awaits a decision")
        if self._asked_by[asker] >= MAX_PENDING_EACH:
            raise RefusedError("too_many_recalls", f"{MAX_PENDING_EACH} of yours await a decision")
        notices = self._notices(messages.RecallRequested, trade)
        return Decision([RecallOpened(trade, asker, request.reason)], notices=notices)

    @applies
    def opened(self, fact: RecallOpened) -> None:
        state, trade_id = self.state, fact.trade.trade_id
        state.last_number += 1
        state.pending[trade_id] = self._in_order[state.last_number] = fact
        state.numbers[trade_id] = state.last_number
        self._asked_by[fact.asked_by] += 1
        self._by_delivery.add(self._place(fact.trade))

    def _close(self, trade_id: int) -> None:
        recall = self.state.pending.pop(trade_id)
        self._asked_by[recall.asked_by] -= 1
        self._by_delivery.remove(self._place(recall.trade))
        del self._in_order[self.state.numbers.pop(trade_id)]

    @decides
    def decide_recall(self, request: messages.DecideRecall, stamp: Stamp) -> Decision:
        if request.trade_id not in self.state.pending:
            raise RefusedError("unknown_recall", f"no recall of trade {request.trade_id} is open")
        trade = self.state.pending[request.trade_id].trade
        if not request.approve:
            notices = self._notices(messages.RecallDeclined, trade)
            return Decision([RecallDismissed(trade.trade_id)], notices=notices)
        self._check_reversible(trade, stamp.time_ns)
        return Decision(
            [TradeReversed(trade)], notices=self._notices(messages.TradeRecalled, trade)
        )

    @applies
    def dismissed(self, fact: RecallDismissed) -> None:
        self._close(fact.trade_id)

    @applies
    def reversed(self, fact: TradeReversed) -> None:
        trade, engine = fact.trade, self._engine
        self._close(trade.trade_id)
        contract = Contract.from_key(trade.contract)
        positions = engine.positions()[:, engine.position_span(contract)]
        positions["sold_kw"][trade.parties[Side.SELL].participant] -= trade.power_kw
        net_sold_kw = positions["net_sold_kw"]
        for side, party in zip(Side, trade.parties, strict=True):
            back = -trade.power_kw * contract.quarters
            upkeep.charge_trade(engine.core, party.participant, side, trade.price, party.fee, back)
            net_sold_kw[party.participant] += (
                trade.power_kw if side == Side.BUY else -trade.power_kw
            )
        take_back(engine, trade)

    @applies
    def closed(self, fact: ContractsClosed) -> None:
        days = {Contract.from_key(key).day for key in fact.contracts} - {*self.state.traded_days}
        self.state.traded_days += sorted(filter(self._engine.sales_on, days))

    def _next_lapse_ns(self) -> int:
        can_lapse = self._by_delivery and self._in_force.has_safeguards
        return self._by_delivery[0][0] if can_lapse else NEVER

    def next_due_ns(self) -> int:
        return min([self._next_lapse_ns(), *map(self._end_ns, self.state.traded_days)])

    def decide_due(self, stamp: Stamp) -> Decision:
        if self._next_lapse_ns() <= stamp.time_ns:
            trade = self.state.pending[self._by_delivery[0][1]].trade
            notices = self._notices(partial(messages.RecallDeclined, lapsed=True), trade)
            return Decision([RecallDismissed(trade.trade_id)], notices=notices)
        return Decision([TradesFinal(min(self.state.traded_days))])

    @applies
    def final(self, fact: TradesFinal) -> None:
        self.state.traded_days.remove(fact.day)

    @answers
    def list_recalls(self, query: messages.ListRecalls, stamp: Stamp) -> Rows:
        (number,) = cursor_numbers(query)
        return Rows(messages.Recalls([]), "recalls", self._recalls_from(number), query.limit)

    def _recalls_from(self, number: int) -> Iterator[tuple[int, messages.PendingRecall]]:
        while found := next(self._in_order.irange(number), None):
            yield found, self._describe(self._in_order[found])
            number = found + 1

    def _describe(self, recall: RecallOpened) -> messages.PendingRecall:
        trade, calendar, name = recall.trade, self._in_force.calendar, self._roster.name
        return messages.PendingRecall(
            trade_id=trade.trade_id,
            contract=calendar.name(trade.contract),
            price=trade.price / PRICE_SCALE,
            quantity=trade.power_kw / KW_PER_MW,
            buyer=name(trade.parties[Side.BUY].participant),
            seller=name(trade.parties[Side.SELL].participant),
            traded_at=calendar.local(trade.time_ns),
            asked_by=None if recall.asked_by is None else name(recall.asked_by),
            reason=recall.reason,
        )
