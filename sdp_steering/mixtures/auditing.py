"""`audit` for mixtures: the margins, each pair in use and the plan are judged apart, so each fault has its cause."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, cast

from ..checks import auditing
from ..checks.auditing import Audit
from ..checks.feasibility import check_feasible
from ..checks.gathering import gather
from ..judge.evidence import Evidence
from ..judge.verdict import OPTIMAL, WRONG
from ..model.errors import Infeasible, SolverFailed
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics.arrays import Array
from ..solvers.methods import METHODS
from . import solving
from .evidence import PlanEvidence, first_of
from .measures import evaluate
from .plan_certificate import margin_error
from .problem import SCOPE, MixturePolicy, MixtureProblem, Pair, require_mixture_policy

_GRAVEST_FIRST = ("misses", "violates", "suboptimal")


@dataclass(frozen=True, repr=False)
class MixtureAudit(Audit):
    """`pairs` has the Audit of each pair in use. `duals` are the f and g that certify the plan, and no policy of any
    kind costs less than `lower_bound`, if known."""

    pairs: Mapping[Pair, Audit] = field(default_factory=dict)
    duals: tuple[Array, Array] | None = None
    lower_bound: float | None = None

    def _summary(self) -> tuple[str, list[tuple[str, object]]]:
        heading, rows = super()._summary()
        return heading, [*rows, ("optimal", SCOPE), ("bound on all policies", self.lower_bound)]


def audit(problem: MixtureProblem, policy: MixturePolicy, *, tolerances: Tolerances = DEFAULT) -> MixtureAudit:
    require_mixture_policy(problem, policy)
    solving.check_memory(problem, METHODS["closed-form"])
    pairs = {p: auditing.audit(problem.pair(*p), law, tolerances=tolerances) for p, law in policy.policies.items()}
    missed, where = margin_error(problem, policy.plan)
    has_margins = missed <= tolerances.landing
    faults = [] if has_margins else [f"the plan has the wrong margins: {where}"]
    faults += _of_pairs(pairs, "fail")
    findings = {one.finding for one in pairs.values()} | {None if has_margins else "misses"}
    result = MixtureAudit(
        "fail",
        "",
        cast(Any, evaluate(problem, policy)) if all(one.measures for one in pairs.values()) else None,
        has_margins and all(one.lands for one in pairs.values()),
        slips=tuple(dict.fromkeys(slip for one in pairs.values() for slip in one.slips)),
        finding=next((finding for finding in _GRAVEST_FIRST if finding in findings), None),
        without_entropy=math.fsum(policy.plan[p] * (one.without_entropy or 0.0) for p, one in pairs.items()),
        pairs=pairs,
    )
    evidence = _evidence(problem, tolerances)
    if evidence.witnesses and isinstance(error := solving.no_plan(problem, evidence.witnesses, tolerances), Infeasible):
        return replace(result, reason="; ".join([*faults, str(error)]))
    plan, duals = evidence.standing(policy.plan, tolerances.cost)
    result = replace(result, cost_bounds=evidence.cost_bounds)
    if not evidence.open:
        result = replace(
            result,
            optimal_cost=evidence.least(evidence.optima),
            policy_difference=max(one.policy_difference or 0.0 for one in pairs.values()),
            optimality=evidence.optimality,
            lower_bound=solving.bound_on_all_policies(problem),
        )
    if has_margins and plan.word == WRONG:
        faults.append(plan.reason)
        result = replace(result, finding=result.finding or "suboptimal")
    if faults:
        if result.measures and result.finding == "suboptimal" and result.optimal_cost is not None:
            result = replace(result, excess_cost=result.measures.cost - result.optimal_cost)
        return replace(result, reason="; ".join(faults))
    if doubts := _of_pairs(pairs, "undecided") + [plan.reason] * (plan.word != OPTIMAL):
        return replace(result, verdict="undecided", reason="; ".join(doubts))
    return replace(result, verdict="pass", finding="optimal", duals=duals)


def _of_pairs(pairs: Mapping[Pair, Audit], verdict: str) -> list[str]:
    return first_of({pair: one.reason for pair, one in pairs.items() if one.verdict == verdict})


@lru_cache(maxsize=1)  # many policies are often audited on one problem
def _evidence(problem: MixtureProblem, tolerances: Tolerances) -> PlanEvidence:
    evidence = PlanEvidence(problem)
    for pair in problem.pairs():
        try:
            check_feasible(one := problem.pair(*pair), tolerances)
            evidence.add(pair, gather(one, tolerances).evidence)
        except Infeasible as error:
            evidence.witnesses[pair] = error.witness
        except SolverFailed:
            evidence.add(pair, Evidence(tolerances))
    return evidence
