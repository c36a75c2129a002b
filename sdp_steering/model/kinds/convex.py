"""The kinds that the solvers take as they are. Each has a function that validates its keys, and a line in `CONVEX`."""

import math
from statistics import NormalDist

import numpy as np

from .. import validation
from ..errors import InvalidProblem, note
from ..tables import Table
from .kind import CAUTION, Given, Kind
from .sets import POLYTOPE, polytope_faces

BALL = {"radius": 1, "E": 3, "center": 2}


def _waypoint(given: Given) -> Table:
    """E·mean(z) = value."""
    return {"value": given.vector("value", given.size)}


def _tube(given: Given) -> Table:
    """E·Cov(z)·E' ⪯ at_most."""
    X = validation.covariance("at_most", given["at_most"], given.size, given.count, strict=True, open_ended=True)
    if np.size(given["at_most"]) == given.count == given.size > 1:
        note("at_most is read as one diagonal, and not as a number for each step. To say so, write it as a matrix.")
    return {"at_most": X}


def _wall(given: Given) -> Table:
    """a·mean(z) + q·σ ≤ b, which for a Gaussian z is P(a·z > b) ≤ risk."""
    a = given.vector("a", given.size)
    if not a.any(axis=-1).all():
        raise InvalidProblem("a is zero; give the normal of the wall a·z ≤ b.")
    return {"a": a, "b": given.number("b", open_ended=True)} | given.caution()


def wall_quantile(risk: float, rows: int = 1, any_law: bool = False) -> float:
    """q, from the normal law or from Cantelli's inequality."""
    return math.sqrt((1 - risk) / risk) if any_law else abs(NormalDist().inv_cdf(risk))


def ball(given: Given, open_ended: bool = True) -> Table:
    """A ball to stay in, ‖E·mean(z) − center‖ + r·σ_max ≤ radius."""
    if (radius := given.number("radius", open_ended)).min() <= 0:
        coast = " To switch the inputs off at some steps, give a B for each step and make it 0 there."
        raise InvalidProblem(f"radius is {radius.min():g}; it must be above 0.{coast * (not radius.min())}")
    return {"center": given.vector("center", given.size), "radius": radius} | given.caution()


def norm_quantile(risk: float, rows: int, any_law: bool) -> float:
    """r, from the χ² law or from Markov's inequality."""
    from scipy.special import chdtri

    return math.sqrt(rows / risk if any_law else chdtri(rows, risk))


def _joint(given: Given) -> Table:
    """Walls that share one risk: Σ P(a·z > b) ≤ risk, summed over the faces and the steps."""
    faces = polytope_faces(given)
    validation.number("risk", given["risk"])  # refuses a risk for each step
    return faces | {"risk": given.risk()}


CONVEX = {
    "mean": Kind({"value": 2, "E": 3}, ("value",), _waypoint, "value"),
    "covariance": Kind({"at_most": 3, "E": 3}, ("at_most",), _tube, "at_most", open_ended="at_most"),
    "chance": Kind({"a": 2, "b": 1} | CAUTION, ("a", "b"), _wall, "b", wall_quantile, "b"),
    "norm": Kind(BALL | CAUTION, ("radius",), ball, "center", norm_quantile, "radius"),
    "joint": Kind(POLYTOPE | {"risk": -1}, ("a", "b", "risk"), _joint, open_ended="b"),
}
