"""Arguments and exit statuses."""

import os
import re
import sys
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from .checks import auditing, methods, solving
from .files import problems
from .files.runs import Run
from .files.tables import FORMAT
from .harness import runs, suites
from .harness.diff import diff as diff_runs
from .harness.entries import Settings
from .harness.families import DEFAULT_FAMILIES, FAMILIES, PAPER_FAMILIES
from .harness.instances import MAX_COUNT, MAX_SEED, instance
from .harness.plants import PLANTS
from .harness.starter import starter
from .model.errors import Infeasible, InvalidProblem, SolverFailed
from .model.tolerances import DEFAULT, Tolerances
from .report import documents, figures, terminal
from .report.summary import Summary
from .report.text import printable

OK, FINDING, BAD_INPUT, UNDECIDED, INTERRUPTED = 0, 1, 2, 3, 130

_STATUSES = "Exit status: 0 all is well, 1 a finding, 2 bad input or usage, 3 something undecided."
_NAMES = f"Plants: {', '.join(PLANTS)}.\n\nFamilies: {', '.join(FAMILIES)}."
_count = click.option("--count", type=click.IntRange(1, MAX_COUNT), help="Instances from each family.")
_seed = click.option("--seed", type=click.IntRange(0, MAX_SEED), help="The random seed.  [default: 0]")
_method = click.option("--method", default="closed-form", help=f"{', '.join(methods.METHODS)}, or module:function.")
_tolerance = click.option("--tolerance", multiple=True, metavar="NAME=VALUE", help="Set landing, policy, cost or kl.")


def _tolerances(settings: Sequence[str], base: Tolerances = DEFAULT) -> Tolerances:
    if bad := [text for text in settings if "=" not in text]:
        raise InvalidProblem(f"--tolerance {bad[0]} has no name; write it as policy={bad[0]}.")
    return suites.tolerances_from(asdict(base) | dict(text.split("=", 1) for text in settings))


def _status(findings: int, undecided: int) -> int:
    return FINDING if findings else UNDECIDED if undecided else OK


@click.group(context_settings={"help_option_names": ["-h", "--help"]}, epilog=_STATUSES)
@click.version_option(package_name="sdp-steering")
def commands() -> None:
    """Cross-check entropy-regularized covariance steering: the closed form against a log-det SDP."""


@commands.command(epilog=_NAMES)
@click.argument("targets", nargs=-1)
@_count
@_seed
@click.option("--methods", "pair", metavar="A,B", help="Two methods, or module:function.  [default: closed-form,sdp]")
@click.option("--jobs", type=click.IntRange(1, 512), help="Worker processes.  [default: the cores, up to 8]")
@click.option(
    "--out", type=click.Path(path_type=Path), help="Folder for run.json and the reports. An unfinished run resumes."
)
@click.option("--overwrite", is_flag=True, help="Replace a run with other settings in --out.")
@click.option("--referee", is_flag=True, help="Measure every policy's true error in high precision.")
@click.option(
    "--time-limit",
    type=float,
    default=Settings.time_limit,
    show_default=True,
    help="Seconds for each instance.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@_tolerance
def check(
    targets: tuple[str, ...],
    count: int | None,
    seed: int | None,
    pair: str | None,
    jobs: int | None,
    out: Path | None,
    overwrite: bool,
    referee: bool,
    time_limit: float,
    scheduler: str | None,
    tolerance: tuple[str, ...],
) -> int:
    """Compare two methods on problem files, suite files, plants, families or single instances.

    With no TARGETS: the paper's example, the plants and 4 draws from each family. A named family gives 10.
    """
    from joblib import cpu_count

    plan = suites.plan(targets or (*PLANTS, *DEFAULT_FAMILIES), count or (None if targets else 4), seed)
    given = Settings(**plan.options)
    names = tuple(name.strip() for name in pair.split(",")) if pair is not None else given.methods
    settings = Settings(names, _tolerances(tolerance, given.tolerances), referee or given.referee, time_limit)
    runs.check_plan(plan, settings)
    with nullcontext(out) if out else tempfile.TemporaryDirectory() as folder:
        with terminal.progress_bar(len(plan)) as progress:
            run = runs.execute(
                plan,
                settings,
                Path(str(folder)),
                jobs=jobs or min(cpu_count(), 8),
                scheduler=scheduler,
                overwrite=overwrite,
                progress=progress,
                finish=lambda run: documents.write_reports(run, out) if out else None,
            )
        summary = Summary(run)
    terminal.show_run(summary)
    if out:
        terminal.say(f"Wrote run.json, report.md, report.html and instances.csv in {out}")
    return _status(summary.counts["disagree"], summary.counts["undecided"])


@commands.command()
@click.argument("file")
@_method
@click.option("--out", metavar="SOLUTION", help="Write the solution as .json, .npz or .mat.")
def solve(file: str, method: str, out: str | None) -> int:
    """Solve one problem file, plant or instance with one method."""
    if out:
        problems.writable_suffix(out)
        if Path(out).resolve() == Path(file).resolve():
            raise InvalidProblem(f"--out is the problem file {file} itself; choose another name.")
    solution = solving.solve(instance(file), method)
    if out:
        problems.save(solution, out)
    terminal.show_solution(solution)
    if solution.stats["landing_error"] <= DEFAULT.landing:
        return OK
    terminal.say(f"This policy misses the target by more than {DEFAULT.landing:g}; do not rely on it.", "yellow")
    return UNDECIDED


@commands.command()
@click.argument("file")
@click.argument("policy")
@_tolerance
def audit(file: str, policy: str, tolerance: tuple[str, ...]) -> int:
    """Judge a POLICY that was computed elsewhere for the problem in FILE."""
    problem = instance(file)
    result = auditing.audit(problem, problems.load_policy(policy, problem), tolerances=_tolerances(tolerance))
    terminal.show_audit(result)
    return _status(result.verdict == "fail", result.verdict == "undecided")


@commands.command(epilog=_NAMES)
@click.argument("targets", nargs=-1)
@_count
@_seed
@click.option("--conjecture", multiple=True, metavar="MODULE:FUNCTION", help="Check your own claim instead.")
@click.option(
    "--out", type=click.Path(path_type=Path), default=Path(), help="Folder for counterexamples.  [default: .]"
)
def theorems(
    targets: tuple[str, ...], count: int | None, seed: int | None, conjecture: tuple[str, ...], out: Path
) -> int:
    """Check the paper's statements, or a conjecture, on problem files, plants or families.

    With no TARGETS: the paper's example, four plants and 2 draws from each family of the paper's setting.
    """
    from .harness import statements
    from .theorems import STATEMENTS

    # The printed formulas need thousands of bits on long horizons, so those draws are kept small.
    sizes = {"long": "long:n=2:N=200", "unstable": "unstable:N=30"}
    default = (
        "paper",
        "double-integrator",
        "rendezvous",
        "cart-pole",
        "input-delay",
        *(sizes.get(name, name) for name in PAPER_FAMILIES),
    )
    plan = suites.plan(targets or default, count or (None if targets else 2), seed)
    claims = [statements.conjecture(path) for path in conjecture] or STATEMENTS
    with terminal.progress_bar(len(plan)) as progress:
        tallies = statements.survey(claims, plan, progress)
    terminal.show_theorems(tallies)
    for tally in tallies:
        if conjecture and (small := tally.counterexample()):
            path = _unused(out, "counterexample-" + re.sub(r"\W+", "-", tally.statement.name.rpartition(":")[2]))
            problems.save(small, path)
            terminal.say(f"Shrunk to n = {small.n}, m = {small.m}, N = {small.N}, and saved as {path}")
    return _status(*(sum(tally.counts[outcome] for tally in tallies) for outcome in ("fails", "undecided")))


def _unused(folder: Path, stem: str) -> Path:
    names = (folder / f"{stem}{f'-{index}' if index > 1 else ''}.json" for index in range(1, sys.maxsize))
    return next(path for path in names if not path.exists())


@commands.command()
@click.argument("old")
@click.argument("new")
@click.option("--markdown", metavar="FILE", help="Also write Markdown, for a pull request.")
@click.option("--junit", metavar="FILE", help="Also write JUnit XML.")
@click.option(
    "--max-slowdown",
    type=click.FloatRange(0, min_open=True),
    help="Fail if a method's time grew by more than this factor.",
)
def diff(old: str, new: str, markdown: str | None, junit: str | None, max_slowdown: float | None) -> int:
    """Compare two runs, each a folder or a run.json."""
    result = diff_runs(Run(old), Run(new), max_slowdown)
    documents.write_diff(result, markdown, junit)
    terminal.show_diff(result)
    return _status(len(result.regressions), 0)


@commands.command()
@click.argument("file")
@click.option("--out", required=True, metavar="FIGURE", help="A .png, .svg or .pdf file.")
@_method
@click.option("--coordinates", metavar="I,J", help="Draw the plane of these two states, counted from 0.")
@click.option("--samples", type=click.IntRange(1), default=200, show_default=True, help="Sample paths.")
@_seed
def plot(file: str, out: str, method: str, coordinates: str | None, samples: int, seed: int | None) -> int:
    """Draw sample paths, 3-sigma ellipses or bands, the target and sample controls."""
    figures.figure_format(out)
    if coordinates is not None and not re.fullmatch(r"\s*[0-9]{1,9}\s*,\s*[0-9]{1,9}\s*", coordinates):
        raise InvalidProblem(f"--coordinates is {coordinates!r}; write two state numbers, such as 0,2.")
    problem, pair = instance(file), [int(index) for index in coordinates.split(",")] if coordinates else None
    policy = solving.solve(problem, method).policy
    figures.save_figure(figures.plot(problem, policy, coordinates=pair, samples=samples, seed=seed or 0), out)
    terminal.say(f"Wrote {out}")
    return OK


@commands.command(epilog=_NAMES)
@click.argument("name", default="paper")
@click.option(
    "--out", metavar="FILE", help="A .toml or .yaml file; other formats hold no comments.  [default: print TOML]"
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def template(name: str, out: str | None, overwrite: bool) -> int:
    """Write a commented problem file to start from, for a plant or an instance."""
    table, comments = starter(name)
    if out is None:
        click.echo(problems.table_text({"format": FORMAT, **table}, ".toml", comments), nl=False)
        return OK
    if Path(out).exists() and not overwrite:
        raise InvalidProblem(f"{out} exists. Choose another name, or pass --overwrite.")
    problems.write_table(table, out, comments)
    terminal.say(f"Wrote {out}")
    return OK


def _stop(status: int, message: Any) -> int:
    click.echo(printable(message), err=True)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # for module:function; last, so that it shadows nothing
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    try:
        return int(commands.main(arguments, "sdp-steering", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except click.Abort:
        return _stop(INTERRUPTED, "Interrupted. A run with --out resumes from the same command.")
    except Infeasible as error:
        return _stop(FINDING, f"infeasible: {error}")
    except SolverFailed as error:
        return _stop(UNDECIDED, f"undecided: {error}")
    except (InvalidProblem, OSError) as error:
        return _stop(BAD_INPUT, f"error: {error}")
    except MemoryError:
        return _stop(BAD_INPUT, "error: Out of memory. Use a smaller model or a shorter horizon.")
