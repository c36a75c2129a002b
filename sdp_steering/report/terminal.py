"""Terminal output. Everything is printed as plain text, so that no name is read as markup."""

import os
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from ..api.details import Details
from ..checks.auditing import Audit
from ..harness.diff import Diff
from ..judge.measures import Measures
from ..model.policy import ConstraintReport, OnProgress, Solution
from ..proving.proved import Marked
from .summary import Summary, describe
from .text import printable

_COLOURS = {"agree": "green", "pass": "green", "disagree": "red", "fail": "red", "undecided": "yellow"}
_WIDTH, _LONGEST_LABEL, _MOST_ROWS, _MOST_CONSTRAINTS = 100, 32, 20, 4
_LOG_SECONDS = 10.0


def _width() -> int:
    """At most 100 columns, unless the user has set COLUMNS."""
    columns = shutil.get_terminal_size((_WIDTH, 0)).columns
    return max(columns if "COLUMNS" in os.environ else min(columns, _WIDTH), _LONGEST_LABEL + 10)


def wrapped(text: object, indent: int = 4) -> str:
    """Breaks only at spaces, so that a path or a number stays whole."""
    lines = textwrap.wrap(
        printable(text), _width(), subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(lines)


def _print(text: str, style: str = "") -> None:
    Console().print(Text(text, style=style), soft_wrap=True)


def say(text: str = "", style: str = "") -> None:
    _print(wrapped(text), style)


def _lines(lines: Sequence[tuple[str, str]]) -> None:
    indent = min(max(len(label) for label, _ in lines) + 2, _LONGEST_LABEL)
    for label, text in lines:
        _print(wrapped(f"{label + ' ':<{indent}}{text}", indent))


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    table = Table(box=None, pad_edge=False, padding=(0, 1))
    for index, column in enumerate(columns):
        table.add_column(Text(printable(column)), justify="left" if index in left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=10_000).print(table)  # a narrow window wraps it; cropping would drop digits


table = _table


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def solver_progress(method: str) -> Iterator[OnProgress]:
    """One line that a terminal keeps up to date. A log gets a new one now and then."""
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    is_live, last = sys.stderr.isatty(), time.monotonic()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not is_live) as bar:
        task = bar.add_task(printable(method))

        def report(iterations: int, error: float) -> None:
            nonlocal last
            line = f"{printable(method)}: iteration {iterations}, error {error:.0e}"
            bar.update(task, description=line)
            if not is_live and time.monotonic() - last >= _LOG_SECONDS:
                last = time.monotonic()
                print(line, file=sys.stderr, flush=True)

        yield report


def show_run(summary: Summary, verbose: bool = False) -> None:
    """The table, the findings with the worst last, and then the count of each verdict."""
    columns, rows = summary.brief(None if verbose else _MOST_ROWS, _width())
    _table(columns, rows)
    for note in summary.notes:
        say(note, "dim")
    if summary.only and summary.only.get("details"):
        say()
        _lines(summary.only["details"])
    shown = sum(entry["verdict"] in ("disagree", "undecided") for entry in summary.remarkable)
    if summary.remarkable:
        say()
    if summary.findings > shown:
        say(f"The {shown} worst findings follow. The reports of --out list all {summary.findings}.")
    for entry in reversed(summary.remarkable):
        say(f"{entry['name']}: {entry['verdict']}: {describe(entry)}", _COLOURS.get(entry["verdict"], ""))
        if entry["verdict"] != "agree":
            _print(f"    {printable(entry['rerun'])}")  # on one line, to be pasted
    say()
    say(summary.headline, "bold")


def _constraints(reports: Sequence[ConstraintReport]) -> list[tuple[str, str]]:
    return [(f"constraint {index}", report.describe()) for index, report in enumerate(reports)]


def show_solution(solution: Solution, details: Details, verbose: bool) -> None:
    lines = [("cost", f"{solution.cost:.15g}"), ("landing error", f"{solution.stats['landing_error']:.1e}")]
    constraints = _constraints(solution.constraints)
    if not verbose and len(constraints) > _MOST_CONSTRAINTS:
        tight = [line for line, report in zip(constraints, solution.constraints, strict=True) if report.binds]
        slack = len(constraints) - len(tight)
        constraints = tight + [("slack", f"{slack} of the {len(constraints)} constraints")] * bool(slack)
    lines += [*constraints, *details]
    if solution.kl is not None or verbose:
        lines.append(
            ("KL", "undefined: there is no reference process" if solution.kl is None else f"{solution.kl:.15g}")
        )
    lines.append(("method", f"{solution.method}, in {solution.stats['seconds']:.2g} s"))
    _lines(lines + _inner_workings(solution) * verbose)


def _inner_workings(solution: Solution) -> list[tuple[str, str]]:
    lines = [
        (key.replace("_", " "), f"{value:.3g}" if isinstance(value, float) else str(value))
        for key, value in solution.stats.items()
        if key not in ("seconds", "landing_error")
    ]
    if solution.F is not None and np.isfinite(solution.F).all():
        values = [f"{value:.10g}" for value in np.linalg.eigvalsh(solution.F)]
        shown = values if len(values) <= 12 else [*values[:3], "...", *values[-3:]]
        lines.append(("eigenvalues of F", ", ".join(shown)))
    return lines


def show_audit(result: Audit, details: Details, mark: Marked | None = None) -> None:
    if result.measures:
        _lines([*_measured(result, result.measures), *details])
        _show_steps(result)
        say()
    for slip in result.slips:
        say(f"Likely slip, not corrected. {slip}", "yellow")
    if mark:
        say(f"{'Proved' if mark.proved else 'Not proved'}: {mark.reason}")
    passes = "the policy lands and is optimal"
    if result.measures and result.measures.constraints:
        passes = (
            "the policy lands, "
            f"meets its constraints and is {result.optimality}ly optimal among affine Gaussian policies"
        )
    say(f"{result.verdict}: {result.reason or passes}", f"bold {_COLOURS[result.verdict]}")


def _measured(result: Audit, measures: Measures) -> list[tuple[str, str]]:
    fault = {"misses": "misses the target", "violates": "violates a constraint"}.get(result.finding or "")
    caveat = f"  (it {fault}, so this does not compare with the optimum)" if fault else ""
    lines = [("landing error", f"{measures.landing_error:.1e}"), ("cost", f"{measures.cost:.12g}{caveat}")]
    if measures.cost == np.inf and not measures.defect:
        lines.append(("without entropy", f"{result.without_entropy:.12g}"))
    if result.optimal_cost is not None:
        lines.append(("optimal cost", f"{result.optimal_cost:.12g}"))
        if result.excess_cost is not None and np.isfinite(result.excess_cost):
            share = f", or {100 * result.excess_cost / result.optimal_cost:.3g}%" if result.optimal_cost > 0 else ""
            lines.append(("excess cost", f"{result.excess_cost:.4g}{share}"))
    if result.policy_difference is not None:
        lines.append(("policy error", f"{result.policy_difference:.1e}"))
    return lines + _constraints(measures.constraints)


def _show_steps(result: Audit) -> None:
    if result.gain is None or result.feedforward is None or result.noise is None or not result.steps:
        return
    parts = result.gain, result.feedforward, result.noise
    rows = [[f"step {k}", *(f"{part[k]:.1e}" for part in parts)] for k in result.steps[:8]]
    say()
    _table(
        ["gap to the optimum", "gain", "feedforward", "noise"],
        [*rows, ["all steps", *(f"{part.sum():.1e}" for part in parts)]],
    )
    if len(result.steps) > len(rows):
        say(f"{len(result.steps)} steps are beyond the tolerance; those with the largest policy error come first.")


def show_diff(result: Diff) -> None:
    for line in result.context:
        say(f"differs: {line}", "dim")
    for change in result.changes:
        say(f"{change.name}: {change.kind}: {change.detail}", "red" if change.regression else "")
    for method, ratio in result.time_ratios.items():
        say(f"time of {method}, new over old: {ratio:.2f}", "dim")
    say(result.headline, "bold")
