"""From assessed policies to a verdict. `agree` needs positive evidence on every count."""

from dataclasses import dataclass

import numpy as np

from ..model.tolerances import DEFAULT, Tolerances
from .assessment import Assessment, beyond
from .distance import Distance, distance
from .scales import Scales

VERDICTS = ("agree", "disagree", "infeasible", "undecided")
# Each side rounds V, after a few operations on its factor.
_ROUNDINGS = 4


@dataclass(frozen=True)
class Differences:
    """Relative differences between two policies. `kl` is None where there is no reference process."""

    policy: float
    cost: float
    kl: float | None
    by_step: Distance
    past_rounding: float = np.inf  # `policy`, less what the rounding of large offsets could explain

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
                found.append(f"{'KL' if key == 'kl' else key} by {beyond(value, tolerance)}")
        if not self.policy <= tolerances.policy and np.isfinite(self.policy):
            part, step = np.unravel_index(np.argmax(self.by_step), (3, len(self.by_step.gain)))
            found[0] += f" (the {Distance._fields[part]} at step {step})"
        return found


def _relative(one: float, other: float, scale: float) -> float:
    value = abs(one - other) / scale
    return value if np.isfinite(value) else np.inf


def _kl_difference(one: Assessment, other: Assessment, scales: list[Scales]) -> float | None:
    if one.kl_parts is None or other.kl_parts is None:
        return None
    epsilon = one.problem.epsilon
    of_means = max(1.0, min(scale.mean_effort for scale in scales) / epsilon)
    unknown = _ROUNDINGS * min(one.kl_rounding, other.kl_rounding) / DEFAULT.kl
    of_spread = max(1.0, min(one.kl_parts[1], other.kl_parts[1])) + unknown
    found = list(map(_relative, one.kl_parts, other.kl_parts, (of_means, of_spread)))
    if one.kl_states is not None and other.kl_states is not None:
        rounding = of_means - min(one.kl_parts[0], other.kl_parts[0], of_means)
        found.append(
            _relative(one.kl_states, other.kl_states, max(1.0, min(one.kl_states, other.kl_states), rounding) + unknown)
        )
    return max(found)


def differences(one: Assessment, other: Assessment, one_is_optimal: bool = False) -> Differences:
    """Compares the policies on the states of each, so that neither can hide an error in states it avoids."""
    problem = one.problem
    if one.defect or other.defect:
        return Differences(np.inf, np.inf, one.kl and np.inf, Distance(*np.full((3, problem.N), np.inf)))
    with np.errstate(all="ignore"):
        scales = [side.scales.beside(one.scales) if one_is_optimal else side.scales for side in (one, other)]
        pairs = zip((one, other), (other, one), scales, strict=True)
        by_step = Distance(*np.max([distance(problem, a.policy, b.policy, a.moments, s) for a, b, s in pairs], axis=0))
        cost = max(
            _relative(one.mean_cost, other.mean_cost, min(scale.mean_cost for scale in scales)),
            _relative(one.spread_cost, other.spread_cost, min(scale.spread_cost for scale in scales)),
        )
        share = np.max([scale.mean / (scale.mean + scale.carried / DEFAULT.policy) for scale in scales], axis=0)
        rest = by_step._replace(feedforward=by_step.feedforward * share)
        return Differences(by_step.worst, cost, _kl_difference(one, other, scales), by_step, rest.worst)


def doubt(assessment: Assessment) -> str | None:
    """Why the policy is not certified optimal, if it is not."""
    certificate, tolerances = assessment.certificate, assessment.tolerances
    if certificate is None or certificate.H_root is None:
        return "no multiplier certifies it"
    for part, evidence in (("covariance", certificate.spread), ("mean", certificate.mean)):
        if evidence.distance == np.inf:
            return f"no multiplier certifies its {part}"
        if not evidence.relative_gap <= tolerances.cost:
            return f"the relative duality gap of its {part} is {beyond(evidence.relative_gap, tolerances.cost)}"
        if not evidence.distance <= tolerances.policy:
            apart = beyond(evidence.distance, tolerances.policy)
            return f"in its {part} it is {apart} from the nearest policy that a multiplier certifies"
    return None


_FRAGILE = (
    "it lands at the optimal cost, and may be the deterministic optimum, for which the reference here stands in "
    "with vanishing noise"
)


def excuse(candidate: Assessment, reference: Assessment, apart: Differences) -> str | None:
    """Why a feasible policy's differences `apart` from the optimum `reference` do not convict it, if they do not."""
    stands_in = not reference.problem.epsilon and reference.policy.V.any() and not candidate.policy.V.any()
    if not candidate.is_feasible:
        return None
    if why := apart.unmeasured(candidate.tolerances):
        return f"it matches the optimum as far as can be told: {why}"
    return _FRAGILE if stands_in and apart.cost <= candidate.tolerances.cost else None
