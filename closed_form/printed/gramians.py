"""Transition matrices and Gramians. A is (N, n, n) and B is (N, n, m); slice them for a part of the horizon."""

from typing import cast

import numpy as np

from ..arithmetic import Array, like, solve, stack, sym

# Up to this n, the calls of a loop over the steps cost more than its arithmetic.
_BANDED = 8


def transitions(A: Array, left: Array | None = None) -> Array:
    """Φ(N,k) = A_{N-1} ⋯ A_k for k = 0..N, shape (N+1, n, n), each multiplied by `left` (Section II)."""
    products = [like(np.eye(A.shape[-1]), A) if left is None else left]
    if A.shape[-1] <= _BANDED and A.size and products[0].size and A.dtype == products[0].dtype == np.float64:
        return _by_back_substitution(A, products[0])
    for A_k in A[::-1]:
        products.append(products[-1].dot(A_k))
    return stack(products[::-1])


def _by_back_substitution(A: Array, left: Array) -> Array:
    """Φ_k' − A_k'Φ_{k+1}' = 0 is upper triangular and banded, so that one LAPACK call runs the whole loop."""
    from scipy.linalg import lapack

    N, n, _ = A.shape
    band = np.zeros((N + 1, n, 2 * n))
    right = np.zeros((len(left), N + 1, n))
    for row in range(n):
        band[1:, row, n - 1 - row : 2 * n - 1 - row] = -A[:, row]
    right[:, N] = left
    Phi, _ = lapack.dtbtrs(band.reshape(-1, 2 * n).T, right.reshape(len(left), -1).T, "U", "N", "U")
    return np.ascontiguousarray(Phi.T.reshape(right.shape).transpose(1, 0, 2))


def trajectory(A: Array, added: Array, start: Array) -> Array:
    """x_{k+1} = A_k x_k + added_k from x_0 = `start`, shape (N+1, n)."""
    states = [start]
    for A_k, term in zip(A, added, strict=True):
        states.append(A_k.dot(states[-1]) + term)
    return stack(states)


def reachability_gramian(A: Array, B: Array) -> Array:
    """Gr(N,0) = Σ_k Φ(N,k+1) B_k B_k' Φ(N,k+1)', as defined at the head of Section IV."""
    reach = transitions(A)[1:] @ B
    return cast(Array, (reach @ reach.mT).sum(axis=0))


def controllability_gramian(A: Array, B: Array) -> Array:
    """Gc(N,0) = Σ_k Φ(0,k+1) B_k B_k' Φ(0,k+1)' (Section IV). Every A_k must be invertible."""
    G = like(np.zeros(A.shape[1:]), A)
    for A_k, B_k in zip(A[::-1], B[::-1], strict=True):
        G = solve(A_k, solve(A_k, G + B_k @ B_k.T).T)
    return sym(G)
