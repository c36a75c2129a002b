"""A problem's own fields, in either arithmetic. The solvers read them through other code, which may be wrong."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model import Problem
from ...numerics import (
    EPS,
    FLOAT_BITS,
    Array,
    Reals,
    correlation,
    distinct,
    eigenvalues,
    lift,
    lower,
    reciprocal,
    root,
    significant_product,
    times,
)

# A wrong policy may overflow anywhere. The infinities and NaNs are findings, and fail the test that they reach.
quietly = np.errstate(all="ignore")


class Plant(NamedTuple):
    """x⁺ = Ax + Bu + drift + N(0, W) + Σ δ_i G_i (x, u), at the cost ½(x−r)'Q(x−r) + (x−r)'Su + ½u'Ru.

    G is (N, terms, n, n + m), or None without multiplicative noise. QN is a weight on the last state that comes on top
    of the target's: the multipliers of constraints put it there.
    """

    A: Reals
    B: Reals
    Q: Reals
    R: Reals
    S: Reals
    W: Reals
    Sigma0: Reals
    mu0: Reals
    drift: Reals
    reference: Reals
    mean_Q: Reals
    mean_R: Reals
    G: Reals | None = None
    QN: Reals | float = 0.0

    @property
    def of_means(self) -> "Plant":
        """With the weights that the means pay, and none of the noise."""
        return self._replace(Q=self.mean_Q, R=self.mean_R, G=None)

    def cost(self, off: Reals, u: Reals) -> float:
        """Of the stages along one path, whose states are `off` the reference."""
        squares = (times(self.R, u) * u).sum() + (times(self.Q, off) * off).sum()
        return float(squares / 2 + (times(self.S, u) * off).sum())

    def second_moment(self, states: Reals, inputs: Reals, cross: Reals) -> float:
        """Twice what the stages pay for these covariances. `cross` is Cov(u, x)."""
        return float((self.R * inputs).sum() + (self.Q * states).sum() + 2 * (self.S.mT * cross).sum())


def _plant(p: Problem, bits: int) -> Plant:
    W: Reals = p.W
    if p.noise_matrix is not None:  # p.W is then the model's product, and has been rounded
        D = lift(distinct(p.noise_matrix), bits)
        W = np.broadcast_to(D @ D.mT, W.shape, subok=True)
    mean_Q = p.Q if p.mean_Q is None else p.mean_Q
    mean_R = p.R if p.mean_R is None else p.mean_R
    given = p.A, p.B, p.Q, p.R, p.cross_weight, W, p.Sigma0, p.mu0, p.drift, p.reference, mean_Q, mean_R, p.noise_gains
    return Plant(*(lift(X, bits) for X in given if X is not None))  # only the last can be None


_cached_plant = lru_cache(maxsize=2)(_plant)


def plant_of(problem: Problem, bits: int = FLOAT_BITS) -> Plant:
    """Call under `precision(bits)`. Only a plant in float64 is kept, since the others can be large."""
    return (_cached_plant if bits == FLOAT_BITS else _plant)(problem, bits)


def work(problem: Problem) -> int:
    """The order of the multiplications in one pass over the horizon."""
    return problem.N * (problem.n + problem.m) ** 3


def has_means(problem: Problem) -> bool:
    return any(X.any() for X in (problem.mu0, problem.muN, problem.drift, problem.reference))


def is_coupled(problem: Problem) -> bool:
    """Whether the means and the covariances are one problem, in which either can pay for the other."""
    return bool(problem.constraints or problem.fuel_weight) or problem.noise_gains is not None


def spectrum(X: Array) -> Array:
    """The eigenvalues of a stack of matrices X ⪰ 0, free of units. Those within the rounding of its entries are 0."""
    values = eigenvalues(correlation(distinct(X))[0])
    return np.where(values <= 4 * EPS * X.shape[-1], 0.0, values)


def is_singular(X: Array) -> bool:
    return not spectrum(X).all()


@lru_cache(maxsize=2)
def has_free_input(problem: Problem) -> bool:
    return is_singular(problem.R)


def size_of_terms(X: Array, x: Array) -> Array:
    """|X_k|·|x_k| for each k: what the rounding of X_k x_k is relative to."""
    return times(np.abs(X), np.abs(x))


def diagonal(X: Array) -> Array:
    return np.abs(X.diagonal(0, -2, -1))


@lru_cache(maxsize=2)
def sources_of(problem: Problem) -> tuple[Array, list[Array]]:
    """A root of the start's covariance, and a list that holds one of the process noise's, if there is such noise."""
    start = root(problem.Sigma0)
    W = plant_of(problem).W
    if not W.any():
        return start, []
    return start, [root(W) if problem.noise_matrix is None else problem.noise_matrix]


def late_sum(A: Array, m: int, rows: Array, term: Callable[[int, Array], Array]) -> Array:
    """For each of `rows`·x_N, the sum of `term`(k, rows·Φ(N,k+1)) over the last n/m steps, or as many as it takes."""
    first = len(A) - math.ceil(A.shape[1] / m)
    total = np.zeros(len(rows))
    for k in reversed(range(len(A))):
        # A row that no input moves must not prolong the others' sums, which an unstable mode would inflate.
        counts = (k >= first) | (total == 0)
        total[counts] += term(k, rows[counts])
        if k <= first and total.all():
            break
        rows = rows @ A[k]
    return total


def late_reach(plant: Plant, rows: Array) -> Array:
    """How far a unit of cost in the last steps moves each of `rows`·x_N, squared."""
    A, B, Q, R = map(lower, (plant.A, plant.B, plant.Q, plant.R))

    def reach(k: int, rows: Array) -> Array:
        costs = diagonal(R[k]) + diagonal(B[k].T @ Q[k] @ B[k])
        if not costs.all():  # an input that is free is taken to be as dear, for its effect, as the dearest
            effect = np.square(B[k] * reciprocal(np.abs(B[k]).max(axis=1, keepdims=True))).sum(axis=0)
            costs = np.where(costs > 0, costs, effect * ((costs * reciprocal(effect)).max() or 1.0))
        return significant_product(rows, B[k]) ** 2 @ reciprocal(costs)

    return late_sum(A, B.shape[2], rows, reach)
