"""How differently two policies act on the same history, relative to what the optimal one does there.

The excess cost of a policy is Σ ½E‖u − u*‖²_H and a term for its noise. Each input at each step is held to its own
share of that, so that neither units, nor a cost that no input can change, nor a larger problem beside it can hide it.
"""

from typing import NamedTuple

import numpy as np

from ...numerics import TINY, Array, Reals, lengths, lower, norms, times
from ..facts.divergences import covariance_divergence
from ..facts.loop import filter_of, loop_of
from ..facts.moments import Moments
from ..kinds.base import largest
from .sizes import Sizes, nearby


class Distance(NamedTuple):
    """Relative differences, one for each step. With measurements, `gain` covers the filter's gains too."""

    gain: Array
    feedforward: Array
    noise: Array

    @property
    def worst(self) -> float:
        return largest(*self)


class Contrast(NamedTuple):
    """On one history: a root of the covariance of the difference between two policies' inputs, and its mean. Then the
    same two of the input of the one that is taken for the optimum. All leave out the policies' own noises."""

    change: Array
    shift: Array
    feedback: Array
    mean: Array


def contrast(moments: Moments, K: Reals, v: Array, L: Array | None = None, is_optimal: bool = False) -> Contrast:
    """With the policy that has the gains K, the offsets v and the filter's gains L, on the history of the one that has
    these moments. Unless that one `is_optimal`, the other is the optimum."""
    problem = moments.problem
    own = moments.policy
    path = moments.path
    T = moments.spread.T[:-1]
    # A gain on states that never occur may be huge, so the products are taken in the arithmetic of K.
    gains = own.K - K
    shift = lower(times(gains, path.mu[:-1])) + (own.v - v)
    by_filter: Array | float = 0.0
    if problem.measurement_matrix is not None:
        theirs = filter_of(problem, L)
        n = problem.n
        if not np.array_equal(theirs, filter_of(problem, own.filter_gains)):
            roots = loop_of(problem, own.K, own.filter_gains, other=theirs).roots(moments.noise_root)[:-1]
            T = roots[:, :n]
            by_filter = lower(K @ roots[:, n : 2 * n])
    best = (own.K @ T, path.u) if is_optimal else (lower(K @ T) + by_filter, path.u - shift)
    return Contrast(lower(gains @ T) - by_filter, shift, *best)


def by_input(found: Contrast, noise: Array, sizes: Sizes) -> Array:
    """The relative differences in gain, feedforward and noise, shape (3, N, m). `noise` is the change of V."""
    gain = _relative(sizes.curved @ found.change, found.feedback, sizes.least_feedback, sizes.weighing)
    mean = _relative(found.shift[..., None], found.mean[..., None], sizes.least_mean, sizes.weighing)
    return np.array([gain, mean, lengths(sizes.noise @ noise @ sizes.noise.mT)])


def _relative(change: Array, best: Array, least: Array, weighing: Array) -> Array:
    """Input by input. A combination of inputs that is much dearer than each could hide in that, so the whole cost
    counts too, and is laid on the input that differs most."""
    each = lengths(change) / np.maximum(nearby(lengths(best)), least)
    if each.shape[1] > 1:
        floor = lengths(times(np.abs(weighing), least))
        whole = norms(weighing @ change) / np.maximum(nearby(norms(weighing @ best)), floor + TINY)
        worst = np.arange(len(each)), np.argmax(each, axis=1)
        each[worst] = np.maximum(each[worst], whole)
    return each


def by_step(differences: Array) -> Distance:
    return Distance(*np.where(np.isnan(differences), np.inf, differences).max(axis=2))


def gap_terms(moments: Moments, found: Contrast, H_root: Array) -> Array:
    """The gain, feedforward and noise terms of the excess cost at each step, shape (3, N), on the policy's history."""
    noise = H_root @ moments.noise_root
    epsilon = moments.problem.epsilon
    of_noise = epsilon * covariance_divergence(noise / np.sqrt(epsilon)) if epsilon else norms(noise) ** 2 / 2
    shift = lengths(times(H_root, found.shift)) ** 2 / 2
    return np.array([norms(H_root @ found.change) ** 2 / 2, shift, of_noise])
