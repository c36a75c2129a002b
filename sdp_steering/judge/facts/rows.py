"""The moments of the rows that a constraint is on, with their own size and their rounding."""

from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ...model import DEFAULT
from ...numerics import EPS, ROUNDING, Array, Indices, Reals, covariances, lengths, reciprocal, times
from .effects import effects_of
from .loop import Loop, loop_of
from .moments import Moments
from .plant import plant_of, size_of_terms, spectrum

# Below this share of the largest input, in cost, a quantity is idle: it is what an iterative method leaves of zero.
IDLE = DEFAULT.landing / 100
# Rows that change from step to step are followed at this many steps only, so that the work is linear in the horizon.
_PROBES = 16


class Rows(NamedTuple):
    """E·z at each of `steps`. But for E and `root`, each array has an entry for each step and row."""

    on_input: bool
    steps: Indices
    E: Array
    mean: Array
    root: Array
    size: Array  # its largest σ so far, and the distance that its mean has travelled
    resolution: Array  # what the rounding of the data leaves unknown of its mean and its σ
    error: Array  # a bound on the judge's own rounding of them
    scale: Array  # what its distance from a bound is relative to in a certificate: rounding and idleness never count
    sigma_terms: Array  # the size of what is summed into its σ

    def mean_along(self, path: tuple[Reals, Reals]) -> Reals:
        """On another path of states and inputs."""
        return times(self.E, path[self.on_input][self.steps])


def input_levels(moments: Moments) -> tuple[float, float]:
    """In units of cost: the largest input, and the largest term of a regulator's answer to the states and the aims."""
    problem, effects = moments.problem, effects_of(moments.problem)
    aims = np.abs(problem.reference) + np.abs(problem.muN) @ np.abs(moments.target.E)
    asked = times(effects.answers, (np.abs(moments.path.mu) + moments.spread.sigma)[:-1] + aims)
    return effects.largest(np.abs(moments.path.u) + moments.spread.input_sigma), effects.largest(asked)


class Course:
    """What all constraints share of a policy's moments."""

    def __init__(self, moments: Moments) -> None:
        self.problem = problem = moments.problem
        self.policy = moments.policy
        self.spread = spread = moments.spread
        self.path = path = moments.path
        effects = effects_of(problem)
        states = np.abs(path.mu) + spread.sigma
        inputs = np.abs(path.u) + spread.input_sigma
        # Each input's offset is stored with a rounding, and the state's rounding calls for an input.
        self.stored = size_of_terms(self.policy.K, path.mu[:-1])
        self.answered = times(effects.answers, states[:-1]).max(axis=0)

        # Inputs that are all below the rounding of what the cost asks for give no scale, so that is taken.
        largest, asked = input_levels(moments)
        largest = asked if largest <= ROUNDING * asked else largest

        states[1:] += size_of_terms(problem.B, inputs) + np.abs(problem.drift)
        peak = np.broadcast_to(inputs.max(axis=0), inputs.shape)
        # For the state and for the input: the means and the roots. Then, for each entry, the size of the terms behind
        # it, what the largest input could do to it, and its σ.
        self.of = (
            (path.mu, spread.X, np.array([np.maximum.accumulate(states), largest * effects.reach, spread.sigma])),
            (path.u, spread.U, np.array([peak, largest * reciprocal(effects.weights), spread.input_sigma])),
        )

    def rows(self, on_input: bool, steps: Indices, E: Array) -> Rows:
        """E is (steps, rows, n or m)."""
        means, roots, sizes = self.of[on_input]
        root = self.spread.covariances.root_of(on_input, steps, E)
        mean = times(E, means[steps])
        sigma = lengths(root)
        size = _size(on_input, steps, E, means, roots, mean, sigma)

        terms, leak, sigma_terms = size_of_terms(E, sizes[:, steps])
        # The level below which the optimum cannot be told from zero.
        idle = np.where(size <= IDLE * leak, IDLE * leak, 0.0)
        # Rounding that would show in a row's own motion is allowed a few ulps only.
        resolution = np.where(size > ROUNDING * terms, np.maximum(DEFAULT.policy * size, 4 * EPS * terms), np.inf)
        resolution = np.minimum(resolution, ROUNDING * terms) + ROUNDING / IDLE * idle
        # A covariance is rounded as such, which counts for more in a narrow direction.
        resolution += np.minimum(4 * EPS * sigma_terms**2 * reciprocal(sigma), DEFAULT.policy * sigma)
        if on_input:  # so is each offset. Past the policy's tolerance, that is the fault of the gains.
            resolution += np.minimum(ROUNDING * size_of_terms(E, self.stored[steps]), DEFAULT.policy * size)
            idle = np.maximum(idle, ROUNDING * np.abs(E) @ self.answered)

        error = np.zeros(sigma.shape)
        if not (self.spread.exact and self.path.is_exact):
            loop, carried, terms, condition = self._rounding
            rows = E @ (loop.K[steps] if on_input else loop.state)
            squares = np.abs(rows @ carried[steps] * rows).sum(axis=2) + size_of_terms(rows, terms[steps]) ** 2
            error = EPS * (np.sqrt(squares) + condition * sigma)
        scale = np.maximum(size, (resolution + idle) / DEFAULT.policy)
        return Rows(on_input, steps, E, mean, root, size, resolution, error, scale, sigma_terms)

    @cached_property
    def _rounding(self) -> tuple[Loop, Array, Array, float]:
        """The covariance of the steps' roundings along the closed loop, and the condition of the data's factors."""
        problem, policy = self.problem, self.policy
        loop = loop_of(problem, policy.K, policy.filter_gains)
        terms = self.spread.terms.copy()
        terms[:, : problem.n] += self.path.terms
        added = np.square(terms)[..., None] * np.eye(terms.shape[1])
        given = problem.Sigma0[None], plant_of(problem).W, problem.measurement_noise, policy.V
        condition = max([1.0, *(reciprocal(spectrum(X)).max() for X in given if X is not None and X.any())])
        return loop, covariances(loop.carried, added[0], added[1:]), terms, condition


def _size(on_input: bool, steps: Indices, E: Array, means: Array, roots: Array, mean: Array, sigma: Array) -> Array:
    """A state's rows up to each step, since what happens later is no excuse. An input's throughout, and from zero."""
    if E.strides[0] and len(E) > 1:
        probes = np.linspace(0, len(means) - 1, _PROBES).astype(int)
        seen = (probes[:, None] <= steps)[..., None] | on_input
        along = np.where(seen, times(E, means[probes, None]), mean)
        widest = np.max([lengths(E @ roots[k]) * now for k, now in zip(probes, seen, strict=True)], axis=0)
        high = np.maximum(along.max(axis=0), mean)
        low = np.minimum(along.min(axis=0), mean)
    else:
        along = means @ E[0].T
        upto = np.full_like(steps, -1) if on_input else steps
        high = np.maximum.accumulate(along)[upto]
        low = np.minimum.accumulate(along)[upto]
        widest = np.maximum.accumulate(lengths(E[0] @ roots))[upto]
    travel = np.maximum(high, 0) - np.minimum(low, 0) if on_input else high - low
    return cast(Array, np.maximum(widest, sigma) + travel)
