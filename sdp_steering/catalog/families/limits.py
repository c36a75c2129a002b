"""One family for each limit and cost that papers use: thrust, balls, joint risk, margins, fuel and the means' weights.

As with walls, each constraint is drawn close around a policy that is known to meet the target.
"""

from functools import partial

import numpy as np

from ...model import Constraint, Problem, Table, norm_quantile, wall_quantile
from .constrained import Constraints, Maker, around, random_rows, small_plant, tube, wall, waypoint, wider_plant
from .draws import Draw, Families, Family, extended, sometimes
from .known import KnownMoments, level, widest

# How a constraint asks for its margin: by a Gaussian risk, by a risk for any law, or in standard deviations.
STYLES = ("gaussian", "any", "sigmas")
# The known policy has wide inputs, so a limit of many σ around them seldom binds.
_ON_INPUTS = 0.15


def _margin(draw: Draw, style: str, rows: int) -> tuple[float, Table]:
    """A margin in standard deviations and the keys that ask for it, for a norm of so many `rows`, or at 0 a wall."""
    if style == "sigmas":
        sigmas = draw.decades(0, 1.7)
        return sigmas, {"sigmas": sigmas}
    risk = draw.decades(-3, -1)
    quantile = norm_quantile if rows else wall_quantile
    return quantile(risk, rows, style == "any"), {"risk": risk, "distribution": style}


def ball(draw: Draw, known: KnownMoments, style: str = "gaussian") -> Constraints:
    z = known.somewhere(draw, _ON_INPUTS)
    E = random_rows(draw, z.size)
    margin, keys = _margin(draw, style, len(E))
    sigma = widest(E @ z.covariances @ E.T)
    offset = draw.randn(len(sigma), len(E)) * sigma[:, None]
    radius = np.linalg.norm(offset, axis=1) + margin * sigma * draw.uniform(1.02, 1.3) + 1e-3
    return z.constraint("norm", E=E, center=z.means @ E.T + offset, radius=radius, **keys)


def walls(draw: Draw, known: KnownMoments, style: str) -> Constraints:
    z = known.somewhere(draw, _ON_INPUTS)
    a = draw.randn(z.size)
    margin, keys = _margin(draw, style, 0)
    reach = margin * z.sigmas(a) * draw.uniform(1.02, 1.3) + 1e-3
    return [z.constraint("chance", a=side, b=z.means @ side + reach, **keys) for side in (a, -a)]


def in_style(style: str) -> list[Maker]:
    return [partial(ball, style=style), partial(walls, style=style)]


def _joint(draw: Draw, known: KnownMoments) -> Constraints:
    """Faces in opposite pairs, which the known policy meets with the risk divided evenly."""
    z = known.somewhere(draw, _ON_INPUTS)
    rows = random_rows(draw, z.size)
    risk = draw.decades(-2.5, -1)
    a = np.vstack([rows, -rows])
    margin = wall_quantile(risk / len(a) / len(z.steps))
    b = np.array([z.means @ row + margin * z.sigmas(row) for row in a]).T + 1e-3
    return z.constraint("joint", a=a, b=b.max(axis=0) if draw.flip() else b, risk=risk)


def _with_thrust(problem: Problem, draw: Draw, *others: Maker, style: str = "gaussian") -> Problem:
    margin, keys = _margin(draw, style, problem.m)
    known = level(problem, draw, margin)
    limit = Constraint("norm", "input", radius=known.thrust(margin).max() * draw.uniform(1.02, 1.1), **keys)
    return around(problem, draw, lambda *_: limit, *others, known=known)


def _with_fuel(problem: Problem, draw: Draw) -> Problem:
    """Half of the draws pay for fuel alone."""
    free = {"R": 0, "cross_weight": None} if draw.flip() else {}
    return problem.replace(fuel_weight=draw.decades(-1, 1), fuel_risk=draw.decades(-3, -1), **free)


def with_mean_weights(problem: Problem, draw: Draw) -> Problem:
    # Beside a cross weight, only larger weights are sure to keep the cost convex.
    least = 1.0 if problem.cross_weight.any() else draw.decades(-2, 0)
    Q = least * problem.Q + draw.semidefinite(problem.n) * draw.whole(2)
    return problem.replace(mean_Q=Q, mean_R=least * problem.R + draw.covariance(problem.m) * draw.decades(-1, 1))


def fuel(draw: Draw) -> Problem:
    problem = small_plant(draw)
    constrain = _with_thrust if draw.flip() else around
    return _with_fuel(constrain(problem, draw), draw)


def _family_in_style(style: str) -> Family:
    return lambda draw: around(small_plant(draw), draw, partial(draw.pick(walls, ball), style=style))


def _any_constraints(problem: Problem, draw: Draw) -> Problem:
    """The thrust or one of the other kinds here, and perhaps more of any kind."""
    style = draw.pick(*STYLES)
    own = [*in_style(style), _joint]
    first, *more = draw.pick(*own), *draw.some(0.2, *own, tube, waypoint)
    return _with_thrust(problem, draw, *more, style=style) if draw.flip(0.4) else around(problem, draw, first, *more)


FAMILIES: Families = {
    "thrust": extended(small_plant, _with_thrust),
    "ball": lambda draw: around(small_plant(draw), draw, ball),
    "joint": lambda draw: around(small_plant(draw), draw, _joint),
    "any-law": _family_in_style("any"),
    "sigmas": _family_in_style("sigmas"),
    "fuel": fuel,
    "mean-weights": extended(lambda draw: around(small_plant(draw), draw, *[wall] * draw.whole(2)), with_mean_weights),
    "limits": extended(wider_plant, _any_constraints, sometimes(0.3, with_mean_weights, _with_fuel)),
}
