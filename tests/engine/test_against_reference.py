from random import Random

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from tests.support.reference_flow import STEPS, Flow
from tests.support.reference_lockstep import Lockstep
from wattbook.records import Happened, Reason, Refusal
from wattbook.units import DAY_NS

POLICIES = ("cancel_incoming", "cancel_resting", "allow")
MARKETS = {
    "ukraine": {"name": "ukraine", "escrow": 150_000},
    "europe": {"name": "europe", "escrow": 40},
    "taxed": {"name": "europe", "escrow": 100, "fee": "0.13", "vat_percent": "19.37"},
}
# An ordinary evening, and the evenings before the short and the long day.
TIMES = ("2026-12-20T20:00:00Z", "2026-03-28T20:00:00Z", "2026-10-24T20:00:00Z")
ONLY_DEACTIVATE = {
    Reason.SALE_LIMIT,
    Reason.TRADE_LIMIT,
    Reason.MONEY_OWED,
    Reason.HALTED,
    Reason.SUSPENDED,
    Reason.RULES_CHANGED,
}
EITHER = {Reason.REQUESTED, Reason.DISCONNECTED}
SEEDS = st.integers(0, 2**32)


def start(market, policy, time, remembered_ids, open_orders):
    limits = {"remembered_ids": remembered_ids, "open_orders": open_orders}
    return Lockstep(**MARKETS[market], time=time, intraday={"self_trade": policy}, limits=limits)


class Trading(RuleBasedStateMachine):
    @initialize(
        market=st.sampled_from(list(MARKETS)),
        policy=st.sampled_from(POLICIES),
        time=st.sampled_from(TIMES),
        remembered_ids=st.sampled_from((1, 7, 100)),
        open_orders=st.sampled_from((500, 8, 1)),
    )
    def open_market(self, **choices):
        self.lockstep = start(**choices)

    @rule(seed=SEEDS, batches=st.integers(1, 4))
    def trade(self, seed, batches):
        flow = Flow(self.lockstep, Random(seed))
        for _ in range(batches):
            flow.trade()

    @rule(seed=SEEDS, step=st.sampled_from(list(STEPS)))
    def disturb(self, seed, step):
        flow = Flow(self.lockstep, Random(seed))
        step(flow)
        flow.trade()

    @rule()
    def recover_and_restore(self):
        self.lockstep.fork()

    @invariant()
    def books_money_and_energy_are_right(self):
        self.lockstep.check()


TestTrading = Trading.TestCase
TestTrading.settings = settings(max_examples=10, stateful_step_count=12)


@pytest.mark.parametrize(
    ("market", "policy"),
    [
        *(("ukraine", policy) for policy in POLICIES),
        ("europe", "allow"),
        ("taxed", "cancel_resting"),
    ],
)
def test_a_long_run_agrees_and_meets_every_outcome(market, policy):
    random = Random(f"{market} {policy}")
    lockstep = start(market, policy, TIMES[POLICIES.index(policy)], 9, 20)
    flow = Flow(lockstep, random)
    with_reasons = {Happened.REJECTED, Happened.CANCELLED, Happened.DEACTIVATED}
    outcomes = {(happened, 0) for happened in set(Happened) - with_reasons}
    outcomes |= {(Happened.REJECTED, refusal) for refusal in Refusal if refusal}
    outcomes |= {(Happened.CANCELLED, reason) for reason in set(Reason) - ONLY_DEACTIVATE if reason}
    outcomes |= {(Happened.DEACTIVATED, reason) for reason in ONLY_DEACTIVATE | EITHER}
    # The reference has no limits on work, and no invoices.
    outcomes.remove((Happened.CANCELLED, Reason.MATCH_LIMIT))
    outcomes -= {(Happened.REJECTED, Refusal.IN_DEFAULT), (Happened.DEACTIVATED, Reason.MONEY_OWED)}
    if policy == "allow":
        outcomes.remove((Happened.CANCELLED, Reason.SELF_TRADE))
    for step in range(1, 3001):
        random.choices(list(STEPS), list(STEPS.values()))[0](flow)
        if step % 75 == 0:
            lockstep.fork()
        if step % 10 == 0:
            lockstep.check()
            if step >= 150 and lockstep.seen.keys() == outcomes:
                break
    assert lockstep.seen.keys() == outcomes
    assert any(deal.is_recalled for deal in lockstep.reference.deals.values())
    assert any(deal.orders[0].period.parts for deal in lockstep.reference.deals.values())


def test_positions_and_sale_limits_do_not_come_round_again_in_later_weeks():
    lockstep = start("ukraine", "allow", TIMES[0], 9, 100)
    flow = Flow(lockstep, Random(1))
    for _ in range(20):
        for _ in range(8):
            flow.administer()
            flow.trade()
        lockstep.check()
        lockstep.advance(lockstep.reference.time_ns + DAY_NS)
    assert lockstep.seen[Happened.REJECTED, Refusal.SALE_LIMIT_EXCEEDED]
