"""`sdp-steering plot` draws a solution."""

from typing import Any

import click

from ..catalog.instances import named
from ..harness.suites import comma_separated
from ..report import figures, terminal
from .shared import OK, dynamics_option, method_option, seed_option, solved


@click.command(short_help="Draw a problem and its policy.")
@click.argument("file")
@click.option("--out", required=True, metavar="FIGURE", help="A .png, .svg or .pdf file.")
@method_option
@click.option(
    "--coordinates",
    type=comma_separated,
    metavar="I,J",
    help="What to draw, by name or by number from 0. Two states make a plane.",
)
@click.option("--view", type=click.Choice(figures.VIEWS), help="Two states in a plane, or each state against time.")
@click.option("--samples", type=click.IntRange(0), default=200, show_default=True, help="Sample paths.")
@click.option("--dt", type=float, help="The length of a step, for an axis of time.")
@seed_option
@dynamics_option
def plot(file: str, out: str, method: str, dynamics: str | None, seed: int | None, **options: Any) -> int:
    """Draw sample paths, 3-sigma ellipses or bands, the target and sample controls."""
    figures.figure_format(out)
    problem = named(file, dynamics).problem()
    figures.check_options(problem, **options)
    solution = solved(problem, method, file, out)
    figures.save_figure(figures.plot(problem, solution, seed=seed or 0, **options), out)
    terminal.say(f"Wrote {out}")
    return OK
