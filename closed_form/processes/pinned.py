"""Section V: the noise-driven system conditioned on both endpoints, and the controller that produces it."""

from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import (
    EPS,
    Array,
    agree,
    gram,
    identity_like,
    max_norm,
    narrow,
    precision,
    scalar,
    times,
    trace,
    whitener,
    widen,
)
from ..printed.gramians import trajectory, transitions
from ..printed.lyapunov import lyapunov_flow
from ..printed.riccati import riccati_sweep
from ..stable.optimum import SteeringFailed
from .arguments import reachable_rank
from .process import Gaussian, Process

_BITS = (192, 384, 768, 1536, 3072)
# Two precisions agree when they match to float64's last digits, or both are as good as zero.
_MATCH, _ZERO = 1e-14, 1e-18
# The end point is met within this share of each state's range.
_ARRIVED = 1e-12


def _limit(A: Array, B: Array, x0: Array, xN: Array, rank: int, bits: int) -> list[Array]:
    """Proposition 1's K, v, H^-½ and moments for F = I/δ. A third of the digits balances δ against rounding.

    Raises LinAlgError if δ outweighs a direction that the inputs reach, which two precisions would lose alike.
    """
    with precision(bits):
        size = max_norm(B) ** 2 or 1.0
        A = widen(A)
        B = widen(B)
        F = identity_like(A[0]) * (scalar(2, A) ** (bits // 3) / size)
        sweep = riccati_sweep(A, B, F)
        C = whitener(sweep.H).mT
        slopes = (transitions(sweep.closed_loop, (F @ xN)[None])[1:] @ B).mT
        v = (gram(C) @ slopes)[..., 0]
        means = trajectory(sweep.closed_loop, times(B, v), widen(x0))
        covariances = lyapunov_flow(sweep.closed_loop, B @ C, F * 0, +1)
        # In the limit, F·Cov(x_N) projects on the reachable states.
        if not abs(trace(F @ covariances[-1]) - rank) < _ARRIVED:
            raise LinAlgError("a reachable direction is not pinned")
        return [narrow(X) for X in (sweep.K, v, C, means, covariances)]


def pinned_process(A: Array, B: Array, x0: Array, xN: Array, epsilon: float = 1.0) -> Process:
    """The pinned process of Theorem 2 from x0 to xN, with reference input N(0, εI).

    Its K, v and V are the controller of Section V. That is evaluated as the limit δ → 0 that defines it, in
    high precision, which needs neither the inverse of A_k nor a numerical rank. By Theorem 3 the optimal process,
    conditioned on its endpoints, is this same process.
    """
    A = narrow(A)
    B = narrow(B)
    x0 = narrow(x0)
    xN = narrow(xN)
    rank = reachable_rank(A, B)
    previous = None
    for bits in _BITS:
        with suppress(LinAlgError):
            K, v, C, mean, covariance = found = _limit(A, B, x0, xN, rank, bits)
            extent = np.abs(mean).max(axis=0) + np.abs(xN)
            arrives = (np.abs(mean[-1] - xN) <= _ARRIVED * extent + 4 * EPS * extent.max()).all()
            if arrives and agree(found, previous, _MATCH, _ZERO):
                start, moments = Gaussian(x0, covariance[0]), (mean, covariance * epsilon)
                return Process(A, B, K, v, start, C * np.sqrt(epsilon), A[..., :0], moments)
            previous = found
    raise SteeringFailed(f"xN cannot be reached from x0 in this many steps, as far as {_BITS[-1]} bits can tell")
