"""The tool itself, on a few lines of code whose mutants can be counted by eye."""

import importlib
import os
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.mutation import scope
from tests.mutation.mutants import ToolError, mutants_of
from tests.mutation.score import Result, report

ROOT = Path(__file__).parents[2]
TOY = """
def due(price, paid):
    return price - paid

def drain(items):
    while items:
        items.pop()

def unused():
    return 7
"""


def changes(tmp_path, *body):
    path = tmp_path / "toy.py"
    path.write_text("def f(a, b):\n" + "".join(f"    {line}\n" for line in body))
    return [mutant.change for mutant in mutants_of(SimpleNamespace(**runpy.run_path(str(path))))]


def run(tmp_path, *test):
    (tmp_path / "toy.py").write_text(TOY)
    body = "".join(f"    {line}\n" for line in test)
    (tmp_path / "test_toy.py").write_text(f"import os, pytest, toy\ndef test_it():\n{body}")
    command = [sys.executable, "-m", "tests.mutation", "toy.py", "--tests", "test_toy.py"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (tmp_path / "toy.py").read_text() == TOY
    return done


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("return -a * b", ["-a * b => -a // b", "-a => a"]),
        ("return a < b", ["a < b => a <= b", "a < b => a > b"]),
        ("return min(a, b)", ["min(a, b) => a", "min(a, b) => b", "min(a, b) => max(a, b)"]),
        ("return a or b", ["a or b => a and b", "a or b => b", "a or b => a"]),
        ("a.x = b(1, 1)", ["drop a.x = b(1, 1)", "1 => 2 in b(1, 1)", "1 => 2 in b(1, 1) (2)"]),
        ("if a: raise b(f'{a + 1}', 2)", ["a => not a", "drop raise b(f'{a + 1}', 2)"]),
        ("c = f'{a + 1} UAH'", []),
    ],
)
def test_the_changes_made_to_a_line(tmp_path, line, expected):
    assert changes(tmp_path, line) == expected


def test_code_that_was_edited_after_it_was_loaded_is_refused(tmp_path):
    path = tmp_path / "toy.py"
    path.write_text(TOY)
    loaded = SimpleNamespace(**runpy.run_path(str(path)))
    path.write_text(TOY.replace("7", "8"))
    with pytest.raises(ToolError, match="unused differs from its source"):
        list(mutants_of(loaded))


def test_a_weak_test_leaves_survivors(tmp_path):
    done = run(tmp_path, "toy.drain([1])", "assert toy.due(5, 0) == 5")
    assert done.returncode == 1
    assert "3 survived, 1 killed, 1 timed out, 1 unreached" in done.stdout
    assert "unexplained: toy.py:3 due: price - paid => price + paid [survived]" in done.stdout
    assert "unexplained: toy.py:10 unused: 7 => 8 in return 7 [unreached]" in done.stdout


@pytest.mark.parametrize(
    ("test", "problem"),
    [
        ("assert toy.due(5, 2) == 4", "does not pass"),
        ("assert toy.due(5, 2) == 3 or os._exit(9)", "broke down with status 9"),
        ("assert toy.due(5, 2) == 3 or pytest.skip()", "broke down"),
    ],
)
def test_a_run_that_goes_wrong_gives_no_score(tmp_path, test, problem):
    done = run(tmp_path, test)
    assert (done.returncode, "in all" in done.stdout) == (2, False)
    assert problem in done.stderr


@pytest.mark.parametrize(
    ("killed", "reasons", "fault"),
    [
        (19, {"left": "It changes nothing."}, None),
        (18, {"left": "It changes nothing."}, "the score is under 95%"),
        (19, {"left": ""}, "unexplained: f.py:1 f: left [survived]"),
        (19, {"left": "It changes nothing.", "0": "It did."}, "stale: f.py f: 0"),
    ],
)
def test_a_run_passes_at_95_percent_with_exactly_its_survivors_explained(killed, reasons, fault):
    results = [Result("f.py", "f", str(number), 1, "killed", True) for number in range(killed)]
    results.append(Result("f.py", "f", "left", 1, "survived", False))
    text, has_passed = report(results, {"f.py": {"f": reasons}})
    assert (has_passed, text[4:]) == (fault is None, [fault] if fault else [])


@pytest.mark.parametrize("file", scope.FILES)
def test_each_harmless_entry_names_a_mutant(file):
    listed = tomllib.loads((ROOT / "tests/mutation/harmless.toml").read_text()).get(file, {})
    module = importlib.import_module(file.removesuffix(".py").replace("/", "."))
    made = {(mutant.function.name, mutant.change) for mutant in mutants_of(module)}
    assert made and made >= {(name, change) for name in listed for change in listed[name]}
