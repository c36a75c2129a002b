"""`sdp-steering check` compares methods over many problems, and writes the reports."""

import tempfile
from contextlib import nullcontext
from pathlib import Path

import click

from ..catalog.families import BASIC_FAMILIES, FURTHER_FAMILIES
from ..catalog.instances import step_of
from ..catalog.plants import PLANTS
from ..files.runs import Journal
from ..harness import runs, suites
from ..harness.entries import Settings
from ..report import documents, terminal
from ..report.summary import Summary
from .shared import (
    NAMES,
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
    "--methods", "pair", metavar="A,B,...", help="Two or more methods, or module:function.  [default: closed-form,sdp]"
)
@jobs_option
@click.option(
    "--out", type=click.Path(path_type=Path), help="Folder for run.json and the reports. An unfinished run resumes."
)
@click.option("--overwrite", is_flag=True, help="Replace a run with other settings in --out.")
@click.option("--referee", is_flag=True, help="Measure every policy's true error in high precision.")
@prove_option
@time_limit_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@tolerance_option
@dynamics_option
@click.option("--verbose", is_flag=True, help="Print a row for every family, however many there are.")
def check(
    targets: tuple[str, ...],
    count: int | None,
    seed: int | None,
    pair: str | None,
    jobs: int | None,
    out: Path | None,
    overwrite: bool,
    referee: bool,
    prove: bool,
    time_limit: float,
    scheduler: str | None,
    tolerance: tuple[str, ...],
    dynamics: str | None,
    verbose: bool,
) -> int:
    """Compare methods on problem files, suite files, plants, families or single instances.

    With no TARGETS: the paper's example and the linear plants, with `scs` as a third opinion on the small ones, and a
    few draws from the basic families. A named family gives 10.
    """
    plan = suites.plan(targets, count, seed, dynamics) if targets else _default_plan(count, seed)
    given = Settings(**plan.options)
    names = tuple(name.strip() for name in pair.split(",")) if pair is not None else given.methods
    tolerances, outside = with_tolerances(tolerance, given.tolerances), not targets and pair is None
    settings = Settings(
        names, tolerances, referee or given.referee, time_limit, prove or given.prove, outside, dynamics
    )
    step_of(dynamics)  # an error in its import is bad input, even if no file needs it
    runs.check_plan(plan, settings)
    check_outputs([out / name for name in ("run.json", Journal.NAME, *documents.REPORTS) if out], plan.files)
    with nullcontext(out) if out else tempfile.TemporaryDirectory() as folder:
        with terminal.progress_bar(len(plan)) as progress:
            run = runs.execute(
                plan,
                settings,
                Path(str(folder)),
                jobs=jobs,
                scheduler=scheduler,
                overwrite=overwrite,
                progress=progress,
                finish=lambda run: documents.write_reports(run, out) if out else None,
            )
        summary = Summary(run)
    if out:
        terminal.say(f"Wrote run.json, report.md, report.html and instances.csv in {out}", "dim")
    terminal.show_run(summary, verbose)
    return exit_status(summary.counts["disagree"], summary.counts["undecided"])


def _default_plan(count: int | None, seed: int | None) -> suites.Plan:
    plan = suites.plan((*PLANTS, *BASIC_FAMILIES), count or 4, seed)
    plan.parts += suites.plan(FURTHER_FAMILIES, count or 2, seed).parts
    return plan
