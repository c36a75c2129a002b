"""`audit`: a policy that was computed elsewhere goes in, and a verdict with its causes comes out."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..judge.assessment import Assessment
from ..judge.measures import Measures
from ..judge.slips import TRANSPOSED, find_slips, is_transposed
from ..judge.verdict import Differences, differences, doubt, excess_cost, excuse, is_rounding, price_by_step
from ..model.display import Summarized, listed_steps, roughly
from ..model.errors import Infeasible, InvalidProblem, SolverFailed
from ..model.policy import Policy
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics.arrays import Array
from ..solvers.methods import METHODS, check_memory
from .feasibility import check_feasible
from .referee import true_optimum
from .solving import attempt, in_words, require_problem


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
    cost_bounds: tuple[float, float] | None = None

    def __bool__(self) -> bool:
        return self.verdict == "pass"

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
    try:
        judged = Assessment(problem, policy, tolerances)
    except SolverFailed as error:
        return Audit("undecided", str(error))
    faults, moments = judged.faults(), judged.moments
    finding = None if not faults else "violates" if judged.lands else "misses"
    quadratic = moments.spread.quadratic_cost + moments.path.quadratic_cost
    quadratic += sum(sum(reading.costs) for reading in judged.readings)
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
    if excused := _is_as_good(judged, optimum, apart):
        with suppress(SolverFailed):
            optimum, excused = true_optimum(problem, tolerances), None
            apart = differences(optimum, judged, one_is_optimal=True)
    result = _by_step(result, judged, optimum, apart)
    if excused := excused or excuse(judged, optimum, apart):
        return replace(result, verdict="undecided", reason=excused, finding=None)
    return _beside(result, judged, optimum, apart)


def _is_as_good(judged: Assessment, optimum: Assessment, apart: Differences) -> str | None:
    """Constraints can leave the optimum so flat that a certified answer is off, and only the referee can decide."""
    if not (judged.readings and judged.is_feasible and apart.beyond(judged.tolerances)):
        return None
    if apart.cost > judged.tolerances.cost or apart.policy <= judged.tolerances.policy:
        return None
    differ = f"yet the two differ in {apart.beyond(judged.tolerances)[0]}"
    if judged.cost < optimum.cost:  # the solver's answer may be the one that is off
        return f"it is feasible and costs less than the solver's optimum, {differ}"
    if doubt(Assessment(judged.problem, judged.policy, judged.tolerances, optimum.hint)):
        return None
    return f"the optimum's multipliers certify it, {differ}"


def _alone(result: Audit, judged: Assessment, why: str) -> Audit:
    """With no solver's optimum, only the policy's own certificate can pass it."""
    if result.finding and is_rounding(judged):
        reason = f"{result.reason}, which rounding to float64 explains, and {why}"
        return replace(result, verdict="undecided", reason=reason, finding=None)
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
        excess = excess_cost(judged, optimum)
        result = replace(result, finding="suboptimal", excess_cost=excess)
        is_cautious = problem.constraints and apart.cost > judged.tolerances.cost
        cautious = "too cautious: it " if is_cautious else ""
        faults.append(f"it is feasible but {cautious}costs {excess:.4g} more than the optimum")
    if beyond:
        names = problem.input_names
        named = f", most of all in {names[apart.worst_input]}" if names and len(names) > 1 else ""
        faults.append(f"it differs from the optimum in {', '.join(beyond)}{named}")
    if problem.epsilon and not judged.policy.V.any():
        faults.append("it is deterministic, so its cost is infinite unless epsilon is 0")
    with np.errstate(all="ignore"):
        return replace(result, reason="; ".join(faults), slips=tuple(find_slips(judged.policy, optimum)))


@lru_cache(maxsize=1)  # many policies are often audited on one problem
def certified_optimum(problem: Problem, tolerances: Tolerances) -> Assessment:
    """The first of our own answers that the judge certifies at these tolerances."""
    cause = ""
    for name in ("closed-form", "sdp"):
        try:
            _, optimum = attempt(problem, METHODS[name], tolerances)
        except Infeasible:
            raise
        except Exception as error:
            cause = cause or in_words(error)
            continue
        if not (unproved := doubt(optimum)):
            return optimum
        cause = cause or unproved
    raise SolverFailed(cause)


def _by_step(result: Audit, judged: Assessment, optimum: Assessment, apart: Differences) -> Audit:
    worst = np.max(apart.by_step, axis=0)
    steps = tuple(int(k) for k in np.argsort(-worst, kind="stable") if not worst[k] <= judged.tolerances.policy)
    result = replace(result, optimal_cost=optimum.cost, policy_difference=apart.policy, steps=steps)
    terms = price_by_step(judged, optimum)
    return result if terms is None else replace(result, gain=terms[0], feedforward=terms[1], noise=terms[2])
