"""The means' quadratic program, by Newton's method on its optimality conditions with the SDP's curvature."""

import numpy as np

from .. import _lqr
from .._linalg import norms, reach_axes, reached, times
from .._wide import Array, lift, lower, stack
from .newton import Iterate


def offsets(data: _lqr.Data, point: Iterate) -> tuple[Array, float]:
    """v such that Rū + B'p = 0 and μ_N = muN, and the relative size of the last correction."""
    frame, problem = point.frame, point.frame.problem
    v = np.zeros((problem.N, problem.m))
    if not problem._uses("mu0", "muN"):
        return v, 0.0
    unscale = np.linalg.inv(np.linalg.cholesky(point.Z)).mT
    C, pushes = frame.C @ unscale, frame.pushes @ unscale  # CC' = H⁻¹
    U, values = reach_axes(pushes)
    U, values = U[:, reached(values)], values[reached(values)]
    b, spread = U.T @ pushes, np.hypot(norms(frame.K @ frame.T[:-1]), norms(frame.C))
    K, multiplier = lift(frame.K, data.bits), lift(np.zeros(problem.n), data.bits)
    closed, size = data.A + data.B @ K, np.inf
    for _ in range(8):
        mu, u = _lqr.means(data, K, lift(v, data.bits))
        Ru = times(data.R, u)
        costates, stage = [multiplier], times(data.Q, mu[:-1]) + times(K.mT, Ru)
        for A, cost in zip(closed[:0:-1], stage[:0:-1], strict=True):
            costates.append(cost + A.T.dot(costates[-1]))
        slope = times(C.mT, lower(Ru + times(data.B.mT, stack(costates[::-1]))))
        miss = U.T @ lower(data.white @ (mu[-1] - data.muN))
        change = (miss - times(b, slope).sum(axis=0)) / values**2
        step = -times(C, slope + change @ b)
        v, multiplier = v + step, multiplier + data.white.T @ (lift(U, data.bits) @ change)
        scale = np.linalg.norm(lower(u), axis=1) + spread + (0 if problem.epsilon else 1e-2 * spread.max())
        size, before = float(max((np.linalg.norm(step, axis=1) / scale).max(), np.abs(miss).max(initial=0))), size
        if size < 1e-13 or before / 2 < size < 1e-6:
            break
    return v, size
