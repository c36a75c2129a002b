"""`sdp-steering theorems` checks the paper's statements or a conjecture."""

import re
import sys
from pathlib import Path

import click

from ..catalog.families import PAPER_FAMILIES
from ..files import problems
from ..harness import suites
from ..report import terminal
from .shared import NAMES, count_option, exit_status, seed_option


@click.command(short_help="Check the paper's statements, or a conjecture.", epilog=NAMES)
@click.argument("targets", nargs=-1)
@count_option
@seed_option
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
    from ..harness import statements
    from ..theorems import STATEMENTS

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
    return exit_status(*(sum(tally.counts[outcome] for tally in tallies) for outcome in ("fails", "undecided")))


def _unused(folder: Path, stem: str) -> Path:
    names = (folder / f"{stem}{f'-{index}' if index > 1 else ''}.json" for index in range(1, sys.maxsize))
    return next(path for path in names if not path.exists())
