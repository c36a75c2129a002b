"""Linear functions of the states and inputs at chosen steps: their moments, and how weights on them move those.

A constraint's multiplier is such a weight, so the dual's gradient and Hessian both come from here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, cast

import numpy as np

from ..arithmetic import FLOAT_BITS, TINY, Array, Floats, Indices, cholesky, inv, narrow, precision, root, widen
from ..printed.riccati import Riccati, riccati_sweep
from .system import System


class Probes(NamedTuple):
    """Row i is on_state[i]·x_k + on_input[i]·u_k at k = step[i], which may be N."""

    step: Indices
    on_state: Floats
    on_input: Floats

    @classmethod
    def of(cls, groups: list[tuple[int, bool, Floats]], n: int, m: int) -> "Probes":
        """From (step, whether on the input, rows)."""
        steps = np.array([step for step, _, rows in groups for _ in rows], dtype=int)
        both, row = np.zeros((len(steps), n + m)), 0
        for _, on_input, rows in groups:
            both[row : row + len(rows), slice(n, None) if on_input else slice(n)] = rows
            row += len(rows)
        return cls(steps, both[:, :n], both[:, n:])

    def through(self, K: Floats, C: Floats) -> "Probes":
        """The same functions, once u = Kx + Cũ."""
        k, inputs = np.minimum(self.step, len(K) - 1), self.on_input[:, None]
        return Probes(self.step, self.on_state + (inputs @ K[k])[:, 0], (inputs @ C[k])[:, 0])

    def responses(self, closed: Floats, pushes: Floats) -> tuple[Floats, Floats]:
        """Each row's dependence on x_k, (N+1, rows, n), and on the input at k, (N, rows, m), for x⁺ = closed·x +
        pushes·u.
        """
        N, rows = len(closed), np.arange(len(self.step))
        Psi = np.zeros((N + 1, *self.on_state.shape))
        Psi[self.step, rows] = self.on_state
        for k in reversed(range(N)):
            Psi[k] += Psi[k + 1].dot(closed[k])
        b, early = Psi[1:] @ pushes, self.step < N
        b[self.step[early], rows[early]] += self.on_input[early]
        return Psi, b

    def values(self, mu: Floats, u: Floats) -> Floats:
        return cast(
            Floats,
            np.sum(self.on_state * mu[self.step], axis=1) + np.sum(self.on_input * u[self.step % len(u)], axis=1),
        )


@cache
def basis(size: int) -> Floats:
    """An orthonormal basis of the symmetric matrices, in the order of the upper triangle."""
    i, j = np.triu_indices(size)
    found, index = np.zeros((len(i), size, size)), np.arange(len(i))
    found[index, i, j] = found[index, j, i] = np.where(i == j, 1.0, np.sqrt(0.5))
    return found


def packed(X: Floats) -> Floats:
    return np.tensordot(basis(len(X)), X, 2)


def paired(Z: Floats, T: Floats) -> Floats:
    """The matrix of X ↦ ZXT + TXZ in that basis."""
    axes = basis(len(Z))
    return 2 * np.tensordot(axes, Z @ axes @ T, ((1, 2), (1, 2)))


class Pairs(NamedTuple):
    """The covariances that carry a multiplier: entry p is 2·factor·Cov(row first[p], row second[p])."""

    first: Indices
    second: Indices
    factor: Floats

    @classmethod
    def of(cls, sizes: list[int]) -> "Pairs":
        """Every packed entry of each of these consecutive groups of rows."""
        starts = np.cumsum([0, *sizes])
        triangles = [np.array(np.triu_indices(size)) + start for size, start in zip(sizes, starts, strict=False)]
        first, second = np.concatenate([np.zeros((2, 0), dtype=int), *triangles], axis=1)
        return cls(first, second, np.where(first == second, 0.5, np.sqrt(0.5)))


@dataclass(frozen=True)
class Base:
    """A system in the inputs ũ, where u = Kx + Cũ. `cost` is its stage weight on (x, ũ), with x_N's last."""

    A: Floats
    B: Floats
    cost: Floats
    probes: Probes
    K: Floats
    C: Floats

    @classmethod
    def of(cls, system: System, probes: Probes) -> "Base":
        N, n, m = system.B.shape
        cost = np.zeros((N + 1, n + m, n + m))
        cost[:N, n:, n:] = np.eye(m) if system.R is None else system.R
        cost[:N, :n, :n] = 0 if system.Q is None else system.Q
        cost[:N, :n, n:] = 0 if system.S is None else system.S
        cost[:N, n:, :n] = cost[:N, :n, n:].mT
        cost[N, :n, :n] = 0 if system.fixed is None else system.fixed
        return cls(system.A, system.B, cost, probes, np.zeros((N, m, n)), np.tile(np.eye(m), (N, 1, 1)))


def _swept(base: Base, pairs: Pairs, y: Floats, cast: Callable[[Floats], Array]) -> Riccati:
    n, rows, half = base.A.shape[1], cast(np.hstack(base.probes[1:])), cast(np.zeros(base.cost.shape))
    outer = (y * pairs.factor)[:, None, None] * rows[pairs.first, :, None] * rows[pairs.second, None]
    np.add.at(half, base.probes.step[pairs.first], outer)
    cost = cast(base.cost) + half + half.mT
    stage = cost[:-1]
    return riccati_sweep(
        cast(base.A), cast(base.B), cost[-1, :n, :n], stage[:, :n, :n], stage[:, n:, n:], stage[:, :n, n:]
    )


class Priced:
    """The LQR policy once the weights y are added to `base`. Raises LinAlgError if they are inadmissible."""

    def __init__(
        self, system: System, noise: Floats, base: Base, pairs: Pairs, y: Floats, bits: int = FLOAT_BITS
    ) -> None:
        self.system, self.noise, self.base, self.pairs = system, noise, base, pairs
        with precision(bits):
            found = _swept(base, pairs, y, widen if bits > FLOAT_BITS else narrow)
            self.sweep, C = Riccati(*map(narrow, found)), narrow(inv(cholesky(found.H)).mT)
        self.K, self.C, self.pushes = base.K + base.C @ self.sweep.K, base.C @ C, base.B @ C
        self.probes = base.probes.through(self.sweep.K, C)
        self.Psi, self.b = self.probes.responses(self.sweep.closed_loop, self.pushes)

    def recentred(self) -> Base:
        """The base in which this policy has no weights at all: the square is completed."""
        n, cost = self.base.A.shape[1], np.zeros(self.base.cost.shape)
        cost[:-1, n:, n:] = np.eye(self.C.shape[1])
        return Base(self.sweep.closed_loop, self.pushes, cost, self.probes, self.K, self.C)

    def _products(self, sources: Floats) -> Floats:
        """The pairs' covariances from (steps, rows, sources), summed as squares so that a tiny one keeps its digits."""
        flat = sources.transpose(1, 0, 2).reshape(sources.shape[1], -1)
        return cast(
            Floats, 2 * self.pairs.factor * np.einsum("ij,ij->i", flat[self.pairs.first], flat[self.pairs.second])
        )

    @cached_property
    def of_noise(self) -> Floats:
        """What each unit of ε adds to the pairs."""
        return self._products(self.b)

    @cached_property
    def of_rest(self) -> Floats:
        return self._products(self.Psi[:1] @ self.system.start) + self._products(self.Psi[1:] @ self.noise)

    def covariances(self, epsilon: float) -> Floats:
        """Of the state, for k = 0..N."""
        Sigma = [self.system.start @ self.system.start.T]
        added = epsilon * self.pushes @ self.pushes.mT + self.noise @ self.noise.mT
        for closed, entering in zip(self.sweep.closed_loop, added, strict=True):
            Sigma.append(closed.dot(Sigma[-1]).dot(closed.T) + entering)
        return np.array(Sigma)

    def effects(self, epsilon: float) -> Floats:
        """What each weight does to the gains and to the noise at each step. Their Gram matrix is −∂(pairs)/∂y."""
        Sigma = self.covariances(epsilon)[:-1]
        scale = np.sqrt(np.abs(np.diagonal(Sigma, axis1=1, axis2=2)))[..., None] + TINY**0.25
        values, axes = np.linalg.eigh(Sigma / scale / scale.mT)
        a = self.Psi[:-1] @ (scale * axes * np.sqrt(2 * np.maximum(values, 0))[:, None])
        b = self.b.transpose(1, 0, 2)
        moved = np.concatenate([a.transpose(1, 0, 2), np.sqrt(epsilon) * b], axis=2)
        first, second, factor = self.pairs
        effect = (b[first] * (factor * (1 + (first == second)))[:, None, None])[..., None] * moved[second][:, :, None]
        off = first != second
        effect[off] += (b[second[off]] * factor[off, None, None])[..., None] * moved[first[off]][:, :, None]
        return cast(Floats, effect.reshape(len(first), a.shape[0] * b.shape[2] * moved.shape[2]))


def noise_roots(system: System) -> Floats:
    N, n, _ = system.B.shape
    if system.W is None:
        return np.zeros((N, n, 0))
    return (
        np.array([root(W) for W in system.W]) if system.W.strides[0] else np.broadcast_to(root(system.W[0]), (N, n, n))
    )
