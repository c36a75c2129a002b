"""Terminal output. Everything is printed as plain text, so that no name is read as markup."""

import os
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..api.details import Details
from ..checks.auditing import Audit
from ..harness.diff import IMPROVED, REGRESSED, WORSE, Diff
from ..model import OnProgress
from ..proving.proved import Marked
from .summary import SHOWN, Summary
from .text import printable
from .wording import bounds_of, describe, entry_lines, first_few, proof_mark, tracebacks

_COLOURS = {
    "agree": "green",
    "pass": "green",
    "disagree": "red",
    "fail": "red",
    "undecided": "yellow",
    IMPROVED: "green",
    WORSE: "yellow",
    REGRESSED: "red",
}
_WIDTH, _LONGEST_LABEL, _MOST_ROWS, _MOST_STEPS = 100, 32, 20, 8
_LOG_SECONDS = 10.0


def _width() -> int:
    """At most 100 columns, unless the user has set COLUMNS."""
    columns = shutil.get_terminal_size((_WIDTH, 0)).columns
    return max(columns if "COLUMNS" in os.environ else min(columns, _WIDTH), _LONGEST_LABEL + 10)


def wrapped(text: object, indent: int = 4) -> str:
    """Breaks only at spaces, so that a path or a number stays whole."""
    return textwrap.fill(
        printable(text), _width(), subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


def _print(text: str, style: str = "") -> None:
    Console().print(Text(text, style), soft_wrap=True)


def say(text: str = "", style: str = "") -> None:
    _print(wrapped(text), style)


def show_lines(lines: Details) -> None:
    indent = min(max((len(label) for label, _ in lines), default=0) + 2, _LONGEST_LABEL)
    for label, text in lines:
        _print(wrapped(f"{label + '  ':<{indent}}{text}", indent))


def table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    grid = Table(box=None, pad_edge=False)
    for index, column in enumerate(columns):
        grid.add_column(Text(printable(column)), justify="right" if index else "left", no_wrap=True)
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=10_000).print(grid)  # a narrow window wraps it; cropping would drop digits


def _live(*columns: progress.ProgressColumn) -> progress.Progress:
    return progress.Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    with _live(progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def solver_progress(method: str) -> Iterator[OnProgress]:
    """One line that a terminal keeps up to date. A log gets a new one now and then."""
    words = progress.TextColumn("{task.description}", markup=False)
    with _live(progress.SpinnerColumn(), words, progress.TimeElapsedColumn()) as bar:
        task = bar.add_task(printable(method))
        last = time.monotonic()

        def report(iterations: int, error: float) -> None:
            nonlocal last
            line = f"{printable(method)}: iteration {iterations}, error {error:.0e}"
            bar.update(task, description=line)
            if bar.disable and time.monotonic() - last >= _LOG_SECONDS:
                last = time.monotonic()
                print(line, file=sys.stderr, flush=True)

        yield report


def show_run(summary: Summary, verbose: bool) -> None:
    """The tables, the findings with the worst last, and then the count of each verdict."""
    table(*summary.brief(None if verbose else _MOST_ROWS, _width()))
    for note in summary.notes:
        say(note, "dim")
    say()
    table(*summary.ranking)
    say(summary.ranking_note, "dim")
    is_single = len(summary.listed) == 1
    if summary.points:
        say()
        table(*summary.curves)
    elif is_single and not summary.remarkable:
        say()
        show_lines(entry_lines(summary.listed[0]))
    elif quiet := [entry for entry in summary.listed if entry["verdict"] == "agree" and not is_single]:
        say()
        show_lines([(entry["name"], bounds_of(entry)) for entry in quiet])
    if summary.findings > SHOWN:
        say()
        say(f"The {SHOWN} worst findings follow. The reports of --out list all {summary.findings}.")
    # One traceback is enough here. The reports have them all.
    crashed = next(filter(tracebacks, summary.remarkable), None)
    for entry in reversed(summary.remarkable):
        say()
        say(f"{entry['name']}: {entry['verdict']}: {describe(entry)}", _COLOURS.get(entry["verdict"], ""))
        if verbose or entry["verdict"] != "agree" or is_single:
            show_lines([(f"    {label}", text) for label, text in entry_lines(entry)])
        if entry is crashed:
            for line in tracebacks(entry)[0].splitlines():
                _print(f"    {printable(line)}", "dim")
        if entry["verdict"] != "agree":
            _print(f"    {printable(entry['rerun'])}")  # on one line, to be pasted
    say()
    say(summary.headline, "bold")


def show_audit(result: Audit, details: Details, mark: Marked | None) -> None:
    if result.measures:
        rows = result._rows()[1]  # noqa: SLF001
        show_lines([*(row for row in rows if row[0] not in ("reason", "likely slip", *dict(details))), *details])
        parts = [part for part in (result.gain, result.feedforward, result.noise) if part is not None]
        if parts and result.steps:
            worst = [[f"step {k}", *(f"{part[k]:.1e}" for part in parts)] for k in result.steps[:_MOST_STEPS]]
            total = ["all steps", *(f"{part.sum():.1e}" for part in parts)]
            say()
            table(["gap to the optimum", "gain", "feedforward", "noise"], [*worst, total])
            if len(result.steps) > _MOST_STEPS:
                say(
                    f"{len(result.steps)} steps are beyond the tolerance; "
                    "those with the largest policy error come first."
                )
        say()
    for slip in result.slips:
        say(f"Likely slip, not corrected. {slip}", "yellow")
    if mark:
        say(proof_mark(mark.proved, mark.reason))
    passes = "the policy lands and is optimal"
    if result.measures and result.measures.constraints:
        passes = (
            f"the policy lands, meets its constraints and is {result.optimality}ly optimal"
            " among affine Gaussian policies"
        )
    say(f"{result.verdict}: {result.reason or passes}", f"bold {_COLOURS[result.verdict]}")


def show_diff(result: Diff) -> None:
    for line in result.context:
        say(f"differs: {line}", "dim")
    for method, ratio in result.time_ratios.items():
        say(f"time of {method}, new over old: {ratio:.2f}", "dim")
    if result.unchanged:
        say(f"Unchanged: {first_few(result.unchanged)}")
    for trend, changes in reversed(result.by_trend.items()):
        if changes:
            say()
            say(f"{trend}:", "bold")
        for change in changes:
            say(f"{change.name}: {change.kind}: {change.detail}", _COLOURS.get(trend, ""))
    say()
    say(result.headline, "bold")
