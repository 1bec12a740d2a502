"""Lanes share the loop. The stopwatch here is a count of slices."""

import pytest

from gateway.turns import (
    LONG_SLICE_SECONDS,
    SHARE_SECONDS,
    SLICES_AT_ONCE,
    Errands,
    Lane,
    Turns,
    Turnstile,
    paced,
)
from tests.support.service import run_job


class Loop:
    """Each slice takes just over half a share, so two fit one."""

    def __init__(self):
        self.done = []
        self.turns = Turns(lambda: None, lambda: len(self.done) * SHARE_SECONDS * 0.51)

    def job(self, name, slices):
        for _ in range(slices):
            self.done.append(name)
            yield None

    def turn(self):
        before = len(self.done)
        self.turns.take_turn()
        return "".join(self.done[before:])


def test_a_lane_gets_its_share_at_once_and_the_rest_in_rotation():
    loop = Loop()
    for name in "abc":
        Lane(loop.turns).add(loop.job(name, 6))
    Lane(loop.turns).add(loop.job("q", 1))
    assert "".join(loop.done) == "aabbccq"
    assert [loop.turn() for _ in range(4)] == ["aabb", "ccaa", "bbcc", ""]


def test_many_jobs_in_one_lane_get_no_more_than_one():
    loop = Loop()
    lane = Lane(loop.turns)
    for name in "abcd":
        lane.add_later(loop.job(name, 9))
    assert [loop.turn() for _ in range(3)] == ["ab", "cd", "ab"]


def test_a_lane_sits_out_after_a_long_slice():
    loop = Loop()
    lane = Lane(loop.turns)
    lane.spend(2 * LONG_SLICE_SECONDS)
    lane.add_later(loop.job("a", 1))
    Lane(loop.turns).add_later(loop.job("b", 6))
    assert [loop.turn() for _ in range(4)] == ["bb", "bb", "bb", "a"]


def test_errands_keep_their_order_and_one_that_fails_stops_no_other(caplog):
    loop = Loop()
    errands = Errands(loop.turns)
    errands.add(loop.job("a", SLICES_AT_ONCE - 1))
    assert not errands
    errands.add(loop.job("b", SLICES_AT_ONCE + 1))
    errands.add(1 / 0 for _ in "x")
    errands.add(loop.job("c", 1))
    assert "".join(loop.done) == "aaabbbb"
    assert loop.turn() + loop.turn() == "bc"
    assert not errands and "a job failed" in caplog.text


@pytest.mark.parametrize(("costs", "pauses"), [([999], 0), ([400] * 7, 2), ([5000, 1], 1)])
def test_steps_are_gathered_into_slices_by_their_cost(costs, pauses):
    assert len(list(paced(costs))) == pauses
    assert run_job(paced(costs)) == sum(costs)


def test_a_job_that_gives_up_at_a_turnstile_lets_the_next_through():
    turnstile, passed = Turnstile(), []
    assert list(turnstile.enter()) == []
    quitter, patient = turnstile.enter(), turnstile.enter()
    next(quitter)(quitter.close)
    next(patient)(lambda: passed.append("patient"))
    turnstile.leave()
    assert passed == ["patient"]
