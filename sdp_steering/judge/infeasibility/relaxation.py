"""Weights for a witness, with no ray from a solver: the dual of a phase-one SDP in the means and covariances.

It minimizes the largest relative violation t. A standard deviation is relaxed to its secant, and the product of two
means to a matrix above it. Nothing here is trusted.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ...model import Problem
from ...numerics import Array, lower, precision
from ...verifier.balls import NotProved, exact
from ...verifier.kinds.base import Proposal, StepConstraint, StepConstraints, factors
from ...verifier.kinds.tube import Tube
from ...verifier.lqr import Data
from .conflict import floor_of
from .rounding import scales

_BITS = 512
# A violation below this is within the conic solver's accuracy.
_LEAST = 1e-8
# A cone's squares and a lower bound's are taken at this share, inside the edge on which the dual leaves them.
_INSIDE = 1 - 1e-6


def _relaxed(
    x: StepConstraint, mean: Any, covariance: Any, size: Array, t: Any, floor: float, posed: list[Any]
) -> Callable[[], Proposal]:
    """Adds the constraint to `posed`, relaxed by t times its `size`. Its weights can be read after the solve."""
    import cvxpy as cp

    unit = np.eye(len(size))
    if isinstance(x, Tube):
        size = np.where(np.diagonal(x.bound) > 0, np.sqrt(np.diagonal(x.bound)), size)
        posed.append(on_variance := x.sign * (covariance - x.bound) / np.outer(size, size) << t * unit)
        return lambda: ([], [f / size * _INSIDE ** (x.sign < 0) for f in factors(on_variance.dual_value)])
    size = np.full_like(size, size.max()) if x.is_cone else size
    width = size[0]
    off = cp.Variable(len(size))
    sigma = cp.Variable()
    on_mean = (mean - x.bound) / size == off
    length = off if x.one_sided else cp.norm(off)
    posed += [on_mean, sigma >= floor / width, length + float(x.sigmas) * sigma <= x.radius / width + t]
    if not x.is_cone or (largest := float(x.largest_sigma)) == np.inf:
        return lambda: ((on_mean.dual_value / size).tolist(), [])
    posed.append(on_variance := covariance / width**2 << sigma * (largest / width * unit))
    return lambda: ((on_mean.dual_value / size).tolist(), factors(on_variance.dual_value * _INSIDE / width**2))


def multipliers(problem: Problem, constraints: StepConstraints) -> list[Proposal]:
    """For constraints with secants. Raises NotProved unless the relaxation is infeasible."""
    import cvxpy as cp

    N, n, m = problem.B.shape
    scale = np.concatenate(scales(problem))
    scale[scale == 0] = 1.0
    with precision(_BITS):
        data = Data(problem)
        start, *W = (lower(X.tolist()) for X in (data.start, *data.W))
        errors = [lower(X.tolist()) for X in data.errors]
        floors = {x: float(floor_of(data, x, exact(1.0))) if x.one_sided else 0.0 for x in constraints}
    centre = np.append(problem.mu0, np.zeros(m))
    both = np.outer(scale, scale)
    t = cp.Variable(nonneg=True)
    z = [centre + cp.multiply(scale, cp.Variable(n + m)) for _ in range(N + 1)]
    Z = [cp.multiply(both, cp.Variable((n + m, n + m), PSD=True)) for _ in range(N + 1)]
    posed = []
    mean = problem.mu0
    covariance = start
    upper = np.triu_indices(n)
    for k in range(N + 1):
        posed += [(z[k][:n] - mean) / scale[:n] == 0, ((Z[k][:n, :n] - covariance) / both[:n, :n])[upper] == 0]
        if k < N:
            G = np.hstack([problem.A[k], problem.B[k]])
            mean = G @ z[k] + problem.drift[k]
            covariance = G @ Z[k] @ G.T + W[k]
            if problem.noise_gains is not None:
                square = cp.Variable((n + m + 1, n + m + 1), PSD=True)
                posed += [square[0, 0] == 1, square[0, 1:] == z[k] / scale]
                second = Z[k] + cp.multiply(both, square[1:, 1:])
                covariance += sum(G @ second @ G.T for G in problem.noise_gains[k])
    readers = []
    for x, floor in floors.items():
        rows = np.pad(x.rows, [(0, 0), (n, 0) if x.on_input else (0, m)])
        size = np.abs(rows) @ scale + (0 if isinstance(x, Tube) else np.abs(rows @ centre - x.bound) + x.radius)
        covariance = rows @ Z[x.step] @ rows.T + (0 if x.on_input else x.rows @ errors[x.step] @ x.rows.T)
        readers.append(_relaxed(x, rows @ z[x.step], covariance, size, t, floor, posed))
    with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
        cp.Problem(cp.Minimize(t), posed).solve(cp.CLARABEL)
    if not (t.value or 0.0) > _LEAST:
        raise NotProved("the relaxation is feasible")
    return [read() for read in readers]
