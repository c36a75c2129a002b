"""The SDP side's sweeps over the horizon, in either arithmetic. The judge and closed_form have others."""

from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np

from .arrays import Array
from .linalg import sym, times
from .recursions import covariances, forward
from .wide import Reals, cholesky, lift, solve, stack


@dataclass(frozen=True)
class Stages:
    """x⁺ = Ax + Bu + drift + N(0, W) at the cost ½(x−r)'Q(x−r) + (x−r)'Su + ½u'Ru, where r is `reference`.

    A stack that is None is zero. `terms` has the [A_i B_i] of multiplicative noise, which only `lqr` takes.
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
    terms: Reals | None = None

    def lifted(self, bits: int) -> "Stages":
        arrays: dict[str, Any] = {key: lift(X, bits) for key, X in vars(self).items() if X is not None}
        return replace(self, **arrays)

    def weights(self) -> Array:
        """[[Q, S], [S', R]], the weights on (x, u)."""
        S = np.zeros(self.B.shape) if self.S is None else self.S
        return np.block([[self.Q, S], [S.mT, self.R]])


def lqr(stages: Stages, F: Reals) -> tuple[Reals, Reals]:
    """K and H = R + B'PB for the terminal weight F. Raises LinAlgError unless every H is definite."""
    from scipy.linalg import lapack

    P = F
    gains = []
    curvatures = []
    in_float = stages.A.dtype == F.dtype == np.float64 and stages.B.size
    stacks = stages.A, stages.B, stages.Q, stages.R, stages.S, stages.terms
    for A, B, Q, R, S, G in zip(*(repeat(None) if X is None else X[::-1] for X in stacks), strict=False):
        if G is not None:
            added = (G.mT @ P @ G).sum(axis=0)
            n = len(P)
            Q = Q + added[:n, :n]
            R = R + added[n:, n:]
            S = added[:n, n:] + (0 if S is None else S)
        BP = P.dot(B).T
        H = R + BP.dot(B)
        cross = BP.dot(A) if S is None else BP.dot(A) + S.T
        # On a small matrix, NumPy's solve costs five times LAPACK's own.
        _, _, gain, singular = lapack.dgesv(H, cross) if in_float else (None, None, solve(H, cross), False)
        if singular:
            raise np.linalg.LinAlgError("Singular matrix")
        closed = A - B.dot(gain)
        P = Q + gain.T.dot(R).dot(gain) + closed.T.dot(P).dot(closed)
        if S is not None:
            P = P - 2 * sym(S.dot(gain))
        gains.append(gain)
        curvatures.append(H)
    H = sym(stack(curvatures[::-1]))
    cholesky(H)
    return -stack(gains[::-1]), H


def cost_to_go(closed: Reals, stage: Reals, F: Reals) -> Reals:
    """P = stage + A'P⁺A for k = 1..N, from P_N = F."""
    return sym(covariances(closed[:0:-1].mT, F, stage[:0:-1])[::-1])


def gradients(stages: Stages, K: Reals, F: Reals) -> tuple[Reals, Reals]:
    """RK + S' + B'P(A + BK) and H = R + B'PB, where P is the cost to go of the gains K with terminal weight F."""
    closed = stages.A + stages.B @ K
    effort = stages.R @ K
    stage = stages.Q + K.mT @ effort
    if stages.S is not None:
        stage = stage + 2 * sym(stages.S @ K)
        effort = effort + stages.S.mT
    BP = stages.B.mT @ cost_to_go(closed, stage, F)
    return effort + BP @ closed, stages.R + BP @ stages.B


def feedback(T: Array, KT: Array, C: Array) -> Array:
    """[[T, 0], [KT, C]] for k = 0..N, which takes (z, w) to x = Tz and u = Kx + Cw. There is no input at k = N."""
    N, m, n = KT.shape
    both = np.zeros((N + 1, n + m, n + m))
    both[:, :n, :n], both[:N, n:, :n], both[:N, n:, n:] = T, KT, C
    return both


def means(stages: Stages, K: Reals, v: Reals) -> tuple[Reals, Reals]:
    """The state's means for k = 0..N and the input's for k < N."""
    added = times(stages.B, v) if stages.drift is None else times(stages.B, v) + stages.drift
    states = forward(stages.A + stages.B @ K, stages.mu0, added)
    return states, times(K, states[:-1]) + v
