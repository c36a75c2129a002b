"""The judge's own regulator, in either arithmetic. Each side has another."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ...numerics import Reals, cholesky, covariances, distinct, forward, lower, solve, stack, sym, times
from .plant import Plant


class Regulator(NamedTuple):
    """The gains K and the Hessians H = R + B'PB for k < N, with the cost to go P for k = 1..N."""

    K: Reals
    H: Reals
    P: Reals


def stacked(steps: Sequence[tuple[Reals, ...]]) -> list[Reals]:
    """A stack over the steps for each of the matrices that a recursion gives."""
    return [stack(list(part)) for part in zip(*steps, strict=True)]


def noise_weight(G: Reals, P: Reals) -> Reals:
    """Σ_i G_i'PG_i: what multiplicative noise adds to the weight on (x, u), at one step or at each."""
    return cast(Reals, (G.mT @ P[..., None, :, :] @ G).sum(axis=-3))


def with_weight(Q: Reals, R: Reals, S: Reals, weight: Reals) -> tuple[Reals, Reals, Reals]:
    n = Q.shape[-1]
    return Q + weight[..., :n, :n], R + weight[..., n:, n:], S + weight[..., :n, n:]


def riccati(plant: Plant, F: Reals) -> Regulator:
    """For the terminal weight F + QN, in Joseph's form. Raises LinAlgError unless every H is definite."""
    from scipy.linalg import lapack

    P = F + plant.QN
    steps = []
    in_float = plant.A.dtype == P.dtype == np.float64
    is_crossed = plant.G is not None or lower(distinct(plant.S)).any()
    for k in reversed(range(len(plant.A))):
        A = plant.A[k]
        B = plant.B[k]
        Q = plant.Q[k]
        R = plant.R[k]
        S = plant.S[k]
        if plant.G is not None:
            Q, R, S = with_weight(Q, R, S, noise_weight(plant.G[k], P))
        BP = P.dot(B).T
        H = R + BP.dot(B)
        slope = BP.dot(A) + S.T
        # On a small matrix, NumPy's solve costs five times LAPACK's own.
        gain, singular = lapack.dgesv(H, slope)[2:] if in_float else (solve(H, slope), False)
        if singular:
            raise np.linalg.LinAlgError("an input has no curvature")
        steps.append((gain, H, P))
        closed = A - B.dot(gain)
        P = Q + gain.T.dot(R).dot(gain) + closed.T.dot(P).dot(closed)
        if is_crossed:
            P = P - 2 * sym(S.dot(gain))
    gains, H, P = stacked(steps[::-1])
    cholesky(H := sym(H))
    return Regulator(-gains, H, P)


def gradients(plant: Plant, K: Reals, F: Reals) -> tuple[Reals, Reals]:
    """RK + S' + B'P(A + BK) and H = R + B'PB, where P is the cost to go of the gains K that ends in F + QN."""
    closed = plant.A + plant.B @ K
    slope = plant.R @ K
    stage = plant.Q + K.mT @ slope + 2 * sym(plant.S @ K)
    BP = plant.B.mT @ sym(covariances(closed[:0:-1].mT, F + plant.QN, stage[:0:-1])[::-1])
    return slope + plant.S.mT + BP @ closed, plant.R + BP @ plant.B


def mean_path(plant: Plant, K: Reals, v: Reals) -> tuple[Reals, Reals]:
    """The state's means for k = 0..N and the input's for k < N, in the plant's arithmetic."""
    states = forward(plant.A + plant.B @ K, plant.mu0, times(plant.B, v) + plant.drift)
    return states, times(K, states[:-1]) + v
