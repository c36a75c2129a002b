"""`audit`: a policy that was computed elsewhere goes in, and a verdict with its causes comes out."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..judge.assessment import Assessment
from ..judge.certificate import gap_terms
from ..judge.distance import distance
from ..judge.measures import Measures
from ..judge.slips import TRANSPOSED, find_slips, is_transposed
from ..judge.verdict import Differences, differences, doubt, excuse
from ..model.display import Summarized, listed_steps, roughly
from ..model.errors import Infeasible, InvalidProblem, SolverFailed
from ..model.policy import Policy
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics.arrays import Array
from ..numerics.linalg import times
from .feasibility import check_feasible
from .methods import METHODS, check_memory
from .solving import attempt, require_problem


@dataclass(frozen=True, repr=False)
class Audit(Summarized):
    """`verdict` is "pass", "fail" or "undecided", and `reason` says why.

    `finding` tells the ways to fail apart: "misses" (the target), "violates" (a constraint) and "suboptimal", which is
    feasible and costs `excess_cost` more than it need. It is "optimal" for a pass, and otherwise None.

    `gain`, `feedforward` and `noise` split the gap to the optimum by step, in units of cost. `steps` lists the
    steps at which the policy is beyond the tolerance, worst first. `slips` names each convention that would explain a
    failure. `without_entropy` is the quadratic part of the cost. `optimality` says whether the optimum is certified as
    "global" or only as "local", among affine Gaussian policies.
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

    def _summary(self) -> tuple[str, list[tuple[str, object]]]:
        return f"Audit: {self.verdict}", [
            ("reason", self.reason),
            *(("likely slip", slip) for slip in self.slips),
            ("landing error", self.measures and roughly(self.measures.landing_error)),
            ("cost", self.measures and self.measures.cost),
            ("optimal cost", self.optimal_cost),
            ("policy error", roughly(self.policy_difference)),
            ("off at", listed_steps(self.steps) if self.steps else None),
        ]


def audit(problem: Problem, policy: Policy, *, tolerances: Tolerances = DEFAULT) -> Audit:
    """Whether the policy, exactly as given, is feasible and optimal; and if not, where and why."""
    require_problem(problem)
    if not isinstance(policy, Policy):
        raise InvalidProblem(f"Expected a Policy, not a {type(policy).__name__}; for a Solution, pass its .policy.")
    if is_transposed(policy, problem.N, problem.n, problem.m):
        turned = audit(problem, replace(policy, K=policy.K.mT), tolerances=tolerances)
        after = "would pass" if turned.verdict == "pass" else f"would still not pass: {turned.reason}"
        reason = f"K has shape {policy.K.shape} and cannot be applied. Transposed, the policy {after}"
        return Audit("fail", reason, slips=(TRANSPOSED, *turned.slips))

    check_memory(problem, METHODS["closed-form"])
    judged = Assessment(problem, policy, tolerances)
    faults, moments = judged.faults(), judged.moments
    finding = None if not faults else "violates" if judged.lands else "misses"
    quadratic = moments.spread.quadratic_cost + moments.path.quadratic_cost
    result = Audit(
        "fail", "; ".join(faults), Measures(judged), judged.lands, finding=finding, without_entropy=quadratic
    )
    try:
        check_feasible(problem, tolerances)
        optimum = certified_optimum(problem, tolerances)
    except Infeasible as error:
        return replace(result, reason=f"no policy can land. {error}")
    except SolverFailed as error:
        return _alone(result, judged, f"there is no optimum to compare it with: {error}")
    apart = differences(optimum, judged, one_is_optimal=True)
    if excused := excuse(judged, optimum, apart):
        return replace(result, verdict="undecided", reason=excused, optimal_cost=optimum.cost)
    with np.errstate(all="ignore"):
        return _beside(_by_step(result, judged, optimum), judged, optimum, apart)


def _alone(result: Audit, judged: Assessment, why: str) -> Audit:
    """With no solver's optimum, only the policy's own certificate can pass it."""
    if result.finding:
        return replace(result, reason=f"{result.reason}, and {why}")
    if unproved := doubt(judged):
        return replace(result, verdict="undecided", reason=f"it lands, but {unproved}, and {why}")
    return replace(result, verdict="pass", finding="optimal", optimality=judged.optimality)


def _beside(result: Audit, judged: Assessment, optimum: Assessment, apart: Differences) -> Audit:
    problem, faults = judged.problem, judged.faults()
    beyond = [] if judged.defect else apart.beyond(judged.tolerances)
    result = replace(result, optimality=optimum.optimality)
    if not faults and not beyond:
        return replace(result, verdict="pass", finding="optimal")
    if not faults:
        excess = (judged.mean_cost - optimum.mean_cost) + (judged.spread_cost - optimum.spread_cost)
        if optimum.optimality == "local" and not excess > 0:
            reason = "it is feasible, and costs no more than the solvers' optimum, which is only local"
            return replace(result, verdict="undecided", reason=reason)
        result = replace(result, finding="suboptimal", excess_cost=excess)
        if problem.constraints and excess > judged.tolerances.cost * optimum.scales.spread_cost:
            faults.append(f"it is feasible but too cautious: it costs {excess:.4g} more than the optimum")
    if beyond:
        faults.append("it differs from the optimum in " + ", ".join(beyond) + _worst_input(judged, optimum))
    if problem.epsilon and not judged.policy.V.any():
        faults.append("it is deterministic, so its cost is infinite unless epsilon is 0")
    return replace(result, reason="; ".join(faults), slips=tuple(find_slips(judged.policy, optimum)))


def _worst_input(judged: Assessment, optimum: Assessment) -> str:
    """The input that differs most, where the inputs have names."""
    if not (names := judged.problem.input_names) or len(names) == 1:
        return ""
    own, best, moments = judged.policy, optimum.policy, optimum.moments
    shift = times(own.K - best.K, moments.path.mu[:-1]) + own.v - best.v
    squares = np.square((own.K - best.K) @ moments.spread.T[:-1]).sum(axis=2) + shift**2
    squares += np.abs(np.diagonal(own.V - best.V, axis1=1, axis2=2))
    return f", most of all in {names[int(np.argmax((squares * np.square(moments.metric).sum(axis=1)).sum(axis=0)))]}"


@lru_cache(maxsize=1)  # many policies are often audited on one problem
def certified_optimum(problem: Problem, tolerances: Tolerances) -> Assessment:
    """The first of our own answers that the judge certifies at these tolerances."""
    cause = ""
    for name in ("closed-form", "sdp"):
        try:
            _, optimum = attempt(problem, METHODS[name], tolerances)
        except SolverFailed as error:
            cause = cause or str(error)
            continue
        if not (unproved := doubt(optimum)):
            return optimum
        cause = cause or unproved
    raise SolverFailed(cause)


def _by_step(result: Audit, judged: Assessment, optimum: Assessment) -> Audit:
    # On the optimum's states, so that one bad step does not spill into those after it.
    scales = optimum.scales_as_optimum
    apart = distance(optimum.problem, optimum.policy, judged.policy, optimum.moments, scales)
    worst = np.max(apart, axis=0)
    steps = tuple(int(k) for k in np.argsort(-worst, kind="stable") if not worst[k] <= judged.tolerances.policy)
    result = replace(result, optimal_cost=optimum.cost, policy_difference=apart.worst, steps=steps)
    if judged.defect or not optimum.certificate or optimum.certificate.H_root is None:
        return result
    terms = gap_terms(judged.case, optimum.policy.K, optimum.policy.v, optimum.certificate.H_root)
    return replace(result, gain=terms[0], feedforward=terms[1], noise=terms[2])
