"""How far one assessed policy is from another, and what that costs."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..model import DEFAULT, Policy, Tolerances, over_horizon
from ..numerics import EPS, Array, times
from .assessment import Assessment
from .facts.plant import is_coupled, plant_of, quietly, size_of_terms
from .optimality.certificate import linear_cost
from .optimality.distance import Distance, by_input, by_step, contrast, gap_terms
from .optimality.lagrangian import lagrangian_of
from .optimality.sizes import Sizes
from .wording import share_beyond

# Each side rounds what it returns, after a few operations on it.
ROUNDINGS = 4


class Differences(NamedTuple):
    """Relative differences between two policies. `kl` is None where there is no reference process."""

    policy: float
    cost: float
    kl: float | None
    by_step: Distance
    past_rounding: float = np.inf  # `policy`, less what the rounding of large offsets could explain
    worst_input: int = 0
    tie: float = 0.0  # how differently they act at the same cost, where optima can tie

    def beyond(self, tolerances: Tolerances) -> list[str]:
        """Each difference that is not within its tolerance, in words. NaN is within none."""
        found = []
        for key in ("policy", "cost", "kl"):
            value = getattr(self, key)
            tolerance = getattr(tolerances, key)
            if value is not None and not value <= tolerance:
                found.append(f"{'KL' if key == 'kl' else key} by {share_beyond(value, tolerance)}")
        if not self.policy <= tolerances.policy and np.isfinite(self.policy):
            part, step = np.unravel_index(np.argmax(self.by_step), np.shape(self.by_step))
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
    least_of_means, least_of_covariances = map(min, one.kl_parts, other.kl_parts)
    of_means = max(1.0, sizes.mean_effort / one.problem.epsilon)
    unknown = ROUNDINGS * min(one.kl_rounding, other.kl_rounding) / DEFAULT.kl
    of_covariances = max(1.0, least_of_covariances) + unknown
    if is_coupled(one.problem):
        of_means = of_covariances = of_means + of_covariances
    found = list(map(_relative, one.kl_parts, other.kl_parts, (of_means, of_covariances)))
    if one.kl_states is not None and other.kl_states is not None:
        rounding = of_means - min(least_of_means, of_means)
        size = max(1.0, min(one.kl_states, other.kl_states), rounding) + unknown
        found.append(_relative(one.kl_states, other.kl_states, size))
    return max(found)


def _everywhere(value: float, one: Assessment) -> Differences:
    return Differences(value, value, one.kl and value, Distance(*np.full((3, one.problem.N), value)))


def _on_history(driver: Assessment, other: Policy, sizes: Sizes, is_optimal: bool) -> Array:
    return by_input(
        contrast(driver, other.K, other.v, other.filter_gains, is_optimal), driver.policy.V - other.V, sizes
    )


@quietly
def distance(optimum: Assessment, policy: Policy) -> Distance:
    """How differently a policy acts on the optimum's history."""
    return by_step(_on_history(optimum, over_horizon(policy, optimum.problem), optimum.sizes_as_optimum, True))


@quietly
def differences(one: Assessment, other: Assessment, sizes: Sizes | None = None) -> Differences:
    """Relative to `one`'s own sizes, or to these `sizes`. The policies are compared on the history of each, so that
    neither can hide an error in states that it avoids."""
    if one.defect or other.defect:
        return _everywhere(np.inf, one)
    if one.policy is other.policy and np.isfinite(one.cost):
        return _everywhere(0.0, one)
    sizes = sizes or one.sizes
    tolerances = other.tolerances
    tie = 0.0
    apart = np.maximum(_on_history(one, other.policy, sizes, True), _on_history(other, one.policy, sizes, False))
    if (paid := linear_cost(one)) is not None:
        # Only the cost tells policies apart, so its difference counts as one in gain, feedforward and noise.
        excess = abs(one.cost - other.cost) / paid * tolerances.policy / tolerances.cost
        largest = apart.max(axis=(1, 2))
        ties = (excess <= tolerances.policy) & (largest > tolerances.policy)
        apart[ties] *= (excess / largest)[ties, None, None]
        tie = float(largest[ties].max(initial=0.0))
    steps = by_step(apart)
    worst = int(np.argmax(apart.max(axis=(0, 1))))
    # Later gains answer the rounding of an offset, each in its own way.
    terms = np.abs(one.policy.v) + np.abs(other.policy.v) + size_of_terms(other.policy.K, other.path.mu[:-1])
    apart[1] -= ROUNDINGS * EPS * np.maximum.accumulate(terms) / sizes.mean
    cost = _cost_difference(one, other, sizes)
    kl = _kl_difference(one, other, sizes)
    return Differences(steps.worst, cost, kl, steps, by_step(apart).worst, worst, tie)


@quietly
def excess_by_step(candidate: Assessment, optimum: Assessment) -> Array | None:
    """The gain, feedforward and noise terms of the candidate's excess over the optimum's Lagrangian, shape (3, N)."""
    if candidate.defect or (H_root := optimum.certificate.H_root) is None:
        return None
    best = optimum.policy
    return gap_terms(candidate, contrast(candidate, best.K, best.v, best.filter_gains), H_root)


@quietly
def excess_cost(candidate: Assessment, optimum: Assessment) -> float:
    """What a feasible policy costs more than the optimum.

    Where the difference of the two costs is too small to trust, the excess over the optimum's Lagrangian is used.
    """
    direct = (candidate.mean_cost - optimum.mean_cost) + (candidate.spread_cost - optimum.spread_cost)
    least = DEFAULT.cost * optimum.sizes_as_optimum.cost
    terms = excess_by_step(candidate, optimum)
    # Vanishing noise has a cost of its own, which is no excess.
    if terms is None or optimum.has_vanishing_noise or not abs(direct) <= least:
        return direct

    # The means' part is quadratic in their change.
    own, best = candidate.path, optimum.path
    x = (own.mu - best.mu)[:-1]
    u = own.u - best.u
    excess = terms[::2].sum() + plant_of(optimum.problem).of_means.cost(x, u)
    excess += optimum.target.mean_cost(own.residual - best.residual)
    if (of_noise := optimum.certificate.noise_weight) is not None:
        excess += np.vdot(times(of_noise, z := np.hstack([x, u])), z) / 2
    # The slack of the target and of the constraints, at the optimum's multipliers.
    if (F := optimum.complementary_multiplier()) is not None:
        with suppress(np.linalg.LinAlgError):
            excess += optimum.target.gap(F, candidate.spread.excess, candidate.spread.ends)[0]
    for binding, dual in lagrangian_of(optimum).duals:
        value = candidate.constraint_values[binding.source]
        root = binding.rows.root
        excess += value.slackness(dual, root).gap - value.overstated(dual, root)
    return min(float(excess), least)
