"""How differently two policies act on the same history, relative to what the optimal one does there.

The excess cost of a policy is Σ ½E‖u − u*‖²_H and a term for its noise. Each input at each step is held to its own
share of that, so that neither units, nor a cost that no input can change, nor a larger problem beside it can hide it.
"""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from ...model.policy import Policy
from ...model.problem import Problem
from ...numerics.arrays import TINY, Array
from ...numerics.linalg import norms, times
from ...numerics.wide import lower
from ..facts.divergences import spread_divergence
from ..facts.landing import Moments
from ..facts.loop import filter_of, two_estimates
from ..facts.plant import spreads
from .sizes import Law, Sizes, nearby


class Distance(NamedTuple):
    """Relative differences, one for each step. With measurements, `gain` covers the filter's gains too."""

    gain: Array
    feedforward: Array
    noise: Array

    @property
    def worst(self) -> float:
        value = float(np.max(self))
        return np.inf if np.isnan(value) else value


@dataclass(frozen=True)
class Contrast:
    """On one history: a root of the covariance of u − u* and its mean, and the same two of u*, less their noises."""

    change: Array
    shift: Array
    feedback: Array
    mean: Array


def contrast(problem: Problem, driver: Policy, moments: Moments, policy: Policy, best: Policy | Law) -> Contrast:
    """On the history of `driver`, which is one of the two and has these `moments`."""
    other, mu, T = best if driver is policy else policy, moments.path.mu[:-1], moments.spread.T[:-1]
    # A gain on states that never occur may be huge, so the products are taken in the arithmetic that `best` is in.
    gains = policy.K - best.K
    shift = lower(times(gains, mu)) + (policy.v - best.v)
    mean = moments.path.u - shift if driver is policy else moments.path.u
    apart: Array | float = 0.0
    if problem.measurement_matrix is not None and not np.array_equal(
        filter_of(problem, policy.filter_gains), filter_of(problem, best.filter_gains)
    ):
        roots = two_estimates(problem, driver.K, driver.filter_gains, moments.noise_root, other.filter_gains)
        T, apart = roots[:, : problem.n], lower(other.K @ roots[:, problem.n :])
    if driver is policy:
        return Contrast(lower(gains @ T) - apart, shift, lower(best.K @ T) + apart, mean)
    return Contrast(lower(gains @ T) + apart, shift, lower(best.K @ T), mean)


def by_input(found: Contrast, noise: Array, sizes: Sizes) -> Array:
    """The relative differences in gain, feedforward and noise, shape (3, N, m). `noise` is the change of V."""
    gain = _relative(sizes.priced(found.change), found.feedback, sizes.least_feedback, sizes.weighing)
    mean = _relative(found.shift[..., None], found.mean[..., None], sizes.least_mean, sizes.weighing)
    return np.array([gain, mean, spreads(sizes.noise @ noise @ sizes.noise.mT)])


def _relative(change: Array, best: Array, least: Array, weighing: Array) -> Array:
    """Input by input. A combination of inputs that is much dearer than each could hide in that, so the whole cost
    counts too, and is laid on the input that differs most."""
    each = spreads(change) / np.maximum(nearby(spreads(best)), least)
    if each.shape[1] > 1:
        floor = np.linalg.norm(times(np.abs(weighing), least), axis=1)
        whole = norms(weighing @ change) / np.maximum(nearby(norms(weighing @ best)), floor + TINY)
        worst = np.arange(len(each)), np.argmax(each, axis=1)
        each[worst] = np.maximum(each[worst], whole)
    return cast(Array, each)


def by_step(differences: Array) -> Distance:
    return Distance(*np.where(np.isnan(differences), np.inf, differences).max(axis=2))


def gap_terms(problem: Problem, found: Contrast, noise_root: Array, H_root: Array) -> Array:
    """The gain, feedforward and noise terms of the excess cost at each step, shape (3, N), on the policy's history."""
    noise, epsilon = H_root @ noise_root, problem.epsilon
    spread = epsilon * spread_divergence(noise / np.sqrt(epsilon)) if epsilon else norms(noise) ** 2 / 2
    shift = np.square(times(H_root, found.shift)).sum(axis=1) / 2
    return cast(Array, np.array([norms(H_root @ found.change) ** 2 / 2, shift, spread]))
