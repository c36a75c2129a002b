"""The judge's own regulator, in either arithmetic. Each side has another."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...numerics.linalg import sym, times
from ...numerics.recursions import covariances, forward
from ...numerics.wide import Reals, cholesky, solve, stack
from .plant import Plant


class Regulator(NamedTuple):
    """The gains K and the curvatures H = R + B'PB for k < N, with the cost to go P for k = 1..N."""

    K: Reals
    H: Reals
    P: Reals


def riccati(plant: Plant, F: Reals) -> Regulator:
    """For the terminal weight F, in Joseph's form. Raises LinAlgError unless every H is definite."""
    from scipy.linalg import lapack

    P, steps, in_float = F, [], plant.A.dtype == F.dtype == np.float64
    crosses = repeat(None) if plant.S is None else plant.S[::-1]
    for A, B, Q, R, S in zip(plant.A[::-1], plant.B[::-1], plant.Q[::-1], plant.R[::-1], crosses, strict=False):
        BP = P.dot(B).T
        H, slope = R + BP.dot(B), BP.dot(A) if S is None else BP.dot(A) + S.T
        # On a small matrix, NumPy's solve costs five times LAPACK's own.
        gain, singular = lapack.dgesv(H, slope)[2:] if in_float else (solve(H, slope), False)
        if singular:
            raise np.linalg.LinAlgError("an input has no curvature")
        steps.append((gain, H, P))
        closed = A - B.dot(gain)
        P = Q + gain.T.dot(R).dot(gain) + closed.T.dot(P).dot(closed)
        if S is not None:
            P = P - 2 * sym(S.dot(gain))
    gains, H, P = (stack(list(part)) for part in zip(*steps[::-1], strict=True))
    cholesky(H := sym(H))
    return Regulator(-gains, H, P)


def gradients(plant: Plant, K: Reals, F: Reals) -> tuple[Reals, Reals]:
    """RK + S' + B'P(A + BK) and H = R + B'PB, where P is the cost to go of the gains K with terminal weight F."""
    closed, slope = plant.A + plant.B @ K, plant.R @ K
    stage = plant.Q + K.mT @ slope
    if plant.S is not None:
        stage, slope = stage + 2 * sym(plant.S @ K), slope + plant.S.mT
    BP = plant.B.mT @ sym(covariances(closed[:0:-1].mT, F, stage[:0:-1])[::-1])
    return slope + BP @ closed, plant.R + BP @ plant.B


def mean_path(plant: Plant, K: Reals, v: Reals) -> tuple[Reals, Reals]:
    """The state's means for k = 0..N and the input's for k < N."""
    states = forward(plant.A + plant.B @ K, plant.mu0, times(plant.B, v) + plant.drift)
    return states, times(K, states[:-1]) + v
