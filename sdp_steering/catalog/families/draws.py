"""A seeded random stream, and the random matrices and problems that the families are made of."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...model.problem import Problem
from ...numerics.arrays import Array
from ...numerics.linalg import sym


@dataclass
class Draw:
    """A random stream, and the sizes that the caller has fixed, if any."""

    rng: np.random.Generator
    with_means: bool
    fixed: dict[str, Any]

    def sizes(self, horizon: tuple[int, int] = (12, 30)) -> tuple[int, int, int]:
        n = int(self.fixed.get("n", self.rng.integers(2, 7)))
        m = int(self.fixed.get("m", self.rng.integers(1, n + 1)))
        return n, m, int(self.fixed.get("N", self.rng.integers(horizon[0], horizon[1] + 1)))

    def normal(self, *shape: int) -> Array:
        return self.rng.standard_normal(shape)

    def decades(self, low: float, high: float) -> float:
        return float(10 ** self.rng.uniform(low, high))

    def dynamics(self, n: int, radius: float = 1.0) -> Array:
        A = self.normal(n, n)
        return cast(Array, A * radius / np.abs(np.linalg.eigvals(A)).max())

    def covariance(self, n: int, condition: float = 10.0) -> Array:
        axes = np.linalg.qr(self.normal(n, n))[0]
        return sym(axes * condition ** np.linspace(-0.5, 0.5, n) @ axes.T) * self.decades(-0.5, 0.5)

    def semidefinite(self, n: int, steps: int | None = None) -> Array:
        """Of random rank; one for each step, half of the time, if `steps` is given."""
        stack = (steps,) if steps and self.rng.random() < 0.5 else ()
        factor = self.normal(*stack, n, int(self.rng.integers(1, n + 1)))
        return factor @ factor.mT / n

    def problem(self, A: Array, B: Array, N: int, epsilon: float | None = None, **fields: Any) -> Problem:
        n = A.shape[-1]
        drawn = self.decades(-1.5, 0.5)
        values: dict[str, Any] = {"Sigma0": self.covariance(n), "SigmaN": self.covariance(n)}
        if self.with_means:
            values |= {"mu0": 2 * self.normal(n), "muN": 2 * self.normal(n)}
        values["epsilon"] = self.fixed.get("epsilon", drawn if epsilon is None else epsilon)
        return Problem(A, B, N, **(values | fields))
