"""`sdp-steering solve` solves one problem and prints or saves the solution."""

import click

from ..api import verbs
from ..catalog.instances import named
from ..files import problems, writing
from ..model import DEFAULT
from ..report import terminal
from ..report.wording import solution_lines
from .shared import OK, UNDECIDED, dynamics_option, method_option, solved


@click.command(short_help="Solve one problem.")
@click.argument("file")
@method_option
@click.option("--out", metavar="SOLUTION", help="Write the solution as .json, .npz or .mat.")
@click.option(
    "--time-axis",
    type=click.Choice(["first", "last"]),
    default="first",
    show_default=True,
    help="Where time goes in the saved stacks. MATLAB's K(:,:,k) is last.",
)
@dynamics_option
@click.option("--verbose", is_flag=True, help="Also print how the method fared, and the terminal weight F.")
def solve(file: str, method: str, out: str | None, time_axis: str, dynamics: str | None, verbose: bool) -> int:
    """Solve one problem file, plant or instance with one method."""
    if out:
        writing.writable_suffix(out)
    problem = named(file, dynamics).problem()
    solution = solved(problem, method, file, out)
    terminal.show_lines(list(solution_lines(solution, verbs.verbs_of(problem).details(problem, solution), verbose)))
    if out:
        problems.save(solution, out, time_axis=time_axis)
        terminal.say(f"Wrote {out}", "dim")
    if solution.stats["landing_error"] <= DEFAULT.landing:
        return OK
    terminal.say(f"This policy misses the target by more than {DEFAULT.landing:g}; do not rely on it.", "yellow")
    return UNDECIDED
