"""How far one assessed policy is from another, and what that costs."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.policy import Policy, over_horizon
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics.arrays import EPS, Array
from ..numerics.linalg import times
from .assessment import Assessment
from .facts.plant import is_coupled, plant_of
from .optimality.certificate import lagrangian_of
from .optimality.distance import Distance, by_input, by_step, contrast, gap_terms
from .optimality.evidence import linear_cost
from .optimality.sizes import Sizes
from .wording import share_beyond

# Each side rounds what it returns, after a few operations on it.
ROUNDINGS = 4


@dataclass(frozen=True)
class Differences:
    """Relative differences between two policies. `kl` is None where there is no reference process."""

    policy: float
    cost: float
    kl: float | None
    by_step: Distance
    past_rounding: float = np.inf  # `policy`, less what the rounding of large offsets could explain
    worst_input: int = 0
    tie: float = 0.0  # how differently they act at the same cost, where optima can tie

    def unmeasured(self, tolerances: Tolerances) -> str | None:
        """Why float64 cannot say whether the differences are real, if it cannot.

        They then count for neither verdict.
        """
        if self.policy <= tolerances.policy and self.cost == np.inf:
            return "V is singular to rounding, so the cost cannot be measured in float64"
        if self.past_rounding <= tolerances.policy < self.policy and len(self.beyond(tolerances)) == 1:
            return "an offset is so large that its rounding explains the rest; move the origin to the start's mean"
        return None

    def beyond(self, tolerances: Tolerances) -> list[str]:
        """Each difference that is not within its tolerance, in words. NaN is within none."""
        found = []
        for key in ("policy", "cost", "kl"):
            value, tolerance = getattr(self, key), getattr(tolerances, key)
            if value is not None and not value <= tolerance:
                found.append(f"{'KL' if key == 'kl' else key} by {share_beyond(value, tolerance)}")
        if not self.policy <= tolerances.policy and np.isfinite(self.policy):
            part, step = np.unravel_index(np.argmax(self.by_step), (3, len(self.by_step.gain)))
            found[0] += f" (the {Distance._fields[part]} at step {step})"
        return found


def _relative(one: float, other: float, scale: float) -> float:
    value = abs(one - other) / scale
    return value if np.isfinite(value) else np.inf


def _cost_difference(one: Assessment, other: Assessment, sizes: Sizes) -> float:
    if is_coupled(one.problem):
        return _relative(one.cost, other.cost, sizes.cost)
    return max(
        _relative(one.mean_cost, other.mean_cost, sizes.mean_cost),
        _relative(one.spread_cost, other.spread_cost, sizes.spread_cost),
    )


def _kl_difference(one: Assessment, other: Assessment, sizes: Sizes) -> float | None:
    if one.kl_parts is None or other.kl_parts is None:
        return None
    of_means = max(1.0, sizes.mean_effort / one.problem.epsilon)
    unknown = ROUNDINGS * min(one.kl_rounding, other.kl_rounding) / DEFAULT.kl
    of_spread = max(1.0, min(one.kl_parts[1], other.kl_parts[1])) + unknown
    if is_coupled(one.problem):
        of_means = of_spread = of_means + of_spread
    found = list(map(_relative, one.kl_parts, other.kl_parts, (of_means, of_spread)))
    if one.kl_states is not None and other.kl_states is not None:
        rounding = of_means - min(one.kl_parts[0], other.kl_parts[0], of_means)
        size = max(1.0, min(one.kl_states, other.kl_states), rounding) + unknown
        found.append(_relative(one.kl_states, other.kl_states, size))
    return max(found)


def _on_history(driver: Assessment, policy: Policy, best: Policy, sizes: Sizes) -> Array:
    return by_input(contrast(driver.problem, driver.policy, driver.moments, policy, best), policy.V - best.V, sizes)


def distance(optimum: Assessment, policy: Policy) -> Distance:
    """How differently a policy acts on the optimum's history."""
    with np.errstate(all="ignore"):
        policy = over_horizon(policy, optimum.problem)
        return by_step(_on_history(optimum, policy, optimum.policy, optimum.sizes_as_optimum))


def _linear_excess(one: Assessment, other: Assessment) -> Array:
    """The difference in cost as one in gain, feedforward and noise, where only the cost tells policies apart."""
    paid = linear_cost(one.case)
    if not paid.whole:
        return np.full(3, np.inf)
    costs, tolerances = (paid.spread, paid.whole, paid.spread), other.tolerances
    return np.array([_relative(one.cost, other.cost, cost) * tolerances.policy / tolerances.cost for cost in costs])


def differences(
    one: Assessment, other: Assessment, one_is_optimal: bool = False, sizes: Sizes | None = None
) -> Differences:
    """Relative to `one`, or to a third policy's `sizes`. The policies are compared on the history of each, so that
    neither can hide an error in states that it avoids."""
    if one.defect or other.defect:
        return Differences(np.inf, np.inf, one.kl and np.inf, Distance(*np.full((3, one.problem.N), np.inf)))
    if one.policy is other.policy and np.isfinite(one.cost):
        return Differences(0.0, 0.0, one.kl and 0.0, Distance(*np.zeros((3, one.problem.N))))
    with np.errstate(all="ignore"):
        sizes = sizes or (one.sizes_as_optimum if one_is_optimal else one.sizes)
        apart = np.maximum(*(_on_history(side, other.policy, one.policy, sizes) for side in (one, other)))
        excess, largest = _linear_excess(one, other), apart.max(axis=(1, 2))
        ties = (excess <= other.tolerances.policy) & (largest > other.tolerances.policy)
        apart[ties] *= (excess / largest)[ties, None, None]
        # Later gains answer the rounding of an offset, each in its own way.
        terms = sum(np.abs(side.policy.v) for side in (one, other)) + times(
            np.abs(other.policy.K), np.abs(other.moments.path.mu[:-1])
        )
        rest = apart.copy()
        rest[1] -= ROUNDINGS * EPS * np.maximum.accumulate(terms) / sizes.mean
        steps, worst = by_step(apart), int(np.argmax(apart.max(axis=(0, 1))))
        cost, kl = _cost_difference(one, other, sizes), _kl_difference(one, other, sizes)
        return Differences(
            steps.worst, cost, kl, steps, by_step(rest).worst, worst, float(largest[ties].max(initial=0.0))
        )


def excess_by_step(candidate: Assessment, optimum: Assessment) -> Array | None:
    """The gain, feedforward and noise terms of the candidate's excess over the optimum's Lagrangian, shape (3, N)."""
    if candidate.defect or optimum.certificate is None or optimum.certificate.H_root is None:
        return None
    problem, policy, moments = candidate.problem, candidate.policy, candidate.moments
    with np.errstate(all="ignore"):
        found = contrast(problem, policy, moments, policy, optimum.policy)
        return gap_terms(problem, found, moments.noise_root, optimum.certificate.H_root)


def excess_cost(candidate: Assessment, optimum: Assessment) -> float:
    """What a feasible policy costs more than the optimum.

    Where the difference of the two costs is too small to trust, the excess over the optimum's Lagrangian is used.
    """
    direct = (candidate.mean_cost - optimum.mean_cost) + (candidate.spread_cost - optimum.spread_cost)
    size, terms = optimum.sizes_as_optimum.cost, excess_by_step(candidate, optimum)
    # Vanishing noise has a cost of its own, which is no excess.
    is_regularized = not optimum.problem.epsilon and optimum.policy.V.any()
    if terms is None or is_regularized or not abs(direct) <= DEFAULT.cost * size:
        return direct
    with np.errstate(all="ignore"):
        excess = (
            float(terms[[0, 2]].sum()) + _excess_of_means(candidate, optimum) + _excess_of_slack(candidate, optimum)
        )
    return min(excess, DEFAULT.cost * size)


def _excess_of_means(candidate: Assessment, optimum: Assessment) -> float:
    plant, own, best = plant_of(optimum.problem), candidate.moments.path, optimum.moments.path
    x, u, miss = (own.mu - best.mu)[:-1], own.u - best.u, own.miss - best.miss
    twice: Any = np.sum(times(plant.mean_Q, x) * x) + np.sum(times(plant.mean_R, u) * u)
    weight = optimum.moments.target.mean_weight()
    twice += 2 * np.sum(times(optimum.problem.cross_weight, u) * x) + (0 if weight is None else miss @ weight @ miss)
    if optimum.certificate and (of_noise := optimum.certificate.noise_weight) is not None:
        twice += np.sum(times(of_noise, z := np.hstack([x, u])) * z)
    return float(twice) / 2


def _excess_of_slack(candidate: Assessment, optimum: Assessment) -> float:
    """Of the target and the constraints, at the optimum's multipliers."""
    target, spread, estimate, excess = optimum.moments.target, candidate.moments.spread, optimum.estimate, 0.0
    if estimate and estimate.terminal is not None:
        F = target.complementary(
            target.L.T @ estimate.terminal @ target.L, optimum.moments.spread.excess, DEFAULT.policy
        )
        with suppress(np.linalg.LinAlgError):
            excess = target.gap(F, spread.excess, spread.ends)[0]
    for best, dual in lagrangian_of(optimum.case, estimate).duals:
        own = candidate.constraint_values[best.source]
        excess += own.slackness(dual, best.rows.root).gap - own.overstated(dual, best.rows.root)
    return excess
