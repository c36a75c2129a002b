"""`audit`: a policy that was computed elsewhere goes in, and a verdict with its causes comes out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ..judge import (
    OPTIMAL,
    TRANSPOSED,
    WRONG,
    Assessment,
    Differences,
    Evidence,
    Measures,
    excess_by_step,
    excess_cost,
    find_slips,
    in_bounds,
    in_tolerances,
    is_transposed,
    require_policy,
    standing,
)
from ..model import (
    BaseProblem,
    Infeasible,
    Policy,
    Problem,
    SolverFailed,
    Summarized,
    Summary,
    Tolerances,
    listed_steps,
    roughly,
)
from ..numerics import Array
from ..solvers.methods import METHODS, check_memory
from .feasibility import check_feasible
from .gathering import Gathered, gather, sufficient_tolerances
from .results import joined


@dataclass(frozen=True, repr=False)
class Audit(Summarized):
    """`verdict` is "pass", "fail" or "undecided", and `reason` says why.

    `finding` tells the ways to fail apart: "misses" (the target), "violates" (a constraint) and "suboptimal", which is
    feasible and costs `excess_cost` more than it need. It is "optimal" for a pass, and otherwise None.

    `gain`, `feedforward` and `noise` split the gap to the optimum by step, in units of cost. `steps` lists the
    steps at which the policy is beyond the tolerance, worst first. `slips` names each convention that would explain a
    failure. `without_entropy` is the quadratic part of the cost. `optimality` says whether the optimum is certified as
    "global" or only as "local", among affine Gaussian policies. `cost_bounds` is as in a Comparison. The result is
    true only for a pass.
    """

    verdict: str
    reason: str
    measures: Measures | None = None
    lands: bool = False
    optimal_cost: float | None = None
    policy_difference: float | None = None
    gain: Array | None = None
    feedforward: Array | None = None
    noise: Array | None = None
    steps: tuple[int, ...] = ()
    slips: tuple[str, ...] = ()
    finding: str | None = None
    excess_cost: float | None = None
    without_entropy: float | None = None
    optimality: str | None = None
    cost_bounds: tuple[float, float] | None = None

    def __bool__(self) -> bool:
        return self.verdict == "pass"

    def _summary(self) -> Summary:
        measures = self.measures
        optimal = self.optimal_cost
        excess = self.excess_cost
        fault = {"misses": "misses the target", "violates": "violates a constraint"}.get(self.finding or "")
        caveat = f"  (it {fault}, so this does not compare with the optimum)" if fault else ""
        share = f", or {100 * excess / optimal:.3g}%" if excess and optimal and optimal > 0 else ""
        is_noiseless = measures and measures.cost == np.inf and not measures.defect
        return f"Audit: {self.verdict}", [
            ("reason", self.reason),
            *(("likely slip", slip) for slip in self.slips),
            ("landing error", measures and roughly(measures.landing_error)),
            ("cost", measures and f"{measures.cost:.12g}{caveat}"),
            ("without entropy", self.without_entropy if is_noiseless else None),
            ("optimal cost", optimal and f"{optimal:.12g}"),
            ("bounds", self.cost_bounds and in_bounds(self.cost_bounds)),
            ("excess cost", f"{excess:.4g}{share}" if excess is not None and np.isfinite(excess) else None),
            ("policy error", roughly(self.policy_difference)),
            ("off at", listed_steps(self.steps) if self.steps else None),
            *((f"constraint {i}", one.describe()) for i, one in enumerate(measures.constraints if measures else ())),
        ]


# From a problem of one class, a policy and the tolerances to that class's Audit.
Auditor: TypeAlias = Callable[[Any, Any, Tolerances], Audit]


def naming_transposed_gains(audit: Auditor) -> Auditor:
    """Gains of the transposed shape cannot be applied. They fail, with the audit of their transpose as the reason."""

    def checked(problem: BaseProblem, policy: Policy, tolerances: Tolerances) -> Audit:
        require_policy(policy)
        if not is_transposed(policy, problem.N, problem.n, problem.m):
            return audit(problem, policy, tolerances)
        turned = audit(problem, replace(policy, K=policy.K.mT), tolerances)
        after = "would pass" if turned else f"would still not pass: {turned.reason}"
        reason = f"K has shape {policy.K.shape} and cannot be applied. Transposed, the policy {after}"
        return type(turned)("fail", reason, slips=(TRANSPOSED, *turned.slips))

    return checked


@naming_transposed_gains
def audit(problem: Problem, policy: Policy, tolerances: Tolerances) -> Audit:
    """Whether the policy, exactly as given, is feasible and optimal; and if not, where and why."""
    check_memory(problem, METHODS["closed-form"])
    try:
        judged = Assessment(problem, policy, tolerances)
    except SolverFailed as error:
        return Audit("undecided", str(error), cost_bounds=(-np.inf, np.inf))
    try:
        check_feasible(problem, tolerances)
        gathered = gather(problem, tolerances, given=[judged])
    except Infeasible as error:
        return replace(_measured(judged), reason=f"no policy can land. {error}")
    except SolverFailed as error:
        gathered = Gathered(Evidence(tolerances, given=[judged]), str(error))
    return audit_by(gathered, judged)


def _measured(judged: Assessment) -> Audit:
    """What the policy alone shows."""
    finding = "suboptimal" if judged.is_feasible else "violates" if judged.lands else "misses"
    quadratic = judged.spread.quadratic_cost + judged.path.quadratic_cost + sum(judged.fuel_costs)
    return Audit("fail", "", Measures(judged), judged.lands, finding=finding, without_entropy=quadratic)


def audit_by(gathered: Gathered, judged: Assessment) -> Audit:
    """The policy's standing as a verdict, with where it is off and what that costs."""
    evidence = gathered.evidence
    word, reason, apart = standing(evidence, judged)
    result = replace(_measured(judged), cost_bounds=evidence.cost_bounds)
    if (optimum := evidence.optimum) and apart:
        worst = np.max(apart.by_step, axis=0)
        result = replace(
            result,
            optimal_cost=optimum.cost,
            policy_difference=apart.policy,
            steps=tuple(int(k) for k in np.argsort(-worst, kind="stable") if not worst[k] <= judged.tolerances.policy),
            optimality=optimum.optimality,
        )
        if (terms := excess_by_step(judged, optimum)) is not None:
            result = replace(result, gain=terms[0], feedforward=terms[1], noise=terms[2])
        if word == WRONG:
            return _explained(result, reason, judged, optimum, apart)
    else:
        reason += f"; there is no optimum to compare it with: {gathered.lacking}"
    if word == OPTIMAL:
        return replace(result, verdict="pass", finding="optimal")
    if word == WRONG:
        return replace(result, reason=reason)
    reason = joined(reason, in_bounds(evidence.cost_bounds))
    if enough := sufficient_tolerances(evidence, [judged]):
        reason += f"; it would pass at {in_tolerances(enough)}"
    return replace(result, verdict="undecided", reason=reason, finding=None, optimality=None)


def _explained(result: Audit, reason: str, judged: Assessment, optimum: Assessment, apart: Differences) -> Audit:
    problem = judged.problem
    names = judged.problem.input_names
    excess = None
    if judged.is_feasible:
        excess = excess_cost(judged, optimum)
        cautious = "too cautious: it " if problem.constraints and apart.cost > judged.tolerances.cost else ""
        reason = f"it is feasible but {cautious}costs {excess:.4g} more than the optimum; {reason}"
    if names and len(names) > 1 and not judged.defect and apart.beyond(judged.tolerances):
        reason += f", most of all in {names[apart.worst_input]}"
    if problem.epsilon and (judged.policy.history or not judged.policy.V.any()):
        reason += "; it is deterministic, so its cost is infinite unless epsilon is 0"
    return replace(result, reason=reason, excess_cost=excess, slips=tuple(find_slips(judged.policy, optimum)))
