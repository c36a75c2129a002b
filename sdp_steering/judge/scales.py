"""What each difference is relative to. docs/verdicts.md lists every scale, and what could inflate it.

The feedback, the noise and the mean input each have their own size, from the policy's own moments: never from the
target, whose bound may be loose, nor from one another. The only floors are `resolutions`: what rounding leaves unknown.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

import numpy as np

from ..model.policy import Policy
from ..model.problem import Problem, has_means, stages_of
from ..model.tolerances import DEFAULT
from ..numerics.arrays import EPS, ROUNDING, TINY, Array
from ..numerics.linalg import norms, times
from ..numerics.tracking import Tracker
from ..numerics.wide import FLOAT_BITS, lift, lower, precision
from .moments import Moments, spreads
from .targets import target_of

# A part that is zero at the optimum has no size of its own, and takes this share of the input that moves the state.
_OF_UNIT = 1e-2
# A wall is met to 1e-8 of the spread around it. A tenth of that, over the policy's tolerance.
_AT_CORNER = DEFAULT.landing / 10 / DEFAULT.policy
# The noise that stands in for ε = 0 is 1e-11 of the effort, and no part of the answer. This share of the input's
# spread, squared, puts it a hundred times below the policy's default tolerance.
_OF_STAND_IN = 3e-2
# Where the target binds, the gains are known only as well as the landing that fixes them. The landing's rounding
# counts this many times, and up to a limit, past which the judge works in high precision.
_LANDINGS, _MOST_LANDING = 8, 1e-11
# Each of two policies rounds its offsets, and later gains answer that in different ways.
_OFFSET_ULPS = 4


@dataclass(frozen=True)
class Scales:
    """Sizes of the input by step, in the judge's metric, and the sizes of the two parts of the cost."""

    feedback: Array
    spread: Array  # of the feedback and the noise together
    mean: Array
    mean_floor: Array  # the part of `mean` that is not the mean input's size
    unit: Array  # the largest input that moves no state by more than its own spread
    feedback_is_zero: bool
    mean_is_zero: bool
    spread_cost: float
    mean_cost: float
    mean_effort: float
    carried: Array  # what the rounding of earlier offsets may add to the mean input. It excuses, and never passes.

    @property
    def cost(self) -> float:
        return self.spread_cost + self.mean_cost

    def at_corner(self) -> "Scales":
        """These scales, where a wall holds some σ at zero. The gains are then known only as well as that zero."""
        floor = _AT_CORNER * self.unit
        cost = self.spread_cost + float(floor @ floor)
        return replace(self, feedback=self.feedback + floor, spread=self.spread + floor, spread_cost=cost)

    def beside(self, optimum: "Scales") -> "Scales":
        """These scales, for a comparison with a policy that is known to be optimal."""
        found, moving = self, _OF_UNIT * np.where(optimum.unit > 0, optimum.unit, optimum.mean)
        if optimum.feedback_is_zero:
            cost = self.spread_cost + float(moving @ moving)
            found = replace(found, feedback=self.feedback + moving, spread=self.spread + moving, spread_cost=cost)
        if optimum.mean_is_zero:
            effort = float(moving @ moving)
            found = replace(
                found,
                mean=self.mean + moving,
                mean_floor=self.mean_floor + moving,
                mean_cost=self.mean_cost + effort,
                mean_effort=self.mean_effort + effort,
            )
        return found


def nearby(sizes: Array) -> Array:
    """The largest of each step's and its neighbours', since an input may pass through zero at one step."""
    padded = np.concatenate([sizes[:1], sizes, sizes[-1:]])
    return cast(Array, np.maximum(np.maximum(padded[:-2], padded[2:]), sizes))


def tracker(problem: Problem, bits: int) -> Tracker:
    target = target_of(problem, bits)
    return Tracker(stages_of(problem, bits), target.E, lift(problem.muN, bits), target.mean_weight())


@lru_cache(maxsize=2)
def _mean_gains(problem: Problem) -> Array:
    """How strongly the optimal mean input answers a change of the state."""
    try:
        return np.abs(tracker(problem, FLOAT_BITS).K)
    except np.linalg.LinAlgError:
        with precision(256):
            return np.abs(lower(tracker(problem, 256).K))


def _unit(problem: Problem, moments: Moments, sigma: Array) -> Array:
    moved = times(np.abs(problem.A), sigma[:-1]) + sigma[1:]
    effect = spreads(problem.B @ np.linalg.inv(moments.metric))
    unit = np.where((effect > 0) & (moved > 0), moved / (effect + TINY), np.inf).min(axis=1)
    return np.where(np.isfinite(unit), unit, 0.0)


def _size(metric: Array, inputs: Array) -> Array:
    return cast(Array, np.linalg.norm(times(metric, inputs), axis=1))


def _squared_rounding(weight: Array, x: Array, error: Array) -> float:
    """How much x'·weight·x can change when each entry of x is off by `error`."""
    return float(np.sum((2 * np.abs(times(weight, x)) + times(np.abs(weight), error)) * error))


def scales_of(problem: Problem, policy: Policy, moments: Moments) -> Scales:
    metric, spread, target = moments.metric, moments.spread, moments.target
    sigma = spreads(spread.X)
    unit, feedback = _unit(problem, moments, sigma), norms(metric @ policy.K @ spread.T[:-1])
    binds = target.binding(spread.excess, DEFAULT.policy).size > 0
    resolution = ROUNDING * _size(np.abs(metric), times(np.abs(policy.K), spreads(spread.T[:-1])))
    resolution += (ROUNDING + binds * min(_LANDINGS * spread.rounding, _MOST_LANDING)) * unit
    whole, floor = np.hypot(feedback, norms(metric @ moments.noise_root)), resolution / DEFAULT.policy + TINY**0.5
    # Noise is compared as a variance, so the tolerance enters its floor by the root.
    noise_floor = floor * DEFAULT.policy**0.5
    if not problem.epsilon and policy.V.any():
        # The late steps are where the target's own scale shows, whatever the start's was.
        stand_in = _OF_STAND_IN * whole[problem.N // 2 :].max()
        floor, noise_floor = floor + stand_in, noise_floor + stand_in

    rounding = np.sum((feedback + resolution) * resolution) + ROUNDING * np.sum(
        times(np.abs(problem.Q), sigma[:-1]) * sigma[:-1]
    )
    spread_cost = spread.quadratic_cost + target.spread_cost(spread.ends) + problem.epsilon * policy.v.size / 2
    spread_cost += float(rounding) / DEFAULT.cost + TINY
    mean, mean_floor, mean_is_zero, mean_cost, mean_effort = _of_means(problem, policy, moments)
    is_zero = bool((feedback <= resolution).all())
    return Scales(
        nearby(feedback) + floor,
        nearby(whole) + noise_floor,
        mean + mean_floor,
        mean_floor,
        unit,
        is_zero,
        mean_is_zero,
        spread_cost,
        mean_cost,
        mean_effort,
        _OFFSET_ULPS * EPS * np.maximum.accumulate(_size(np.abs(metric), np.abs(policy.v))),
    )


def _of_means(problem: Problem, policy: Policy, moments: Moments) -> tuple[Array, Array, bool, float, float]:
    metric, path = moments.metric, moments.path
    if not (has_means(problem) or policy.v.any()):
        return np.zeros(problem.N), np.full(problem.N, TINY), True, TINY, TINY
    size, position = _size(metric, path.u), np.abs(path.mu[:-1]) + np.abs(problem.reference)
    stored = _size(np.abs(metric), times(np.abs(policy.K), np.abs(path.mu[:-1])) + np.abs(policy.v))
    # The inputs are tied by one multiplier, so the rounding of any step reaches all of them.
    shared = (size + _size(np.abs(metric), times(_mean_gains(problem), position))).max()
    resolution = ROUNDING * (stored + shared)

    of_effort = float(np.sum((size + resolution) * resolution))
    rounding = of_effort + _squared_rounding(problem.Q, path.mu[:-1] - problem.reference, ROUNDING * position)
    cost = path.quadratic_cost
    if (weight := moments.target.mean_weight()) is not None:
        cost += float(path.miss @ weight @ path.miss) / 2
        rounding += _squared_rounding(
            weight, path.miss, ROUNDING * np.abs(moments.target.E) @ np.abs(path.mu).max(axis=0)
        )
    floor = resolution / DEFAULT.policy + TINY
    is_zero = bool((size <= resolution).all())
    return (
        nearby(size),
        floor,
        is_zero,
        cost + rounding / DEFAULT.cost + TINY,
        path.effort + of_effort / DEFAULT.kl + TINY,
    )
