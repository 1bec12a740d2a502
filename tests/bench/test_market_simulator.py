import re
from collections import Counter

import pytest

from bench.simulator.market.story import FAULTS, simulate
from clearing.auction.days import Auctions
from clearing.settlement.bills import Bill, Payment
from clearing.settlement.defaults import Defaults
from engine.limit_watch import LimitWatch
from gateway.openings import Openings
from gateway.timekeeper import Timekeeper
from wattbook.units import NEVER


def test_some_seeds_pass_and_meet_every_fault_and_outcome():
    outcomes = [simulate(seed) for seed in range(1, 9)]
    assert [outcome.breach for outcome in outcomes] == [None] * 8
    assert set(sum((outcome.faults for outcome in outcomes), Counter())) == set(FAULTS)
    seen = sum((outcome.seen for outcome in outcomes), Counter())
    assert seen.keys() >= {
        "auctions_cancelled", "auctions_held", "auctions_shortened", "bilaterals", "defaults",
        "months_settled", "nominations_compared", "recalls", "sales_refused",
    }  # fmt: skip
    assert simulate(3) == outcomes[2]


def trusting(look):
    def look_and_trust(self, *times_ns):
        self.confirm()
        return look(self, *times_ns)

    return look_and_trust


TAKEN_OUT = {
    "too late to be nominated": (Auctions, "nomination_deadline_ns", lambda *_: 2**62),
    "limit": (LimitWatch, "next_due_ns", lambda _: NEVER),
    "opens before its auction ends": (Openings, "next_due_ns", lambda _: NEVER),
    "the balance of": (Bill, "payment", lambda bill, *_: Payment(bill.cents)),
    "owed money|debtors' list": (Defaults, "next_due_ns", lambda _: NEVER),
    "a wrong clock has moved the market": (Timekeeper, "look", trusting(Timekeeper.look)),
}


@pytest.mark.parametrize("breach", TAKEN_OUT)
def test_it_fails_with_a_fix_taken_out(monkeypatch, breach):
    monkeypatch.setattr(*TAKEN_OUT[breach])
    assert any(re.search(breach, simulate(seed).breach or "") for seed in range(1, 30))
