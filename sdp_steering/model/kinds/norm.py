"""A ball to stay in, ‖E·mean(z) − center‖ + r·σ_max ≤ radius."""

import math

from ..errors import InvalidProblem
from ..tables import Table
from .kind import CAUTION, Given, Kind

BALL = {"radius": 1, "E": 3, "center": 2}


def norm_quantile(risk: float, rows: int, any_law: bool) -> float:
    """r, from the χ² law or from Markov's inequality."""
    from scipy.special import chdtri

    return math.sqrt(rows / risk if any_law else chdtri(rows, risk))


def ball(given: Given, open_ended: bool = True) -> Table:
    if (radius := given.number("radius", open_ended)).min() <= 0:
        coast = " To switch the inputs off at some steps, give a B for each step and make it 0 there."
        raise InvalidProblem(f"radius is {radius.min():g}; it must be above 0.{coast * (not radius.min())}")
    return {"center": given.vector("center", given.size), "radius": radius} | given.caution()


NORM = Kind(BALL | CAUTION, ("radius",), ball, "center", norm_quantile, "radius")
