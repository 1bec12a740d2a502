"""Limits hold for resting orders too: when one tightens, the orders past it are deactivated."""

from msgspec import Struct

from engine.engine import Engine
from risk.funds import OwedSet, TradeLimitSet
from risk.limits import SaleLimitSet
from wattbook.contracts import Contract
from wattbook.log import Fact
from wattbook.records import Action, Command, Side
from wattbook.segments import Decision, Segment, Stamp, applies
from wattbook.trades import TradeReversed
from wattbook.units import NEVER


class OrdersTrimmed(Fact):
    participant: int


class LimitWatchState(Struct):
    past_a_limit: set[int] = set()


class LimitWatch(Segment[LimitWatchState]):
    """Its ticks come before any further order. Facts reach it after they have moved the limits."""

    def __init__(self, engine: Engine) -> None:
        self.state = LimitWatchState()
        self._engine = engine

    def _check_sales(self, participant: int, contract: int) -> None:
        if not self._engine.core.members[participant].open_orders:
            return
        span = self._engine.position_span(Contract.from_key(contract))
        positions = self._engine.positions()[participant, span]
        ceilings_kw, offered_kw = positions["sale_ceiling_kw"], positions["offered_kw"]
        is_past = positions["net_sold_kw"] + offered_kw >= ceilings_kw
        if (is_past & (ceilings_kw > 0) & (offered_kw > 0)).any():
            self.state.past_a_limit.add(participant)

    @applies
    def sale_limit_set(self, fact: SaleLimitSet) -> None:
        self._check_sales(fact.participant, fact.contract)

    @applies
    def purchase_recalled(self, fact: TradeReversed) -> None:
        self._check_sales(fact.trade.parties[Side.BUY].participant, fact.trade.contract)

    @applies
    def money_limit_set(self, fact: TradeLimitSet | OwedSet) -> None:
        account = self._engine.core.accounts[fact.participant]
        limit = min(account.cover, account.trade_limit)
        if account.reserved and account.spent + account.reserved > limit:
            self.state.past_a_limit.add(fact.participant)

    def next_due_ns(self) -> int:
        return 0 if self.state.past_a_limit else NEVER

    def decide_due(self, stamp: Stamp) -> Decision:
        participant = min(self.state.past_a_limit)
        command = Command.new(action=Action.TRIM, participant=participant)
        return Decision([OrdersTrimmed(participant)], bytes(command))

    @applies
    def trimmed(self, fact: OrdersTrimmed) -> None:
        self.state.past_a_limit.remove(fact.participant)
