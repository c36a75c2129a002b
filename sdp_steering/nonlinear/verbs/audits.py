"""`audit`: whether a policy that was computed elsewhere is settled."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...checks import auditing
from ...judge.assessment import Assessment
from ...judge.measures import Measures
from ...judge.slips import TRANSPOSED, find_slips, is_transposed
from ...model.errors import InvalidProblem, SolverFailed
from ...model.policy import Policy, over_horizon
from ...model.tolerances import DEFAULT, Tolerances
from ...solvers import methods
from ..judging import Diverges, Linearization, linearized
from ..model import Settling
from .results import LOCAL, ON_LINEARIZATION, SettledAudit, extended, joined, reworded
from .sampling import sampled
from .verbs import require_policy, settled

# How far a closed loop may carry the error of a derivative that only differences give.
_AMPLIFIED = 1e3


def audit(problem: Settling, policy: Policy, *, tolerances: Tolerances = DEFAULT) -> SettledAudit:
    """Whether the policy is settled: feasible and optimal for the linearization about its own means."""
    require_policy(policy)
    if is_transposed(policy, problem.N, problem.n, problem.m):
        turned = audit(problem, replace(policy, K=policy.K.mT), tolerances=tolerances)
        after = "would pass" if turned.verdict == "pass" else f"would still not pass: {turned.reason}"
        reason = f"K has shape {policy.K.shape} and cannot be applied. Transposed, the policy {after}"
        return SettledAudit("fail", reason, slips=(TRANSPOSED, *turned.slips))
    try:
        found = linearized(problem, policy)
    except Diverges as error:
        return SettledAudit("fail", str(error), finding="misses", slips=_slips(problem, policy))
    result, judged = auditing.audit(found.problem, policy, tolerances=tolerances), Assessment(found.problem, policy)
    reason = joined(LOCAL, result.reason) if result.verdict == "pass" else ON_LINEARIZATION + result.reason
    if cause := _inconclusive(found, result, judged, tolerances):
        result, reason = replace(result, verdict="undecided", finding=None), cause
    if result.verdict == "fail":
        result = replace(result, slips=_slips(problem, policy) or result.slips)
    sampling = sampled(problem, judged)
    reason = joined(reworded(problem, reason), sampling.warning if sampling else None)
    return extended(SettledAudit, result, reason=reason, optimality=result.optimality and "local", sampling=sampling)


def _inconclusive(
    found: Linearization, result: auditing.Audit, judged: Assessment, tolerances: Tolerances
) -> str | None:
    if judged.defect:
        return None
    measures = Measures(judged)
    # A loop that amplifies rounding amplifies the spread too, and a gross miss is then no artefact.
    if cause := found.doubt(found.path.x if measures.landing_error > 1 else measures.mu, tolerances.policy):
        return cause
    off = max(measures.landing_error, measures.violation, result.policy_difference or 0.0)
    if result.verdict == "fail" and not found.exact and off <= _AMPLIFIED * found.error:
        return f"it is off by {off:.0e}, which the error of the derivatives, {found.error:.0e}, could explain"
    return None


def _slips(problem: Settling, policy: Policy) -> tuple[str, ...]:
    """A slip of convention moves the means, and with them the linearization. It shows only beside a settled policy."""
    optimum = _optimum(problem)
    with np.errstate(all="ignore"):
        return tuple(find_slips(over_horizon(policy, optimum.problem), optimum)) if optimum else ()


@lru_cache(maxsize=1)  # many policies are often audited on one problem
def _optimum(problem: Settling) -> Assessment | None:
    try:
        return settled(problem, methods.METHODS["closed-form"], DEFAULT).judged
    except (SolverFailed, InvalidProblem):  # such as a wrong Jacobian, which an audit does not use
        return None
