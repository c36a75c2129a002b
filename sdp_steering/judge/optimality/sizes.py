"""What a difference from the optimum is relative to: the optimum's own use of that input, at that step.

A size is never less than what rounding leaves unknown, over the policy's tolerance. Where an input is zero at the
optimum it has no size, and a difference counts if the landing's tolerance would notice it.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from ...model.policy import Policy
from ...model.problem import Problem
from ...model.tolerances import DEFAULT
from ...numerics.arrays import ROUNDING, TINY, Array
from ...numerics.linalg import correlation, reciprocal, times
from ...numerics.wide import Reals, inverse, lower
from ..facts.effects import Effects, effects_of
from ..facts.landing import Moments
from ..facts.plant import diagonal, has_free_input, is_coupled, plant_of, spreads
from ..facts.rows import IDLE

# What is known only to the landing's tolerance has this share of its size, in the measure of the policy's.
_AS_LANDED = DEFAULT.landing / DEFAULT.policy
# A curvature below this share of R's is flat: F would need more digits than the cost has to say what the gain is.
FLAT = DEFAULT.cost**0.5


@dataclass(frozen=True)
class Sizes:
    """By step and input: the feedback's spread and the mean input, and the least that each may be taken to be.

    ‖noise·ΔV·noise'‖ is the relative change of V. `curved` takes the flat directions out of a change of the input.
    """

    feedback: Array
    mean: Array
    least_feedback: Array
    least_mean: Array
    noise: Array
    curved: Array | None
    weighing: Array  # a root of the inputs' cost
    spread_cost: float
    mean_cost: float
    mean_effort: float

    @property
    def cost(self) -> float:
        return self.spread_cost + self.mean_cost

    def priced(self, change: Array) -> Array:
        return change if self.curved is None else self.curved @ change


class Law(NamedTuple):
    """A policy of the judge's own, which needs none of the checks that a user's does."""

    K: Array
    v: Array
    V: Array
    filter_gains: Array | None = None


@dataclass(frozen=True)
class Optimum:
    """The policy that is taken for the optimum, with its feedback's spread and its mean input on the history at hand.

    `curved` is from its curvature, and `terms` the size of what is summed into its gains, where they are known.
    """

    policy: Policy | Law
    feedback: Array
    mean: Array
    curved: Array | None = None
    terms: Array | None = None


def nearby(sizes: Array) -> Array:
    """The largest of each step's and its neighbours', since an input may pass through zero at one step."""
    padded = np.concatenate([sizes[:1], sizes, sizes[-1:]])
    return cast(Array, np.maximum(np.maximum(padded[:-2], padded[2:]), sizes))


def needs_noise(problem: Problem, moments: Moments) -> bool:
    """Whether, at ε = 0, the policy's own noise supplies a real share of the target's variance in some direction."""
    target = moments.target
    if problem.epsilon or not (moments.noise_root.any() and len(target.left)):
        return False
    ends = np.linalg.pinv(target.left @ moments.spread.ends)
    pushes = ends @ target.left @ moments.carry[1:] @ problem.B @ moments.noise_root
    return bool(np.linalg.norm((pushes @ pushes.mT).sum(axis=0), 2) >= _AS_LANDED)


def sizes_of(problem: Problem, moments: Moments, optimum: Optimum) -> Sizes:
    effects, V = effects_of(problem), optimum.policy.V
    feedback, mean, whole = optimum.feedback, np.abs(optimum.mean), np.hypot(optimum.feedback, np.sqrt(diagonal(V)))
    of_feedback, of_mean = _resolutions(problem, moments, optimum, effects)
    # Constraints tie the means to the spread, and fix both only as well as they are met.
    is_tied, is_regularized = is_coupled(problem), needs_noise(problem, moments)
    used = np.where(feedback > of_feedback, feedback, 0), np.where(mean > of_mean, mean, 0)
    total, by_price = effects.largest(used[0] + used[1] + np.sqrt(diagonal(V))), reciprocal(effects.weights)

    @cache
    def unit() -> Array:
        return cast(Array, _unit(problem, effects.spread + spreads(moments.spread.X) * (problem.epsilon > 0)).max(0))

    def noticeable() -> Array:
        """An input that costs as much as all the others, or else moves a state by its own spread."""
        cheapest = float(np.min(unit() * effects.weights, initial=np.inf, where=by_price > 0))
        return cast(Array, np.minimum(unit(), (total or (cheapest if cheapest < np.inf else 0.0)) * by_price))

    def when_idle(part: Array, beside: Array) -> Array:
        """What stands in for the size of an input that this part does not use; zero for the others."""
        own = beside.max(axis=0) * is_tied
        by_cost = IDLE * (total if is_tied else effects.largest(part)) * by_price
        if not (part <= np.maximum(by_cost, DEFAULT.landing * own)).all(axis=0).any():
            return part * 0
        # However large the other part is, it excuses nothing that shows in the spread of a state.
        own = np.minimum(own, unit() / _AS_LANDED)
        level = np.maximum(np.minimum(by_cost, DEFAULT.landing * noticeable()), DEFAULT.landing * own)
        return np.where((part <= level).all(axis=0), np.maximum(noticeable(), own), 0.0)

    idle, rounding = when_idle(used[0], mean), (of_feedback, of_mean)
    of_feedback = np.maximum(of_feedback, DEFAULT.landing * idle)
    of_mean = np.maximum(of_mean, DEFAULT.landing * when_idle(used[1], whole))
    least_feedback, least_mean = (part / DEFAULT.policy + TINY**0.5 for part in (of_feedback, of_mean))
    # Noise is compared as a variance, so the tolerance enters its floor by the root.
    around = np.max([nearby(whole), least_feedback * DEFAULT.policy**0.5, idle * _AS_LANDED**0.5], axis=0)
    if is_tied or is_regularized:
        least_feedback = np.maximum(least_feedback, _AS_LANDED * whole.max(axis=0))
        around = np.maximum(around, least_feedback)
    if is_tied:
        least_mean = np.maximum(least_mean, _AS_LANDED * (mean + whole).max(axis=0))
    if is_regularized:  # noise and feedback then do each other's work, and vanishing noise is no part of the answer
        least_feedback = np.maximum(least_feedback, nearby(whole))
        unseen = noticeable() if is_tied else np.minimum(noticeable(), effects.largest(whole) * by_price)
        around = np.maximum(around, np.maximum(whole.max(axis=0), unseen))

    noise_scale, curved = _noise_scale(problem, V, around), optimum.curved
    # Where the parts are tied, one that is idle is measured by the other's cost.
    unknown = rounding if is_tied and total else (of_feedback, of_mean)
    return Sizes(
        np.maximum(nearby(feedback), least_feedback),
        np.maximum(nearby(mean), least_mean),
        least_feedback,
        least_mean,
        noise_scale if curved is None else noise_scale @ curved,
        curved,
        effects.weighing,
        *_cost_sizes(problem, moments, *zip((feedback, mean), unknown, strict=True)),
    )


def _unit(problem: Problem, sigma: Array) -> Array:
    """The largest input that moves no state by more than its own spread. Infinite if it moves none that has one."""
    moved, effect = (times(np.abs(problem.A), sigma[:-1]) + sigma[1:])[..., None], np.abs(problem.B)
    return cast(Array, np.where((effect > 0) & (moved > 0), moved * reciprocal(effect), np.inf).min(axis=1))


def _resolutions(problem: Problem, moments: Moments, optimum: Optimum, effects: Effects) -> tuple[Array, Array]:
    """What the rounding of the data and of the policy leaves unknown of the feedback and of the mean input."""
    spread, path, gains = moments.spread, moments.path, np.abs(optimum.policy.K)
    sigma, unit = spreads(spread.X)[:-1], _unit(problem, spreads(spread.X))
    of_feedback = ROUNDING * times(gains, spreads(spread.T[:-1]))
    # Where fuel makes an input coast, its gain is a multiplier times zero, so a regulator's says what small means.
    by_regulator = problem.fuel_weight or (optimum.terms is None and not moments.target.hard)
    if (terms := effects.answers if by_regulator else optimum.terms) is not None:
        of_feedback += ROUNDING * np.minimum(times(terms, sigma), unit)
    if moments.target.binding(spread.excess, DEFAULT.policy).size:
        # The gains are then known only as well as the landing that fixes them, until high precision takes over.
        landing = ROUNDING + min(8 * spread.rounding, IDLE / 10)
        of_feedback += landing * np.minimum(times(effects.answers, sigma).max(axis=0), unit)
    # The inputs of all steps are tied by one multiplier, so the rounding of any step reaches all of them.
    size = np.abs(path.mu[:-1])
    shared = np.abs(optimum.mean) + times(effects.answers, size + np.abs(problem.reference))
    of_mean = ROUNDING * (times(gains, size) + np.abs(optimum.policy.v) + shared.max(axis=0))
    # Multiplicative noise turns the rounding of the means into spread.
    return of_feedback + of_mean * (problem.noise_gains is not None), of_mean


def usual_curvature(problem: Problem, moments: Moments) -> Array:
    """R, with the fuel's. The input's effect is added where R leaves it free, or where F has cancelled that effect."""
    if problem.fuel_weight:
        peak = np.linalg.norm(np.abs(moments.path.u) + spreads(moments.spread.U), axis=1).max()
        return cast(Array, problem.R + np.eye(problem.m) * problem.fuel_weight / (peak or 1.0))
    effect = np.square(effects_of(problem).weights)[..., None] * np.eye(problem.m)
    return problem.R + effect * (needs_noise(problem, moments) or has_free_input(problem))


def curved_part(problem: Problem, moments: Moments, H: Reals) -> Array | None:
    """(H + flat·R)⁻¹H at ε = 0. Along a flat direction every gain and noise costs the same."""
    if problem.epsilon:
        return None
    flat = FLAT * usual_curvature(problem, moments)
    scale = reciprocal(np.sqrt(diagonal(lower(H) + flat)))[..., None]
    return cast(Array, np.eye(problem.m) - (scale * lower(inverse((H + flat) * scale * scale.mT)) * scale.mT) @ flat)


def _noise_scale(problem: Problem, V: Array, around: Array) -> Array:
    scaled, scale = correlation(V)
    if problem.epsilon and scale.all():
        # Each direction is held to its own variance, as far as the rounding of V's entries leaves it one.
        return np.linalg.inv(np.linalg.cholesky(scaled + ROUNDING / DEFAULT.policy * np.eye(problem.m))) / scale.mT
    return np.eye(problem.m) / around[..., None]


def _changed(weight: Array, x: Array, error: Array) -> float:
    """How much ½x'·weight·x can change when each entry of x is off by `error`."""
    return float(np.sum((np.abs(times(weight, x)) + times(np.abs(weight), error)) * error))


def _cost_sizes(
    problem: Problem, moments: Moments, feedback: tuple[Array, Array], mean: tuple[Array, Array]
) -> tuple[float, float, float]:
    """Of the spread's cost, the means' cost and their effort: its own terms, or its rounding over the tolerance."""
    plant, target, spread, path = plant_of(problem), moments.target, moments.spread, moments.path
    sigma, position = spreads(spread.X)[:-1], np.abs(path.mu[:-1]) + np.abs(plant.reference)
    rounding = _changed(np.abs(plant.R), *feedback) + _changed(np.abs(plant.Q), sigma, ROUNDING * sigma)
    of_spread = spread.quadratic_cost + target.spread_cost(spread.ends) + problem.epsilon * problem.N * problem.m / 2
    of_spread += problem.fuel_weight * np.linalg.norm(feedback[0] + feedback[1] / DEFAULT.cost, axis=1).sum()

    of_means = (
        path.quadratic_cost + problem.fuel_weight * np.linalg.norm(mean[0] + mean[1] / DEFAULT.cost, axis=1).sum()
    )
    unknown = _changed(np.abs(plant.mean_R), *mean)
    unknown += _changed(plant.mean_Q, path.mu[:-1] - plant.reference, ROUNDING * position)
    if (weight := target.mean_weight()) is not None:
        of_means += path.miss @ weight @ path.miss / 2
        unknown += _changed(weight, path.miss, ROUNDING * np.abs(target.E) @ np.abs(path.mu).max(axis=0))
    return (
        float(max(of_spread, rounding / DEFAULT.cost, TINY)),
        float(max(of_means, unknown / DEFAULT.cost, TINY)),
        max(path.effort, _changed(np.abs(plant.R), *mean) / DEFAULT.kl, TINY),
    )
