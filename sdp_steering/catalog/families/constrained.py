"""Problems whose constraints bind.

Each is feasible, since its constraints are drawn around a policy that is known to meet the target.
"""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from ...model import Constraint, Problem
from ...numerics import Array, sym
from .basic import constant, with_costs, with_noise, with_singular_start
from .draws import Draw, Families, extended, mechanism, sometimes
from .known import KnownMoments, wasteful
from .wider import cross_weight, drift, measured, other_target, outputs, reference

# A problem's list of constraints may hold either.
Constraints = Constraint | list[Constraint]
# Draws constraints that the known policy meets.
Maker = Callable[[Draw, KnownMoments], Constraints]


def wall(draw: Draw, known: KnownMoments) -> Constraints:
    """A pair of opposite walls, each flat or following the known policy."""
    z = known.somewhere(draw)
    a = np.eye(z.size)[draw.whole(z.size)] if draw.flip() else draw.randn(z.size)
    risk = draw.decades(-3, -1)
    sigma = z.sigmas(a)
    reach = NormalDist().inv_cdf(1 - risk) * sigma * draw.uniform(1.02, 1.3)
    flat = draw.flip()
    sides = [(side, z.means @ side + reach + 0.01 * sigma.max() + 1e-3) for side in (a, -a)]
    return [z.constraint("chance", a=side, b=b.max() if flat else b, risk=risk) for side, b in sides]


def random_rows(draw: Draw, size: int) -> Array:
    return draw.randn(draw.whole(1, min(size, 2) + 1), size)


def tube(draw: Draw, known: KnownMoments) -> Constraints:
    z = known.somewhere(draw, longest=4)
    E = random_rows(draw, z.size)
    own = sym(E @ z.covariances @ E.T)
    bound = own * draw.uniform(1.05, 1.5) + 1e-3 * (1e-2 + np.einsum("kii", own).sum()) * np.eye(len(E))
    return z.constraint("covariance", E=E, at_most=bound)


def waypoint(draw: Draw, known: KnownMoments) -> Constraints:
    z = known.somewhere(draw, longest=1)
    E = random_rows(draw, z.size)
    return z.constraint("mean", E=E, value=E @ z.means[0])


def widening(problem: Problem, draw: Draw) -> float:
    """The target over the covariance that the known policy reaches. A bound leaves some slack."""
    return 1.0 if problem.terminal == "equal" else draw.uniform(1.05, 3)


def around(problem: Problem, draw: Draw, *makers: Maker, known: KnownMoments | None = None) -> Problem:
    """The problem with constraints, and a target, that the known policy meets."""
    known = known or wasteful(problem, draw)
    constraints = [make(draw, known) for make in makers]
    is_hard = problem.terminal in ("equal", "at-most")
    target = known.reached(problem) * widening(problem, draw) if is_hard else problem.SigmaN
    return problem.replace(constraints=constraints, SigmaN=target)


def some_constraints(draw: Draw) -> list[Maker]:
    return [wall, *draw.some(0.5, wall, tube, waypoint)]


def _small_system(draw: Draw) -> Problem:
    draw.with_means = True
    draw.keep_small(fewest_states=2)
    epsilon = 0.0 if draw.flip(0.3) else draw.decades(-2.5, -0.5)
    terminal = "equal" if draw.flip(0.3) else "at-most"
    if draw.flip():
        return draw.problem(*mechanism(draw), epsilon, terminal=terminal)
    return constant(draw, epsilon=epsilon, terminal=terminal)


small_plant = extended(_small_system, sometimes(0.35, with_costs, with_noise, with_singular_start))
# With any of the further keys, and any target.
wider_plant = extended(small_plant, sometimes(0.3, drift, cross_weight, reference, measured, outputs), other_target())


def conflict(draw: Draw) -> Problem:
    """A waypoint on the wrong side of a wall, two walls that leave no gap, or a tube narrower than the noise."""
    problem = around(small_plant(draw), draw, wall)
    first = problem.constraints[0]
    kind = draw.whole(3)
    step = first.steps[0]
    b = np.ravel(first.b)[0]
    if kind == 0:
        extra = Constraint("mean", first.on, [step], E=[first.a], value=b + draw.decades(-2, 0))
    elif kind == 1:
        extra = Constraint("chance", first.on, [step], a=-first.a, b=-b - draw.decades(-2, 0), risk=0.1)
    else:
        problem = problem.replace(W=problem.W + 0.01 * np.eye(problem.n), terminal="free", SigmaN=None)
        extra = Constraint("covariance", steps=[max(step, 1)], at_most=0.01 * draw.uniform(0.3, 0.9))
    return problem.replace(constraints=[*problem.constraints, extra])


FAMILIES: Families = {
    "walls": lambda draw: around(small_plant(draw), draw, *[wall] * draw.whole(1, 3)),
    "tubes": lambda draw: around(small_plant(draw), draw, tube, tube),
    "constrained": lambda draw: around(small_plant(draw), draw, *some_constraints(draw)),
    "constrained-wider": lambda draw: around(wider_plant(draw), draw, *some_constraints(draw)),
    "conflict": conflict,
}
