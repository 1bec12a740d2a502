"""The score of a run, held against the list of survivors that are known to be harmless."""

from collections import Counter
from typing import NamedTuple

PASS_PERCENT = 95
# Reasons by file, function and change.
Harmless = dict[str, dict[str, dict[str, str]]]


class Result(NamedTuple):
    file: str
    function: str
    change: str
    line: int
    outcome: str
    is_killed: bool


def report(results: list[Result], harmless: Harmless) -> tuple[list[str], bool]:
    """What to print, and whether the run has passed."""
    files = dict.fromkeys(result.file for result in results)
    text = [f"{'':36}{'mutants':>8}{'killed':>8}{'left':>6}{'score':>8}"]
    text += [_row(file, [each for each in results if each.file == file]) for file in files]
    text.append(_row("in all", results))
    outcomes = Counter(result.outcome for result in results)
    text.append(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))

    survivors = {result[:3]: result for result in results if not result.is_killed}
    explained = {
        (file, function, change)
        for file, functions in harmless.items()
        for function, reasons in functions.items()
        for change, reason in reasons.items()
        if reason.strip()
    }
    faults = [
        f"unexplained: {each.file}:{each.line} {each.function}: {each.change} [{each.outcome}]"
        for key, each in survivors.items()
        if key not in explained
    ]
    faults += ["stale: {} {}: {}".format(*key) for key in sorted(explained - survivors.keys())]
    if 100 * (len(results) - len(survivors)) < PASS_PERCENT * len(results):
        faults.append(f"the score is under {PASS_PERCENT}%")
    return text + faults, not faults


def _row(name: str, results: list[Result]) -> str:
    killed = sum(result.is_killed for result in results)
    return (
        f"{name:36}{len(results):8}{killed:8}{len(results) - killed:6}{killed / len(results):8.1%}"
    )
