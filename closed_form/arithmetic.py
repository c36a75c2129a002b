"""Linear algebra that runs alike on float64 arrays and on arrays of python-flint numbers.

Each formula of this package is written once. It runs in high precision when its inputs went through `widen`.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

Floats: TypeAlias = np.ndarray[Any, np.dtype[np.floating[Any]]]
Indices: TypeAlias = np.ndarray[Any, np.dtype[np.integer[Any]]]

EPS = float(np.finfo(float).eps)
FLOAT_BITS = 53
# Keeps a quotient finite where both of its terms are zero.
TINY = 1e-300
# A singular value below this share of the largest is rounding.
RANK_CUT = 1e-13
# A quadratic iteration that stops gaining below this residual has met its rounding.
_STALLED = 1e-6
# Below this many multiplications, converting to flint's matrix type costs more than it saves.
_SMALL_PRODUCT = 100
_drop_radii = np.frompyfunc(lambda x: x.mid(), 1, 1)


class Wide(np.ndarray[Any, np.dtype[Any]]):
    """An array of `flint.arb`. Only midpoints count: radii blow up over a horizon."""

    __array_priority__ = 10.0

    if not TYPE_CHECKING:  # the signatures are ndarray's own

        def __matmul__(self, other):
            return _product(self, other)

        def __rmatmul__(self, other):
            return _product(other, self)

        dot = __matmul__


Array: TypeAlias = Floats | Wide


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """The context in which widened arrays carry `bits` bits."""
    if bits <= FLOAT_BITS:
        yield
        return
    import flint

    # flint has one precision for the whole process, so threads take turns. The lock lives on flint itself,
    # where every package that changes the precision finds the same one.
    with vars(flint).setdefault("precision_lock", threading.RLock()), flint.ctx.workprec(bits):
        yield


def working_bits(X: Array) -> int:
    if not is_wide(X):
        return FLOAT_BITS
    import flint

    return int(flint.ctx.prec)


def is_wide(X: Array) -> bool:
    return bool(X.dtype == object)


def widen(X: ArrayLike) -> Array:
    """The same numbers, exactly, as a high-precision array."""
    from flint import arb

    X = np.asarray(X)
    if X.ndim == 3 and X.strides[0] == 0:
        return np.broadcast_to(widen(X[0]), X.shape, subok=True)
    return np.array([arb(x).mid() for x in X.ravel().tolist()], dtype=object).reshape(X.shape).view(Wide)


def narrow(X: ArrayLike) -> Floats:
    """Round to float64."""
    return np.asarray(X, dtype=float)


def like(X: Array, model: Array) -> Array:
    return widen(X) if is_wide(model) else X


def identity_like(X: Array) -> Array:
    """With as many rows as X, and in its arithmetic."""
    return like(np.eye(len(X)), X)


def scalar(x: Any, model: Array) -> Any:
    return like(narrow([x]), model)[0]


def _through_flint(operation: Callable[..., Any], shape: tuple[int, int], *operands: Array) -> Array:
    from flint import arb_mat

    batch = np.broadcast_shapes(*(X.shape[:-2] for X in operands))
    operands = tuple(np.broadcast_to(X, batch + X.shape[-2:]) for X in operands)
    out = np.empty((*batch, shape[0] * shape[1]), dtype=object)
    if out.size:
        for k in np.ndindex(batch):
            matrices = (arb_mat(*X.shape[-2:], X[k].ravel().tolist()).mid() for X in operands)
            out[k] = operation(*matrices).mid().entries()
    return out.reshape(batch + shape).view(Wide)


def _product(X: Array, Y: Array) -> Array:
    if X.ndim < 2 or Y.ndim < 2 or X.shape[-2] * X.shape[-1] * Y.shape[-1] < _SMALL_PRODUCT:
        return _drop_radii(np.matmul(X, Y)) if X.shape[-1] else widen(np.matmul(X, Y))
    return _through_flint(lambda a, b: a * b, (X.shape[-2], Y.shape[-1]), X, Y)


def solve(X: Array, Y: Array) -> Array:
    if not (is_wide(X) or is_wide(Y)):
        return np.linalg.solve(X, Y)
    try:
        return _through_flint(lambda a, b: a.solve(b, algorithm="approx"), Y.shape[-2:], X, Y)
    except ZeroDivisionError:
        raise LinAlgError("singular matrix") from None


def inv(X: Array) -> Array:
    return solve(X, np.eye(X.shape[-1])) if is_wide(X) else np.linalg.inv(X)


def times(X: Array, x: Array) -> Array:
    """X_k x_k for each k."""
    return (X @ x[..., None])[..., 0]


def stack(matrices: list[Array]) -> Array:
    return np.array(matrices).view(type(matrices[-1]))


def sym(X: Array) -> Array:
    return (X + X.mT) / 2


def gram(X: Array) -> Array:
    """XX', the matrix of which X is a root."""
    return X @ X.mT


def trace(X: Array) -> Any:
    """The trace, summed over a stack."""
    return np.linalg.diagonal(np.asarray(X)).sum()


def max_norm(X: ArrayLike) -> float:
    """The largest magnitude of an entry, in float64. It is 0 for no entries, and NaN if any is."""
    return float(np.maximum.reduce(np.abs(narrow(X)), axis=None, initial=0.0))


def agree(found: list[Floats], before: list[Floats] | None, share: float, zero: float = 0.0) -> bool:
    """Whether the results of two precisions are finite, and differ by at most a `share` of their size plus `zero`."""
    return before is not None and all(
        max_norm(X - Y) <= share * max_norm(X) + zero < np.inf for X, Y in zip(found, before, strict=True)
    )


def row_norms(X: Floats) -> Floats:
    """The Euclidean norms along the last axis. Those of a covariance's root are the standard deviations."""
    norms: Floats = np.sqrt(np.add.reduce(X * X, axis=-1))
    return norms


def reciprocal(x: Floats) -> Floats:
    """1/x where x is positive, and 0 elsewhere."""
    return 1 / np.where(x > 0, x, np.inf)


def largest(X: Array) -> Any:
    """The largest magnitude of an entry, which in high precision may lie outside float64's range."""
    if not is_wide(X):
        return np.abs(X).max()
    return max(map(abs, widen(X).flat))


def cholesky(X: Array) -> Array:
    """The lower factor of a matrix or a stack. Raises LinAlgError unless it is positive definite."""
    if not is_wide(X):
        return np.linalg.cholesky(X)
    rest = widen(X.copy())
    L = widen(np.zeros(X.shape))
    for j in range(X.shape[-1]):
        pivot = widen(rest[..., j : j + 1, j : j + 1].copy())
        if not all(p > 0 for p in pivot.flat):
            raise LinAlgError("matrix is not positive definite")
        column = rest[..., j:, j : j + 1] / np.sqrt(pivot)
        L[..., j:, j : j + 1] = column
        rest[..., j:, j:] -= column * column.mT
    return L


def whitener(X: Array) -> Array:
    """L⁻¹ for X = LL', which takes X to the identity. Raises LinAlgError unless X is positive definite."""
    return inv(cholesky(X))


def is_definite(X: Array) -> bool:
    try:
        cholesky(X)
    except LinAlgError:
        return False
    return True


def logdet(X: Array) -> Any:
    """log det of a positive definite matrix, summed over a stack."""
    return 2 * np.log(np.asarray(like(np.linalg.diagonal(cholesky(X)), X))).sum()


def correlation(X: Floats) -> tuple[Floats, Floats]:
    """Each X scaled to a unit diagonal, which is free of units, and the column of scales. That of a zero row is 1."""
    scale = np.sqrt(np.abs(X.diagonal(0, -2, -1)))[..., None]
    scale[scale == 0] = 1.0
    return X / scale / scale.mT, scale


def stacked_roots(X: Floats) -> Floats:
    """T with TT' = X for each X ⪰ 0 of a stack. Eigenvalues at the level of its rounding count as zero."""
    if len(X) > 1 and not X.strides[0]:
        return np.broadcast_to(stacked_roots(X[:1]), X.shape)
    scaled, scale = correlation(X)
    values, axes = np.linalg.eigh(scaled)
    scale *= X.any(axis=2, keepdims=True)
    return np.asarray(scale * axes * np.sqrt(values * (values > 4 * EPS * X.shape[1]))[:, None])


def independent_rows(X: Array) -> Indices:
    """Rows that span X ⪰ 0. Eigenvalues at the rounding level of float64 data count as zero."""
    from scipy.linalg import lapack

    _, order, rank, _ = lapack.dpstrf(correlation(narrow(X))[0], tol=4 * EPS * len(X))
    return np.sort(order[:rank] - 1)


def root(X: Array) -> Array:
    """T with TT' = X ⪰ 0, whose columns past the rank are zero."""
    rows = independent_rows(X)
    if (rank := len(rows)) == len(X):
        return cholesky(X)
    # Through the independent rows, so that an exactly singular X is reproduced to every digit.
    T = like(np.zeros(X.shape), X)
    if rank:
        T[:, :rank] = solve(cholesky(X[np.ix_(rows, rows)]), X[rows]).T
    return T


def sqrtm(X: Array) -> Array:
    """The positive definite square root."""
    if not is_wide(X):
        values, vectors = np.linalg.eigh(sym(X))
        return cast(Array, vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
    # Scaled Denman–Beavers: YZ → I. It converges quadratically, so one step past half the digits gives them all.
    Y = X
    Z = identity_like(X)
    before = scalar(1, X)
    close = scalar(2, X) ** (-working_bits(X) // 2)
    for _ in range(100):
        Y_inv = inv(Y)
        Z_inv = inv(Z)
        product = Y @ Z
        off = largest(product - np.eye(len(X)))
        gain = ((largest(Z_inv @ Y_inv) / largest(product)) ** 0.25).mid()
        Y = (Y * gain + Z_inv / gain) / 2
        Z = (Z * gain + Y_inv / gain) / 2
        if off < close or before / 2 < off < _STALLED:
            return sym(Y)
        before = off
    raise LinAlgError("the square root does not converge")


def pinv(X: Array) -> Array:
    """The Moore–Penrose inverse of X ⪰ 0."""
    if not is_wide(X):
        return np.linalg.pinv(X, hermitian=True, rtol=RANK_CUT)
    size = largest(X)
    if size == 0:
        return X
    # The limit of (X + δ)⁻¹ X (X + δ)⁻¹. A third of the digits balances its bias against rounding.
    shifted = inv(X + identity_like(X) * (size * scalar(2, X) ** (-working_bits(X) // 3)))
    return shifted @ X @ shifted
