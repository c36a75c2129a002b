"""`sdp-steering check` compares methods over many problems, and writes the reports."""

import tempfile
from pathlib import Path
from typing import Any

import click

from ..catalog.families import BASIC_FAMILIES, FURTHER_FAMILIES
from ..catalog.instances import Instance, step_of
from ..catalog.plants import BASIC_PLANTS
from ..files.runs import Journal
from ..harness import runs
from ..harness.entries import Settings
from ..harness.suites import Plan, comma_separated
from ..report import documents, terminal
from ..report.summary import Summary
from .shared import (
    NAMES,
    Repeated,
    check_outputs,
    count_option,
    dynamics_option,
    exit_status,
    jobs_option,
    prove_option,
    seed_option,
    time_limit_option,
    tolerance_option,
    with_tolerances,
)


@click.command(short_help="Solve problems twice, and compare the answers.", epilog=NAMES)
@click.argument("targets", nargs=-1)
@count_option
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
@jobs_option
@click.option(
    "--out", type=Path, metavar="PATH", help="Folder for run.json and the reports. An unfinished run resumes."
)
@click.option("--overwrite", is_flag=True, help="Replace a run with other settings in --out.")
@click.option("--referee", is_flag=True, help="Measure every policy's true error in high precision.")
@prove_option
@time_limit_option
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
