"""An obstacle: a ball, a polytope or a box that z enters with at most `risk`.

A validated one is a ball with `E`, `center` and `radius`, or a polytope a·z ≤ b with `a` and `b` alone.
"""

import numpy as np

from .. import validation
from ..errors import InvalidProblem, note
from ..tables import Table
from .convex import BALL, ball, wall_quantile
from .kind import CAUTION, Given, Kind
from .sets import BOX, POLYTOPE, box_faces, polytope_faces

_INFEASIBLE = 2  # a status of linprog
_SHAPES = ({"radius"}, {"radius", "center"}, {"a", "b"}, {"lower"}, {"upper"}, {"lower", "upper"})


def _validate(given: Given) -> Table:
    if (shape := given.keys() & set().union(*_SHAPES)) not in _SHAPES:
        raise InvalidProblem(
            f"It has {', '.join(sorted(shape)) or 'no shape'}. A keep-out is a ball, with center and radius; or a "
            "polytope, with a and b; or a box, with lower and upper."
        )
    if shape == {"radius"}:
        note("The keep-out has no center, and is read as a ball about 0. To say so, write center = 0.")
    if "radius" in shape:
        return ball(given, open_ended=False)
    a, b = (polytope_faces if "a" in shape else box_faces)(given).values()
    if not (limited := np.isfinite(np.atleast_2d(b))).any(axis=1).all():
        raise InvalidProblem("It has no face with a finite bound, so nothing is outside it. Give it one at every step.")
    faces = limited.any(axis=0)
    a = a[..., faces, :] @ given.get("E", np.eye(given.size))
    b = validation.capped(b[..., faces])
    a = Given({"a": a}, a.shape[-1], given.count).rows("a")  # they now act on all of z
    if "a" in shape:
        from scipy.optimize import linprog

        first = a[0] if a.ndim == 3 else a
        if linprog(first[0] * 0, first, np.atleast_2d(b)[0], bounds=(None, None)).status == _INFEASIBLE:
            note("No point is inside the keep-out. It is where a·z ≤ b on every face; check their signs.")
    return {"E": None, "a": a, "b": validation.frozen(b)} | given.caution()


# An obstacle stands for the wall that touches it, so its quantile is a wall's.
KEEP_OUT = Kind(BALL | POLYTOPE | BOX | CAUTION, (), _validate, "center", wall_quantile, outer=True)
