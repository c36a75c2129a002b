"""High precision for the judge and the SDP's residuals.

closed_form has arithmetic of its own, on purpose: a fault in one cannot vouch for the other.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from operator import methodcaller
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array

FLOAT_BITS = 53
# Below this many multiplications, converting to flint's matrix type costs more than it saves.
_SMALL_PRODUCT = 100


class ArbArray(np.ndarray[Any, np.dtype[Any]]):
    """Midpoints of `flint.arb` balls, with flint's matrix product where that is the faster one."""

    __array_priority__ = 10.0

    if not TYPE_CHECKING:  # the signatures are ndarray's own

        def dot(self, other):
            return _product(self, other)

        __matmul__ = dot

        def __rmatmul__(self, other):
            return _product(_exact(other), self)


# An array in either arithmetic.
Reals: TypeAlias = Array | ArbArray


def _product(X: Reals, Y: Reals) -> Reals:
    if Y.ndim < 2 or X.ndim < 2 or X.shape[-1] * X.shape[-2] * Y.shape[-1] < _SMALL_PRODUCT:
        # Left alone, radii grow over a horizon until flint's division discards the midpoint.
        product = np.matmul(X, Y)
        return _midpoints(product) if X.shape[-1] else _exact(product)
    if X.ndim == Y.ndim == 2:
        return _from_flint(_to_flint(X) * _to_flint(Y))
    stacked = np.broadcast_shapes(X.shape[:-2], Y.shape[:-2])
    left, right = (np.broadcast_to(Z, stacked + Z.shape[-2:], subok=True) for Z in (X, Y))
    return stack([_product(X_k, Y_k) for X_k, Y_k in zip(left, right, strict=True)])


_midpoints = np.frompyfunc(methodcaller("mid"), 1, 1)


def _to_flint(X: Reals) -> Any:
    from flint import arb_mat

    return arb_mat(X.tolist()).mid()


def _from_flint(X: Any) -> ArbArray:
    return np.array(X.mid().tolist(), dtype=object).view(ArbArray)


@contextmanager
def precision(bits: int) -> Iterator[None]:
    if bits <= FLOAT_BITS:
        yield
        return
    import flint

    # flint has one precision for the whole process, so threads take turns. closed_form takes the same lock.
    with vars(flint).setdefault("precision_lock", threading.RLock()), flint.ctx.workprec(bits):
        yield


def _exact(X: Reals) -> Reals:
    from flint import arb

    if X.ndim == 3 and len(X) > 1 and not X.strides[0]:
        return np.broadcast_to(_exact(X[0]), X.shape, subok=True)
    return cast(Reals, np.frompyfunc(lambda x: arb(x).mid(), 1, 1)(np.asarray(X)).view(ArbArray))


def lift(X: Reals, bits: int) -> Reals:
    """X itself in float64, and otherwise the same numbers in high precision."""
    return X if bits <= FLOAT_BITS else _exact(X)


def like(X: Reals, model: Reals) -> Reals:
    """X in the arithmetic of `model`."""
    return _exact(X) if model.dtype == object else X


def lower(X: ArrayLike) -> Array:
    return np.asarray(X, dtype=np.float64)


def stack(matrices: list[Reals]) -> Reals:
    return np.array(matrices).view(type(matrices[0]))


def solve(X: Reals, Y: Reals) -> Reals:
    """X⁻¹Y for one matrix, in the arithmetic of X."""
    if X.dtype != object:
        return np.linalg.solve(X, Y)
    if not Y.size:
        return _exact(Y)
    try:
        return _from_flint(_to_flint(X).solve(_to_flint(Y), algorithm="approx"))
    except ZeroDivisionError:
        raise np.linalg.LinAlgError("singular matrix") from None


def cholesky(X: Reals) -> Reals:
    """The lower factor of each matrix, column by column. Raises LinAlgError unless all are definite."""
    if X.dtype != object:
        # LAPACK passes a NaN or an infinity through, and it reaches the diagonal.
        if not np.isfinite((factor := np.linalg.cholesky(X)).diagonal(0, -2, -1)).all():
            raise np.linalg.LinAlgError("matrix is not finite")
        return factor
    L = X * 0
    for j in range(X.shape[-1]):
        column = X[..., j:, j] - (L[..., j:, :j] * L[..., j : j + 1, :j]).sum(axis=-1)
        pivot = _exact(column[..., :1])
        if not all(entry > 0 for entry in pivot.flat):
            raise np.linalg.LinAlgError("matrix is not positive definite")
        L[..., j:, j] = column / np.sqrt(pivot)
    return L


def inverse(X: Reals) -> Reals:
    """Of one matrix or a stack."""
    if X.dtype != object:
        return np.linalg.inv(X)
    return stack([inverse(X_k) for X_k in X]) if X.ndim == 3 else solve(X, np.eye(len(X)))
