"""Constrained problems as model predictive control has them, where the limits decide the whole answer."""

from typing import Any

import numpy as np

from ...model import Policy, Problem, box, stages_of
from ...numerics import Array, lqr
from .constrained import Constraints, around, small_plant, some_constraints, wall
from .draws import Draw, Families, mechanism
from .known import KnownMoments, moments_of, wasteful


def _regulator(draw: Draw, A: Array, B: Array, N: int, variance: float = 0, epsilon: float = 0, **keys: Any) -> Problem:
    """With a free end. `variance` is that of the start, and ten times that of the noise."""
    Q = 10 ** draw.uniform(-1, 1, len(A))
    R = draw.decades(-2, 1)
    QN = Q * draw.decades(0, 2)
    epsilon = draw.fixed.get("epsilon", epsilon)
    return Problem(A, B, N, variance, epsilon=epsilon, Q=Q, R=R, W=variance / 10, QN=QN, terminal="free", **keys)


def saturated(draw: Draw) -> Problem:
    """An unstable plant with |u| ≤ 1. It starts from well inside to far outside the set that can be brought back."""
    draw.keep_small(fewest_states=1, longest_horizon=24)
    n, m, N = draw.sizes()
    growth = min(draw.uniform(1.05, 1.4), 3000 ** (1 / N))
    A = draw.dynamics(n, growth)
    B = draw.randn(n, m)
    direction = draw.randn(n)
    authority = float(np.linalg.norm(B))
    size = authority / (growth - 1) * draw.decades(-0.7, 0.5)
    variance = authority**2 * draw.decades(-6, -3) if draw.flip() else 0.0
    epsilon = 0.0 if variance and draw.flip() else variance
    limits = box(-1, 1, risk=draw.decades(-3, -1), on="input")
    start = size * direction / np.linalg.norm(direction)
    return _regulator(draw, A, B, N, variance, epsilon, mu0=start, constraints=limits)


def deterministic(draw: Draw) -> Problem:
    """A mechanism without noise, with limits on its inputs and on a state that a slow, known move just meets."""
    draw.keep_small(fewest_states=1, longest_horizon=24)
    A, B, N = mechanism(draw)
    n, m = B.shape
    problem = _regulator(draw, A, B, N, mu0=draw.randn(n) * draw.decades(-1, 2))
    slow, _ = lqr(stages_of(problem.replace(Q=0, R=1)), draw.decades(-1, 1) * np.eye(n))
    known = moments_of(problem, Policy(slow))
    slack = draw.uniform(1.02, 1.5)
    inputs, states = (slack * np.abs(known.means[on]).max(axis=0) + 1e-3 for on in ("input", "state"))
    states = np.where(np.arange(n) == draw.whole(n), states, np.inf)
    limits = [*box(-inputs, inputs, 0.01 * m, on="input"), *box(-states, states, 0.01, steps=range(1, N + 1))]
    if draw.flip(0.4) and not problem.epsilon:
        problem = problem.replace(terminal="at-most", SigmaN=1, muN=known.means["state"][-1])
    return problem.replace(constraints=limits)


def free_input(draw: Draw) -> Problem:
    """R = 0, so that only the state's cost and the limits hold the inputs back."""
    problem = small_plant(draw)
    problem = problem.replace(B=problem.B[..., : problem.n], R=1, Q=problem.Q + draw.decades(-1, 1) * np.eye(problem.n))
    return around(problem, draw, wall, wall).replace(R=0)


def zero_means(draw: Draw) -> Problem:
    """Walls on either side of means that stay at zero, so that they limit the covariance alone."""
    problem = small_plant(draw).replace(mu0=0, muN=0)
    known = wasteful(problem, draw)
    at_rest = known._replace(means={on: 0 * means for on, means in known.means.items()})
    return around(problem, draw, *[wall] * draw.whole(1, 3), known=at_rest)


def _far_limit(draw: Draw, known: KnownMoments) -> Constraints:
    z = known.somewhere(draw)
    a = draw.randn(z.size)
    reach = draw.decades(2, 12) * z.sigmas(a).max()
    if draw.flip(0.3):
        return z.constraint("covariance", E=[a], at_most=reach**2)
    return z.constraint("chance", a=a, b=(known.means[z.on] @ a).max() + reach, risk=0.01)


def far_walls(draw: Draw) -> Problem:
    """Limits from 100 to 1e12 standard deviations away, alone or beside some that bind."""
    near = some_constraints(draw) if draw.flip(0.7) else []
    return around(small_plant(draw), draw, *near, _far_limit, _far_limit)


FAMILIES: Families = {
    "saturated": saturated,
    "deterministic": deterministic,
    "free-input": free_input,
    "zero-means": zero_means,
    "far-walls": far_walls,
}
