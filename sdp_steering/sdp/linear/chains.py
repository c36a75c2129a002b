"""How the constrained outputs respond to a step in the policy. The means and the covariances each form a chain

    ξ⁺ = Aξ + Bw,        Δo = eξ + gw,        ξ₀ = 0,

whose inputs w are scaled so that the Hessian of the Lagrangian is the identity. With J the map from w to Δo, Newton's
step is w = free − J'Δy, and the blocks' own equations close the system.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics import EPS, Array, Indices, halves, recursions, sweeps, times, triangle

# Constraints that repeat one another leave their multipliers undecided. This share of each response decides them.
PROXIMAL = 4 * EPS


class Recursion(NamedTuple):
    """A and B have an entry for each step, and e and g one for each output."""

    A: Array
    B: Array
    e: Array
    g: Array


class Chain(ABC):
    """`place` has the index of each of its outputs among all, and `step` its step."""

    place: Indices
    step: Indices

    @abstractmethod
    def recursion(self) -> Recursion: ...

    @cached_property
    def jacobian(self) -> Array:
        A, B, e, g = self.recursion()
        on_inputs = responses(np.dstack([A, B]), np.hstack([e, g]), self.step)[..., A.shape[1] :]
        return on_inputs.transpose(1, 0, 2).reshape(len(self.step), -1)

    @cached_property
    def gram(self) -> Array:
        return self.jacobian @ self.jacobian.T


class System(NamedTuple):
    """Each of `equations` has its blocks' places among the outputs, their on_outputs and their on_multipliers.
    `scale` is the size of each multiplier, in common units, and `step` its step."""

    chains: list[Chain]
    equations: list[tuple[Indices, Array, Array]]
    scale: Array
    step: Indices


def through(rows: Array, maps: Array) -> Array:
    """Each row times its own matrix."""
    return (rows[:, None] @ maps)[:, 0]


def responses(dynamics: Array, rows: Array, step: Indices) -> Array:
    """Of `rows`·(state, input) at `step`, to the state and the input at each k < N, as (N, rows, n + m)."""
    N, n, width = dynamics.shape
    found = np.zeros((N + 1, len(rows), width))
    found[step, np.arange(len(rows))] = rows
    for k in reversed(range(step.max())):
        found[k] += found[k + 1, :, :n].dot(dynamics[k])
    return found[:N]


class Loop:
    """x⁺ = Ax + Bu from x₀ = 0, under u = Kx + Cw. `feedback` gives (x, u) from (x, w), for k = 0..N."""

    def __init__(self, A: Array, B: Array, K: Array, C: Array) -> None:
        self.n = K.shape[2]
        self.closed = A + B @ K
        self.pushes = B @ C
        self.feedback = sweeps.feedback(np.eye(self.n), K, C)

    def path(self, w: Array) -> Array:
        """(x, w) at each step."""
        both = np.zeros(self.feedback.shape[:2])
        n = self.n
        both[:, :n] = recursions.forward(self.closed, np.zeros(n), times(self.pushes, w))
        both[:-1, n:] = w
        return both

    def change(self, w: Array) -> Array:
        """(x, u) at each step."""
        return times(self.feedback, self.path(w))

    def gradient(self, linear: Array) -> Array:
        """In w, of a linear cost on the `path`."""
        return linear[:-1, self.n :] + times(self.pushes.mT, recursions.costates(self.closed, linear[:, : self.n]))


class MeanChain(Chain):
    """ξ is the change of the mean along the `loop`. It is given rows on (x, u), and keeps them as [e g]."""

    def __init__(self, place: Indices, step: Indices, loop: Loop, rows: Array) -> None:
        self.place = place
        self.step = step
        self.loop = loop
        self.rows = through(rows, loop.feedback[step])

    def recursion(self) -> Recursion:
        n = self.loop.n
        return Recursion(self.loop.closed, self.loop.pushes, self.rows[:, :n], self.rows[:, n:])


class Pairing(NamedTuple):
    """Packed covariances of rows: entry j is 2·factor·Cov(row `first`, row `second`). Row i is at `step`[i]."""

    step: Indices
    first: Indices
    second: Indices
    factor: Array


class SpreadChain(Chain):
    """ξ is the packed change of Σ in the frame. The inputs are [Δgain, ΔV] times `lengths`, and times the root of Z
    whose inverse is `white`."""

    def __init__(self, place: Indices, pairing: Pairing, dynamics: Array, rows: Array, white: Array) -> None:
        self.place = place
        self.step = pairing.step[pairing.first]
        self.pairing = pairing
        self.dynamics = dynamics
        self.rows = rows
        self.white = white
        self.n = dynamics.shape[-2]
        self.lengths = np.where(np.arange(dynamics.shape[-1]) < self.n, np.sqrt(2), 1.0)

    def _features(self, on_noise: Array, both: Array, first: Indices, second: Indices, factor: Array) -> Array:
        """How the inputs move the covariances of rows, which lie along the first axis."""
        on_noise = on_noise[..., None]
        both = (both * self.lengths)[..., None, :]
        shape = len(first), math.prod(on_noise.shape[1:]) * both.shape[-1]
        if len(first) == len(both):
            return np.multiply(on_noise, both, order="C").reshape(shape)  # in any other order, reshape copies
        found = on_noise[first] * both[second]
        found += on_noise[second] * both[first]
        return found.reshape(shape) * factor[:, None]

    @cached_property
    def jacobian(self) -> Array:
        both = responses(self.dynamics, self.rows, self.pairing.step)
        on_noise = both[..., self.n :] @ self.white.mT
        return self._features(on_noise.transpose(1, 0, 2), both.transpose(1, 0, 2), *self.pairing[1:])

    def _moved(self, first: Array, second: Array, factor: Array) -> Array:
        """How ξ moves the covariances of pairs of rows."""
        i, j = triangle(self.n)
        return (first[..., i] * second[..., j] + first[..., j] * second[..., i]) * (
            2 * halves(self.n) * factor[:, None]
        )

    def recursion(self) -> Recursion:
        """The next ξ is itself a set of outputs: the covariances of the rows of the dynamics."""
        D = self.dynamics
        n = self.n
        step, first, second, factor = self.pairing
        i, j = triangle(n)
        terms = D.reshape(len(D), -1, *D.shape[-2:])
        A = self._moved(terms[..., i, :], terms[..., j, :], halves(n))
        both = terms.transpose(2, 1, 0, 3)
        on_noise: Array = (terms[..., n:] @ self.white.mT[:, None]).transpose(2, 1, 0, 3)
        B = self._features(on_noise, both, i, j, halves(n)).reshape(len(i), *both.shape[1:3], -1)
        e = self._moved(self.rows[first], self.rows[second], factor)
        on_noise = times(self.white[np.minimum(step, len(D) - 1)], self.rows[:, n:])
        g = self._features(on_noise, self.rows, first, second, factor)
        return Recursion(A.sum(axis=1), B.sum(axis=1).transpose(1, 0, 2), e, g)
