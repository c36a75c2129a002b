"""The randomness in a sampled loop: Gaussian, of the user's own law, or given outright."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..model import InvalidProblem, numeric, whole_number
from ..numerics import Array, times

# Draws an array of this shape, whose entries are uncorrelated and have mean 0 and variance 1.
Law: TypeAlias = Callable[[np.random.Generator, tuple[int, int]], Any]

# Numbers in the result: 2 GB.
_MOST_POINTS = 250_000_000
_USUAL_COUNT = 1000


class Sources(NamedTuple):
    """For `count` paths. `noise` and `starts` are each a Law, or the values themselves, or None to use `normal`."""

    count: int  # type: ignore[assignment]
    rng: np.random.Generator
    noise: Any = None
    starts: Any = None
    normal: Law = np.random.Generator.standard_normal

    def draw(self, T: Array, law: Law | None = None) -> Array:
        """Tξ for each path, which has the covariance TT'. T is one matrix, or one for each path."""
        shape = self.count, T.shape[-1]
        xi = (law or self.normal)(self.rng, shape)
        if law:
            xi = _shaped("What the law of noise or starts drew", xi, shape)
        return times(T, xi) if T.ndim == 3 else xi @ T.T

    def start(self, mean: Array, T: Array) -> Array:
        return self.starts if isinstance(self.starts, np.ndarray) else mean + self.draw(T, self.starts)


def most_samples(problem: Any) -> int:
    return int(_MOST_POINTS // ((problem.N + 1) * (problem.n + problem.m)))


def sources_for(problem: Any, samples: Any, seed: Any, noise: Any = None, starts: Any = None) -> Sources:
    """Validated, for any class of problem. Arrays of `noise` or `starts` set the number of samples."""
    arrays: list[Any] = [X for X in (noise, starts) if np.iterable(X)]
    if samples is None:
        samples = len(arrays[0]) if arrays else _USUAL_COUNT
    count = whole_number("samples", samples, 1, most_samples(problem))
    if not isinstance(seed, np.random.Generator):
        seed = whole_number("seed", seed, 0, 2**53)
    if not (noise is None or callable(noise)):
        noise = _shaped("noise", noise, (count, problem.N, problem.n))
    if not (starts is None or callable(starts)):
        starts = _shaped("starts", starts, (count, problem.n))
    return Sources(count, np.random.default_rng(seed), noise, starts)


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    X = numeric(name, value)
    if X.shape != shape:
        raise InvalidProblem(f"{name} has shape {X.shape}; it must be {shape}, with the samples on the first axis.")
    return X
