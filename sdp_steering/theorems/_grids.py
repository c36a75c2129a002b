"""The continuous bridge by the SDP side: discrete problems on finer and finer grids, extrapolated to a step of zero."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from closed_form import ContinuousBridge
from closed_form.arithmetic import max_norm

from ..checks.solving import attempt
from ..judge import Measures
from ..model import DEFAULT, Problem, SolverFailed
from ..numerics import Array
from ..solvers.methods import METHODS

# Bulirsch's sequence: the grids grow slowly, and extrapolation still barely amplifies their errors.
GRIDS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
# Extrapolation stops when one more grid changes it by less than this, which is near the SDP side's own accuracy.
_CONVERGED = 2e-9


class System(NamedTuple):
    """The arguments of `continuous_bridge`."""

    A: Array
    B: Array
    Sigma0: Array
    Sigma1: Array
    epsilon: float
    Q: Array
    mu0: Array
    mu1: Array
    T: float


class Readings(NamedTuple):
    """Cov(x_0, x_T); and at t = T/2 the mean, the covariance, the drift's matrix and the drift at the mean."""

    cross: Array
    mean: Array
    covariance: Array
    slope: Array
    velocity: Array


class Extrapolation(NamedTuple):
    """The extrapolated readings, and those of each grid."""

    readings: Readings
    by_grid: dict[int, Readings]


def of_bridge(bridge: ContinuousBridge) -> Readings:
    t = bridge.T / 2
    mean, covariance = bridge.marginal(t)
    velocity = bridge.drift(t, mean)
    steps = np.sqrt(np.abs(covariance.diagonal())) + np.abs(mean)
    slope = (bridge.drift(t, mean + np.diag(steps)) - velocity).T / steps
    return Readings(bridge.cross, mean, covariance, slope, velocity)


def discretized(system: System, N: int) -> Problem:
    """Each step's input acts at its middle. That is symmetric in time, so the error has only even powers of h."""
    from scipy.linalg import expm

    h = system.T / N
    half = expm(system.A * h / 2)
    A = half @ half
    B = half @ system.B * h**0.5
    return Problem(A, B, N, system.Sigma0, system.Sigma1, system.epsilon, system.mu0, system.mu1, system.Q * h)


def on_grid(system: System, N: int) -> Readings:
    """The SDP side's readings with N steps. The drift comes from central differences."""
    problem = discretized(system, N)
    k = N // 2
    h = system.T / N
    solution, judged = attempt(problem, METHODS["sdp"], DEFAULT)
    closed = problem.A + problem.B @ solution.policy.K
    measured = Measures(judged)
    cross = system.Sigma0 @ reduce(np.matmul, closed.mT)
    means = measured.mu
    slope = (closed[k] - np.linalg.inv(closed[k - 1])) / (2 * h)
    return Readings(cross, means[k], measured.Sigma[k], slope, (means[k + 1] - means[k - 1]) / (2 * h))


def difference(system: System, one: Readings, other: Readings) -> float:
    """The largest difference of a value, relative to its size. Each state is in its own standard deviations."""
    first, middle, last = (np.sqrt(X.diagonal()) for X in (system.Sigma0, one.covariance, system.Sigma1))
    first = np.where(first > 0, first, middle)
    rate = middle / system.T
    scales = np.outer(first, last), middle, np.outer(middle, middle), np.outer(rate, 1 / middle), rate
    parts = zip(one, other, scales, strict=True)
    return max_norm([max_norm((X - Y) / scale) / max(1.0, max_norm(X / scale)) for X, Y, scale in parts])


def extrapolated(system: System) -> Extrapolation:
    """Richardson's extrapolation in h², by Neville's scheme."""
    by_grid: dict[int, Readings] = {}
    row: list[Readings] = []
    for N in GRIDS:
        # A grid needs at least n steps in each half to reach every direction.
        if 2 * len(system.A) > N:
            continue
        above = row
        row = [on_grid(system, N)]
        for coarse, entry in zip(reversed(by_grid), above, strict=True):
            gain = 1 / ((N / coarse) ** 2 - 1)
            row.append(Readings(*(X + (X - Y) * gain for X, Y in zip(row[-1], entry, strict=True))))
        by_grid[N] = row[0]
        if len(above) > 1 and difference(system, row[-1], row[-2]) <= _CONVERGED:
            return Extrapolation(row[-1], by_grid)
    raise SolverFailed(f"the extrapolation has not converged at {GRIDS[-1]} steps")


def order(system: System, limit: Extrapolation, truth: Readings) -> float | None:
    """The power of h with which the two finest grids approach `truth`. None if they are exact, as at A = Q = 0."""
    (coarse, before), (fine, after) = ((N, difference(system, truth, X)) for N, X in list(limit.by_grid.items())[-2:])
    return float(np.log(before / after) / np.log(fine / coarse)) if min(before, after) > 100 * _CONVERGED else None
