"""Proposition 1: the maximum-entropy LQR."""

from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Array, cholesky, inv, is_wide, solve, sym


class Riccati(NamedTuple):
    """Π_k for k = 0..N; and for k < N the gains K_k, H_k = I + B'Π_{k+1}B and the closed loop A + BK."""

    Pi: Array
    K: Array
    H: Array
    closed_loop: Array


def riccati_sweep(
    A: Array, B: Array, F: Array, Q: Array | None = None, R: Array | None = None, S: Array | None = None
) -> Riccati:
    """The Riccati equation of Proposition 1, backward from Π_N = F.

    The optional stacks Q, R and S make the stage cost ½x'Qx + x'Su + ½u'Ru; the paper has R = I and no others.
    Written in Joseph form, Π ← (A+BK)'Π(A+BK) + K'K, where an error in K enters only to second order.
    Raises LinAlgError if F is inadmissible, that is if some H_k is not positive definite.
    """
    from scipy.linalg import lapack

    N, n, m = B.shape
    wide = is_wide(A)
    shapes = (N + 1, n, n), (N, m, n), (N, m, m), (N, n, n)
    sweep = Riccati(*(np.empty(shape, A.dtype).view(type(A)) for shape in shapes))
    sweep.Pi[N] = Pi = F
    identity = np.eye(m)
    for k in reversed(range(N)):
        A_k = A[k]
        B_k = B[k]
        BPi = B_k.T.dot(Pi)
        H = BPi.dot(B_k) + (identity if R is None else R[k])
        coupling = BPi.dot(A_k) if S is None else BPi.dot(A_k) + S[k].T
        if wide:
            gain = solve(H, coupling)
        else:
            _, gain, failed = lapack.dposv(H, coupling)
            if failed:
                raise LinAlgError(f"I + B'ΠB is not positive definite at step {k}")
        closed = A_k - B_k.dot(gain)
        Pi = closed.T.dot(Pi).dot(closed) + gain.T.dot(gain if R is None else R[k].dot(gain))
        if Q is not None:
            Pi += Q[k]
        if S is not None:
            Pi -= 2 * sym(S[k].dot(gain))
        sweep.Pi[k] = Pi
        sweep.K[k] = gain
        sweep.H[k] = H
        sweep.closed_loop[k] = closed
    if wide:
        cholesky(sweep.H)
    return sweep._replace(K=-sweep.K, H=sym(sweep.H))


def lqr_policy(A: Array, B: Array, F: Array, epsilon: float) -> tuple[Array, Array]:
    """K (N, m, n) and V = ε H⁻¹ (N, m, m): the optimal policy of Proposition 1 for a target at the origin."""
    sweep = riccati_sweep(A, B, F)
    return sweep.K, sym(inv(sweep.H)) * epsilon
