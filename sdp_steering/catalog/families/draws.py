"""A seeded random stream, the random matrices that problems are made of, and the ways to combine families.

Stored runs pin every draw. So the order in which a family takes numbers from the stream is part of its definition,
and so is the order of its arithmetic.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from ...model import Problem, Table, zero_order_hold
from ...numerics import Array, sym
from ..plants import springs

Option = TypeVar("Option")


class Draw(np.random.Generator):
    """The random stream of one instance, and the sizes that the caller has `fixed`, if any."""

    def __init__(self, family: str, seed: int, index: int, **fixed: Any) -> None:
        super().__init__(np.random.PCG64([zlib.crc32(family.encode()), seed, index]))
        self.with_means = index % 2 == 1
        self.fixed = fixed

    def keep_small(self, fewest_states: int, longest_horizon: int = 14) -> None:
        """Fixes n at up to 4 and N at 8 or more, unless the caller has fixed them."""
        self.fixed = {"n": self.whole(fewest_states, 5), "N": self.whole(8, longest_horizon + 1)} | self.fixed

    def sizes(self, horizon: tuple[int, int] = (12, 30)) -> tuple[int, int, int]:
        n = self.fixed.get("n", self.whole(2, 7))
        m = self.fixed.get("m", self.whole(1, n + 1))
        return n, m, self.fixed.get("N", self.whole(horizon[0], horizon[1] + 1))

    def whole(self, low: int, high: int | None = None) -> int:
        """From range(low) or range(low, high)."""
        return int(self.integers(low, high))

    def flip(self, chance: float = 0.5) -> bool:
        return self.random() < chance

    def pick(self, *options: Option) -> Option:
        return options[self.whole(len(options))]

    def some(self, chance: float, *options: Option) -> Iterator[Option]:
        """Each option at this chance. A coin is flipped only once the option before it has been used."""
        return (option for option in options if self.flip(chance))

    def randn(self, *shape: int) -> Array:
        return self.standard_normal(shape)

    def decades(self, low: float, high: float) -> float:
        return float(10 ** self.uniform(low, high))

    def dynamics(self, n: int, radius: float = 1.0) -> Array:
        A = self.randn(n, n)
        return A * radius / float(np.abs(np.linalg.eigvals(A)).max())

    def covariance(self, n: int, condition: float = 10.0) -> Array:
        axes = np.linalg.qr(self.randn(n, n))[0]
        return sym(axes * condition ** np.linspace(-0.5, 0.5, n) @ axes.T) * self.decades(-0.5, 0.5)

    def semidefinite(self, n: int, steps: int | None = None) -> Array:
        """Of random rank; one for each step, half of the time, if `steps` is given."""
        stack = (steps,) if steps and self.flip() else ()
        factor = self.randn(*stack, n, self.whole(1, n + 1))
        return factor @ factor.mT / n

    def problem(self, A: Array, B: Array, N: int, epsilon: float | None = None, **fields: Any) -> Problem:
        """With random ends, and a random ε unless one is given or fixed."""
        n = A.shape[-1]
        drawn = self.decades(-1.5, 0.5)
        ends: Table = {"Sigma0": self.covariance(n), "SigmaN": self.covariance(n)}
        if self.with_means:
            ends |= {"mu0": 2 * self.randn(n), "muN": 2 * self.randn(n)}
        epsilon = self.fixed.get("epsilon", drawn if epsilon is None else epsilon)
        return Problem(A, B, N, epsilon=epsilon, **ends | fields)


def mechanism(draw: Draw) -> tuple[Array, Array, int]:
    """A sampled chain of masses, free or on springs, with an odd state as a lag in front of the first force."""
    n, m, N = draw.sizes((10, 50))
    masses, lagged = divmod(n, 2)
    A = np.zeros((n, n))
    B = np.zeros((n, m))
    free = m >= masses and draw.flip()
    q = np.arange(masses)
    rate = masses + np.arange(masses)
    A[q, rate] = 1
    A[np.ix_(rate, q)] = springs(masses) * (not free)
    A[rate, rate] = -0.1 * draw.random() * (not free)
    B[rate if masses else 0, :] = np.eye(masses, m) if masses else 1
    B[:, masses:] += 0.3 * draw.randn(n, m)[:, masses:]
    if lagged and masses:
        A[masses, -1] = 1
        A[-1, -1] = -2
        B[masses, 0] = 0
        B[-1, 0] = 2
    # A chain that is pushed at one end needs time for its far end to follow.
    return *zero_order_hold(A, B, draw.choice([0.1, 0.2, 0.5] if m >= masses else [0.5, 1.0])), N


Family = Callable[[Draw], Problem]
Families = dict[str, Family]
# Gives a problem one more key, or changes one.
Feature = Callable[[Problem, Draw], Problem]


def _with_each(features: Iterable[Feature], problem: Problem, draw: Draw) -> Problem:
    for feature in features:
        problem = feature(problem, draw)
    return problem


def extended(family: Family, *features: Feature) -> Family:
    """The family whose draws are those of `family`, with each feature added in turn."""
    return lambda draw: _with_each(features, family(draw), draw)


def sometimes(chance: float, *features: Feature) -> Feature:
    """Adds each of the features at this chance."""
    return lambda problem, draw: _with_each(draw.some(chance, *features), problem, draw)


def either(chance: float, first: Family, second: Family) -> Family:
    """The first family at this chance, and otherwise the second."""
    return lambda draw: (first if draw.flip(chance) else second)(draw)
