"""Recursions over the horizon, in either arithmetic, for the judge and the SDP. Not shared with closed_form."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arrays import Array
from .linalg import sym, times
from .wide import Reals, cholesky, lift, solve, stack


@dataclass(frozen=True)
class Stages:
    """x⁺ = Ax + Bu + drift + N(0, W) at the cost ½(x−r)'Q(x−r) + (x−r)'Su + ½u'Ru, where r is `reference`.

    A stack that is None is zero.
    """

    A: Reals
    B: Reals
    Q: Reals
    R: Reals
    S: Reals | None
    W: Reals | None
    Sigma0: Reals
    mu0: Reals
    drift: Reals | None
    reference: Reals | None

    def lifted(self, bits: int) -> "Stages":
        arrays: dict[str, Any] = {key: lift(X, bits) for key, X in vars(self).items() if X is not None}
        return replace(self, **arrays)

    def added(self, V: Reals) -> Reals:
        """The covariance that enters at each step when the input's noise is V."""
        pushed = self.B @ V @ self.B.mT
        return pushed if self.W is None else pushed + self.W


def lqr(stages: Stages, F: Reals) -> tuple[Reals, Reals]:
    """K and H = R + B'PB for the terminal weight F. Raises LinAlgError unless every H is definite."""
    P, gains, curvatures = F, [], []
    for k in reversed(range(len(stages.A))):
        A, B, R = stages.A[k], stages.B[k], stages.R[k]
        PB = P.dot(B)
        H = R + B.T.dot(PB)
        K = -solve(H, PB.T.dot(A) if stages.S is None else PB.T.dot(A) + stages.S[k].T)
        closed = A + B.dot(K)
        P = stages.Q[k] + K.T.dot(R).dot(K) + closed.T.dot(P).dot(closed)
        if stages.S is not None:
            P = P + 2 * sym(stages.S[k].dot(K))
        gains.append(K)
        curvatures.append(H)
    H = sym(stack(curvatures[::-1]))
    cholesky(H)
    return stack(gains[::-1]), H


def cost_to_go(stages: Stages, K: Reals, F: Reals) -> tuple[Reals, Reals, Reals]:
    """P_k for k = 1..N under the gains K with terminal weight F; the closed loop; and RK + S'."""
    closed, effort = stages.A + stages.B @ K, stages.R @ K
    stage = stages.Q + K.mT @ effort
    if stages.S is not None:
        stage, effort = stage + 2 * sym(stages.S @ K), effort + stages.S.mT
    P = [F]
    for A, cost in zip(closed[:0:-1], stage[:0:-1], strict=True):
        P.append(cost + A.T.dot(P[-1]).dot(A))
    return sym(stack(P[::-1])), closed, effort


def gradients(stages: Stages, K: Reals, F: Reals) -> tuple[Reals, Reals]:
    """RK + S' + B'P(A + BK) and H = R + B'PB, where P is the cost to go of the gains K with terminal weight F."""
    P, closed, effort = cost_to_go(stages, K, F)
    BP = stages.B.mT @ P
    return effort + BP @ closed, stages.R + BP @ stages.B


def to_terminal(closed: Reals, left: Reals) -> Reals:
    """left·Φ(N,k) for k = 0..N."""
    products = [left]
    for A in closed[::-1]:
        products.append(products[-1].dot(A))
    return stack(products[::-1])


def covariances(closed: Reals, start: Reals, added: Reals) -> Reals:
    """Σ⁺ = AΣA' + added, for k = 0..N."""
    Sigma = [start]
    for A, noise in zip(closed, added, strict=True):
        Sigma.append(A.dot(Sigma[-1]).dot(A.T) + noise)
    return stack(Sigma)


def forward(closed: Reals, start: Reals, added: Reals) -> Reals:
    """x⁺ = Ax + added, for k = 0..N."""
    x = [start]
    for A, push in zip(closed, added, strict=True):
        x.append(A.dot(x[-1]) + push)
    return stack(x)


def means(stages: Stages, K: Reals, v: Reals) -> tuple[Reals, Reals]:
    """The state's means for k = 0..N and the input's for k < N."""
    added = times(stages.B, v) if stages.drift is None else times(stages.B, v) + stages.drift
    states = forward(stages.A + stages.B @ K, stages.mu0, added)
    return states, times(K, states[:-1]) + v


def square_roots(closed: Array, start: Array, added: list[Array], frames: bool = False) -> tuple[Array, Array]:
    """T_k with T_k T_k' = Σ_k, from T_0 = `start` and [closed·T_k, *added] = T_{k+1} M_k, with orthonormal rows in M_k.

    Returns T and, if `frames`, M: the dynamics in coordinates where every covariance is I.
    """
    from scipy.linalg import lapack

    N, n, _ = closed.shape
    factors = np.concatenate([closed, *added], axis=2)
    T, lower = np.empty((N + 1, n, n)), np.tri(n)
    T[0] = current = start
    for k, factor in enumerate(factors):
        factor[:, :n] = closed[k].dot(current)
        reflectors, tau, _, _ = lapack.dgeqrf(factor.T)
        T[k + 1] = current = reflectors[:n].T * lower
        if frames:
            factor[:] = lapack.dorgqr(reflectors, tau)[0].T
    return T, factors
