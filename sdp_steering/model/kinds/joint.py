"""Walls that share one risk: Σ P(a·z > b) ≤ risk, summed over the faces and the steps."""

from .. import validation
from ..tables import Table
from .kind import Given, Kind
from .sets import POLYTOPE, polytope_faces


def _validate(given: Given) -> Table:
    faces = polytope_faces(given)
    validation.number("risk", given["risk"])  # refuses a risk for each step
    return faces | {"risk": given.risk()}


JOINT = Kind(POLYTOPE | {"risk": -1}, ("a", "b", "risk"), _validate, open_ended="b")
