"""The Jordan algebra of a second-order cone and a semidefinite cone side by side, for a stack of blocks, one to a row.

The first `vector` entries of a row are in the second-order cone, and the rest are a packed matrix of order `size`.
"""

from functools import cache

import numpy as np

from ...numerics import EPS, Array, eigenvalues, lengths, pack, sym, times, unpack, whitening

# A cone with several eigenvalues holds each only to this share of the terms that make it up.
RESOLVED = 16 * EPS


@cache
def packed_identity(size: int) -> Array:
    return pack(np.eye(size))


def largest(x: Array, size: int) -> Array:
    """The largest eigenvalue of each packed matrix, and 0 for an empty one."""
    return x.sum(axis=-1) if size <= 1 else eigenvalues(unpack(x, size))[..., -1]


def falls(x: Array, step: Array, size: int) -> Array:
    """For each packed x ≻ 0, the inverse of the step length at which it becomes singular."""
    if size <= 1:
        return largest(-step / x, size)
    white = whitening(unpack(x, size))
    return -eigenvalues(white @ unpack(step, size) @ white.mT)[..., 0]


def _lorentz_falls(x: Array, step: Array) -> Array:
    """The same in the second-order cone, by the hyperbolic rotation that takes x to (1, 0)."""
    length = lengths(x[..., 1:])
    size = np.sqrt((x[..., 0] - length) * (x[..., 0] + length))[..., None]
    x = x / size
    step = step / size
    along = x[..., :1] * step[..., :1] - np.vecdot(x[..., 1:], step[..., 1:])[..., None]
    across = step[..., 1:] - (along + step[..., :1]) / (x[..., :1] + 1) * x[..., 1:]
    return np.asarray(lengths(across) - along[..., 0])


class Complementarity:
    """primal∘dual = μe, linearized as of_primal·Δprimal + of_dual·Δdual = `wanted`. This class is for cones that are
    half-lines, and `complementarity` picks the one that fits.

    `ratio` is a dual over a primal at which neither is the smaller, for each block.
    """

    def __init__(self, primal: Array, dual: Array, ratio: Array) -> None:
        self.primal = primal
        self.dual = dual
        self.ratio = ratio[:, None]
        self.degree = primal.size
        self.of_primal, self.of_dual = self.matrix(dual), self.matrix(primal)
        self.products = self.product(primal, dual)

    def matrix(self, x: Array) -> Array:
        """Of y ↦ x∘y."""
        return x[..., None] * np.eye(x.shape[1])

    def product(self, x: Array, y: Array) -> Array:
        return x * y

    def divided(self, y: Array) -> Array:
        """The x with (dual + ratio·primal)∘x = y."""
        return y / (self.dual + self.ratio * self.primal)

    def wanted(self, aim: Array | float) -> Array:
        return aim - self.products

    def fall(self, primal: Array, dual: Array) -> float:
        return -float(min((primal / self.primal).min(), (dual / self.dual).min()))

    def completed(self, primal: Array, dual: Array, wanted: Array) -> tuple[Array, Array]:
        """The steps made exactly complementary. The smaller of a slack and its multiplier can lie far below the
        rounding of the linear solve, and then follows from the other."""
        change = self.divided(wanted - times(self.of_primal, primal) - times(self.of_dual, dual))
        return primal + change, dual + self.ratio * change


class _Cones(Complementarity):
    """Unscaled, as Alizadeh, Haeberly and Overton have it. Newton's method then converges quadratically in the
    eigenvectors too, where a scaled direction fixes them only to the square root of the gap."""

    def __init__(self, primal: Array, dual: Array, ratio: Array, vector: int, size: int) -> None:
        self.vector, self.size = vector, size
        super().__init__(primal, dual, ratio)
        self.degree = len(primal) * (bool(vector) + size)
        self.e = np.concatenate([np.eye(1, vector)[0], packed_identity(size)])
        self.floor = RESOLVED * times(np.abs(self.of_dual), np.abs(dual))

    def matrix(self, x: Array) -> Array:
        (count, width), r = x.shape, self.vector
        found = np.zeros((count, width, width))
        if r:
            found[:, :r, :r] = x[:, :1, None] * np.eye(r)
            found[:, 0, :r] = found[:, :r, 0] = x[:, :r]
        basis = unpack(np.eye(width - r), self.size)
        found[:, r:, r:] = pack(sym(unpack(x[:, None, r:], self.size) @ basis))
        return found

    def product(self, x: Array, y: Array) -> Array:
        return times(self.matrix(x), y)

    def divided(self, y: Array) -> Array:
        return np.linalg.solve(self.of_primal + self.ratio[..., None] * self.of_dual, y[..., None])[..., 0]

    def wanted(self, aim: Array | float) -> Array:
        return np.asarray(np.maximum(aim, self.floor) * self.e - self.products)

    def fall(self, primal: Array, dual: Array) -> float:
        r = self.vector
        both = np.stack([self.primal, self.dual])
        steps = np.stack([primal, dual])
        found = falls(both[..., r:], steps[..., r:], self.size).max()
        return float(np.max([found, _lorentz_falls(both[..., :r], steps[..., :r]).max()]) if r else found)


def complementarity(primal: Array, dual: Array, ratio: Array, vector: int, size: int) -> Complementarity:
    return Complementarity(primal, dual, ratio) if max(vector, size) <= 1 else _Cones(primal, dual, ratio, vector, size)
