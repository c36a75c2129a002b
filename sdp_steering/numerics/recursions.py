"""Linear recursions over the horizon, in either arithmetic. They know nothing of costs, and closed_form has its own.

Where a covariance is carried, `closed` may have a further axis of terms, (N, terms, n, n): Σ⁺ = Σ_i A_i Σ A_i' + ….
"""

from typing import cast

import numpy as np

from .arrays import Array
from .wide import Reals, stack

# Up to these n, a recursion on covariances, transitions or vectors is faster as one banded solve than as a loop.
_BANDED_COVARIANCE, _BANDED_TRANSITION, _BANDED_VECTOR = 4, 12, 24
# LAPACK's QR works in blocks only if it has this much workspace for each column.
_BLOCK = 64


def _is_banded(most: int, *arrays: Reals) -> bool:
    return arrays[0].shape[-1] <= most and all(X.dtype == np.float64 and X.size for X in arrays)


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
    if start.ndim == 1 and _is_banded(_BANDED_VECTOR, closed, start, added):
        return cast(Array, _substitute(closed, np.concatenate([start[None], added])[None])[0])
    x = [start]
    for A, push in zip(closed, added, strict=True):
        x.append(A.dot(x[-1]) + push)
    return stack(x)


def costates(closed: Array, linear: Array) -> Array:
    """λ_k = A_k'λ_{k+1} + linear_k for k = 1..N: the gradient in x_k of a cost with `linear` terms for k = 0..N."""
    return forward(closed[:0:-1].mT, linear[-1], linear[-2:0:-1])[::-1]


def to_terminal(closed: Reals, left: Reals) -> Reals:
    """left·Φ(N,k) for k = 0..N."""
    if _is_banded(_BANDED_TRANSITION, closed, left):
        terms = np.zeros((len(left), len(closed) + 1, left.shape[1]))
        terms[:, 0] = left
        return np.ascontiguousarray(_substitute(closed[::-1].mT, terms).transpose(1, 0, 2)[::-1])
    products = [left]
    for A in closed[::-1]:
        products.append(products[-1].dot(A))
    return stack(products[::-1])


def covariances(closed: Reals, start: Reals, added: Reals) -> Reals:
    """Σ⁺ = AΣA' + added, for k = 0..N."""
    N = len(closed)
    n = len(start)
    if _is_banded(_BANDED_COVARIANCE, closed, start, added):
        kronecker = closed[..., :, None, :, None] * closed[..., None, :, None, :]
        if closed.ndim == 4:
            kronecker = kronecker.sum(axis=1)
        terms = np.concatenate([start[None], added]).reshape(1, N + 1, -1)
        return _substitute(kronecker.reshape(N, n * n, -1), terms).reshape(N + 1, n, n)
    Sigma = [start]
    for A, noise in zip(closed, added, strict=True):
        Sigma.append((A.dot(Sigma[-1]).dot(A.T) if A.ndim == 2 else (A @ Sigma[-1] @ A.mT).sum(axis=0)) + noise)
    return stack(Sigma)


def square_roots(closed: Array, start: Array, added: list[Array], frames: bool = False) -> tuple[Array, Array]:
    """T_k with T_k T_k' = Σ_k, from T_0 = `start` and [closed·T_k, *added] = T_{k+1} M_k, with orthonormal rows in M_k.

    Returns T and, if `frames`, M: the dynamics in coordinates where every covariance is I.
    """
    from scipy.linalg import lapack

    n = len(start)
    # Transposed, so that each factor is tall and its QR gives T'.
    factors = np.concatenate([closed.mT.reshape(len(closed), -1, n), *(X.mT for X in added)], axis=1)
    upper = np.tri(n).T
    workspace = _BLOCK * n
    roots = [start.T]
    orthonormal = []
    product = np.ndarray.dot if closed.ndim == 3 else np.matmul  # on small matrices the first takes half the time
    for factor, carried in zip(factors, factors[:, : closed[0].size // n].reshape(closed.shape), strict=True):
        carried[...] = product(roots[-1], carried)
        reflectors, tau, _, _ = lapack.dgeqrf(factor, workspace)
        roots.append(reflectors[:n] * upper)
        if frames:
            orthonormal.append(lapack.dorgqr(reflectors, tau, workspace, 1)[0])
    return np.ascontiguousarray(np.array(roots).mT), (np.array(orthonormal) if frames else factors).mT
