"""Runs the tests on each mutant of jobs.json, in the scratch copy that is the working folder. It needs `fork`.

The libraries are imported once, and each mutant gets a forked process that imports the project afresh. Arguments are
test files whose coverage is to be measured again.
"""

import compileall
import json
import os
import resource
import signal
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONPATH": os.getcwd()}

TESTS = (
    "tests/judge",
    "tests/proof",
    "tests/checks",
    "tests/mixtures",
    "tests/nonlinear",
    "tests/harness/test_edited_runs.py",
)
LIBRARIES = (
    "pytest",
    "hypothesis",
    "scipy.stats",
    "scipy.optimize",
    "flint",
    "cvxpy",
    "mpmath",
    "click",
    "rich.console",
)
# A mutant gets the tests that take this many seconds of CPU without it, and hangs if it takes several times as long.
BUDGET = float(os.environ.get("MUTANT_SECONDS", 15))
HANG, MEMORY = 3 * BUDGET + 20, 4 << 30
# Collecting a file takes longer than most tests, so the first few tests are tried by themselves.
FIRST = 6
COVERED, REPORT = Path("covered.json"), Path("report.json")


def _clock() -> float:
    return time.process_time() + sum(os.times()[2:4])


def _pytest(plugin: object, *arguments: str) -> int:
    return import_module("pytest").main(
        ["-q", "--tb=no", "--assert=plain", "-p", "no:cacheprovider", *arguments], [plugin]
    )


def _forked(work: Callable[[], Any], limit: float) -> Any:
    """What the work returns in a process of its own, or None if that is killed."""
    REPORT.unlink(missing_ok=True)
    if not (child := os.fork()):
        try:
            os.setsid()
            resource.setrlimit(resource.RLIMIT_CPU, (int(limit), int(limit)))
            resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
            signal.alarm(int(30 * limit))
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            REPORT.write_text(json.dumps(work()), encoding="utf-8")
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    with suppress(ProcessLookupError):
        os.killpg(child, signal.SIGKILL)  # whatever its tests started
    return json.loads(REPORT.read_text(encoding="utf-8")) if REPORT.exists() else None


class Recorder:
    """Notes each passing test's time and the lines that it runs."""

    def __init__(self) -> None:
        self.coverage = import_module("coverage").Coverage(
            None, include=[f"sdp_steering/{name}/*" for name in ("judge", "verifier", "checks", "proving")]
        )
        self.seconds: dict[str, float] = {}
        self.started, self.spoilt = 0.0, set()

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self.coverage.switch_context(nodeid)
        self.started = _clock()

    def pytest_runtest_logreport(self, report: Any) -> None:
        self.seconds[report.nodeid] = _clock() - self.started
        if not report.passed:
            self.spoilt.add(report.nodeid)

    def measure(self, tests: Sequence[str]) -> dict[str, Any]:
        self.coverage.start()
        _pytest(self, "--continue-on-collection-errors", *tests)
        self.coverage.stop()
        data = self.coverage.get_data()
        found = {test: {"seconds": seconds, "lines": defaultdict(list)} for test, seconds in self.seconds.items()}
        for file in data.measured_files():
            for line, tests in data.contexts_by_lineno(file).items():
                for test in filter(None, tests):
                    found[test]["lines"][os.path.relpath(file)].append(line)
        return {test: own for test, own in found.items() if test not in self.spoilt}


class Selector:
    """Runs the given tests in their order, and notes the first to fail."""

    def __init__(self, tests: Sequence[str]) -> None:
        self.tests, self.killer = tests, ""

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        named = {item.nodeid: item for item in items}
        items[:] = [named[test] for test in self.tests if test in named]

    def pytest_runtest_logreport(self, report: Any) -> None:
        self.killer = self.killer or report.nodeid * report.failed


def _killer(tests: Sequence[str]) -> str:
    for part in filter(None, (tests[:FIRST], tests[FIRST:])):
        selector = Selector(part)
        if _pytest(selector, "-x", *{test.partition("::")[0] for test in part}) not in (0, 5):
            return selector.killer or "import"
    return ""


def _tests_of(covered: dict[str, Any], file: str, line: int) -> list[str]:
    """Those that run the line, or for a line that runs only at import, the file. Each function's cases take turns."""
    own = {test: found for test, found in covered.items() if file in found["lines"]}
    tests = [test for test, found in own.items() if line in found["lines"][file]] or list(own)
    spent, due = Counter[str](), {}
    for test in sorted(tests, key=lambda test: own[test]["seconds"]):
        spent[test.partition("[")[0]] += own[test]["seconds"] + 0.005
        due[test] = spent[test.partition("[")[0]]
    chosen, total = [], 0.0
    for test in sorted(tests, key=due.get):
        if (total := total + own[test]["seconds"]) > BUDGET and chosen:
            break
        chosen.append(test)
    return chosen


def _outcome(job: dict[str, Any], covered: dict[str, Any]) -> dict[str, Any]:
    path, source, started = Path(job["file"]), job.pop("source"), _clock()
    original, tests = path.read_text(encoding="utf-8"), _tests_of(covered, job["file"], job["line"])
    Path(cache_from_source(path)).unlink(missing_ok=True)
    path.write_text(source, encoding="utf-8")
    try:
        killer = _forked(lambda: _killer(tests), HANG)
    finally:
        path.write_text(original, encoding="utf-8")
        compileall.compile_file(path, force=True, quiet=1)
    outcome = "hung" if killer is None else "failed" if killer else "survived"
    return job | {"outcome": outcome, "killer": killer, "tests": len(tests), "seconds": _clock() - started}


def main(again: Sequence[str]) -> None:
    for name in LIBRARIES:
        import_module(name)
    compileall.compile_dir(".", force=True, quiet=1)
    covered = json.loads(COVERED.read_text(encoding="utf-8")) if COVERED.exists() else {}
    if tests := [test for test in (again if covered else TESTS) if Path(test).exists()]:
        covered = {test: own for test, own in covered.items() if not test.startswith(tuple(tests))}
        covered |= _forked(lambda: Recorder().measure(tests), 3600)
        COVERED.write_text(json.dumps(covered), encoding="utf-8")
    killers = set()
    with open("outcomes.jsonl", "w", encoding="utf-8") as stream:
        for job in json.loads(Path("jobs.json").read_text(encoding="utf-8")):
            found = _outcome(job, covered)
            killers.add(found["killer"])
            print(json.dumps(found), file=stream, flush=True)
    if (false := _forked(lambda: _killer(sorted(killers & covered.keys())), 3600)) != "":
        raise SystemExit(f"{false} fails with no mutant at all, so its kills count for nothing.")


if __name__ == "__main__":
    main(sys.argv[1:])
