"""A seeded random stream, and the random matrices and problems that the families are made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ...model.problem import Problem
from ...numerics.arrays import Array
from ...numerics.linalg import sym

Option = TypeVar("Option")
# Gives a problem one more key, or changes one.
Feature: TypeAlias = Callable[[Problem, "Draw"], Problem]
Families: TypeAlias = dict[str, Callable[["Draw"], Problem]]


@dataclass
class Draw:
    """A random stream, and the sizes that the caller has fixed, if any."""

    rng: np.random.Generator
    with_means: bool
    fixed: dict[str, Any]

    def sizes(self, horizon: tuple[int, int] = (12, 30)) -> tuple[int, int, int]:
        n = self.fixed.get("n", self.whole(2, 7))
        m = self.fixed.get("m", self.whole(1, n + 1))
        return n, m, self.fixed.get("N", self.whole(horizon[0], horizon[1] + 1))

    def whole(self, low: int, high: int | None = None) -> int:
        """From range(low) or range(low, high)."""
        return int(self.rng.integers(low, high))

    def flip(self, chance: float = 0.5) -> bool:
        return self.rng.random() < chance

    def pick(self, *options: Option) -> Option:
        return options[self.whole(len(options))]

    def sometimes(self, problem: Problem, chance: float, *features: Feature) -> Problem:
        """With each of the features at this chance."""
        for feature in features:
            if self.flip(chance):
                problem = feature(problem, self)
        return problem

    def normal(self, *shape: int) -> Array:
        return self.rng.standard_normal(shape)

    def decades(self, low: float, high: float) -> float:
        return float(10 ** self.rng.uniform(low, high))

    def dynamics(self, n: int, radius: float = 1.0) -> Array:
        A = self.normal(n, n)
        return A * radius / float(np.abs(np.linalg.eigvals(A)).max())

    def covariance(self, n: int, condition: float = 10.0) -> Array:
        axes = np.linalg.qr(self.normal(n, n))[0]
        return sym(axes * condition ** np.linspace(-0.5, 0.5, n) @ axes.T) * self.decades(-0.5, 0.5)

    def semidefinite(self, n: int, steps: int | None = None) -> Array:
        """Of random rank; one for each step, half of the time, if `steps` is given."""
        stack = (steps,) if steps and self.flip() else ()
        factor = self.normal(*stack, n, self.whole(1, n + 1))
        return factor @ factor.mT / n

    def problem(self, A: Array, B: Array, N: int, epsilon: float | None = None, **fields: Any) -> Problem:
        n = A.shape[-1]
        drawn = self.decades(-1.5, 0.5)
        values: dict[str, Any] = {"Sigma0": self.covariance(n), "SigmaN": self.covariance(n)}
        if self.with_means:
            values |= {"mu0": 2 * self.normal(n), "muN": 2 * self.normal(n)}
        values["epsilon"] = self.fixed.get("epsilon", drawn if epsilon is None else epsilon)
        return Problem(A, B, N, **(values | fields))
