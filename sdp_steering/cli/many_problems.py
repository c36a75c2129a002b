"""The commands that run over many problems: `check` compares methods, and `theorems` checks statements."""

import re
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import click

from ..catalog.families import BASIC_FAMILIES, FURTHER_FAMILIES, PAPER_FAMILIES
from ..catalog.instances import MAX_COUNT, Instance, step_of
from ..catalog.plants import BASIC_PLANTS
from ..files import problems
from ..files.runs import Journal
from ..files.writing import write_table
from ..harness import runs
from ..harness.entries import Settings
from ..harness.suites import Plan, comma_separated
from ..report import documents, terminal
from ..report.summary import Summary
from ..report.wording import figure
from ..theorems import STATEMENTS, Findings, check_claim
from ..theorems._statement import FAILS, NOT_MET, OUTCOMES, TOLERANCE, UNDECIDED
from ..theorems._survey import SEARCH_SECONDS, survey
from ..workers.pool import TIME_LIMIT
from .shared import (
    NAMES,
    Repeated,
    check_outputs,
    dynamics_option,
    exit_status,
    prove_option,
    seed_option,
    tolerance_option,
    with_tolerances,
)

# The printed formulas need thousands of bits on long horizons, so those draws are kept small.
_SIZES = {"long": "long:n=2:N=200", "unstable": "unstable:N=30"}
_PLANTS = "paper", "double-integrator", "rendezvous", "cart-pole", "input-delay"
_MOST_SHOWN = 5

_count_option = click.option("--count", type=click.IntRange(1, MAX_COUNT), help="Instances from each family.")
_jobs_option = click.option(
    "--jobs", type=click.IntRange(1, 512), help="Worker processes.  [default: the cores, up to 8]"
)
_time_limit_option = click.option("--time-limit", type=float, default=TIME_LIMIT, help="Seconds for each instance.")


@click.command(short_help="Solve problems twice, and compare the answers.", epilog=NAMES)
@click.argument("targets", nargs=-1)
@_count_option
@seed_option
@click.option(
    "--methods",
    type=comma_separated,
    metavar="A,B,...",
    help="Two or more methods, or module:function.  [default: closed-form,sdp]",
)
@click.option(
    "--vary", multiple=True, metavar="KEY=VALUES", help="Try one problem at 0.1,1,10, or at FIRST:LAST:COUNT[:log]."
)
@_jobs_option
@click.option(
    "--out", type=Path, metavar="PATH", help="Folder for run.json and the reports. An unfinished run resumes."
)
@click.option("--overwrite", is_flag=True, help="Replace a run with other settings in --out.")
@click.option("--referee", is_flag=True, help="Measure every policy's true error in high precision.")
@prove_option
@_time_limit_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@tolerance_option
@dynamics_option
@click.option("--verbose", is_flag=True, help="Print a row for every family, and the details of every remark.")
def check(
    targets: Repeated,
    count: int | None,
    seed: int | None,
    vary: Repeated,
    out: Path | None,
    verbose: bool,
    tolerance: Repeated,
    **options: Any,
) -> int:
    """Compare methods on problem files, suite files, plants, families or single instances.

    With no TARGETS: the paper's example and the linear plants, with `scs` as a third opinion on the small ones, and a
    few draws from the basic families. A named family gives 10.
    """
    where = {key: options.pop(key) for key in ("jobs", "scheduler", "overwrite")}
    step_of(options["dynamics"])  # an error in its import is bad input, even if no file needs it
    if targets:
        plan = Plan(targets, count, seed, options["dynamics"])
    else:
        plan = Plan((*BASIC_PLANTS, *BASIC_FAMILIES), count or 4, seed)
        plan.parts += Plan(FURTHER_FAMILIES, count or 2, seed).parts
        options["outside"] = not options["methods"]
    if vary:
        plan.vary(vary)
    # The command line takes precedence over a suite.
    given = {key: value for key, value in options.items() if value is not None and value is not False}
    given["tolerances"] = with_tolerances(tolerance, Settings(**plan.options).tolerances)
    settings = Settings(**plan.options | given)
    runs.check_plan(plan, settings)
    files = [*targets, *(part.source for part in plan.parts if isinstance(part, Instance))]
    check_outputs([out / name for name in ("run.json", Journal.NAME, *documents.REPORTS) if out], files)
    with (
        tempfile.TemporaryDirectory() as scratch,
        terminal.progress_bar(len(plan)) as progress,
        runs.executed(plan, settings, out or Path(scratch), progress, **where) as run,
    ):
        summary = documents.write_reports(run, out) if out else Summary(run)
    if out:
        terminal.say(f"Wrote run.json, report.md, report.html and instances.csv in {out}", "dim")
    terminal.show_run(summary, verbose)
    return exit_status(summary.wrong, summary.counts["undecided"])


@click.command(short_help="Check the paper's statements, or a conjecture.", epilog=NAMES)
@click.argument("targets", nargs=-1)
@_count_option
@seed_option
@click.option("--conjecture", multiple=True, metavar="MODULE:FUNCTION", help="Check your own claim instead.")
@click.option("--tolerance", default=TOLERANCE, help="The largest margin at which it holds.")
@click.option("--search", default=SEARCH_SECONDS, help="Seconds to search for a counterexample.")
@_jobs_option
@_time_limit_option
@click.option(
    "--out", type=Path, metavar="PATH", help="Folder for margins and counterexamples.  [default: . for a conjecture]"
)
def theorems(
    targets: Repeated,
    count: int | None,
    seed: int | None,
    conjecture: Repeated,
    tolerance: float,
    search: float,
    out: Path | None,
    **pool: Any,
) -> int:
    """Check the paper's statements, or a conjecture, on problem files, plants or families.

    With no TARGETS: the paper's example, four plants and 2 draws from each family of the paper's setting.
    """
    if not conjecture and (tolerance, search) != (TOLERANCE, SEARCH_SECONDS):
        raise click.UsageError(
            "--tolerance and --search are for a --conjecture. The paper's statements have their own."
        )
    if not targets:
        targets, count = (*_PLANTS, *(_SIZES.get(name, name) for name in PAPER_FAMILIES)), count or 2
    plan = Plan(targets, count, seed)
    folder = out or Path()
    record = _unused(folder, "margins") if out or conjecture else None
    check_outputs([record], [])
    with terminal.progress_bar(len(plan)) as progress:
        found = [
            check_claim(
                claim, targets, count=count, seed=seed, tolerance=tolerance, search=search, progress=progress, **pool
            )
            for claim in conjecture
        ] or survey(STATEMENTS, plan, progress, **pool)
    _show_findings(found)
    for findings in found:
        if small := findings.counterexample:
            path = _unused(folder, "counterexample-" + re.sub(r"\W+", "-", findings.name.rpartition(":")[2]))
            problems.save(small, path)
            terminal.say(f"Shrunk to n = {small.n}, m = {small.m}, N = {small.N}, and saved as {path}")
    if record:
        claims = [
            {
                "claim": findings.name,
                "verdict": findings.verdict,
                "counts": findings.counts,
                "instances": [{"instance": name, **outcome._asdict()} for name, outcome in findings.outcomes],
            }
            for findings in found
        ]
        write_table({"claims": claims}, record)
        terminal.say(f"Each instance's margin is in {record}", "dim")
    # The paper is one claim: no problem meets the hypotheses of all of its statements at once.
    verdicts = [x.verdict for x in found if conjecture or x.counts[NOT_MET] < len(plan)] or [UNDECIDED]
    return exit_status(verdicts.count(FAILS), verdicts.count(UNDECIDED))


def _show_findings(found: list[Findings]) -> None:
    rows = []
    unmet = defaultdict(list)
    lines = []
    for findings in found:
        name = findings.name
        counts = findings.counts
        outcomes = [outcome for _, outcome in findings.outcomes]
        worst, bits = max((x.margin for x in outcomes if x.sizes), default=None), max(x.bits for x in outcomes)
        rows.append([name, len(outcomes), *(counts[status] or "." for status in OUTCOMES), figure(worst), bits])
        for hypothesis in dict.fromkeys(x.note for x in outcomes if x.status == NOT_MET):
            unmet[hypothesis].append(name)
        for status in (FAILS, UNDECIDED):
            for instance, x in [pair for pair in findings.outcomes if pair[1].status == status][:_MOST_SHOWN]:
                margin = f"margin {x.margin:.1e} at {x.bits} bits" if x.sizes else ""
                lines.append(f"{name} on {instance}: {status}: {'; '.join(filter(None, (margin, x.note)))}")
        if counts[NOT_MET] == len(outcomes):
            lines.append(f"{name} was tested on no instance.")
        lines.append(findings.note)
    terminal.table(["statement", "tried", *OUTCOMES, "worst margin", "most bits"], rows)
    for hypothesis, names in unmet.items():
        terminal.say(f"Not met somewhere: {hypothesis} ({', '.join(names)})", "dim")
    for line in filter(None, lines):
        terminal.say(line, "red")


def _unused(folder: Path, stem: str) -> Path:
    """No run replaces a file, which may be its own input."""
    path = folder / f"{stem}.json"
    copies = 1
    while path.exists():
        copies += 1
        path = folder / f"{stem}-{copies}.json"
    return path
