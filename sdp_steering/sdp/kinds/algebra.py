"""Complementarity in a second-order cone and a semidefinite cone side by side, for a stack of blocks, one to a row."""

from functools import cache, cached_property

import numpy as np

from ...numerics.arrays import EPS, Array
from ...numerics.linalg import congruence, norms, pack, sym, times, triangle, unpack

# A cone with several eigenvalues holds each only to this share of the terms that make it up.
RESOLVED = 16 * EPS
# Floors within this factor are made equal. Unequal products fix the eigenvectors only to the root of their size.
_ALIKE = 1e4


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


def _determinant(x: Array) -> Array:
    """x₀² − ‖x₁‖², as a column."""
    length = norms(x[:, None, 1:])[:, None]
    return (x[:, :1] - length) * (x[:, :1] + length)


class _Lorentz:
    """The scaling W with W·dual = W⁻¹·primal = `point`, in axes where W turns only the first two entries.

    `of_primal` and `of_dual` are W⁻¹ and W, with their rows along W's eigenvectors.
    """

    def __init__(self, primal: Array, dual: Array) -> None:
        count, r = primal.shape
        self.sign, self.split = np.where(np.arange(r), -1.0, 1.0), np.eye(r)
        self.split[:2, :2] = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        of_primal, of_dual = np.sqrt(_determinant(primal)), np.sqrt(_determinant(dual))
        w = primal / of_primal + self.sign * dual / of_dual
        w /= np.sqrt(2 + 2 * np.maximum((primal * dual).sum(axis=1, keepdims=True) / (of_primal * of_dual), 1))
        # The reflection that takes w₁ to the first axis, or to its opposite.
        length, side = norms(w[:, None, 1:]), np.where(w[:, 1] < 0, -1.0, 1.0)
        normal = np.column_stack([np.zeros(count), w[:, 1] + side * np.where(length > 0, length, 1.0), w[:, 2:]])
        axes = np.eye(r) - 2 * normal[..., None] * normal[:, None] / np.square(normal).sum(axis=1)[:, None, None]
        values = np.ones((count, r))
        values[:, :2] = (np.hypot(1, length) + length)[:, None] ** np.outer(side, [-1, 1])
        values, axes = (values * np.sqrt(of_primal / of_dual))[..., None], self.split @ axes
        self.of_primal, self.of_dual = axes / values, axes * values
        self.point, self.determinant = times(self.of_dual, dual) @ self.split, of_primal * of_dual

    def scaled(self, primal: Array, dual: Array) -> Array:
        return np.stack([times(self.of_primal, primal), times(self.of_dual, dual)]) @ self.split

    def wanted(self, aim: Array) -> Array:
        return np.asarray((aim * self.sign / self.determinant - 1) * self.point @ self.split)

    def second_order(self, primal: Array, dual: Array) -> Array:
        """The x with point∘x = the product of the scaled steps, where x∘y = (x'y, x₀y₁ + y₀x₁)."""
        (x, y), point = self.scaled(primal, dual), self.point
        product = x[:, :1] * y + y[:, :1] * x
        product[:, 0] = (x * y).sum(axis=1)
        first = (self.sign * point * product).sum(axis=1, keepdims=True) / self.determinant
        return np.asarray(np.hstack([first, (product - first * point)[:, 1:] / point[:, :1]]) @ self.split)

    def fall(self, primal: Array, dual: Array) -> float:
        size = np.sqrt(self.determinant)
        x, steps = self.point / size, self.scaled(primal, dual) / size
        # The hyperbolic rotation that takes x to (1, 0).
        along = (self.sign * x * steps).sum(axis=2, keepdims=True)
        across = steps[..., 1:] - (along + steps[..., :1]) / (x[:, :1] + 1) * x[:, 1:]
        return float((norms(across[..., None]) - along[..., 0]).max())


class Complementarity:
    """primal∘dual = μe, linearized as of_primal·Δprimal + of_dual·Δdual = `wanted`. This class is for cones that are
    half-lines, and `complementarity` picks the one that fits.

    `ratio` is a dual over a primal at which neither is the smaller, for each block.
    """

    def __init__(self, primal: Array, dual: Array, ratio: Array) -> None:
        self.primal, self.dual, self.ratio = primal, dual, ratio[:, None]
        self.of_primal, self.of_dual = (x[..., None] * np.eye(x.shape[1]) for x in (dual, primal))
        self.products, self.degree = primal * dual, primal.size

    def wanted(self, aim: Array | float) -> Array:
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

    Both are scaled as Nesterov and Todd do, in the axes of that scaling. The equations are then graded by its
    eigenvalues, and keep their digits as μ → 0.
    """

    def __init__(self, primal: Array, dual: Array, ratio: Array, vector: int, size: int) -> None:
        super().__init__(primal, dual, ratio)
        self.vector, self.size, self.degree = vector, size, len(primal) * (bool(vector) + size)
        r, self.floor = vector, np.zeros(primal.shape)
        self.e = np.concatenate([np.eye(1, r)[0], identity(size)])
        if r > 1:
            self.lorentz = _Lorentz(primal[:, :r], dual[:, :r])
            self.of_primal[:, :r, :r], self.of_dual[:, :r, :r] = self.lorentz.of_primal, self.lorentz.of_dual
            self.floor[:, :1] = RESOLVED * self.products[:, :1]
        if size > 1:
            roots = np.linalg.cholesky(unpack(np.stack([dual[:, r:], primal[:, r:]]), size))
            U, values, Vt = np.linalg.svd(roots[0].mT @ roots[1])
            self.root = np.sqrt(values)[..., None]
            self.scalings = np.stack([U.mT, Vt]) @ roots.mT / self.root
            i, j = triangle(size)
            mean = (values[:, i] + values[:, j]) / 2
            self.of_primal[:, r:, r:], self.of_dual[:, r:, r:] = mean[..., None] * congruence(self.scalings)
            self.products[:, r:] = mean**2 * identity(size)
            terms = np.square(times(np.abs(self.scalings), np.linalg.norm(roots[::-1], axis=3))).sum(axis=0)
            own, others = (np.expand_dims(RESOLVED * values * terms, axis) for axis in (2, 1))
            self.floor[:, r:] = (others * (others <= _ALIKE * own)).max(axis=2)[:, i]

    def _scaled(self, primal: Array, dual: Array) -> Array:
        steps = unpack(np.stack([primal, dual])[..., self.vector :], self.size)
        return np.asarray(self.scalings @ steps @ self.scalings.mT)

    def wanted(self, aim: Array | float) -> Array:
        aims = np.maximum(aim, self.floor)
        found: Array = aims * self.e - self.products
        if self.vector > 1:
            found[:, : self.vector] = self.lorentz.wanted(aims[:, :1])
        return found

    def second_order(self, primal: Array, dual: Array) -> Array:
        r, found = self.vector, primal * dual
        if r > 1:
            found[:, :r] = self.lorentz.second_order(primal[:, :r], dual[:, :r])
        if self.size > 1:
            found[:, r:] = pack(sym(np.matmul(*self._scaled(primal, dual))))
        return found

    def fall(self, primal: Array, dual: Array) -> float:
        r, found = self.vector, [0.0]
        if r > 1:
            found.append(self.lorentz.fall(primal[:, :r], dual[:, :r]))
        if self.size > 1:
            found.append(-np.linalg.eigvalsh(self._scaled(primal, dual) / self.root / self.root.mT).min())
        for index in [0] * (r == 1) + [-1] * (self.size == 1):
            found += [-(primal / self.primal)[:, index].min(), -(dual / self.dual)[:, index].min()]
        return float(np.max(found))

    @cached_property
    def _shared(self) -> Array:
        return np.linalg.inv(self.of_primal + self.ratio[..., None] * self.of_dual)

    def completed(self, primal: Array, dual: Array, wanted: Array) -> tuple[Array, Array]:
        change = times(self._shared, wanted - times(self.of_primal, primal) - times(self.of_dual, dual))
        return primal + change, dual + self.ratio * change


def complementarity(primal: Array, dual: Array, ratio: Array, vector: int, size: int) -> Complementarity:
    return Complementarity(primal, dual, ratio) if max(vector, size) <= 1 else _Cones(primal, dual, ratio, vector, size)
