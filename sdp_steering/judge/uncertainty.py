"""What keeps a policy that is not shown optimal from being called wrong: the limits of float64 and of the evidence."""

import numpy as np

from ..model.tolerances import DEFAULT
from ..numerics.wide import lower
from .assessment import Assessment, doubt
from .differences import ROUNDINGS, excess_cost
from .evidence import Evidence
from .wording import strain


def is_rounding(policy: Assessment) -> bool:
    """Whether each miss and violation is no more than rounding the data and the policy to float64 could cause."""
    tolerance = policy.tolerances.landing
    for evaluated, rounding in zip(policy.constraint_values, policy.rounding, strict=False):
        slack = evaluated.slack
        explained = ROUNDINGS * rounding + tolerance * slack.unit + slack.resolution
        if evaluated.count_violated(tolerance) and not (-slack.left <= explained).all():
            return False
    return policy.lands or policy.landing_error <= ROUNDINGS * policy.moments.landing_rounding < np.inf


def why_in_doubt(evidence: Evidence, policy: Assessment) -> str | None:
    """For a policy that is feasible but for rounding, and does not match a certified optimum. None if it is wrong."""
    optimum, apart, tolerances = evidence.optimum, evidence.apart(policy), policy.tolerances
    rounded = [f"{fault}, which rounding to float64 explains" for fault in policy.faults()[:1]]
    if rounded and not policy.lands:
        rounded[0] += f" ({strain(policy.policy, policy.moments, tolerances.landing)})"
    if not (optimum and apart):
        is_beaten = not rounded and evidence.is_cheaper(evidence.cost_bounds[1], policy) and doubt(policy)
        return None if is_beaten else "".join(rounded) or _uncertified(policy)

    beyond = ", ".join(apart.beyond(tolerances))
    if rounded and apart.policy <= tolerances.policy:
        return f"it matches the optimum, and {rounded[0]}"
    if unmeasured := apart.unmeasured(tolerances) or _blurred(evidence, policy):
        return "; ".join([*rounded, f"it matches the optimum as far as can be told: {unmeasured}"])

    is_dearer = apart.cost > tolerances.cost and policy.cost > optimum.cost
    if not is_dearer and not evidence.is_confirmed:
        return "; ".join([*rounded, f"it differs in {beyond} from a certified policy that the referee cannot confirm"])
    if rounded:
        return None
    is_regularized = not optimum.problem.epsilon and optimum.policy.V.any()
    if (is_regularized or optimum.optimality == "local") and evidence.certified(policy):
        if is_dearer:
            return f"it is a local optimum that costs {policy.cost:.10g}, and another costs {optimum.cost:.10g}"
        if is_regularized:
            return f"it is certified, yet differs in {beyond} from the optimum with vanishing noise for epsilon = 0"
    if not excess_cost(policy, optimum) > 0:
        return f"it differs from the {optimum.optimality} optimum in {beyond}, but is feasible and costs no more"
    return None


def _uncertified(policy: Assessment) -> str:
    if policy.cost_shift() <= policy.allowed_shift:
        return doubt(policy) or "its certificate is not believed, since another feasible policy costs less"
    return doubt(policy) or (
        f"the cost is so sensitive to the target that its miss changes the cost by {policy.cost_shift():.1e}, as "
        "happens close to the edge of what is feasible"
    )


def _blurred(evidence: Evidence, policy: Assessment) -> str | None:
    """How the last bits of the data, or a miss that is within the tolerance, explain the difference, if they do."""
    optimum, apart, tolerances = evidence.optimum, evidence.apart(policy), policy.tolerances
    assert optimum and apart
    target, estimate = optimum.moments.target, optimum.estimate
    rounding = ROUNDINGS * optimum.moments.spread.rounding * target.hard
    if apart.cost <= tolerances.cost or not policy.lands:
        moved = rounding + (ROUNDINGS * optimum.kl_rounding if optimum.problem.epsilon else 0.0)
        if tolerances.policy < apart.policy <= min(moved, 1.0):
            return f"they differ by {apart.policy:.1e}, and the last bits of the data could move the optimum that far"
    elif target.hard and estimate and estimate.terminal is not None:
        price = np.linalg.norm(lower(target.L.T @ estimate.terminal @ target.L), "nuc") if len(target.white) else 0.0
        if apart.cost * optimum.sizes_as_optimum.cost <= price * (
            min(policy.landing_error, DEFAULT.landing) + rounding
        ):
            return "the cost is so sensitive to the target that a miss within the tolerance explains the difference"
    return None
