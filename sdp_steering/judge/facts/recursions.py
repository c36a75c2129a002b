"""The judge's own recursions over the horizon, in either arithmetic. Each side has others."""

from itertools import repeat
from typing import NamedTuple, cast

import numpy as np

from ...numerics.arrays import Array
from ...numerics.linalg import sym, times
from ...numerics.wide import Reals, cholesky, solve, stack
from .plant import Plant

# Up to this many states, a recursion on vectors is faster as one banded solve than as a loop.
_BANDED = 16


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


def _is_banded(size: int, *arrays: Reals) -> bool:
    return size <= _BANDED and all(X.dtype == np.float64 and X.size for X in arrays)


def _substitute(closed: Array, terms: Array) -> Array:
    """x_0 = terms_0 and x⁺ = Ax + terms⁺, for `terms` shaped (count, N + 1, n), as a banded triangular system."""
    from scipy.linalg import lapack

    N, n, _ = closed.shape
    band = np.zeros((N + 1, 2 * n * n))
    # Column j is stored from its diagonal down, so the columns of a block lie 2n − 1 entries apart.
    np.negative(closed.mT, out=band[:N, n:].reshape(N, n, 2 * n - 1)[..., :n])
    x, _ = lapack.dtbtrs(band.reshape(-1, 2 * n).T, terms.reshape(len(terms), -1).T, "L", "N", "U")
    return cast(Array, x.T.reshape(terms.shape))


def forward(closed: Reals, start: Reals, added: Reals) -> Reals:
    """x⁺ = Ax + added, for k = 0..N."""
    if _is_banded(len(start), closed, start, added):
        return cast(Array, _substitute(closed, np.concatenate([start[None], added])[None])[0])
    x = [start]
    for A, push in zip(closed, added, strict=True):
        x.append(A.dot(x[-1]) + push)
    return stack(x)


def to_terminal(closed: Reals, left: Reals) -> Reals:
    """left·Φ(N,k) for k = 0..N."""
    if _is_banded(left.shape[1], closed, left):
        terms = np.zeros((len(left), len(closed) + 1, left.shape[1]))
        terms[:, 0] = left
        return np.ascontiguousarray(_substitute(closed[::-1].mT, terms).transpose(1, 0, 2)[::-1])
    products = [left]
    for A in closed[::-1]:
        products.append(products[-1].dot(A))
    return stack(products[::-1])


def covariances(closed: Reals, start: Reals, added: Reals) -> Reals:
    """Σ⁺ = AΣA' + added, for k = 0..N."""
    if _is_banded(start.size, closed, start, added):
        N, n, _ = closed.shape
        kronecker = (closed[:, :, None, :, None] * closed[:, None, :, None, :]).reshape(N, n * n, n * n)
        return forward(kronecker, start.ravel(), added.reshape(N, -1)).reshape(N + 1, n, n)
    Sigma = [start]
    for A, noise in zip(closed, added, strict=True):
        Sigma.append(A.dot(Sigma[-1]).dot(A.T) + noise)
    return stack(Sigma)


def square_roots(closed: Array, start: Array, added: list[Array]) -> Array:
    """Roots T_k of the covariances, for k = 0..N: T⁺ is the triangular factor of [closed·T, *added]."""
    from scipy.linalg import lapack

    n = len(start)
    factors = np.concatenate([closed.mT, *(X.mT for X in added)], axis=1)
    upper, roots = np.tri(n).T, [start.T]
    for factor, carried in zip(factors, factors[:, :n], strict=True):
        carried[...] = roots[-1].dot(carried)
        # LAPACK works in blocks only if it is given this much workspace.
        roots.append(lapack.dgeqrf(factor, 64 * n)[0][:n] * upper)
    return np.ascontiguousarray(np.array(roots).mT)


def means(plant: Plant, K: Reals, v: Reals) -> tuple[Reals, Reals]:
    """The state's means for k = 0..N and the input's for k < N."""
    states = forward(plant.A + plant.B @ K, plant.mu0, times(plant.B, v) + plant.drift)
    return states, times(K, states[:-1]) + v
