"""What a difference from the optimum is relative to: the optimum's own use of that input, at that step.

A size is never less than what rounding leaves unknown, over the policy's tolerance. Where an input is zero at the
optimum it has no size, and a difference counts if the landing's tolerance would notice it.
"""

from typing import NamedTuple, cast

import numpy as np

from ...model import DEFAULT, Problem
from ...numerics import ROUNDING, TINY, Array, Reals, correlation, inverse, lengths, lower, reciprocal, times, whitening
from ..facts.effects import effects_of
from ..facts.moments import Moments, cost_change
from ..facts.plant import Plant, diagonal, has_free_input, is_coupled, plant_of, size_of_terms
from ..facts.rows import IDLE

# What is known only to the landing's tolerance has this share of its size, in the measure of the policy's.
_AS_LANDED = DEFAULT.landing / DEFAULT.policy
# A curvature below this share of R's is flat: F would need more digits than the cost has to say what the gain is.
FLAT = DEFAULT.cost**0.5


class Sizes(NamedTuple):
    """By step and input: the feedback's σ and the mean input, and the least that each may be taken to be.

    ‖noise·ΔV·noise'‖ is the relative change of V. `curved` takes the flat directions out of a change of the input.
    """

    feedback: Array
    mean: Array
    least_feedback: Array
    least_mean: Array
    noise: Array
    curved: Array
    weighing: Array  # a root of the inputs' cost
    spread_cost: float
    mean_cost: float
    mean_effort: float

    @property
    def cost(self) -> float:
        return self.spread_cost + self.mean_cost


def nearby(sizes: Array) -> Array:
    """The largest of each step's and its neighbours', since an input may pass through zero at one step."""
    padded = np.concatenate([sizes[:1], sizes, sizes[-1:]])
    return cast(Array, np.maximum(np.maximum(padded[:-2], padded[2:]), sizes))


def sizes_of(
    moments: Moments, K: Array, V: Array, feedback: Array, mean: Array, curved: Array, terms: Array | None = None
) -> Sizes:
    """For the optimum with the gains K and the noise V. On the history at hand, its input has this `mean`, and this
    root of the covariance of its `feedback`. `curved` is from its curvature, or else I. `terms` is the size of what is
    summed into its gains, if that is known.

    The feedback and the mean input are treated alike, so most arrays here have a first axis for the two.
    """
    problem = moments.problem
    effects = effects_of(problem)
    noise = np.sqrt(diagonal(V))
    parts = np.abs([lengths(feedback), mean])
    whole = np.hypot(parts[0], noise)
    rounding = _resolutions(moments, K, parts[1], terms)
    # Constraints tie the means to the covariances, and fix both only as well as they are met.
    is_tied = is_coupled(problem)
    used = np.where(parts > rounding, parts, 0)
    total = effects.largest(used.sum(axis=0) + noise)
    per_cost = reciprocal(effects.weights)

    # An input is noticeable if it costs as much as all the others, or else moves a state by its own σ.
    unit = _unit(problem, effects.sigma + moments.spread.sigma * (problem.epsilon > 0)).max(axis=0)
    cheapest = np.min(unit * effects.weights, initial=np.inf, where=per_cost > 0)
    noticeable = np.minimum(unit, (total or (cheapest if cheapest < np.inf else 0.0)) * per_cost)

    # An input that a part leaves idle has no size there, so this one stands in. However large the other part is, it
    # excuses nothing that shows in the σ of a state.
    other = np.minimum(np.max([parts[1], whole], axis=1, keepdims=True) * is_tied, unit / _AS_LANDED)
    by_cost = IDLE * np.array([(total if is_tied else effects.largest(part)) * per_cost for part in used])
    level = np.maximum(np.minimum(by_cost, DEFAULT.landing * noticeable), DEFAULT.landing * other)
    idle = np.where((used <= level).all(axis=1, keepdims=True), np.maximum(noticeable, other), 0.0)
    unknown = np.maximum(rounding, DEFAULT.landing * idle)

    least_feedback, least_mean = unknown / DEFAULT.policy + TINY**0.5
    # Noise is compared as a variance, so the tolerance enters its floor by the root.
    around = np.max([nearby(whole), least_feedback * DEFAULT.policy**0.5, idle[0] * _AS_LANDED**0.5], axis=0)
    if is_tied or moments.is_regularized:
        least_feedback = np.maximum(least_feedback, _AS_LANDED * whole.max(axis=0))
        around = np.maximum(around, least_feedback)
    if is_tied:
        least_mean = np.maximum(least_mean, _AS_LANDED * (parts[1] + whole).max(axis=0))
    if moments.is_regularized:
        # Noise and feedback then do each other's work, and vanishing noise is no part of the answer.
        least_feedback = np.maximum(least_feedback, nearby(whole))
        unseen = noticeable if is_tied else np.minimum(noticeable, effects.largest(whole) * per_cost)
        around = np.maximum(around, np.maximum(whole.max(axis=0), unseen))

    least = least_feedback, least_mean
    feedback, mean = map(np.maximum, map(nearby, parts), least)
    # Where the parts are tied, one that is idle is measured by the other's cost.
    costs = _cost_sizes(moments, parts, rounding if is_tied and total else unknown)
    return Sizes(feedback, mean, *least, _noise_scale(problem, V, around) @ curved, curved, effects.weighing, *costs)


def _unit(problem: Problem, sigma: Array) -> Array:
    """The largest input that moves no state by more than its own σ. Infinite if it moves none that has one."""
    moved = (size_of_terms(problem.A, sigma[:-1]) + sigma[1:])[..., None]
    effect = np.abs(problem.B)
    return cast(Array, np.where((effect > 0) & (moved > 0), moved * reciprocal(effect), np.inf).min(axis=1))


def _resolutions(moments: Moments, gains: Array, mean: Array, terms: Array | None) -> Array:
    """What the rounding of the data and of the policy leaves unknown of the feedback and of the mean input."""
    problem, spread = moments.problem, moments.spread
    sigma = spread.sigma[:-1]
    unit = _unit(problem, spread.sigma)
    answers = effects_of(problem).answers
    of_feedback = ROUNDING * size_of_terms(gains, lengths(spread.T[:-1]))
    # Where fuel makes an input coast, its gain is a multiplier times zero, so a regulator's says what small means.
    if problem.fuel_weight or (terms is None and not moments.target.hard):
        terms = answers
    if terms is not None:
        of_feedback += ROUNDING * np.minimum(times(terms, sigma), unit)
    if moments.target.binding(spread.excess, DEFAULT.policy).size:
        # The gains are then known only as well as the landing that fixes them, until high precision takes over.
        landing = ROUNDING + min(8 * spread.rounding, IDLE / 10)
        of_feedback += landing * np.minimum(times(answers, sigma).max(axis=0), unit)
    # The inputs of all steps are tied by one multiplier, so the rounding of any step reaches all of them.
    size = np.abs(moments.path.mu[:-1])
    shared = mean + times(answers, size + np.abs(problem.reference))
    of_mean = ROUNDING * (size_of_terms(gains, size) + np.abs(moments.policy.v) + shared.max(axis=0))
    # Multiplicative noise turns the rounding of the means into variance.
    return np.array([of_feedback + of_mean * (problem.noise_gains is not None), of_mean])


def usual_curvature(moments: Moments) -> Array:
    """R, with the fuel's. The input's effect is added where R leaves it free, or where F has cancelled that effect."""
    problem = moments.problem
    if problem.fuel_weight:
        peak = lengths(np.abs(moments.path.u) + moments.spread.input_sigma).max()
        return problem.R + np.eye(problem.m) * problem.fuel_weight / (peak or 1.0)
    effect = effects_of(problem).weights[..., None] ** 2 * np.eye(problem.m)
    return problem.R + effect * (has_free_input(problem) or moments.is_regularized)


def with_least_curvature(plant: Plant, moments: Moments) -> Plant:
    """At ε = 0, an input that is free still needs a gain."""
    if moments.problem.epsilon or not has_free_input(moments.problem):
        return plant
    return plant._replace(R=plant.R + ROUNDING * usual_curvature(moments))


def curved_part(H: Reals, flat: Array) -> Array:
    """(H + flat)⁻¹H. At ε = 0, every gain and noise costs the same along a flat direction."""
    scale = reciprocal(np.sqrt(diagonal(lower(H) + flat)))[..., None]
    return np.eye(H.shape[1]) - (scale * lower(inverse((H + flat) * scale * scale.mT)) * scale.mT) @ flat


def _noise_scale(problem: Problem, V: Array, around: Array) -> Array:
    scaled, scale = correlation(V)
    if problem.epsilon and scale.all():
        # Each direction is held to its own variance, as far as the rounding of V's entries leaves it one.
        return whitening(scaled + ROUNDING / DEFAULT.policy * np.eye(problem.m)) / scale.mT
    return np.eye(problem.m) / around[..., None]


def _cost_sizes(moments: Moments, parts: Array, unknown: Array) -> tuple[float, float, float]:
    """Of the covariances' cost, the means' cost and their effort: its own terms, or its rounding over the tolerance."""
    problem = moments.problem
    target = moments.target
    path = moments.path
    sigma = moments.spread.sigma[:-1]
    plant = plant_of(problem)
    feedback, mean = zip(parts, unknown, strict=True)
    of_means, of_covariances = moments.costs
    fuel = problem.fuel_weight * lengths(parts + unknown / DEFAULT.cost).sum(axis=1)
    in_covariances = cost_change(np.abs(plant.R), *feedback) + cost_change(np.abs(plant.Q), sigma, ROUNDING * sigma)
    in_means = cost_change(np.abs(plant.mean_R), *mean)
    position = np.abs(path.mu[:-1]) + np.abs(plant.reference)
    in_means += cost_change(plant.mean_Q, path.mu[:-1] - plant.reference, ROUNDING * position)
    if (weight := target.mean_weight()) is not None:
        in_means += cost_change(weight, path.residual, ROUNDING * np.abs(target.E) @ np.abs(path.mu).max(axis=0))
    return (
        float(max(of_covariances + problem.epsilon * path.u.size / 2 + fuel[0], in_covariances / DEFAULT.cost, TINY)),
        float(max(of_means + fuel[1], in_means / DEFAULT.cost, TINY)),
        max(path.effort, cost_change(np.abs(plant.R), *mean) / DEFAULT.kl, TINY),
    )
