"""How the terminal covariance answers a change X of the weight: X ↦ Σ_k D_k X E_k + E_k X D_k, and its inverse.

As a matrix the map has n⁴/4 entries. A large one is only ever applied, at less than the cost of a sweep.
"""

from typing import cast

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Floats, narrow, sym
from .loop import Loop

# Up to the first size a dense solve is the faster. Up to the second it fits in 2 GB, and is there to fall back on.
_DENSE_STATES, _MOST_DENSE_STATES = 24, 120
# Each Newton step then gains up to this factor, which only the last one could use.
_RESIDUAL = 1e-7
_MAX_PRODUCTS = 300


def operator(D: Floats, E: Floats) -> Floats:
    """The matrix of X ↦ Σ_k D_k X E_k + E_k X D_k on upper triangles."""
    N, n, _ = D.shape
    i, j = np.triu_indices(n)
    out = np.empty((len(i), len(i)))
    for row in range(n):
        # [a, b, c] = Σ_k D[row, a] E[b, c] + E[row, a] D[b, c], for b ≥ row
        block = D[:, row].T @ E[:, row:].reshape(N, -1) + E[:, row].T @ D[:, row:].reshape(N, -1)
        block = block.reshape(n, n - row, n)
        out[i == row] = (block[i, :, j] + block[j, :, i]).T
    return out * np.where(i == j, 0.5, 1.0)


def terms(loop: Loop) -> tuple[Floats, Floats]:
    """D and E of −∂(excess)/∂F, in the Gramian's axes, where its grading is along the diagonal."""
    U = loop.axes[0]
    epsilon = loop.epsilon
    pushes = U.T @ narrow(loop.pushes)
    carried = U.T @ narrow(loop.carried)
    D = pushes @ pushes.mT
    added = epsilon * D + (0 if loop.noise is None else loop.in_axes(loop.noise))
    E = carried @ carried.T + np.cumsum(added, axis=0) - added + epsilon / 2 * D
    if loop.softness is not None:
        D, E = (np.concatenate([X, [loop.in_axes(Y)]]) for X, Y in ((D, loop.softness), (E, loop.asked)))
    return D, E


def solve_symmetric(matrix: Floats, right: Floats, rank: int) -> Floats:
    """The symmetric X with matrix·X = right on the first `rank` rows of the upper triangle, and zero elsewhere."""
    i, j = np.triu_indices(rank, m=len(right))
    matrix = matrix[: len(i), : len(i)]
    scale = 1 / np.abs(matrix).max(axis=1, initial=0.0)
    X = np.zeros(right.shape)
    X[i, j] = X[j, i] = np.linalg.solve(matrix * scale[:, None], right[i, j] * scale)
    return X


def may_be_factored(n: int) -> bool:
    return n <= _MOST_DENSE_STATES


def invert(D: Floats, E: Floats, right: Floats, rank: int) -> Floats:
    """The X that the map takes to `right`. The block of the axes past `rank` is left out of both."""
    n = len(right)
    if n > _DENSE_STATES:
        try:
            return _by_conjugate_gradients(D, E, right, rank)
        except LinAlgError:
            if not may_be_factored(n):
                raise
    return solve_symmetric(operator(D, E), right, rank)


def _by_conjugate_gradients(D: Floats, E: Floats, right: Floats, rank: int) -> Floats:
    """Scaled by the map's diagonal. Without process noise that is the whole map at the optimum: the formula's own."""
    from scipy.sparse import linalg as iterative

    n = len(right)
    crossed = D.diagonal(0, 1, 2).T @ E.diagonal(0, 1, 2)
    diagonal = crossed + crossed.T + 2 * np.einsum("kij,kij->ij", D, E) * (1 - np.eye(n))
    diagonal[rank:, rank:] = np.inf
    if not (diagonal > 0).all():
        raise LinAlgError("the Newton system is singular")
    scale = diagonal**-0.5
    tall_D = D.reshape(-1, n)

    def apply(x: Floats) -> Floats:
        half = tall_D.T @ ((x.reshape(n, n) * scale) @ E).reshape(-1, n)
        return cast(Floats, (half + half.T) * scale).ravel()

    scaled = iterative.LinearOperator((n * n, n * n), apply, dtype=float)
    x, unfinished = iterative.cg(scaled, (sym(right) * scale).ravel(), rtol=_RESIDUAL, maxiter=_MAX_PRODUCTS)
    if unfinished:
        raise LinAlgError("conjugate gradients do not solve the Newton system")
    return sym(x.reshape(n, n) * scale)
