"""`sdp-steering plot` draws a solution."""

import re

import click

from ..api import verbs
from ..catalog.instances import named
from ..report import figures, terminal
from .shared import OK, check_outputs, dynamics_option, method_option, seed_option


@click.command(short_help="Draw a problem and its policy.")
@click.argument("file")
@click.option("--out", required=True, metavar="FIGURE", help="A .png, .svg or .pdf file.")
@method_option
@click.option(
    "--coordinates", metavar="I,J", help="What to draw, by name or by number from 0. Two states make a plane."
)
@click.option("--view", type=click.Choice(figures.VIEWS), help="Two states in a plane, or each state against time.")
@click.option("--samples", type=click.IntRange(0), default=200, show_default=True, help="Sample paths.")
@click.option("--dt", type=float, help="The length of a step, for an axis of time.")
@seed_option
@dynamics_option
def plot(
    file: str,
    out: str,
    method: str,
    coordinates: str | None,
    view: str | None,
    samples: int,
    dt: float | None,
    seed: int | None,
    dynamics: str | None,
) -> int:
    """Draw sample paths, 3-sigma ellipses or bands, the target and sample controls."""
    figures.figure_format(out)
    problem = named(file, dynamics).problem()
    check_outputs([out], [file])
    chosen = None if coordinates is None else [_coordinate(word.strip()) for word in coordinates.split(",")]
    with terminal.solver_progress(method) as progress:
        solution = verbs.solve_reporting(problem, method, progress)
    figure = figures.plot(problem, solution, coordinates=chosen, samples=samples, seed=seed or 0, view=view, dt=dt)
    figures.save_figure(figure, out)
    terminal.say(f"Wrote {out}")
    return OK


def _coordinate(word: str) -> int | str:
    return int(word) if re.fullmatch("[0-9]{1,9}", word) else word
