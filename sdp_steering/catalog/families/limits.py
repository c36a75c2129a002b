"""One family for each limit and cost that papers use: thrust, balls, joint risk, margins, fuel and the means' weights.

As with walls, each limit is drawn close around a policy that is known to land.
"""

from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from ...model.constraints import Constraint
from ...model.problem import Problem
from .constrained import Maker, around, place, random_rows, small_plant, tube, wall, waypoint, wider_plant
from .draws import Draw, Families
from .known import KnownMoments, level

STYLES = ("gaussian", "any", "sigmas")
# The known policy has wide inputs, so a limit of many σ around them seldom binds.
_ON_INPUTS = 0.15


def _margin(draw: Draw, style: str, rows: int | None) -> tuple[float, dict[str, Any]]:
    """A margin in standard deviations and the keys that ask for it, for a wall or for a norm of so many `rows`."""
    from scipy.special import chdtri

    if style == "sigmas":
        sigmas = draw.decades(0, 1.7)
        return sigmas, {"sigmas": sigmas}
    risk = draw.decades(-3, -1)
    if style == "any":
        return np.sqrt((rows or 1 - risk) / risk), {"risk": risk, "distribution": "any"}
    return np.sqrt(chdtri(rows, risk)) if rows else -NormalDist().inv_cdf(risk), {"risk": risk}


def ball(problem: Problem, draw: Draw, known: KnownMoments, style: str = "gaussian") -> list[Constraint]:
    on, size, steps = place(problem, draw, _ON_INPUTS)
    E = random_rows(draw, size)
    (margin, keys), sigma = _margin(draw, style, len(E)), known.widest(on, steps, E)
    offset = draw.normal(len(steps), len(E)) * sigma[:, None]
    radius = np.linalg.norm(offset, axis=1) + margin * sigma * draw.rng.uniform(1.02, 1.3) + 1e-3
    return [Constraint("norm", on, steps, E=E, center=known.means[on][steps] @ E.T + offset, radius=radius, **keys)]


def walls(problem: Problem, draw: Draw, known: KnownMoments, style: str) -> list[Constraint]:
    on, size, steps = place(problem, draw, _ON_INPUTS)
    a, (margin, keys) = draw.normal(size), _margin(draw, style, None)
    reach = margin * known.sigmas(on, steps, a) * draw.rng.uniform(1.02, 1.3) + 1e-3
    mean = known.means[on][steps] @ a
    return [Constraint("chance", on, steps, a=sign * a, b=sign * mean + reach, **keys) for sign in (1, -1)]


def _joint(problem: Problem, draw: Draw, known: KnownMoments) -> list[Constraint]:
    """Faces in opposite pairs, which the known policy meets with the risk divided evenly."""
    on, size, steps = place(problem, draw, _ON_INPUTS)
    rows, risk = random_rows(draw, size), draw.decades(-2.5, -1)
    a = np.vstack([rows, -rows])
    margin = -NormalDist().inv_cdf(risk / len(a) / len(steps))
    b = np.array([known.means[on][steps] @ row + margin * known.sigmas(on, steps, row) for row in a]).T + 1e-3
    return [Constraint("joint", on, steps, a=a, b=b.max(axis=0) if draw.flip() else b, risk=risk)]


def _with_thrust(problem: Problem, draw: Draw, others: list[Maker], style: str = "gaussian") -> Problem:
    margin, keys = _margin(draw, style, problem.m)
    known = level(problem, draw, margin)
    sigma = known.widest("input", list(range(problem.N)), np.eye(problem.m))
    peak = (np.linalg.norm(known.means["input"], axis=1) + margin * sigma).max()
    limit = Constraint("norm", "input", radius=peak * draw.rng.uniform(1.02, 1.1), **keys)
    return around(problem, draw, [lambda *_: [limit], *others], known)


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
    return _with_fuel(_with_thrust(problem, draw, []) if draw.flip() else around(problem, draw, []), draw)


def mean_weights(draw: Draw) -> Problem:
    return with_mean_weights(around(small_plant(draw), draw, [wall] * draw.whole(2)), draw)


def _in_style(style: str) -> Callable[[Draw], Problem]:
    return lambda draw: around(small_plant(draw), draw, [partial(draw.pick(walls, ball), style=style)])


def crossed(draw: Draw) -> Problem:
    """Any of these, with any of the other keys, constraints and targets."""
    problem, style = wider_plant(draw), draw.pick(*STYLES)
    own: list[Maker] = [partial(ball, style=style), partial(walls, style=style), _joint]
    makers = [draw.pick(*own), *(make for make in (*own, tube, waypoint) if draw.flip(0.2))]
    problem = _with_thrust(problem, draw, makers[1:], style) if draw.flip(0.4) else around(problem, draw, makers)
    return draw.sometimes(problem, 0.3, with_mean_weights, _with_fuel)


FAMILIES: Families = {
    "thrust": lambda draw: _with_thrust(small_plant(draw), draw, []),
    "ball": lambda draw: around(small_plant(draw), draw, [ball]),
    "joint": lambda draw: around(small_plant(draw), draw, [_joint]),
    "any-law": _in_style("any"),
    "sigmas": _in_style("sigmas"),
    "fuel": fuel,
    "mean-weights": mean_weights,
    "limits": crossed,
}
