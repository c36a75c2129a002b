"""Terminal output. Everything is printed as plain text, so that no name is read as markup."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from ..checks.auditing import Audit
from ..checks.proved import Marked
from ..harness.diff import Diff
from ..judge.measures import Measures
from ..model.policy import Solution
from .summary import Summary, describe
from .text import figure, printable

if TYPE_CHECKING:
    from ..harness.statements import Tally

_COLOURS = {"agree": "green", "pass": "green", "disagree": "red", "fail": "red", "undecided": "yellow"}


def say(text: str = "", style: str = "") -> None:
    Console().print(Text(printable(text), style=style), soft_wrap=True)


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    table = Table(box=None, pad_edge=False, padding=(0, 1))
    for index, column in enumerate(columns):
        table.add_column(Text(printable(column)), justify="left" if index in left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=10_000).print(table)  # a narrow window wraps it; cropping would drop digits


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)


def show_run(summary: Summary) -> None:
    _table(summary.columns, summary.table)
    for note in summary.notes:
        say(note, "dim")
    say()
    say(summary.headline, "bold")
    shown = sum(entry["verdict"] in ("disagree", "undecided") for entry in summary.remarkable)
    if summary.findings > shown:
        say(f"The {shown} worst findings follow. The reports of --out list all {summary.findings}.")
    for entry in reversed(summary.remarkable):  # the worst last, where the eye lands
        say(f"{entry['name']}: {entry['verdict']}: {describe(entry)}", _COLOURS.get(entry["verdict"], ""))
        if entry["verdict"] != "agree":
            say(f"    {entry['rerun']}")


def show_solution(solution: Solution) -> None:
    rows = [["method", solution.method], ["cost", f"{solution.cost:.15g}"]]
    rows.append(["KL", "undefined: there is no reference process" if solution.kl is None else f"{solution.kl:.15g}"])
    if solution.F is not None and np.isfinite(solution.F).all():
        values = [f"{value:.10g}" for value in np.linalg.eigvalsh(solution.F)]
        rows.append(
            ["eigenvalues of F", ", ".join(values if len(values) <= 12 else [*values[:3], "...", *values[-3:]])]
        )
    for key, value in solution.stats.items():
        rows.append([key.replace("_", " "), f"{value:.3g}" if isinstance(value, float) else str(value)])
    rows += [[f"constraint {index}", report.describe()] for index, report in enumerate(solution.constraints)]
    for name, value in rows:
        say(f"{name:<18}{value}")


def show_audit(result: Audit, mark: Marked | None = None) -> None:
    if result.measures:
        _show_measures(result, result.measures)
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


def _show_measures(result: Audit, measures: Measures) -> None:
    say(f"{'landing error':<18}{measures.landing_error:.1e}")
    faults = {"misses": "misses the target", "violates": "violates a constraint"}
    caveat = (
        f"  (it {faults[result.finding]}, so this does not compare with the optimum)"
        if result.finding in faults
        else ""
    )
    say(f"{'cost':<18}{measures.cost:.12g}{caveat}")
    if measures.cost == np.inf and not measures.defect:
        say(f"{'without entropy':<18}{result.without_entropy:.12g}")
    if result.optimal_cost is not None:
        say(f"{'optimal cost':<18}{result.optimal_cost:.12g}")
        say(f"{'policy error':<18}{result.policy_difference:.1e}")
    for index, report in enumerate(measures.constraints):
        say(f"{f'constraint {index}':<18}{report.describe()}")
    if result.gain is not None and result.feedforward is not None and result.noise is not None:
        parts = result.gain, result.feedforward, result.noise
        rows = [[f"step {k}", *(f"{part[k]:.1e}" for part in parts)] for k in result.steps[:8]]
        say()
        _table(
            ["gap, in cost", "gain", "feedforward", "noise"],
            [*rows, ["all steps", *(f"{part.sum():.1e}" for part in parts)]],
        )
        if len(result.steps) > len(rows):
            say(f"{len(result.steps)} steps are beyond the tolerance; the worst come first.")


def show_theorems(tallies: Sequence["Tally"]) -> None:
    from ..theorems._statement import OUTCOMES

    rows = []
    for tally in tallies:
        counts = [str(tally.counts[outcome] or ".") for outcome in OUTCOMES]
        rows.append([tally.statement.name, str(tally.counts.total()), *counts, figure(tally.worst), str(tally.bits)])
    _table(["statement", "tried", *OUTCOMES, "worst residual", "most bits"], rows)
    unmet: dict[str, list[str]] = {}
    for tally in tallies:
        for hypothesis in tally.unmet:
            unmet.setdefault(hypothesis, []).append(tally.statement.name)
    for hypothesis, names in unmet.items():
        say(f"Not met somewhere: {hypothesis} ({', '.join(names)})", "dim")
    for tally in tallies:
        for instance, outcome in tally.findings[:5]:
            details = [f"residual {outcome.residual:.1e}"] if outcome.residual is not None else []
            text = ", ".join(details + ([outcome.note] if outcome.note else [f"at {outcome.bits} bits"]))
            say(f"{tally.statement.name} on {instance.name}: {outcome.status}: {text}", "red")


def show_diff(result: Diff) -> None:
    for line in result.context:
        say(f"differs: {line}", "dim")
    for change in result.changes:
        say(f"{change.name}: {change.kind}: {change.detail}", "red" if change.regression else "")
    for method, ratio in result.time_ratios.items():
        say(f"time of {method}, new over old: {ratio:.2f}", "dim")
    say(result.headline, "bold")
