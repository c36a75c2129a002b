"""What keeps a policy that is not shown optimal from being called wrong: the limits of float64 and of the evidence."""

import numpy as np

from ..model import DEFAULT
from .assessment import Assessment, doubt
from .differences import ROUNDINGS, Differences, excess_cost
from .evidence import Evidence
from .facts.rows import input_levels
from .wording import strain

# What our interior-point methods leave of a zero input, as a share of what the cost asks for.
_AT_REST = 1e-12


def is_rounding(policy: Assessment) -> bool:
    """Whether each miss and violation is no more than rounding the data and the policy to float64 could cause."""
    tolerance = policy.tolerances.landing
    for evaluated, rounding in zip(policy.constraint_values, policy.rounding, strict=False):
        slack = evaluated.slack
        explained = ROUNDINGS * rounding + tolerance * slack.unit + slack.resolution
        if evaluated.count_violated(tolerance) and not (-slack.left <= explained).all():
            return False
    return policy.lands or policy.landing_error <= ROUNDINGS * policy.landing_rounding < np.inf


def is_at_rest(policy: Assessment) -> bool:
    """Whether all its inputs are what an iterative method leaves of zero."""
    largest, asked = input_levels(policy)
    return largest <= _AT_REST * asked < np.inf


def why_in_doubt(evidence: Evidence, policy: Assessment) -> str | None:
    """For a policy that is feasible but for rounding, and does not match a certified optimum. None if it is wrong."""
    optimum = evidence.optimum
    apart = evidence.apart(policy)
    tolerances = policy.tolerances
    rounded = [f"{fault}, which rounding to float64 explains" for fault in policy.faults()[:1]]
    if rounded and not policy.lands:
        rounded[0] += f" ({strain(policy)})"
    if not (optimum and apart):
        if rounded:
            return rounded[0]
        if uncertified := doubt(policy):
            return None if evidence.is_cheaper(evidence.cost_bounds[1], policy) else uncertified
        return policy.oversensitivity() or "its certificate is not believed, since another feasible policy costs less"

    beyond = ", ".join(apart.beyond(tolerances))
    if rounded and apart.policy <= tolerances.policy:
        return f"it matches the optimum, and {rounded[0]}"
    if unmeasured := _blurred(optimum, policy, apart):
        return "; ".join([*rounded, f"it matches the optimum as far as can be told: {unmeasured}"])

    is_dearer = apart.cost > tolerances.cost and policy.cost > optimum.cost
    if not is_dearer and not evidence.is_confirmed:
        return "; ".join([*rounded, f"it differs in {beyond} from a certified policy that the referee cannot confirm"])
    if rounded:
        return None
    if (optimum.has_vanishing_noise or optimum.optimality == "local") and evidence.certified(policy):
        if is_dearer:
            return f"it is a local optimum that costs {policy.cost:.10g}, and another costs {optimum.cost:.10g}"
        if optimum.has_vanishing_noise:
            return f"it is certified, yet differs in {beyond} from the optimum with vanishing noise for epsilon = 0"
    if not excess_cost(policy, optimum) > 0:
        return f"it differs from the {optimum.optimality} optimum in {beyond}, but is feasible and costs no more"
    return None


def _blurred(optimum: Assessment, policy: Assessment, apart: Differences) -> str | None:
    """How the limits of float64, or a miss that is within the tolerance, explain the difference, if they do."""
    tolerances, is_hard = policy.tolerances, optimum.target.hard
    if apart.policy <= tolerances.policy and apart.cost == np.inf:
        return "V is singular to rounding, so the cost cannot be measured in float64"
    if apart.past_rounding <= tolerances.policy < apart.policy and len(apart.beyond(tolerances)) == 1:
        return "an offset is so large that its rounding explains the rest; move the origin to the start's mean"
    rounding = ROUNDINGS * optimum.spread.rounding * is_hard
    if apart.cost <= tolerances.cost or not policy.lands:
        moved = rounding + (ROUNDINGS * optimum.kl_rounding if optimum.problem.epsilon else 0.0)
        if tolerances.policy < apart.policy <= min(moved, 1.0):
            return f"they differ by {apart.policy:.1e}, and the last bits of the data could move the optimum that far"
    elif is_hard and (F := optimum.terminal_multiplier()) is not None:
        worth = np.linalg.svdvals(F).sum() * (min(policy.landing_error, DEFAULT.landing) + rounding)
        if apart.cost * optimum.sizes_as_optimum.cost <= worth:
            return "the cost is so sensitive to the target that a miss within the tolerance explains the difference"
    return None
