"""High precision for the judge and the SDP's residuals.

closed_form has arithmetic of its own, on purpose: a fault in one cannot vouch for the other.
"""

from contextlib import AbstractContextManager, nullcontext
from operator import methodcaller
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any  # a float64 array or an ArbArray


class ArbArray(np.ndarray[Any, Any]):
    """Midpoints of `flint.arb` balls, with flint's matrix product where that is the faster one."""

    __array_priority__ = 10.0

    def dot(self, other: Array) -> Array:  # type: ignore[override]
        if other.ndim < 2 or self.ndim < 2 or self.shape[-1] * self.shape[-2] * other.shape[-1] < 100:
            # Left alone, radii grow over a horizon until flint's division discards the midpoint.
            return _midpoints(np.matmul(self, other))
        if self.ndim == other.ndim == 2:
            return _from_flint(_to_flint(self) * _to_flint(other))
        steps = len(self if self.ndim == 3 else other)
        left, right = (np.broadcast_to(X, (steps, *X.shape[-2:]), subok=True) for X in (self, other))
        return stack([X.dot(Y) for X, Y in zip(left, right, strict=True)])

    __matmul__ = dot

    def __rmatmul__(self, other: Array) -> Array:
        return lift(other, 54).dot(self)


_midpoints = np.frompyfunc(methodcaller("mid"), 1, 1)


def _to_flint(X: Array) -> Any:
    from flint import arb_mat

    return arb_mat(X.tolist()).mid()


def _from_flint(X: Any) -> Array:
    return np.array(X.mid().tolist(), dtype=object).view(ArbArray)


def precision(bits: int) -> AbstractContextManager[Any]:
    if bits <= 53:
        return nullcontext()
    from flint import ctx

    context: AbstractContextManager[Any] = ctx.workprec(bits)
    return context


def lift(X: Array, bits: int) -> Array:
    """X itself at 53 bits, and otherwise the same numbers in high precision."""
    if bits <= 53:
        return X
    from flint import arb

    if X.ndim == 3 and not X.strides[0]:
        return np.broadcast_to(lift(X[0], bits), X.shape, subok=True)
    return np.frompyfunc(lambda x: arb(x).mid(), 1, 1)(np.asarray(X)).view(ArbArray)


def lower(X: Array) -> Array:
    return np.asarray(X, dtype=np.float64)


def stack(matrices: list[Array]) -> Array:
    return np.array(matrices).view(type(matrices[0]))


def solve(X: Array, Y: Array) -> Array:
    """X⁻¹Y for one matrix, in the arithmetic of X."""
    if X.dtype != object:
        return np.linalg.solve(X, Y)
    try:
        return _from_flint(_to_flint(X).solve(_to_flint(Y), algorithm="approx"))
    except ZeroDivisionError:
        raise np.linalg.LinAlgError("singular matrix") from None


def cholesky(X: Array) -> Array:
    """The lower factor of each matrix, column by column. Raises LinAlgError unless all are definite."""
    if X.dtype != object:
        return np.linalg.cholesky(X)
    L = X * 0
    for j in range(X.shape[-1]):
        column = X[..., j:, j] - (L[..., j:, :j] * L[..., j : j + 1, :j]).sum(axis=-1)
        pivot = lift(column[..., :1], 54)
        if not all(entry > 0 for entry in pivot.flat):
            raise np.linalg.LinAlgError("matrix is not positive definite")
        L[..., j:, j] = column / np.sqrt(pivot)
    return L
