"""The commands that take one problem: `solve`, `plot`, `audit` and `template`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ..api import verbs
from ..catalog.instances import named
from ..catalog.starter import starter
from ..files import problems, proofs, writing
from ..harness.suites import comma_separated
from ..model import DEFAULT, InvalidProblem, Solution
from ..proving.proved import Claim
from ..report import figures, terminal
from ..report.wording import solution_lines
from ..solvers import methods
from .shared import (
    NAMES,
    OK,
    UNDECIDED,
    Repeated,
    check_outputs,
    dynamics_option,
    exit_status,
    prove_option,
    seed_option,
    tolerance_option,
    with_tolerances,
)

_method_option = click.option(
    "--method", default="closed-form", help=f"{', '.join(methods.METHODS)}, or module:function."
)


def _solved(problem: verbs.AnyProblem, method: str, file: str, out: str | None) -> Solution:
    """With a line of progress, once it is sure that `out` can be written."""
    methods.find_method(method)  # its module is an input
    check_outputs([out], [file])
    with terminal.solver_progress(method) as progress:
        return verbs.solve_reporting(problem, method, progress)


@click.command(short_help="Solve one problem.")
@click.argument("file")
@_method_option
@click.option("--out", metavar="SOLUTION", help="Write the solution as .json, .npz or .mat.")
@click.option(
    "--time-axis",
    type=click.Choice(["first", "last"]),
    default="first",
    help="Where time goes in the saved stacks. MATLAB's K(:,:,k) is last.",
)
@dynamics_option
@click.option("--verbose", is_flag=True, help="Also print how the method fared, and the terminal weight F.")
def solve(file: str, method: str, out: str | None, time_axis: str, dynamics: str | None, verbose: bool) -> int:
    """Solve one problem file, plant or instance with one method."""
    if out:
        writing.writable_suffix(out)
    problem = named(file, dynamics).problem()
    solution = _solved(problem, method, file, out)
    terminal.show_lines(list(solution_lines(solution, verbs.verbs_of(problem).details(problem, solution), verbose)))
    if out:
        problems.save(solution, out, time_axis=time_axis)
        terminal.say(f"Wrote {out}", "dim")
    if solution.stats["landing_error"] <= DEFAULT.landing:
        return OK
    terminal.say(f"This policy misses the target by more than {DEFAULT.landing:g}; do not rely on it.", "yellow")
    return UNDECIDED


@click.command(short_help="Draw a problem and its policy.")
@click.argument("file")
@click.option("--out", required=True, metavar="FIGURE", help="A .png, .svg or .pdf file.")
@_method_option
@click.option(
    "--coordinates",
    type=comma_separated,
    metavar="I,J",
    help="What to draw, by name or by number from 0. Two states make a plane.",
)
@click.option("--view", type=click.Choice(figures.VIEWS), help="Two states in a plane, or each state against time.")
@click.option("--samples", type=click.IntRange(0), default=200, help="Sample paths.")
@click.option("--dt", type=float, help="The length of a step, for an axis of time.")
@seed_option
@dynamics_option
def plot(file: str, out: str, method: str, dynamics: str | None, seed: int | None, **options: Any) -> int:
    """Draw sample paths, 3-sigma ellipses or bands, the target and sample controls."""
    figures.figure_format(out)
    problem = named(file, dynamics).problem()
    figures.check_options(problem, **options)
    solution = _solved(problem, method, file, out)
    figures.save_figure(figures.plot(problem, solution, seed=seed or 0, **options), out)
    terminal.say(f"Wrote {out}")
    return OK


@click.command(short_help="Judge a policy of your own.")
@click.argument("file")
@click.argument("policy")
@tolerance_option
@prove_option
@click.option("--proof", "proof_file", metavar="FILE", help="With --prove, store the proof in this .json file.")
@dynamics_option
def audit(
    file: str, policy: str, tolerance: Repeated, prove: bool, proof_file: str | None, dynamics: str | None
) -> int:
    """Judge a POLICY that was computed elsewhere for the problem in FILE."""
    if proof_file and not (prove and proof_file.lower().endswith(".json")):
        raise InvalidProblem("--proof takes a .json file, and goes with --prove.")
    problem = named(file, dynamics).problem()
    tolerances = with_tolerances(tolerance)
    check_outputs([proof_file], [file, policy])
    given = problems.load_policy(policy, problem)
    own = verbs.verbs_of(problem)
    result = verbs.audit(problem, given, tolerances=tolerances)
    mark = None
    if prove:
        mark = own.marked(
            problem, result.verdict, [Claim("the policy", given, tolerances.policy)] * bool(result.measures)
        )
        if mark.overturned:
            result = replace(result, verdict="fail", reason=f"by proof, {mark.reason}")
        if proof_file and mark.data:
            proofs.save_proof(mark.data, proof_file)
    terminal.show_audit(result, own.details(problem, result), mark)
    return exit_status(result.verdict == "fail", result.verdict == "undecided")


@click.command(short_help="Write a problem file to start from.", epilog=NAMES)
@click.argument("name", default="paper")
@click.option(
    "--out", metavar="FILE", help="A .toml or .yaml file; other formats hold no comments.  [default: print TOML]"
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def template(name: str, out: str | None, overwrite: bool) -> int:
    """Write a commented problem file to start from, for a plant or an instance."""
    table, comments = starter(name)
    if out is None:
        click.echo(writing.table_text(table, ".toml", comments), nl=False)
        return OK
    check_outputs([out], [name])
    if Path(out).exists() and not overwrite:
        raise InvalidProblem(f"{out} exists. Choose another name, or pass --overwrite.")
    writing.write_table(table, out, comments)
    terminal.say(f"Wrote {out}")
    return OK
