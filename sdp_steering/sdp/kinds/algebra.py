"""Complementarity in a second-order cone and a semidefinite cone side by side, for a stack of blocks, one to a row."""

from functools import cache, cached_property

import numpy as np

from ...numerics.arrays import EPS, Array
from ...numerics.linalg import congruence, pack, sym, times, triangle, unpack

# A cone with several eigenvalues holds its smallest only to this share of its largest.
RESOLVED = 16 * EPS


@cache
def identity(size: int) -> Array:
    """Packed."""
    return pack(np.eye(size))


def largest(x: Array, size: int) -> Array:
    """The largest eigenvalue of each packed matrix, and 0 for an empty one."""
    return x.sum(axis=1) if size <= 1 else np.linalg.eigvalsh(unpack(x, size))[:, -1]


def falls(x: Array, step: Array, size: int) -> Array:
    """For each packed x ≻ 0, the inverse of the step length at which it becomes singular."""
    if size <= 1:
        return largest(-step / x, size)
    white = np.linalg.inv(np.linalg.cholesky(unpack(x, size)))
    return -np.linalg.eigvalsh(white @ unpack(step, size) @ white.mT)[:, 0]


def _arrow(x: Array) -> Array:
    """The matrix of y ↦ x∘y = (x'y, x₀y₁ + y₀x₁)."""
    arrow = x[:, :1, None] * np.eye(x.shape[1])
    arrow[:, 0], arrow[:, :, 0] = x, x
    return arrow


def _lorentz_fall(x: Array, step: Array) -> float:
    length = np.linalg.norm(x[:, 1:], axis=1, keepdims=True)
    size = np.sqrt((x[:, :1] - length) * (x[:, :1] + length))
    x, step = x / size, step / size
    # The hyperbolic rotation that takes x to (1, 0).
    along = x[:, :1] * step[:, :1] - np.sum(x[:, 1:] * step[:, 1:], axis=1, keepdims=True)
    across = step[:, 1:] - (along + step[:, :1]) / (x[:, :1] + 1) * x[:, 1:]
    return float((np.linalg.norm(across, axis=1) - along[:, 0]).max())


class Complementarity:
    """primal∘dual = μe, linearized as of_primal·Δprimal + of_dual·Δdual = `wanted`. This class is for cones that are
    half-lines, and `complementarity` picks the one that fits.

    `ratio` is a dual over a primal at which neither is the smaller, for each block.
    """

    def __init__(self, primal: Array, dual: Array, ratio: Array) -> None:
        self.primal, self.dual, self.ratio = primal, dual, ratio[:, None]
        self.of_primal, self.of_dual = (x[..., None] * np.eye(x.shape[1]) for x in (dual, primal))
        self.products, self.degree = primal * dual, primal.size

    def wanted(self, aim: float) -> Array:
        return aim - self.products

    def second_order(self, primal: Array, dual: Array) -> Array:
        return primal * dual

    def fall(self, primal: Array, dual: Array) -> float:
        return -float(min((primal / self.primal).min(), (dual / self.dual).min()))

    def completed(self, primal: Array, dual: Array, wanted: Array) -> tuple[Array, Array]:
        """The steps made exactly complementary. The smaller of a slack and its multiplier can lie far below the
        rounding of the linear solve, and then follows from the other."""
        change = (wanted - self.dual * primal - self.primal * dual) / (self.dual + self.ratio * self.primal)
        return primal + change, dual + self.ratio * change


class _Cones(Complementarity):
    """The first `vector` entries are in the second-order cone, and the rest are a packed matrix of order `size`.

    The matrices are scaled as Nesterov and Todd do, to a point that is diagonal. The equations are then graded by the
    eigenvalues, and keep their digits as μ → 0.
    """

    def __init__(self, primal: Array, dual: Array, ratio: Array, vector: int, size: int) -> None:
        super().__init__(primal, dual, ratio)
        self.vector, self.size, self.degree = vector, size, len(primal) * (bool(vector) + size)
        r, self.floor = vector, np.zeros(primal.shape)
        self.e = np.concatenate([np.eye(1, r)[0], identity(size)])
        if r > 1:
            self.of_primal[:, :r, :r], self.of_dual[:, :r, :r] = _arrow(dual[:, :r]), _arrow(primal[:, :r])
            self.floor[:, :1] = RESOLVED * self.products[:, :1]
            self.products[:, :r] = times(self.of_primal[:, :r, :r], primal[:, :r])
        if size > 1:
            roots = np.linalg.cholesky(unpack(np.stack([dual[:, r:], primal[:, r:]]), size))
            U, values, Vt = np.linalg.svd(roots[0].mT @ roots[1])
            self.root = np.sqrt(values)[..., None]
            self.scalings = np.stack([U.mT, Vt]) @ roots.mT / self.root
            i, j = triangle(size)
            mean = (values[:, i] + values[:, j]) / 2
            self.of_primal[:, r:, r:], self.of_dual[:, r:, r:] = mean[..., None] * congruence(self.scalings)
            self.products[:, r:] = mean**2 * identity(size)
            self.floor[:, r:] = RESOLVED * np.square(roots).sum(axis=(2, 3)).prod(axis=0)[:, None]

    def _scaled(self, primal: Array, dual: Array) -> Array:
        steps = unpack(np.stack([primal, dual])[..., self.vector :], self.size)
        return np.asarray(self.scalings @ steps @ self.scalings.mT)

    def wanted(self, aim: float) -> Array:
        return np.asarray(np.maximum(aim, self.floor) * self.e - self.products)

    def second_order(self, primal: Array, dual: Array) -> Array:
        r, found = self.vector, primal * dual
        if r > 1:
            found[:, :r] = times(_arrow(primal[:, :r]), dual[:, :r])
        if self.size > 1:
            found[:, r:] = pack(sym(np.matmul(*self._scaled(primal, dual))))
        return found

    def fall(self, primal: Array, dual: Array) -> float:
        r, x, step = self.vector, np.concatenate([self.primal, self.dual]), np.concatenate([primal, dual])
        on_vector = _lorentz_fall(x[:, :r], step[:, :r]) if r else 0.0
        if self.size <= 1:
            return max(on_vector, float(falls(x[:, r:], step[:, r:], self.size).max()))
        return max(on_vector, -float(np.linalg.eigvalsh(self._scaled(primal, dual) / self.root / self.root.mT).min()))

    @cached_property
    def _shared(self) -> Array:
        return np.linalg.inv(self.of_primal + self.ratio[..., None] * self.of_dual)

    def completed(self, primal: Array, dual: Array, wanted: Array) -> tuple[Array, Array]:
        change = times(self._shared, wanted - times(self.of_primal, primal) - times(self.of_dual, dual))
        return primal + change, dual + self.ratio * change


def complementarity(primal: Array, dual: Array, ratio: Array, vector: int, size: int) -> Complementarity:
    return Complementarity(primal, dual, ratio) if max(vector, size) <= 1 else _Cones(primal, dual, ratio, vector, size)
