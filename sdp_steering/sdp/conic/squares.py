"""The products of the means, which multiplicative noise needs: M_k ⪰ z_k z_k', where z is the mean of (x, u).

The excess M − zz' costs as a covariance does and only makes noise, so it vanishes wherever noise never helps. An exact
target may want noise. There the excess must also follow the dynamics and end at zero, which leaves it no advantage.
"""

from typing import Any

import numpy as np

from ...model.problem import Problem
from ...model.views import output_matrix
from ...numerics.arrays import Array
from ..scaling import inverses
from .coordinates import Coordinates
from .targets import equal


class Squares:
    """`moments` stand for the products of (z, 1)."""

    def __init__(self, problem: Problem, at: Coordinates, mu: Any, u: Any) -> None:
        import cvxpy as cp

        (N, n, m), self.problem, self.at = problem.B.shape, problem, at
        origins = np.hstack([at.origins[0][:-1], at.origins[1]]) if at.origins else np.zeros((N, n + m))
        self.moments: list[Any] = []
        self.constraints: list[Any] = []
        for k, (origin, unit) in enumerate(zip(origins, np.hstack([at.units[0][:-1], at.units[1]]), strict=True)):
            scaled, T = cp.Variable((n + m + 1, n + m + 1), PSD=True), np.diag([*unit, 1.0])
            T[:-1, -1] = origin
            self.constraints.append(scaled[-1] == cp.hstack([(cp.hstack([mu[k], u[k]]) - origin) / unit, 1]))
            self.moments.append(T @ scaled @ T.T)
        if problem.terminal == "equal":
            self._follow_dynamics()

    def _follow_dynamics(self) -> None:
        problem, n, units = self.problem, self.problem.n, self.at.units[0]
        square, E = np.outer(problem.mu0, problem.mu0), output_matrix(problem)
        for k, G in enumerate(np.dstack([problem.A, problem.B, problem.drift])):
            self.constraints.append(
                equal((self.moments[k][:n, :n] - square) / np.outer(units[k], units[k]), np.zeros((n, n)))
            )
            square = G @ self.moments[k] @ G.T
        miss, unit = E @ square @ E.T - np.outer(problem.muN, problem.muN), np.abs(E) @ units[-1]
        self.constraints.append(equal(miss / np.outer(unit, unit), np.zeros(miss.shape)))

    def noise(self) -> list[Any]:
        """What the means add to each next covariance, in the model's coordinates."""
        gains = inverses(self.at.T[1:])[:, None] @ np.asarray(self.problem.noise_gains)
        return [sum(G @ M[:-1, :-1] @ G.T for G in terms) for terms, M in zip(gains, self.moments, strict=True)]

    def cost(self, weights: Array) -> Any:
        import cvxpy as cp

        shifts = np.tile(np.eye(weights.shape[1], weights.shape[1] + 1), (len(weights), 1, 1))
        shifts[:, : self.problem.n, -1] = -self.problem.reference
        return cp.sum(cp.multiply(np.concatenate(shifts.mT @ weights @ shifts), cp.vstack(self.moments))) / 2
