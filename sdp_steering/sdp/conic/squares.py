"""The products of the means, which multiplicative noise needs: M_k ⪰ z_k z_k', where z is the mean of (x, u).

The excess M − zz' costs as a covariance does and only makes noise, so it vanishes wherever noise never helps. An exact
target may want noise. There the excess must also follow the dynamics and end at zero, which leaves it no advantage.
"""

from typing import Any

import numpy as np

from ...model import Problem, output_matrix
from ...numerics import Array, triangle
from ..scaling import inverses
from .coordinates import Coordinates
from .targets import equal


def squares(problem: Problem, at: Coordinates, weights: Array, mu: Any, u: Any) -> tuple[Any, Any, list[Any]]:
    """The means' cost under these `weights`, the triangle of what they add to each next covariance in the model's
    coordinates, and the constraints on the `moments` that stand for the products of (z, 1)."""
    import cvxpy as cp

    N, n, m = problem.B.shape
    moments = []
    constraints = []
    for k in range(N):
        scaled = cp.Variable((n + m + 1,) * 2, PSD=True)
        T = np.diag([*at.unit[k], 1.0])
        T[:-1, -1] = at.origin[k]
        constraints.append(scaled[-1] == cp.hstack([(cp.hstack([mu[k], u[k]]) - at.origin[k]) / at.unit[k], 1]))
        moments.append(T @ scaled @ T.T)

    def vanishes(residual: Any, unit: Array) -> None:
        constraints.append(equal(residual / np.outer(unit, unit), 0))

    if problem.terminal == "equal":
        square = np.outer(problem.mu0, problem.mu0)
        E = output_matrix(problem)
        for k, G in enumerate(np.dstack([problem.A, problem.B, problem.drift])):
            vanishes(moments[k][:n, :n] - square, at.unit[k, :n])
            square = G @ moments[k] @ G.T
        vanishes(E @ square @ E.T - np.outer(problem.muN, problem.muN), np.abs(E) @ at.unit[-1, :n])

    gains = inverses(at.T[1:])[:, None] @ np.asarray(problem.noise_gains)
    noise = [
        cp.sum([G @ M[:-1, :-1] @ G.T for G in terms])[triangle(n)] for terms, M in zip(gains, moments, strict=True)
    ]
    shifts = np.tile(np.eye(n + m, n + m + 1), (N, 1, 1))
    shifts[:, :n, -1] = -problem.reference
    cost = cp.sum(cp.multiply(np.concatenate(shifts.mT @ weights @ shifts), cp.vstack(moments))) / 2
    return cost, cp.vstack(noise), constraints
