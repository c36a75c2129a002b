"""The exit statuses, and the options that several commands take."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import click

from ..catalog.families import FAMILIES
from ..catalog.instances import MAX_COUNT, MAX_SEED, PLANTS
from ..harness import suites
from ..model.errors import InvalidProblem
from ..model.tolerances import DEFAULT, Tolerances
from ..solvers import methods

OK, FINDING, BAD_INPUT, UNDECIDED, INTERRUPTED = 0, 1, 2, 3, 130

STATUSES = "Exit status: 0 all is well, 1 a finding, 2 bad input or usage, 3 something undecided."
NAMES = f"Plants: {', '.join(PLANTS)}.\n\nFamilies: {', '.join(FAMILIES)}."
count_option = click.option("--count", type=click.IntRange(1, MAX_COUNT), help="Instances from each family.")
seed_option = click.option("--seed", type=click.IntRange(0, MAX_SEED), help="The random seed.  [default: 0]")
method_option = click.option(
    "--method", default="closed-form", help=f"{', '.join(methods.METHODS)}, or module:function."
)
dynamics_option = click.option(
    "--dynamics", metavar="MODULE:FUNCTION", help="The step function of a nonlinear problem's file."
)
prove_option = click.option("--prove", is_flag=True, help="Mark each verdict as proved in ball arithmetic, or not.")
tolerance_option = click.option(
    "--tolerance", multiple=True, metavar="NAME=VALUE", help="Set landing, policy, cost or kl."
)


def with_tolerances(settings: Sequence[str], base: Tolerances = DEFAULT) -> Tolerances:
    if bad := [text for text in settings if "=" not in text]:
        raise InvalidProblem(f"--tolerance {bad[0]} has no name; write it as policy={bad[0]}.")
    return suites.tolerances_from(asdict(base) | dict(text.split("=", 1) for text in settings))


def step_of(dynamics: str | None) -> Any:
    return None if dynamics is None else methods.import_object(dynamics)


def exit_status(findings: int, undecided: int) -> int:
    return FINDING if findings else UNDECIDED if undecided else OK
