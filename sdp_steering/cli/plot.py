"""`sdp-steering plot` draws a solution."""

import re

import click

from ..api import verbs
from ..catalog.instances import named
from ..model.errors import InvalidProblem
from ..report import figures, terminal
from .shared import OK, dynamics_option, method_option, seed_option, step_of


@click.command(short_help="Draw a problem and its policy.")
@click.argument("file")
@click.option("--out", required=True, metavar="FIGURE", help="A .png, .svg or .pdf file.")
@method_option
@click.option("--coordinates", metavar="I,J", help="Draw the plane of these two states, counted from 0.")
@click.option("--view", type=click.Choice(figures.VIEWS), help="Two states in a plane, or each state against time.")
@click.option("--samples", type=click.IntRange(1), default=200, show_default=True, help="Sample paths.")
@seed_option
@dynamics_option
def plot(
    file: str,
    out: str,
    method: str,
    coordinates: str | None,
    view: str | None,
    samples: int,
    seed: int | None,
    dynamics: str | None,
) -> int:
    """Draw sample paths, 3-sigma ellipses or bands, the target and sample controls."""
    figures.figure_format(out)
    if coordinates is not None and not re.fullmatch(r"\s*[0-9]{1,9}\s*,\s*[0-9]{1,9}\s*", coordinates):
        raise InvalidProblem(f"--coordinates is {coordinates!r}; write two state numbers, such as 0,2.")
    problem, pair = (
        named(file, step_of(dynamics)).problem(),
        [int(index) for index in coordinates.split(",")] if coordinates else None,
    )
    with terminal.solver_progress(method) as progress:
        policy = verbs.solve_reporting(problem, method, progress).policy
    figures.save_figure(
        figures.plot(problem, policy, coordinates=pair, samples=samples, seed=seed or 0, view=view), out
    )
    terminal.say(f"Wrote {out}")
    return OK
