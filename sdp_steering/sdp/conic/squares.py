"""The products of the means, which multiplicative noise needs: M_k ⪰ z_k z_k', where z is the mean of (x, u).

The excess M − zz' costs as a covariance does and only makes noise, so it vanishes wherever noise never helps. An exact
target may want noise. There the excess must also follow the dynamics and end at zero, which leaves it no advantage.
"""

from typing import Any

import numpy as np

from ...model import Problem, output_matrix
from ...numerics import Array
from ..scaling import inverses
from .coordinates import Coordinates
from .targets import equal


class Squares:
    """`moments` stand for the products of (z, 1)."""

    def __init__(self, problem: Problem, at: Coordinates, mu: Any, u: Any) -> None:
        import cvxpy as cp

        self.problem, self.at, size = problem, at, problem.n + problem.m + 1
        self.moments: list[Any] = []
        self.constraints: list[Any] = []
        for k, (origin, unit) in enumerate(zip(at.origin[:-1], at.unit[:-1], strict=True)):
            scaled, T = cp.Variable((size, size), PSD=True), np.diag([*unit, 1.0])
            T[:-1, -1] = origin
            self.constraints.append(scaled[-1] == cp.hstack([(cp.hstack([mu[k], u[k]]) - origin) / unit, 1]))
            self.moments.append(T @ scaled @ T.T)
        if problem.terminal == "equal":
            self._follow_dynamics()

    def _follow_dynamics(self) -> None:
        problem, n = self.problem, self.problem.n
        units, E = self.at.unit[:, :n], output_matrix(problem)

        def vanishes(residual: Any, unit: Array) -> None:
            self.constraints.append(equal(residual / np.outer(unit, unit), 0))

        square = np.outer(problem.mu0, problem.mu0)
        for k, G in enumerate(np.dstack([problem.A, problem.B, problem.drift])):
            vanishes(self.moments[k][:n, :n] - square, units[k])
            square = G @ self.moments[k] @ G.T
        vanishes(E @ square @ E.T - np.outer(problem.muN, problem.muN), np.abs(E) @ units[-1])

    def noise(self) -> list[Any]:
        """What the means add to each next covariance, in the model's coordinates."""
        gains = inverses(self.at.T[1:])[:, None] @ np.asarray(self.problem.noise_gains)
        return [sum(G @ M[:-1, :-1] @ G.T for G in terms) for terms, M in zip(gains, self.moments, strict=True)]

    def cost(self, weights: Array) -> Any:
        import cvxpy as cp

        shifts = np.tile(np.eye(weights.shape[1], weights.shape[1] + 1), (len(weights), 1, 1))
        shifts[:, : self.problem.n, -1] = -self.problem.reference
        return cp.sum(cp.multiply(np.concatenate(shifts.mT @ weights @ shifts), cp.vstack(self.moments))) / 2
