"""From two measured policies to a verdict. `agree` needs positive evidence on every count."""

from dataclasses import dataclass

import numpy as np

from ..model.tolerances import Tolerances
from .distance import Distance, distance
from .measures import Measures

VERDICTS = ("agree", "disagree", "infeasible", "undecided")


@dataclass(frozen=True)
class Differences:
    """Relative differences between two policies. `kl` is None at ε = 0."""

    policy: float
    cost: float
    kl: float | None
    by_step: Distance

    def beyond(self, tolerances: Tolerances) -> list[str]:
        """Each difference that is not within its tolerance, in words. NaN is within none."""
        found = []
        for key in ("policy", "cost", "kl"):
            value = getattr(self, key)
            if value is not None and not value <= getattr(tolerances, key):
                found.append(f"{'KL' if key == 'kl' else key} by {value:.1e}")
        if not self.policy <= tolerances.policy and np.isfinite(self.policy):
            part, step = np.unravel_index(np.argmax(self.by_step), (3, len(self.by_step.gain)))
            found[0] += f" (the {Distance._fields[part]} at step {step})"
        return found


def _relative(one: float, other: float, scale: float) -> float:
    value = abs(one - other) / scale
    return value if np.isfinite(value) else np.inf


def differences(one: Measures, other: Measures) -> Differences:
    """Compares the policies on the states of each, so that neither can hide an error in states it avoids."""
    problem = one._problem
    if one.defect or other.defect:
        return Differences(
            np.inf, np.inf, np.inf if problem.epsilon else None, Distance(*np.full((3, problem.N), np.inf))
        )
    with np.errstate(all="ignore"):
        both = [distance(problem, a._policy, b._policy, a._moments) for a, b in ((one, other), (other, one))]
        by_step = Distance(*np.max(both, axis=0))
        kl = None
        if problem.epsilon:
            pairs = np.array([(one.kl, other.kl), (one.kl_states, other.kl_states)])
            kl = float(max(_relative(a, b, max(1.0, min(a, b))) for a, b in pairs))
        cost = _relative(one.cost, other.cost, min(one._cost_scale, other._cost_scale))
    return Differences(by_step.worst, cost, kl, by_step)


def doubt(measures: Measures, tolerances: Tolerances) -> str | None:
    """Why the policy is not certified optimal, if it is not."""
    certificate = measures._certificate
    if certificate is None:
        return "no multiplier certifies it"
    if not certificate.relative_gap <= tolerances.cost:
        return f"its relative duality gap is {certificate.relative_gap:.1e}"
    if not certificate.distance <= tolerances.policy:
        return f"it is {certificate.distance:.1e} from the nearest policy that is optimal for any target"
    return None


FRAGILE = "may be the deterministic optimum, for which the reference here stands in with vanishing noise"


def may_be_exact(candidate: Measures, reference: Measures, tolerances: Tolerances) -> bool:
    """At ε = 0 a reference with noise cannot convict a deterministic policy that lands at the optimal cost."""
    stands_in = not reference._problem.epsilon and reference._policy.V.any() and not candidate._policy.V.any()
    return bool(
        stands_in and candidate._lands(tolerances.landing) and differences(reference, candidate).cost <= tolerances.cost
    )


def decide(sides: list[tuple[str, Measures]], apart: Differences, tolerances: Tolerances) -> tuple[str, str]:
    """The verdict and its reason, when both sides vouch for their answers."""
    faults = [f"{name}: {measures._miss}" for name, measures in sides if not measures._lands(tolerances.landing)]
    if beyond := apart.beyond(tolerances):
        return "disagree", "; ".join([*faults, "the answers differ in " + ", ".join(beyond)])
    if faults:
        # Policies that match and both miss are no disagreement, but no answer either.
        return ("disagree" if len(faults) == 1 else "undecided"), "; ".join(faults)
    if all(doubt(measures, tolerances) for _, measures in sides):
        return ("undecided", f"the sides match, but the answer is not proved optimal: {doubt(sides[0][1], tolerances)}")
    return "agree", ""
