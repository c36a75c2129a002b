"""Small dense linear algebra in float64."""

from contextlib import suppress
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from .arrays import EPS, RANK_CUT, Array, Indices, Mask

# A Cholesky pivot above this share of its diagonal entry has kept six digits, and is no rounded zero.
_CLEAR_PIVOT = 1e-10
# From this many entries on, it pays to compress a tall matrix before its SVD.
_TALL = 2000


def sym(X: Array) -> Array:
    return (X + X.mT) / 2


def norms(X: Array) -> Array:
    """The Frobenius norm of each matrix."""
    return cast(Array, np.sqrt(np.einsum("...ij,...ij->...", X, X)))


def lengths(X: Array) -> Array:
    """The Euclidean norm of each row."""
    return cast(Array, np.sqrt(np.vecdot(X, X)))


def times(X: Array, x: Array) -> Array:
    """X_k x_k for each k."""
    return (X @ x[..., None])[..., 0]


def eigenvalues(X: Array) -> Array:
    """Of each symmetric matrix, in rising order. One input is common, and then the call would be all of the cost."""
    return X[..., 0] if X.shape[-1] == 1 else np.linalg.eigvalsh(X)


def whitening(X: Array) -> Array:
    """L⁻¹ for each X = LL'. Raises LinAlgError unless all are definite."""
    return 1 / np.sqrt(X) if X.shape[-1] == 1 and X.min() > 0 else np.linalg.inv(np.linalg.cholesky(X))


def correlation(X: Array) -> tuple[Array, Array]:
    """X scaled to a unit diagonal, which is free of units, and the column of scales."""
    scale = np.sqrt(np.abs(np.diagonal(X, axis1=-2, axis2=-1)))[..., None]
    unit = np.where(scale > 0, scale, 1.0)
    return X / unit / unit.mT, scale


def root(X: Array) -> Array:
    """T with TT' = X for each X ⪰ 0. Eigenvalues at rounding level count as zero: their roots would be 1e-8."""
    if X.ndim == 3 and not X.strides[0]:
        return np.broadcast_to(root(X[0]), X.shape)
    with suppress(np.linalg.LinAlgError):
        L = np.linalg.cholesky(X)
        if (L.diagonal(0, -2, -1) ** 2 > _CLEAR_PIVOT * X.diagonal(0, -2, -1)).all():
            return L
    scaled, scale = correlation(X)
    values, vectors = np.linalg.eigh(scaled)
    return cast(Array, scale * vectors * np.sqrt(values * (values > 4 * EPS * X.shape[-1]) + 0.0)[..., None, :])


def independent_rows(X: Array) -> Indices:
    """Rows that span X ⪰ 0, judged free of units. Eigenvalues at rounding level count as zero."""
    from scipy.linalg import lapack

    _, order, rank, _ = lapack.dpstrf(correlation(X)[0], tol=4 * EPS * len(X))
    return np.sort(order[:rank] - 1)


def reciprocal(x: Array) -> Array:
    """1/x, and 0 where x is 0."""
    return 1 / np.where(x != 0, x, np.inf)


def distinct(X: Array) -> Array:
    """A stack, or just its first matrix if it repeats one."""
    return X if X.strides[0] else X[:1]


@cache
def triangle(n: int) -> tuple[Indices, Indices]:
    """Row and column indices of the upper triangle, row by row."""
    return np.triu_indices(n)


@cache
def halves(n: int) -> Array:
    """The weights that pack X + X': ½ on the diagonal, and √½ off it."""
    return np.where(np.equal(*triangle(n)), 0.5, np.sqrt(0.5))


def pack(X: Array) -> Array:
    """The triangle of each symmetric matrix, scaled so that inner products are kept, as SCS stores it."""
    n = X.shape[-1]
    return X[..., *triangle(n)] * (2 * halves(n))


def unpack(x: Array, n: int) -> Array:
    i, j = triangle(n)
    X = np.empty((*x.shape[:-1], n, n))
    X[..., i, j] = X[..., j, i] = x / (2 * halves(n))
    return X


def pair_operator(D: Array, E: Array) -> Array:
    """The symmetric matrix of X ↦ Σ_k D_k X E_k + E_k X D_k on packed matrices."""
    i, j = triangle(D.shape[-1])
    weight = np.where(i == j, np.sqrt(0.5), 1.0)
    D_rows = np.ascontiguousarray(D.transpose(1, 2, 0))
    E_rows = np.ascontiguousarray(E.transpose(1, 0, 2))
    out = np.empty((len(i), len(i)))
    chunk = max(1, 2**21 // (D.size + 1))  # keeps the temporaries near 16 MB
    for first in range(0, len(i), chunk):
        p = i[first : first + chunk]
        q = j[first : first + chunk]
        block = D_rows[p] @ E_rows[q] + D_rows[q] @ E_rows[p]
        out[first : first + chunk] = block[:, i, j] + block[:, j, i]
    return out * weight * weight[:, None]


class Pairs(NamedTuple):
    """The map X ↦ Σ_k D_k X E_k + E_k X D_k on symmetric matrices, kept as its two symmetric stacks."""

    D: Array
    E: Array

    def matrix(self) -> Array:
        return pair_operator(self.D, self.E)

    def of(self, X: Array) -> Array:
        n = len(X)
        half = self.D.reshape(-1, n).T @ (X @ self.E).reshape(-1, n)
        return half + half.T

    def diagonal(self) -> Array:
        """The diagonal of `matrix`, laid out like X."""
        crossed = self.D.diagonal(0, 1, 2).T @ self.E.diagonal(0, 1, 2)
        mixed = np.einsum("kij,kij->ij", self.D, self.E)
        return cast(Array, crossed + crossed.T + 2 * (mixed - np.diag(mixed.diagonal())))

    def __sub__(self, other: "Pairs") -> "Pairs":
        return Pairs(np.concatenate([self.D, -other.D]), np.concatenate([self.E, other.E]))


def reach_axes(pushes: Array) -> tuple[Array, Array]:
    """The singular vectors and values of the reachability matrix whose blocks are `pushes`, (N, n, m).

    In these axes a Gramian is graded along its diagonal, so that scaling removes its ill conditioning.
    """
    n = pushes.shape[1]
    tall = np.vstack([pushes.mT.reshape(len(pushes) * pushes.shape[2], n), np.zeros((n, n))])
    if tall.size > _TALL:
        tall = cast(Array, np.linalg.qr(tall, mode="r"))
    _, values, axes = np.linalg.svd(tall, full_matrices=False)
    return axes.T, values


def reached(values: Array) -> Mask:
    """Which singular values of a reachability matrix stand above its rounding."""
    return cast(Mask, values > RANK_CUT * values.max(initial=0.0))


def significant_product(X: Array, Y: Array) -> Array:
    """XY, with zeros where its terms cancel to rounding."""
    product = X @ Y
    return np.where(np.abs(product) > RANK_CUT * np.abs(X) @ np.abs(Y), product, 0.0)
