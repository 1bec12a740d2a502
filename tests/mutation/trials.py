"""Running tests against mutants, each in a process forked from one that has loaded everything."""

import gc
import os
import select
import signal
import sys
import time
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, NoReturn

import pytest

from tests.mutation.mutants import Mutant, ToolError

# A test may take this much processor time, so a busy machine cannot pass for an endless loop.
_SLOWER, _SPARE_SECONDS = 10, 0.5
# One that waits for this long is stuck. That may be the machine's doing, so it is no kill.
_STUCK_SECONDS = 120
_PASSED, _FAILED = "passed", "failed "


class Verdict(NamedTuple):
    outcome: str  # killed, timed out, survived or unreached
    test: str = ""

    @property
    def is_killed(self) -> bool:
        return self.outcome in ("killed", "timed out")


class Trials:
    """A pytest plugin that hands the collected tests to `work`, in place of running them."""

    def __init__(self, work: Callable[["Trials"], None]) -> None:
        self._work = work
        self._seconds: dict[pytest.Item, float] = {}
        self._reaching: dict[tuple[str, int], set[pytest.Item]] = defaultdict(set)
        self._last_killer: dict[int, str] = {}  # by function
        self._pipe: int | None = None  # to the parent, in a child
        self.error: ToolError | None = None

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        self.tests = session.items
        session.config.pluginmanager.unregister(name="terminalreporter")
        try:
            if session.testsfailed or not self.tests:
                raise ToolError("the tests cannot be collected; run them under pytest to see why")
            self._work(self)
        except ToolError as error:
            self.error = error
        return True

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: pytest.CallInfo) -> None:
        """A child leaves before pytest spends time on a report."""
        if call.excinfo is None:
            return
        if self._pipe is None or call.excinfo.errisinstance(pytest.skip.Exception):
            raise ToolError(f"{item.nodeid} does not pass: {call.excinfo.exconly()}")
        self._leave(_FAILED + item.nodeid)

    def record(self, paths: set[str]) -> None:
        """Note which tests reach which lines of these files, and how long each takes."""
        for test in self.tests:
            for line in _lines_run(test, paths):
                self._reaching[line].add(test)
        # Only now are the times fair: nothing is traced, and all that loads late is loaded.
        for test in self.tests:
            began = time.process_time()
            _run(test)
            self._seconds[test] = time.process_time() - began
        # A collection in a child would otherwise copy all of the parent's memory.
        gc.collect()
        gc.freeze()

    def check_unchanged(self) -> None:
        """The code as it is must survive in a child, or a kill would mean nothing."""
        verdict = _verdict(*self._fork(lambda: None, self.tests), "the unchanged code")
        if verdict.is_killed:
            raise ToolError(f"the unchanged code is {verdict.outcome} {verdict.test}")

    def judge(self, mutants: Sequence[Mutant], processes: int) -> Iterator[tuple[Mutant, Verdict]]:
        running: dict[int, tuple[int, Mutant]] = {}  # by pipe
        try:
            for mutant in mutants:
                if tests := self._tests_for(mutant):
                    child, pipe = self._fork(mutant.install, tests)
                    running[pipe] = child, mutant
                else:
                    yield mutant, Verdict("unreached")
                if len(running) >= processes:
                    yield self._next_to_end(running)
            while running:
                yield self._next_to_end(running)
        finally:
            for child, _ in running.values():
                with suppress(ProcessLookupError):
                    os.kill(child, signal.SIGKILL)

    def _tests_for(self, mutant: Mutant) -> list[pytest.Item]:
        """Fastest first, after the one that killed the function's last mutant."""
        path = mutant.function.live.__code__.co_filename
        tests = {test for line in mutant.lines for test in self._reaching.get((path, line), ())}
        killer = self._last_killer.get(id(mutant.function))
        return sorted(tests, key=lambda test: (test.nodeid != killer, self._seconds[test]))

    def _next_to_end(self, running: dict[int, tuple[int, Mutant]]) -> tuple[Mutant, Verdict]:
        pipe = select.select(list(running), [], [])[0][0]
        child, mutant = running.pop(pipe)
        verdict = _verdict(child, pipe, f"{mutant.function.name}: {mutant.change}")
        if verdict.test:
            self._last_killer[id(mutant.function)] = verdict.test
        return mutant, verdict

    def _fork(self, prepare: Callable[[], None], tests: Sequence[pytest.Item]) -> tuple[int, int]:
        sys.stdout.flush()
        reading, writing = os.pipe()
        if child := os.fork():
            os.close(writing)
            return child, reading
        try:
            self._pipe = writing
            prepare()
            for test in tests:
                signal.setitimer(signal.ITIMER_PROF, _SLOWER * self._seconds[test] + _SPARE_SECONDS)
                signal.alarm(_STUCK_SECONDS)
                _run(test)
            self._leave(_PASSED)
        except BaseException:
            self._leave(traceback.format_exc())
        finally:
            os._exit(1)

    def _leave(self, words: str) -> NoReturn:
        signal.setitimer(signal.ITIMER_PROF, 0)
        os.write(self._pipe, words.encode())
        os._exit(0)


def _run(test: pytest.Item) -> None:
    # With no next test, every fixture is torn down, so none carries unchanged results to a child.
    test.ihook.pytest_runtest_protocol(item=test, nextitem=None)


def _lines_run(test: pytest.Item, paths: set[str]) -> set[tuple[str, int]]:
    lines = set()

    def note(frame, event, argument):
        lines.add((frame.f_code.co_filename, frame.f_lineno))
        return note

    sys.settrace(lambda frame, *_: note if frame.f_code.co_filename in paths else None)
    try:
        _run(test)
    finally:
        sys.settrace(None)
    return lines


def _verdict(child: int, pipe: int, subject: str) -> Verdict:
    """Only a test's own failure or its timer is a kill. Any other end stops the run."""
    with os.fdopen(pipe) as stream:
        words = stream.read()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status == -signal.SIGPROF:
        return Verdict("timed out")
    if words == _PASSED:
        return Verdict("survived")
    if words.startswith(_FAILED):
        return Verdict("killed", words.removeprefix(_FAILED))
    raise ToolError(f"the trial of {subject} broke down with status {status}\n{words}")
