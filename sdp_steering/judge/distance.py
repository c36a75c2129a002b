"""How far apart two policies are, step by step, on the states that occur. Free of units."""

from typing import NamedTuple, cast

import numpy as np

from ..model.policy import Policy
from ..model.problem import Problem
from ..model.tolerances import DEFAULT
from ..numerics.arrays import ROUNDING, Array
from ..numerics.linalg import correlation, norms, times
from .filtering import filter_distance
from .moments import Moments
from .scales import Scales

# A small offset beside a large Kμ is held to its own size, down to this share of the mean input.
_OF_MEAN = 1e-2


class Distance(NamedTuple):
    """Relative differences, one for each step. With measurements, `gain` covers the filter's gains too."""

    gain: Array
    feedforward: Array
    noise: Array

    @property
    def worst(self) -> float:
        value = float(np.max(self))
        return np.inf if np.isnan(value) else value


def noise_ruler(problem: Problem, V: Array, moments: Moments, scales: Scales) -> Array:
    """M_k such that ‖M ΔV M'‖ is the relative change of the noise."""
    scaled, scale = correlation(V)
    if problem.epsilon and scale.all():
        # Each direction is held to its own variance, as far as the rounding of V's entries leaves it one.
        return np.linalg.inv(np.linalg.cholesky(scaled + ROUNDING / DEFAULT.policy * np.eye(problem.m))) / scale.mT
    return moments.metric / scales.spread[:, None, None]


def feedforward(shift: Array, moved: Array, policy: Policy, moments: Moments, scales: Scales) -> Array:
    """The relative size of a change to `policy` that shifts its mean input by `shift` and its offset by `moved`."""
    offset = np.linalg.norm(times(moments.metric, policy.v), axis=1)
    of_offset = np.minimum(shift, moved) / (offset + _OF_MEAN * scales.mean + scales.mean_floor)
    return cast(Array, np.maximum(shift / scales.mean, of_offset))


def distance(problem: Problem, policy: Policy, other: Policy, moments: Moments, scales: Scales) -> Distance:
    """How differently `other` acts on the states that `policy` visits. `moments` are those of `policy`."""
    metric, gains, offsets = moments.metric, other.K - policy.K, other.v - policy.v
    shift, moved = (
        np.linalg.norm(times(metric, u), axis=1) for u in (times(gains, moments.path.mu[:-1]) + offsets, offsets)
    )
    ruler = noise_ruler(problem, policy.V, moments, scales)
    filters = filter_distance(problem, policy.filter_gains, other.filter_gains)
    return Distance(
        np.maximum(norms(metric @ gains @ moments.spread.T[:-1]) / scales.feedback, filters),
        feedforward(shift, moved, policy, moments, scales),
        norms(ruler @ (other.V - policy.V) @ ruler.mT),
    )
