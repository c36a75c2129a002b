"""`compare` and `audit` for mixtures. The evidence is that of every pair, and the duals of a plan over them.

The margins, each pair and the plan are judged apart, so each fault has its cause.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..checks import auditing, comparison
from ..checks.auditing import Audit
from ..checks.comparison import NO_ANSWER, Contest, Contestant, odd_one_out, sides_of
from ..checks.feasibility import check_feasible
from ..checks.gathering import gather
from ..checks.results import Comparison, Side, joined
from ..judge import OPTIMAL, UNKNOWN, WRONG, Entry, Evidence
from ..judge.verdict import verdict
from ..model import Infeasible, SolverFailed, Summarized, Summary, Table, Tolerances
from ..numerics import Array
from ..solvers.methods import METHODS, Method
from .measures import MixtureMeasures, averaged
from .plan_certificate import Duals, PairCosts, PlanStanding, Witnesses, check_plan, margin_error
from .problem import SCOPE, MixturePolicy, MixtureProblem, Pair, require_mixture_policy
from .solving import bound_on_all_policies, check_memory, no_plan, planned
from .transport import best_plan

_GRAVEST_FIRST = ("misses", "violates", "suboptimal")


@dataclass(frozen=True, repr=False)
class _OnAPlan(Summarized):
    """`duals` are the f and g that certify the plan. No policy of any kind costs less than `lower_bound`, if known."""

    optimality: str | None = None
    duals: Duals | None = None
    lower_bound: float | None = None

    def _summary(self) -> Summary:
        heading, rows = super()._summary()
        return heading, [*rows, ("optimal", self.optimality and SCOPE), ("bound on all policies", self.lower_bound)]


@dataclass(frozen=True, repr=False)
class MixtureComparison(_OnAPlan, Comparison):
    """The differences are the largest over all pairs, and the plan is the first side's."""


@dataclass(frozen=True, repr=False)
class MixtureAudit(_OnAPlan, Audit):
    """`pairs` has the Audit of each pair in use."""

    pairs: Mapping[Pair, Audit] = field(default_factory=dict)


class PlanEvidence:
    """It is filled pair by pair, and keeps only numbers. `open` lists the pairs with neither optimum nor witness."""

    def __init__(self, problem: MixtureProblem) -> None:
        self.problem = problem
        self.optimality = "global"
        self.optima, *tables = np.full((5, *problem.shape), np.inf)
        self.costs = PairCosts(*tables)
        self.witnesses: Witnesses = {}
        self.open: list[Pair] = []

    def add(self, pair: Pair, evidence: Evidence) -> None:
        costs = self.costs
        optimum = evidence.optimum
        costs.lower[pair], costs.upper[pair] = evidence.cost_bounds
        if not optimum:
            self.open.append(pair)
            return
        self.optima[pair] = optimum.cost
        costs.scale[pair] = optimum.cost_scale
        costs.covariance_scale[pair] = optimum.sizes.spread_cost
        if optimum.optimality == "local":  # the plan is then the best for these local optima
            self.optimality = "local"
            costs.lower[pair] = optimum.cost - optimum.certificate.gap

    def least(self, costs: Array) -> float:
        """The cost of the best plan at these costs of the pairs; infinite if there is none."""
        plan = best_plan(costs, self.problem.weights0, self.problem.weightsN)
        return np.inf if plan is None else math.fsum(plan[plan > 0] * costs[plan > 0])

    @property
    def cost_bounds(self) -> tuple[float, float]:
        """Among policies with one affine law to a pair."""
        is_bounded = self.optimality == "global" and (self.costs.lower > -np.inf).all()
        lower = self.least(self.costs.lower) if is_bounded else -np.inf
        # That there is no plan is for a witness to say.
        return lower if lower < np.inf else -np.inf, self.least(self.costs.upper)

    def standing(self, plan: Array, tolerance: float) -> PlanStanding:
        """Of a plan with the right margins."""
        for i, j in self.open:
            return PlanStanding(UNKNOWN, f"the pair {i}→{j} has no certified optimum")
        return check_plan(plan, self.costs, tolerance)


def contest(problem: MixtureProblem, methods: list[Method], tolerances: Tolerances, referee: bool) -> Contest:
    """Every pair is a contest of its own, and then each side's plan is certified."""
    for method in methods:
        check_memory(problem, method)
    evidence = PlanEvidence(problem)
    results = []
    parts: list[dict[Pair, Contestant]] = [{} for _ in methods]
    for pair in problem.pairs():
        result, own, pooled = comparison.contest(problem.pair(*pair), methods, tolerances, referee)
        if result.witness:
            evidence.witnesses[pair] = result.witness
            continue
        evidence.add(pair, pooled)
        results.append(replace(result, sides=()))
        for part, one in zip(parts, own, strict=True):  # without the bulky measures
            part[pair] = one._replace(side=replace(one.side, measures=None), judged=None)
    if proof := no_plan(problem, evidence.witnesses, tolerances):
        idle = [Contestant(Side(method.name)) for method in methods]
        return MixtureComparison("infeasible", str(proof), sides_of(idle), tolerances, witness=proof.witness), idle

    judged = [_contestant(method, part, evidence, tolerances) for method, part in zip(methods, parts, strict=True)]
    entrants = [one for one, _ in judged]
    worst = max(results, key=lambda one: one.policy_difference or 0.0, default=None)
    result = MixtureComparison(
        verdict([one.entry for one in entrants]),
        joined(*(one.finding for one in entrants)),
        sides_of(entrants),
        tolerances,
        **_largest(results, "policy_difference", "cost_difference", "kl_difference"),
        by_step=worst.by_step if worst is not None else None,
        odd_one_out=odd_one_out(entrants),
        cost_bounds=evidence.cost_bounds,
    )
    if result:
        result = replace(
            result,
            reason=joined(result.reason, "the optimum is certified as local only" * (evidence.optimality == "local")),
            optimality=evidence.optimality,
            duals=next(duals for _, duals in judged if duals),
            lower_bound=bound_on_all_policies(problem),
        )
    return result, entrants


def _contestant(
    method: Method, pairs: dict[Pair, Contestant], evidence: PlanEvidence, tolerances: Tolerances
) -> tuple[Contestant, Duals | None]:
    """One side's own plan, from its own answers for the pairs. Its standing is that of its worst part."""
    started = time.perf_counter()
    problem = evidence.problem
    sides = [one.side for one in pairs.values()]
    errors = _largest(sides, "true_error", "accuracy", "difference", "error", "cost_error")
    side = Side(method.name, sum(one.seconds for one in sides), **errors)
    duals = None
    measures: Any = None  # a Side and a Contestant are typed for a Gaussian problem
    try:
        for (i, j), one in pairs.items():
            if one.side.failure or not one.side.solution:
                side = replace(side, traceback=one.side.traceback)
                raise SolverFailed(f"pair {i}→{j}: {one.side.failure or 'it was not run'}")
        solution = planned(problem, method, {pair: one.side.solution for pair, one in pairs.items()}.get)
    except SolverFailed as error:
        side = replace(side, failure=str(error))
        entry = Entry(NO_ANSWER, False, method.role == "outside")
        finding = f"{method.name} has no answer: {error}"
    else:
        solution.stats["seconds"] = seconds = side.seconds + time.perf_counter() - started
        measures = MixtureMeasures(problem, solution.policy)
        side = replace(side, seconds=seconds, solution=solution, measures=measures)
        word, reason, duals = evidence.standing(solution.policy.plan, max(tolerances.cost, side.accuracy or 0.0))
        entry = Entry(word, True)
        finding = reason and f"{method.name}: {reason}"
    # A plan that was made from pairs that are not optimal says nothing more than they do.
    flawed = {pair: one for pair, one in pairs.items() if one.entry.is_convicted}
    if flawed := flawed or {pair: one for pair, one in pairs.items() if one.entry.word != OPTIMAL}:
        entry = flawed[min(flawed)].entry
        finding = _first_of({pair: one.finding for pair, one in flawed.items()})
    return Contestant(replace(side, standing=entry.word), entry, finding, measures), duals


def _largest(results: Sequence[object], *keys: str) -> Table:
    """For each key, its largest value among the results that have one."""
    return {key: max((x for one in results if (x := getattr(one, key)) is not None), default=None) for key in keys}


def _first_of(findings: dict[Pair, str]) -> str:
    """The finding on the first pair, if there is any, and how many more there are."""
    others = f" (and {len(findings) - 1} more)" * (len(findings) > 1)
    return next((f"pair {i}→{j}{others}: {finding}" for (i, j), finding in findings.items()), "")


def audit(problem: MixtureProblem, policy: MixturePolicy, tolerances: Tolerances) -> MixtureAudit:
    require_mixture_policy(problem, policy)
    check_memory(problem, METHODS["closed-form"])
    pairs = {p: auditing.audit(problem.pair(*p), law, tolerances) for p, law in policy.policies.items()}
    each = pairs.values()
    evidence = _evidence(problem, tolerances)
    failed, undecided = (
        _first_of({pair: one.reason for pair, one in pairs.items() if one.verdict == word})
        for word in ("fail", "undecided")
    )
    missed, where = margin_error(problem, policy.plan)
    has_margins = missed <= tolerances.landing
    faults = joined("" if has_margins else f"the plan has the wrong margins: {where}", failed)
    findings = {one.finding for one in each} if has_margins else {"misses"}
    measures: Any = MixtureMeasures(problem, policy) if all(one.measures for one in each) else None
    result = MixtureAudit(
        "fail",
        faults,
        measures,
        has_margins and all(one.lands for one in each),
        slips=tuple(dict.fromkeys(slip for one in each for slip in one.slips)),
        finding=next((finding for finding in _GRAVEST_FIRST if finding in findings), None),
        without_entropy=averaged(policy.plan, pairs, "without_entropy"),
        pairs=pairs,
    )
    if proof := no_plan(problem, evidence.witnesses, tolerances):
        return replace(result, reason=joined(faults, str(proof)))

    result = replace(result, cost_bounds=evidence.cost_bounds)
    word, reason, duals = evidence.standing(policy.plan, tolerances.cost)
    if has_margins and word == WRONG:
        result = replace(result, reason=joined(faults, reason), finding=result.finding or "suboptimal")
    if not evidence.open:
        least = evidence.least(evidence.optima)
        result = replace(
            result,
            optimal_cost=least,
            excess_cost=measures.cost - least if measures and result.finding == "suboptimal" else None,
            policy_difference=max(one.policy_difference or 0.0 for one in each),
            optimality=evidence.optimality,
            lower_bound=bound_on_all_policies(problem),
        )
    if result.reason:
        return result
    if undecided or word != OPTIMAL:
        return replace(result, verdict="undecided", reason=joined(undecided, reason))
    return replace(result, verdict="pass", finding="optimal", duals=duals)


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
