"""`audit` for mixtures: the margins, each pair in use and the plan are judged apart, so each fault has its cause."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from ..checks import auditing
from ..checks.auditing import Audit
from ..checks.feasibility import check_feasible
from ..judge.infeasibility import Witness
from ..model.errors import Infeasible, SolverFailed
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics.arrays import Array
from ..solvers.methods import METHODS
from . import solving
from .measures import evaluate
from .plan_certificate import PairCosts, check_plan, margin_error
from .problem import SCOPE, MixturePolicy, MixtureProblem, Pair, require_mixture_policy
from .transport import best_plan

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


class _Optimum(NamedTuple):
    costs: PairCosts
    cost: float
    is_global: bool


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
    try:
        optimum = _optimum(problem, tolerances)
    except Infeasible as error:
        return replace(result, reason="; ".join([*faults, str(error)]))
    except SolverFailed as error:
        reason = "; ".join([*faults, f"there is no optimum to compare it with: {error}"])
        return replace(result, verdict="fail" if faults else "undecided", reason=reason)

    result = replace(
        result,
        optimal_cost=optimum.cost,
        policy_difference=max(one.policy_difference or 0.0 for one in pairs.values()),
        optimality="global" if optimum.is_global else "local",
        lower_bound=solving.bound_on_all_policies(problem),
    )
    check = check_plan(policy.plan, optimum.costs, tolerances.cost)
    if has_margins and check.is_proved:
        faults.append(f"the plan is not the best: {check.fault}")
        result = replace(result, finding=result.finding or "suboptimal")
    if faults:
        excess = result.measures.cost - optimum.cost if result.measures and result.finding == "suboptimal" else None
        return replace(result, reason="; ".join(faults), excess_cost=excess)
    if doubts := _of_pairs(pairs, "undecided") + [f"the plan is not certified: {check.fault}"] * (not check.duals):
        return replace(result, verdict="undecided", reason="; ".join(doubts))
    return replace(result, verdict="pass", finding="optimal", duals=check.duals)


def _of_pairs(pairs: Mapping[Pair, Audit], verdict: str) -> list[str]:
    found = [pair for pair, one in pairs.items() if one.verdict == verdict]
    others = f" (and {len(found) - 1} more)" * (len(found) > 1)
    return [f"pair {i}→{j}{others}: {pairs[i, j].reason}" for i, j in found[:1]]


@lru_cache(maxsize=1)  # many policies are often audited on one problem
def _optimum(problem: MixtureProblem, tolerances: Tolerances) -> _Optimum:
    table, is_global = np.full((3, *problem.shape), np.inf), True
    witnesses: dict[Pair, Witness] = {}
    for i, j in problem.pairs():
        pair = problem.pair(i, j)
        try:
            check_feasible(pair, tolerances)
            best = auditing.certified_optimum(pair, tolerances)
        except Infeasible as error:
            witnesses[i, j] = error.witness
            continue
        except SolverFailed as error:
            raise SolverFailed(f"for the pair {i}→{j}, {error}") from None
        table[:, i, j] = solving.certified_bounds(best)
        is_global &= best.optimality == "global"
    costs = PairCosts(*table)
    if (plan := best_plan(costs.upper, problem.weights0, problem.weightsN)) is None:
        raise solving.no_plan(problem, witnesses, tolerances)
    return _Optimum(costs, math.fsum(plan[plan > 0] * costs.upper[plan > 0]), is_global)
