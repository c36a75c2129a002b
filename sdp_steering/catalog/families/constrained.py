"""Problems whose constraints bind.

Each is feasible, since its limits are drawn around a policy that is known to land.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from ...model.constraints import Constraint
from ...model.problem import Problem
from ...model.views import output_matrix
from ...numerics.arrays import Array
from ...numerics.linalg import sym
from . import wider
from .basic import constant, with_costs, with_noise, with_singular_start
from .draws import Draw, Families
from .engineering import mechanism
from .known import KnownMoments, wasteful


def place(problem: Problem, draw: Draw, on_inputs: float = 0.4) -> tuple[str, int, list[int]]:
    on = "input" if draw.flip(on_inputs) or problem.N < 2 else "state"
    first, last = sorted(draw.rng.integers(on == "state", problem.N, 2))
    return on, problem.m if on == "input" else problem.n, list(range(first, last + 1))


def wall(problem: Problem, draw: Draw, known: KnownMoments) -> list[Constraint]:
    """A pair of opposite walls, each flat or following the known policy."""
    on, size, steps = place(problem, draw)
    a = np.eye(size)[draw.whole(size)] if draw.flip() else draw.normal(size)
    risk, sigma = draw.decades(-3, -1), known.sigmas(on, steps, a)
    reach, flat = NormalDist().inv_cdf(1 - risk) * sigma * draw.rng.uniform(1.02, 1.3), draw.flip()
    bounds = [sign * known.means[on][steps] @ a + reach + 0.01 * sigma.max() + 1e-3 for sign in (1, -1)]
    return [
        Constraint("chance", on, steps, a=sign * a, b=b.max() if flat else b, risk=risk)
        for sign, b in zip((1, -1), bounds, strict=True)
    ]


def random_rows(draw: Draw, size: int) -> Array:
    return draw.normal(draw.whole(1, min(size, 2) + 1), size)


def tube(problem: Problem, draw: Draw, known: KnownMoments) -> list[Constraint]:
    on, size, steps = place(problem, draw)
    E = random_rows(draw, size)
    own = sym(E @ known.covariances[on][steps[:4]] @ E.T)
    bound = own * draw.rng.uniform(1.05, 1.5) + 1e-3 * (1e-2 + np.einsum("kii", own).sum()) * np.eye(len(E))
    return [Constraint("covariance", on, steps[:4], E=E, at_most=bound)]


def waypoint(problem: Problem, draw: Draw, known: KnownMoments) -> list[Constraint]:
    on, size, steps = place(problem, draw)
    E = random_rows(draw, size)
    return [Constraint("mean", on, steps[:1], E=E, value=E @ known.means[on][steps[0]])]


Maker = Callable[[Problem, Draw, KnownMoments], list[Constraint]]


def around(problem: Problem, draw: Draw, makers: list[Maker], known: KnownMoments | None = None) -> Problem:
    """The problem with limits, and a target, that the known policy meets."""
    known, E = known or wasteful(problem, draw), output_matrix(problem)
    ends: dict[str, Any] = {"constraints": [found for make in makers for found in make(problem, draw, known)]}
    if problem.terminal in ("equal", "at-most"):
        reached = sym(E @ known.covariances["state"][-1] @ E.T)
        ends["SigmaN"] = reached * (1.0 if problem.terminal == "equal" else draw.rng.uniform(1.05, 3))
    return problem.replace(**ends)


def small_plant(draw: Draw) -> Problem:
    draw.with_means = True
    draw.fixed = {"n": draw.whole(2, 5), "N": draw.whole(8, 15)} | draw.fixed
    epsilon = 0.0 if draw.flip(0.3) else draw.decades(-2.5, -0.5)
    terminal = "equal" if draw.flip(0.3) else "at-most"
    if draw.flip():
        problem = draw.problem(*mechanism(draw), epsilon, terminal=terminal)
    else:
        problem = constant(draw, epsilon=epsilon, terminal=terminal)
    return draw.sometimes(problem, 0.35, with_costs, with_noise, with_singular_start)


def some_limits(draw: Draw) -> list[Maker]:
    return [wall, *(make for make in (wall, tube, waypoint) if draw.flip())]


def wider_plant(draw: Draw) -> Problem:
    """With any of the further keys, and any target."""
    keys = wider.drift, wider.cross_weight, wider.reference, wider.measured, wider.outputs
    return wider.other_target(draw.sometimes(small_plant(draw), 0.3, *keys), draw)


def conflict(draw: Draw) -> Problem:
    """A waypoint on the wrong side of a wall, two walls that leave no room, or a tube narrower than the noise."""
    problem = around(small_plant(draw), draw, [wall])
    first, kind = problem.constraints[0], draw.whole(3)
    step, b = first.steps[0], np.ravel(first.b)[0]
    if kind == 0:
        extra = Constraint("mean", first.on, [step], E=[first.a], value=b + draw.decades(-2, 0))
    elif kind == 1:
        extra = Constraint("chance", first.on, [step], a=-first.a, b=-b - draw.decades(-2, 0), risk=0.1)
    else:
        problem = problem.replace(W=problem.W + 0.01 * np.eye(problem.n), terminal="free", SigmaN=None)
        extra = Constraint("covariance", steps=[max(step, 1)], at_most=0.01 * draw.rng.uniform(0.3, 0.9))
    return problem.replace(constraints=[*problem.constraints, extra])


FAMILIES: Families = {
    "walls": lambda draw: around(small_plant(draw), draw, [wall] * draw.whole(1, 3)),
    "tubes": lambda draw: around(small_plant(draw), draw, [tube, tube]),
    "constrained": lambda draw: around(small_plant(draw), draw, some_limits(draw)),
    "constrained-wider": lambda draw: around(wider_plant(draw), draw, some_limits(draw)),
    "conflict": conflict,
}
