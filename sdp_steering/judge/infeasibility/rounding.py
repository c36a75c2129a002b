"""How far the rounding of a problem's data can move the mean or the variance of some rows of the state.

That depends on how large the state is. The sizes are those under a gentle regulator, which holds the state near its
start: under no policy at all, an unstable plant would grow beyond any that meets the constraints.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ...model import Problem
from ...numerics import ROUNDING, Array, covariances, distinct, precision, reciprocal
from ...verifier.balls import Balls, Stack, absolute, congruent, dot, exact, mapped, matrix, root_above
from ...verifier.kinds.base import StepConstraint
from ...verifier.lqr import steps
from ..facts.filtering import kalman
from ..facts.plant import diagonal, quietly

# The regulator is in floating point of this width for the sake of its range: a mode out of reach can outgrow float64.
_BITS = 1024

# Steps, each with the weights that the state has there. Only their magnitudes count.
Rows = list[tuple[int, Balls]]


class Rounding:
    """The regulated means, and for k = 0..N the sizes of the terms that make up the state's mean and deviation.

    `sources` are the standard deviations of the data's own covariances.
    """

    def __init__(self, problem: Problem) -> None:
        start = exact(problem.mu0)
        Sigma = exact(problem.Sigma0)
        self.mu = [start]
        self.u = []
        self.means = [absolute(start)]
        self.sigmas = [deviations(Sigma)]
        self.sources = [deviations(Sigma)]
        stacks = problem.A, problem.B, problem.W, problem.drift, filter_errors(problem)
        for A, B, W, drift, error, K in zip(*map(steps, stacks), _gains(problem), strict=True):
            mu = self.mu[-1]
            size = absolute(A)
            u = (K * (mu - start)).mid()
            source = deviations(W) + size * deviations(error)
            self.u.append(u)
            self.mu.append((A * mu + B * u + drift).mid())
            self.means.append(size * absolute(mu) + absolute(B) * absolute(u) + absolute(drift))
            self.sources.append(source)
            self.sigmas.append(size * deviations(Sigma) + source)
            Sigma = (mapped(A + B * K, Sigma) + W).mid()

    def travel(self, constraint: StepConstraint, y: Balls) -> Any:
        """How far the constraint's bound is from the regulated mean of what it is on, under the weights y."""
        mean = (self.u if constraint.on_input else self.mu)[constraint.step]
        return dot(absolute(y), absolute(exact(constraint.rows) * mean - exact(constraint.bound)))

    def of_mean(self, rows: Rows) -> Any:
        return ROUNDING * sum(dot(absolute(row), self.means[k]) for k, row in rows)

    def of_variance(self, rows: Rows, variance: Any) -> Any:
        """A rounded matrix of the dynamics moves a standard deviation, and a rounded covariance a variance."""
        moved = ROUNDING * sum(dot(absolute(row), self.sigmas[k]) for k, row in rows)
        of_sources = sum(dot(absolute(row), self.sources[k]) ** 2 for k, row in rows)
        return moved * (2 * root_above(variance) + moved) + ROUNDING * of_sources


def deviations(covariance: Balls) -> Balls:
    """The roots of the diagonal, as a column."""
    return matrix([root_above(abs(covariance[j, j]))] for j in range(covariance.nrows()))


def filter_errors(problem: Problem) -> Array:
    """The Kalman filter's P_{k|k}, which is zero if the state is seen."""
    return np.broadcast_to(0.0, problem.A.shape) if problem.measurement_matrix is None else kalman(problem).errors


@quietly
def scales(problem: Problem) -> tuple[Array, Array]:
    """How far each state strays, with an unstable plant's growth taken out; and how much of each input costs 1."""
    costs = diagonal(problem.R).max(axis=0)
    inputs = np.where(costs > 0, costs, 1.0) ** -0.5
    away = (problem.A - np.eye(problem.n)) @ problem.mu0 + problem.drift
    pushes = problem.B * inputs**2 @ problem.B.mT + problem.W + away[:, None] * away[..., None] + problem.Sigma0
    growth = np.abs(np.linalg.eigvals(distinct(problem.A))).max(axis=1, initial=1.0)
    Sigma = covariances(problem.A / growth[:, None, None], problem.Sigma0 * 0, pushes)
    return np.sqrt(np.nan_to_num(np.fmax.reduce(diagonal(Sigma)))), inputs


def _gains(problem: Problem) -> Stack:
    Q, R = (exact(np.diag(reciprocal(X))) ** 2 for X in scales(problem))
    P = Q
    R = R * problem.N
    gains = []
    for A, B in zip(steps(problem.A)[::-1], steps(problem.B)[::-1], strict=True):
        K = -(R + congruent(B, P)).solve(B.transpose() * P * A, algorithm="approx").mid()
        P = (Q + congruent(K, R) + congruent(A + B * K, P)).mid()
        gains.append(K)
    return gains[::-1]


@lru_cache(maxsize=1)
def rounding_of(problem: Problem) -> Rounding:
    with precision(_BITS):
        return Rounding(problem)
