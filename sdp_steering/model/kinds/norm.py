"""A ball to stay in, ‖E·mean(z) − center‖ + r·σ_max ≤ radius."""

import math

from .. import validation
from ..errors import InvalidProblem
from .kind import CAUTION, Kind, Table, caution, compact, numbers, selection

BALL = {"radius": 1, "E": 3, "center": 2}


def norm_quantile(risk: float, rows: int, any_law: bool) -> float:
    """r, from the χ² law or from Markov's inequality."""
    from scipy.special import chdtri

    return math.sqrt(rows / risk if any_law else chdtri(rows, risk))


def ball(given: Table, size: int, count: int, open_ended: bool = True) -> Table:
    found, rows = selection(given, size, count)
    if ((radius := numbers(given, "radius", count, open_ended)) <= 0).any():
        coast = " To switch the inputs off at some steps, give a B for each step and make it 0 there."
        raise InvalidProblem(f"radius is {radius.min():g}; it must be above 0.{coast * (not radius.min())}")
    center = validation.vectors("center", given.get("center"), rows, count)
    return found | {"center": compact(center), "radius": compact(radius)} | caution(given, count)


NORM = Kind(BALL | CAUTION, ("radius",), ball, "center", norm_quantile, "radius")
