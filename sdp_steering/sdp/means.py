"""The means' quadratic program, by Newton's method on its optimality conditions, in the frame of the guess."""

import numpy as np

from ..model.errors import SolverFailed
from ..numerics import lqr
from ..numerics.linalg import reach_axes, reached, times
from ..numerics.wide import Array, lift, lower, precision, stack
from .polish import CONVERGED, ladder
from .scaling import Guess


def offsets(start: Guess, K: Array) -> tuple[Array, float]:
    """The offsets v = ū − Kμ that go with the gains K, and an estimate of their relative error."""
    problem = start.frame.problem
    if not problem.uses("mu0", "muN"):
        return np.zeros((problem.N, problem.m)), 0.0
    for bits, goal in ladder(problem):
        with precision(bits):
            mu, u, error = _steer(lqr.Data.of(problem, bits), start)
            v = lower(u - times(lift(K, bits), mu[:-1]))
        if bits == 53:  # large gains magnify the rounding of μ
            error *= max(1.0, float(times(np.abs(K), np.abs(mu[:-1])).max() / (np.abs(u).max() + 1e-300)) / 100)
        if error <= goal:
            return v, error
    raise SolverFailed(f"the means' Newton steps stall at a relative size of {error:.1e}")


def _steer(data: lqr.Data, start: Guess) -> tuple[Array, Array, float]:
    """μ and ū such that Rū + B'p = 0 and μ_N = muN. The guess's gains only keep the recursions stable."""
    frame, problem = start.frame, start.frame.problem
    C, pushes = frame.C / np.sqrt(start.level), frame.pushes / np.sqrt(start.level)  # CC' = H⁻¹
    U, values = reach_axes(pushes)
    U, values = U[:, reached(values)], values[reached(values)]
    b, K = U.T @ pushes, lift(frame.K, data.bits)
    v, multiplier = lift(np.zeros((problem.N, problem.m)), data.bits), lift(np.zeros(problem.n), data.bits)
    closed, size = data.A + data.B @ K, np.inf
    mu, u = lqr.means(data, K, v)
    for _ in range(10):
        Ru = times(data.R, u)
        costates, stage = [multiplier], times(data.Q, mu[:-1]) + times(K.mT, Ru)
        for A, cost in zip(closed[:0:-1], stage[:0:-1], strict=True):
            costates.append(cost + A.T.dot(costates[-1]))
        slope = times(C.mT, lower(Ru + times(data.B.mT, stack(costates[::-1]))))
        miss = U.T @ lower(data.white @ (mu[-1] - data.muN))
        change = (miss - times(b, slope).sum(axis=0)) / values**2
        step = -times(C, slope + change @ b)
        v, multiplier = v + step, multiplier + data.white.T @ (lift(U, data.bits) @ change)
        mu, u = lqr.means(data, K, v)
        scale = np.abs(lower(u)).max() + np.abs(frame.C).max() * 1e-6 + 1e-300
        size, before = float(max(np.abs(step).max() / scale, np.abs(miss).max(initial=0))), size
        if size < CONVERGED / 100 or (data.bits == 53 and before / 2 < size < 1e-6):
            break
    return mu, u, size
