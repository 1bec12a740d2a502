"""Change the money code in small ways, in memory, and count the changes that the tests notice."""

import argparse
import importlib
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import pytest

from gateway.warm_up import load_compiled_code
from tests.mutation import scope
from tests.mutation.mutants import ToolError, mutants_of
from tests.mutation.score import Result, report
from tests.mutation.trials import Trials

HARMLESS = Path(__file__).with_name("harmless.toml")
_PYTEST = ["-q", "-s", "--assert=plain", "--timeout=0", "-p", "no:cacheprovider"]


def mutate(files: list[str], tests: list[str], processes: int = 1) -> list[Result]:
    modules = {f: importlib.import_module(f.removesuffix(".py").replace("/", ".")) for f in files}
    mutants = {file: list(mutants_of(module)) for file, module in modules.items()}
    results = []

    def work(trials: Trials) -> None:
        trials.record({module.__file__ for module in modules.values()})
        trials.check_unchanged()
        for file, own in mutants.items():
            print(f"{file}: {len(own)} mutants", file=sys.stderr)
            for mutant, verdict in trials.judge(own, processes):
                where = file, mutant.function.name, mutant.change, mutant.place.node.lineno
                results.append(Result(*where, verdict.outcome, verdict.is_killed))
        # A disk that filled up half way would have killed all the rest.
        trials.check_unchanged()

    trials = Trials(work)
    with tempfile.TemporaryDirectory() as scratch:
        status = pytest.main([*_PYTEST, f"--basetemp={scratch}/tests", *tests], [trials])
    if trials.error or status != pytest.ExitCode.OK or not results:
        raise trials.error or ToolError(f"pytest ended with {status!r} and {len(results)} results")
    return results


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run mutate", description=__doc__)
    parser.add_argument("files", nargs="*", metavar="FILE", help="by default, all the money code")
    parser.add_argument("--processes", type=int, default=1, help="mutants to try at once")
    parser.add_argument("--tests", nargs="+", default=scope.TESTS, help="in place of the usual")
    options = parser.parse_args()
    if missing := [file for file in options.files if not Path(file).is_file()]:
        parser.error(f"there is no {missing[0]}; name files from the top of the checkout")
    began, harmless = time.monotonic(), tomllib.loads(HARMLESS.read_text())
    files = [Path(file).as_posix() for file in options.files]
    if files:
        harmless = {file: harmless[file] for file in files if file in harmless}
    # A child that compiled the kernel would put its mutant in the cache on disk.
    load_compiled_code()
    try:
        results = mutate(files or scope.FILES, options.tests, options.processes)
    except ToolError as error:
        print(f"no score: {error}", file=sys.stderr)
        return 2
    text, has_passed = report(results, harmless)
    print(*text, f"{time.monotonic() - began:.0f} s", sep="\n")
    return 0 if has_passed else 1


if __name__ == "__main__":
    sys.exit(main())
