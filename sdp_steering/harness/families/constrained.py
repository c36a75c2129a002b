"""Problems whose constraints bind.

Each is feasible, since its limits are drawn around a policy that is known to land.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from ...judge.assessment import Assessment
from ...judge.moments import spreads
from ...model.constraints import Constraint
from ...model.policy import Policy
from ...model.problem import Problem, output_matrix, stages_of
from ...numerics import sweeps
from ...numerics.arrays import Array
from ...numerics.linalg import sym
from ...numerics.tracking import Pull, Tracker
from . import wider
from .basic import constant, with_costs, with_noise, with_singular_start
from .draws import Draw
from .engineering import mechanism


class _Witness:
    """The moments of a policy that wastes effort on a narrow spread and a detour, so that the optimum presses on any
    limit that is drawn close around it."""

    def __init__(self, problem: Problem, draw: Draw) -> None:
        stages, n, E = stages_of(problem), problem.n, output_matrix(problem)
        heavy = stages_of(problem.replace(Q=problem.Q + draw.decades(-1, 0.5) * np.eye(n)))
        K, H = sweeps.lqr(heavy, draw.decades(0, 1) * np.eye(n))
        tracker, v = Tracker(heavy, E, problem.muN, None), np.zeros((problem.N, problem.m))
        mu, u = sweeps.means(stages, tracker.K, v)
        states, inputs, _ = tracker.step(mu, u, Pull(0.3 * draw.normal(*mu.shape), 0.3 * draw.normal(*u.shape)))
        policy = Policy(
            K, tracker.rounded_offsets(K, mu + states, u + inputs), (problem.epsilon + 1e-3) * sym(np.linalg.inv(H))
        )
        moments = Assessment(problem, policy).moments
        self.means = {"state": moments.path.mu, "input": moments.path.u}
        self.roots = {
            "state": moments.spread.X,
            "input": moments.input_roots(K),
        }
        self.SigmaN = sym(moments.spread.ends @ moments.spread.ends.T)


def _place(problem: Problem, draw: Draw) -> tuple[str, int, list[int]]:
    on = "input" if draw.rng.random() < 0.4 or problem.N < 2 else "state"
    first, last = sorted(draw.rng.integers(on == "state", problem.N, 2))
    return on, problem.m if on == "input" else problem.n, list(range(first, last + 1))


def _wall(problem: Problem, draw: Draw, known: _Witness) -> list[Constraint]:
    """A pair of opposite walls, each flat or following the known policy."""
    on, size, steps = _place(problem, draw)
    a = np.eye(size)[draw.rng.integers(size)] if draw.rng.random() < 0.5 else draw.normal(size)
    risk, sigma = draw.decades(-3, -1), spreads(a @ known.roots[on][steps])
    reach, flat = NormalDist().inv_cdf(1 - risk) * sigma * draw.rng.uniform(1.02, 1.3), draw.rng.random() < 0.5
    bounds = [sign * known.means[on][steps] @ a + reach + 0.01 * sigma.max() + 1e-3 for sign in (1, -1)]
    return [
        Constraint("chance", on, steps, a=sign * a, b=b.max() if flat else b, risk=risk)
        for sign, b in zip((1, -1), bounds, strict=True)
    ]


def _rows(draw: Draw, size: int) -> Array:
    return draw.normal(int(draw.rng.integers(1, min(size, 2) + 1)), size)


def _tube(problem: Problem, draw: Draw, known: _Witness) -> list[Constraint]:
    on, size, steps = _place(problem, draw)
    E = _rows(draw, size)
    roots = E @ known.roots[on][steps[:4]]
    bound = roots @ roots.mT * draw.rng.uniform(1.05, 1.5) + 1e-3 * (1e-2 + np.square(roots).sum()) * np.eye(len(E))
    return [Constraint("covariance", on, steps[:4], E=E, at_most=bound)]


def _waypoint(problem: Problem, draw: Draw, known: _Witness) -> list[Constraint]:
    on, size, steps = _place(problem, draw)
    E = _rows(draw, size)
    return [Constraint("mean", on, steps[:1], E=E, value=E @ known.means[on][steps[0]])]


Maker = Callable[[Problem, Draw, _Witness], list[Constraint]]


def _constrained(problem: Problem, draw: Draw, makers: list[Maker]) -> Problem:
    known = _Witness(problem, draw)
    ends: dict[str, Any] = {"constraints": [found for make in makers for found in make(problem, draw, known)]}
    if problem.terminal in ("equal", "at-most"):
        ends["SigmaN"] = known.SigmaN * (1.0 if problem.terminal == "equal" else draw.rng.uniform(1.05, 3))
    return problem.replace(**ends)


def _base(draw: Draw) -> Problem:
    draw.with_means = True
    draw.fixed = {"n": int(draw.rng.integers(2, 5)), "N": int(draw.rng.integers(8, 15))} | draw.fixed
    epsilon, terminal = (
        0.0 if draw.rng.random() < 0.3 else draw.decades(-2.5, -0.5),
        "equal" if draw.rng.random() < 0.3 else "at-most",
    )
    if draw.rng.random() < 0.5:
        problem = draw.problem(*mechanism(draw), epsilon, terminal=terminal)
    else:
        problem = constant(draw, epsilon=epsilon, terminal=terminal)
    for extend in (with_costs, with_noise, with_singular_start):
        if draw.rng.random() < 0.35:
            problem = extend(problem, draw)
    return problem


def _some(draw: Draw) -> list[Maker]:
    makers: list[Maker] = [_wall, _tube, _waypoint]
    return [_wall, *(make for make in makers if draw.rng.random() < 0.5)]


def constrained_wider(draw: Draw) -> Problem:
    problem = _base(draw)
    for feature in (wider.drift, wider.cross_weight, wider.reference, wider.measured, wider.outputs):
        if draw.rng.random() < 0.3:
            problem = feature(problem, draw)
    if (kind := draw.rng.integers(6)) < 3:
        problem = (wider.free, wider.soft("wasserstein"), wider.soft("kl"))[kind](problem, draw)
    return _constrained(problem, draw, _some(draw))


def conflict(draw: Draw) -> Problem:
    """A waypoint on the wrong side of a wall, two walls that leave no room, or a tube narrower than the noise."""
    problem = _constrained(_base(draw), draw, [_wall])
    wall, kind = problem.constraints[0], draw.rng.integers(3)
    step, b = wall.steps[0], np.ravel(wall.b)[0]
    if kind == 0:
        extra = Constraint("mean", wall.on, [step], E=[wall.a], value=b + draw.decades(-2, 0))
    elif kind == 1:
        extra = Constraint("chance", wall.on, [step], a=-wall.a, b=-b - draw.decades(-2, 0), risk=0.1)
    else:
        problem = problem.replace(W=problem.W + 0.01 * np.eye(problem.n), terminal="free", SigmaN=None)
        extra = Constraint("covariance", steps=[max(step, 1)], at_most=0.01 * draw.rng.uniform(0.3, 0.9))
    return problem.replace(constraints=[*problem.constraints, extra])


FAMILIES: dict[str, Callable[[Draw], Problem]] = {
    "walls": lambda draw: _constrained(_base(draw), draw, [_wall] * int(draw.rng.integers(1, 3))),
    "tubes": lambda draw: _constrained(_base(draw), draw, [_tube, _tube]),
    "constrained": lambda draw: _constrained(_base(draw), draw, _some(draw)),
    "constrained-wider": constrained_wider,
    "conflict": conflict,
}
