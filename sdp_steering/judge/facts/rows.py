"""The moments of the rows that a constraint is on, with their own size and their rounding."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ...model.policy import Policy
from ...model.problem import Problem
from ...model.tolerances import DEFAULT
from ...numerics import recursions
from ...numerics.arrays import EPS, ROUNDING, Array, Indices
from ...numerics.linalg import correlation, distinct, reciprocal, times
from .effects import effects_of
from .landing import Moments
from .loop import Loop, loop_of
from .plant import plant_of, spreads

# Below this share of the largest input, in cost, a quantity is idle: it is what an iterative method leaves of zero.
IDLE = DEFAULT.landing / 100
# Rows that change from step to step are followed at this many steps only, so that the work is linear in the horizon.
_PROBES = 16


@dataclass(frozen=True)
class Rows:
    """E·z at each of `steps`. But for E and `root`, each array has an entry for each step and row."""

    on_input: bool
    steps: Indices
    E: Array
    mean: Array
    root: Array
    size: Array  # its largest spread so far, and the distance that its mean has travelled
    resolution: Array  # what the rounding of the data leaves unknown of its mean and its σ
    error: Array  # a bound on the judge's own rounding of them
    idle: Array  # the level below which the optimum cannot be told from zero

    @property
    def scale(self) -> Array:
        """What its distance from a bound is relative to, in a certificate. Rounding and idleness never count."""
        return cast(Array, np.maximum(self.size, (self.resolution + self.idle) / DEFAULT.policy))


class Course:
    """What all constraints share of a policy's moments."""

    def __init__(self, problem: Problem, policy: Policy, moments: Moments) -> None:
        self.problem, self.policy, self.moments = problem, policy, moments
        self.spread, self.path = moments.spread, moments.path
        self.sigmas = {False: spreads(self.spread.X), True: spreads(self.spread.U)}

    def rows(self, on_input: bool, steps: Indices, E: Array) -> Rows:
        """E is (steps, rows, n or m)."""
        means, roots = (self.path.u, self.spread.U) if on_input else (self.path.mu, self.spread.X)
        root, magnitude = self.spread.covariances.root_of(on_input, steps, E), np.abs(E)
        mean, sigma = times(E, means[steps]), spreads(root)
        size = _size(on_input, steps, E, means, roots, mean, sigma)

        terms, leak = (times(magnitude, part[steps]) for part in self._terms[on_input])
        idle = np.where(size <= IDLE * leak, IDLE * leak, 0.0)
        # Rounding that would show in a row's own motion is allowed a few ulps only.
        resolution = np.where(size > ROUNDING * terms, np.maximum(DEFAULT.policy * size, 4 * EPS * terms), np.inf)
        resolution = np.minimum(resolution, ROUNDING * terms) + ROUNDING / IDLE * idle
        # A covariance is rounded as such, which counts for more in a narrow direction.
        narrow = np.square(times(magnitude, self.sigmas[on_input][steps])) * reciprocal(sigma)
        resolution += np.minimum(4 * EPS * narrow, DEFAULT.policy * sigma)
        if on_input:  # so is each offset. Past the policy's tolerance, that is the fault of the gains.
            stored = times(magnitude, times(np.abs(self.policy.K), np.abs(self.path.mu[:-1]))[steps])
            resolution += np.minimum(ROUNDING * stored, DEFAULT.policy * size)
            state = np.abs(self.path.mu) + self.sigmas[False]
            answered = times(effects_of(self.problem).answers, state[:-1]).max(axis=0)
            idle = np.maximum(idle, ROUNDING * magnitude @ answered)  # what the state's rounding would call for
        error = self._error(on_input, steps, E, sigma)
        return Rows(on_input, steps, E, mean, root, size, resolution, error, idle)

    @cached_property
    def _terms(self) -> dict[bool, tuple[Array, Array]]:
        """For each state and input: the size of the terms behind it, and what the largest input could do to it."""
        p, effects, mu = self.problem, effects_of(self.problem), np.abs(self.path.mu)
        states, inputs = mu + self.sigmas[False], np.abs(self.path.u) + self.sigmas[True]
        states[1:] += times(np.abs(p.B), inputs) + np.abs(p.drift)
        largest = effects.largest(inputs)
        return {
            False: (np.maximum.accumulate(states), largest * effects.reach),
            True: (np.broadcast_to(inputs.max(axis=0), inputs.shape), largest * reciprocal(effects.weights)),
        }

    def _error(self, on_input: bool, steps: Indices, E: Array, sigma: Array) -> Array:
        if self.spread.exact and self.path.is_exact:
            return np.zeros(sigma.shape)
        loop, carried, terms, condition = self._rounding
        rows = E @ (loop.K[steps] if on_input else loop.state)
        squares = np.abs(rows @ carried[steps] * rows).sum(axis=2) + np.square(times(np.abs(rows), terms[steps]))
        return cast(Array, EPS * (np.sqrt(squares) + condition * sigma))

    @cached_property
    def _rounding(self) -> tuple[Loop, Array, Array, float]:
        """The covariance of the steps' roundings along the closed loop, and the condition of the data's factors."""
        problem, policy = self.problem, self.policy
        loop, terms = loop_of(problem, policy.K, policy.filter_gains), self.spread.terms.copy()
        terms[:, : problem.n] += self.path.terms
        added = np.square(terms)[..., None] * np.eye(terms.shape[1])
        given = problem.Sigma0[None], plant_of(problem).W, problem.measurement_noise, policy.V
        condition = max(_condition(X) for X in given if X is not None)
        return loop, recursions.covariances(loop.carried, added[0], added[1:]), terms, condition


def _condition(X: Array) -> float:
    """Of a stack of covariances, on their ranges and free of units."""
    values = np.linalg.eigvalsh(correlation(distinct(X))[0])
    return 1 / float(values.min(initial=1.0, where=values > 4 * EPS * X.shape[-1]))


def _size(on_input: bool, steps: Indices, E: Array, means: Array, roots: Array, mean: Array, sigma: Array) -> Array:
    """A state's rows up to each step, since what happens later is no excuse. An input's throughout, and from zero."""
    if E.strides[0] and len(E) > 1:
        probes = np.linspace(0, len(means) - 1, _PROBES).astype(int)
        seen = (probes[:, None] <= steps)[..., None] | on_input
        along = np.where(seen, times(E, means[probes, None]), mean)
        widest = np.max([spreads(E @ roots[k]) * now for k, now in zip(probes, seen, strict=True)], axis=0)
        high, low = np.maximum(along.max(axis=0), mean), np.minimum(along.min(axis=0), mean)
    else:
        along, upto = means @ E[0].T, np.full_like(steps, -1) if on_input else steps
        high, low = np.maximum.accumulate(along)[upto], np.minimum.accumulate(along)[upto]
        widest = np.maximum.accumulate(spreads(E[0] @ roots))[upto]
    travel = np.maximum(high, 0) - np.minimum(low, 0) if on_input else high - low
    return cast(Array, np.maximum(widest, sigma) + travel)
