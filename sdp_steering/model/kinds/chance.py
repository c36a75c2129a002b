"""A wall: a·mean(z) + q·σ ≤ b, which for a Gaussian z is P(a·z > b) ≤ risk."""

import math
from statistics import NormalDist

from ..errors import InvalidProblem
from ..tables import Table
from .kind import CAUTION, Given, Kind


def wall_quantile(risk: float, rows: int, any_law: bool) -> float:
    """q, from the normal law or from Cantelli's inequality."""
    return math.sqrt((1 - risk) / risk) if any_law else abs(NormalDist().inv_cdf(risk))


def _validate(given: Given) -> Table:
    a = given.vector("a", given.size)
    if not a.any(axis=-1).all():
        raise InvalidProblem("a is zero; give the normal of the wall a·z ≤ b.")
    return {"a": a, "b": given.number("b", open_ended=True)} | given.caution()


CHANCE = Kind({"a": 2, "b": 1} | CAUTION, ("a", "b"), _validate, "b", wall_quantile, "b")
