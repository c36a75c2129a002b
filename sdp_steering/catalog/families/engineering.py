"""Mechanical plants as engineers set them up, with every option of the basic problem crossed with every other."""

import numpy as np

from ...model import Problem, zero_order_hold
from ...numerics import Array, recursions
from ..plants import springs
from .basic import noise_floors
from .draws import Draw


def mechanism(draw: Draw) -> tuple[Array, Array, int]:
    """A sampled chain of masses, free or on springs, with an odd state as a lag in front of the first force."""
    n, m, N = draw.sizes((10, 50))
    masses, lagged = divmod(n, 2)
    A, B = np.zeros((n, n)), np.zeros((n, m))
    free = m >= masses and draw.flip()
    q, rate = np.arange(masses), masses + np.arange(masses)
    A[q, rate] = 1
    A[np.ix_(rate, q)], A[rate, rate] = springs(masses) * (not free), -0.1 * draw.random() * (not free)
    B[rate if masses else 0, :] = np.eye(masses, m) if masses else 1
    B[:, masses:] += 0.3 * draw.randn(n, m)[:, masses:]
    if lagged and masses:
        A[masses, -1], A[-1, -1], B[masses, 0], B[-1, 0] = 1, -2, 0, 2
    # A chain that is pushed at one end needs time for its far end to follow.
    return *zero_order_hold(A, B, draw.choice([0.1, 0.2, 0.5] if m >= masses else [0.5, 1.0])), N


def engineering(draw: Draw) -> Problem:
    A, B, N = mechanism(draw)
    n = len(A)
    variances = 10 ** draw.uniform(-2, 0, n)
    start = draw.pick(0 * variances, variances * (np.arange(n) < n // 2), variances)
    W = draw.decades(-6, -3) * draw.whole(2)
    problem = draw.problem(
        A,
        B,
        N,
        epsilon=0.0 if draw.flip() else draw.decades(-3, 0),
        Sigma0=start,
        W=W,
        Q=10 ** draw.uniform(-2, 1, n) * draw.whole(2),
        terminal=draw.pick("equal", "at-most"),
    )
    drifted = np.diagonal(recursions.covariances(problem.A, problem.Sigma0, problem.W)[-1])
    # From a thirtieth of the free evolution to ten times it, in each state.
    target = (
        np.where(drifted > 0, np.maximum(drifted, 1e-4), 0.1) * draw.decades(-1, 0.5) * 10 ** draw.uniform(-0.5, 0.5, n)
    )
    return problem.replace(SigmaN=target + 2 * np.linalg.norm(noise_floors(problem)[-1][1], 2))
