"""Recursions over the horizon, for the judge and the SDP. Deliberately not shared with closed_form."""

from typing import NamedTuple

import numpy as np

from ..model.problem import Problem
from .linalg import root, sym, times
from .wide import Array, cholesky, lift, solve, stack


class Data(NamedTuple):
    """A problem's arrays in one arithmetic. `white` is L⁻¹, where SigmaN = LL'."""

    A: Array
    B: Array
    Q: Array
    R: Array
    W: Array
    Sigma0: Array
    mu0: Array
    muN: Array
    white: Array
    bits: int

    @classmethod
    def of(cls, problem: Problem, bits: int = 53) -> "Data":
        arrays = [lift(getattr(problem, key), bits) for key in cls._fields[:-2]]
        white = solve(cholesky(lift(problem.SigmaN, bits)), np.eye(problem.n))
        return cls._make([*arrays, white, bits])

    def weight(self, whitened: Array) -> Array:
        """F from L'FL."""
        return sym(self.white.T @ whitened @ self.white)


def lqr(data: Data, F: Array) -> tuple[Array, Array]:
    """K and H = R + B'PB for the terminal weight F. Raises LinAlgError unless every H is definite."""
    P, gains, curvatures = F, [], []
    for A, B, Q, R in zip(data.A[::-1], data.B[::-1], data.Q[::-1], data.R[::-1], strict=True):
        PB = P.dot(B)
        H = R + B.T.dot(PB)
        K = -solve(H, PB.T.dot(A))
        closed = A + B.dot(K)
        P = Q + K.T.dot(R).dot(K) + closed.T.dot(P).dot(closed)
        gains.append(K)
        curvatures.append(H)
    H = sym(stack(curvatures[::-1]))
    cholesky(H)
    return stack(gains[::-1]), H


def gradients(data: Data, K: Array, F: Array) -> tuple[Array, Array]:
    """RK + B'P(A + BK) and H = R + B'PB, where P is the cost to go of the gains K with terminal weight F."""
    closed, RK = data.A + data.B @ K, data.R @ K
    stage = data.Q + K.mT @ RK
    P = [F]
    for A, cost in zip(closed[:0:-1], stage[:0:-1], strict=True):
        P.append(cost + A.T.dot(P[-1]).dot(A))
    BP = data.B.mT @ sym(stack(P[::-1]))
    return RK + BP @ closed, data.R + BP @ data.B


def to_terminal(closed: Array, left: Array) -> Array:
    """left·Φ(N,k) for k = 0..N."""
    products = [left]
    for A in closed[::-1]:
        products.append(products[-1].dot(A))
    return stack(products[::-1])


def covariances(closed: Array, start: Array, added: Array) -> Array:
    """Σ⁺ = AΣA' + added, for k = 0..N."""
    Sigma = [start]
    for A, noise in zip(closed, added, strict=True):
        Sigma.append(A.dot(Sigma[-1]).dot(A.T) + noise)
    return stack(Sigma)


def means(data: Data, K: Array, v: Array) -> tuple[Array, Array]:
    """The state's means for k = 0..N and the input's for k < N."""
    mu = [data.mu0]
    for A, push in zip(data.A + data.B @ K, times(data.B, v), strict=True):
        mu.append(A.dot(mu[-1]) + push)
    states = stack(mu)
    return states, times(K, states[:-1]) + v


def square_roots(problem: Problem, closed: Array, noise_root: Array, frames: bool = False) -> tuple[Array, Array]:
    """T_k with T_k T_k' = Σ_k, from [(A+BK)T_k, BV^½, W^½] = T_{k+1} M_k with orthonormal rows in M_k.

    Returns T and, if `frames`, M: the dynamics in coordinates where every covariance is I.
    """
    from scipy.linalg.lapack import dgeqrf, dorgqr

    N, n = problem.N, problem.n
    parts = [closed, problem.B @ noise_root] + ([root(problem.W)] if problem.uses("W") else [])
    factors = np.concatenate(parts, axis=2)
    T, lower = np.empty((N + 1, n, n)), np.tri(n)
    T[0] = current = root(problem.Sigma0)
    for k, factor in enumerate(factors):
        factor[:, :n] = closed[k].dot(current)
        reflectors, tau, _, _ = dgeqrf(factor.T)
        T[k + 1] = current = reflectors[:n].T * lower
        if frames:
            factor[:] = dorgqr(reflectors, tau)[0].T
    return T, factors if frames else None
