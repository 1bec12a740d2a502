"""`bench fairness` at a tiny size. Only counted work is asserted."""

import json
import os

import pytest

from bench.fairness import report
from bench.fairness.patterns import PATTERNS, chosen
from bench.fairness.plan import Plan
from bench.fairness.run import measure
from bench.fairness.scene import Pattern
from tests.support.service import ROOT
from wattbook.errors import InputError


def test_patterns_do_their_work_and_one_that_falls_short_fails(tmp_path):
    async def short_sweep(scene):
        # The window would otherwise close as soon as the sweep is done.
        begin = scene.begin
        scene.begin = lambda wanted: begin({**wanted, "niceness": 1})
        await PATTERNS["sweep_many_prices"].play(scene)
        await scene.counted("trade", 200)
        scene.tally.done["niceness"] = os.nice(0)
        scene.tally.refusals["insufficient_funds"] += 1
        scene.wanted = {"trade": 201}

    plan, niceness = Plan(resting=400, scale=0.002, seconds=0.1), os.nice(0)
    patterns = [*chosen(["gate"]), Pattern(short_sweep)]
    figures = json.loads(json.dumps(measure(plan, patterns, lambda text: None, tmp_path)))

    gate, sweep = figures["patterns"].values()
    assert gate["done"] == {"order_cancelled": 400, "ok": 1}
    for line in (figures["baseline"], gate):
        assert (line["faults"], line["refusals"], line["quiet"]["unanswered"]) == ([], {}, 0)
        assert line["resting"] >= 400
        assert line["quiet"]["trades"] > 0
    assert sweep["done"] == {"trade": 200, "niceness": 19}
    assert sweep["faults"] == ["refused with insufficient_funds", "too few of trade: 200 of 201"]
    assert (sweep["met"], figures["ok"]) == (False, False)
    assert "FAILED\n    200 trade, 19 niceness; refused: 1 insuff" in report.table(figures)
    assert os.nice(0) == niceness
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("longest_ms", "cancel_ms", "memory_mb", "misses"),
    [
        (100, 100, 300, []),
        (101, 1, 0, ["longest wait over 100 ms"]),
        (1, 101, 0, ["cancel wait over 100 ms"]),
        (1, 1, 301, ["memory grew by over 300 MB"]),
    ],
)
def test_each_target_can_be_missed(longest_ms, cancel_ms, memory_mb, misses):
    line = {
        "quiet": {"p50_ms": 1, "p99_ms": 1, "max_ms": longest_ms},
        "own_waits_ms": {"cancel": cancel_ms},
        "memory_growth_mb": memory_mb,
        "misses": [],
        "faults": [],
    }
    judged = report.judged(line, {"quiet": {"p50_ms": 1, "p99_ms": 1, "max_ms": 2}})
    assert (judged["misses"], judged["met"]) == (misses, not misses)
    assert judged["times_baseline"]["max_ms"] == longest_ms / 2


def test_an_unknown_pattern_is_refused_with_the_known_names():
    with pytest.raises(InputError, match="no pattern 'gates'; they are huge_icebergs, "):
        chosen(["gate", "gates"])


def test_the_manual_names_every_pattern():
    manual = (ROOT / "docs/load-testing.md").read_text()
    assert [name for name in PATTERNS if f"`{name}`" not in manual] == []
