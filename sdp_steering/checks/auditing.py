"""`audit`: judges a policy that was computed elsewhere."""

from dataclasses import dataclass, replace

import numpy as np

from ..judge.certificate import gap_terms
from ..judge.distance import Distance, distance
from ..judge.measures import Measures
from ..judge.slips import TRANSPOSED, find_slips, is_transposed
from ..judge.verdict import FRAGILE, differences, doubt, may_be_exact
from ..model.errors import Infeasible, InvalidProblem, SolverFailed
from ..model.policy import Policy
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics.wide import Array
from .feasibility import check_feasible
from .methods import METHODS, check_memory
from .solving import attempt, require_problem


@dataclass(frozen=True)
class Audit:
    """`verdict` is "pass", "fail" or "undecided". `slips` names each convention that would explain a failure.

    `gain`, `feedforward` and `noise` split the gap to the optimum by step, in units of cost. `steps` lists the
    steps at which the policy is beyond the tolerance, worst first.
    """

    verdict: str
    reason: str
    measures: Measures | None = None
    lands: bool = False
    optimal_cost: float | None = None
    policy_difference: float | None = None
    gain: Array = None
    feedforward: Array = None
    noise: Array = None
    steps: tuple[int, ...] = ()
    slips: tuple[str, ...] = ()


def audit(problem: Problem, policy: Policy, *, tolerances: Tolerances = DEFAULT) -> Audit:
    """Whether the policy, exactly as given, lands and is optimal; and if not, where and why."""
    require_problem(problem)
    if not isinstance(policy, Policy):
        raise InvalidProblem(f"Expected a Policy, not a {type(policy).__name__}; for a Solution, pass its .policy.")
    if is_transposed(policy, problem.N, problem.n, problem.m):
        turned = audit(problem, Policy(policy.K.mT, policy.v, policy.V), tolerances=tolerances)
        after = "would pass" if turned.verdict == "pass" else f"would still not pass: {turned.reason}"
        reason = f"K has shape {policy.K.shape} and cannot be applied. Transposed, the policy {after}"
        return Audit("fail", reason, slips=(TRANSPOSED, *turned.slips))

    check_memory(problem, METHODS["closed-form"])
    measures = Measures(problem, policy, tolerances.landing / 100)
    lands = measures._lands(tolerances.landing)
    faults = [] if lands else [measures.defect or f"it misses the target by {measures.landing_error:.1e}"]
    try:
        check_feasible(problem, tolerances)
        optimum = _certified_optimum(problem, tolerances)
    except Infeasible as error:
        return Audit("fail", f"no policy can land. {error}", measures)
    except SolverFailed as error:
        if faults:
            return Audit("fail", f"{faults[0]}, and there is no optimum to compare it with: {error}", measures)
        unproved = doubt(measures, tolerances)
        reason = f"it lands, but {unproved}, and there is no optimum to compare it with: {error}"
        return Audit("undecided" if unproved else "pass", reason if unproved else "", measures, lands)

    if may_be_exact(measures, optimum, tolerances):
        return Audit("undecided", f"it lands at the optimal cost, and {FRAGILE}", measures, lands, optimum.cost)
    if not measures.defect and (beyond := differences(optimum, measures).beyond(tolerances)):
        faults.append("it differs from the optimum in " + ", ".join(beyond))
    if problem.epsilon and not measures._policy.V.any():
        faults.append("it is deterministic, so its cost is infinite unless epsilon is 0")
    with np.errstate(all="ignore"):
        result = _by_step(Audit("fail" if faults else "pass", "; ".join(faults), measures, lands), optimum, tolerances)
        return replace(result, slips=tuple(find_slips(measures._policy, optimum))) if faults else result


def _certified_optimum(problem: Problem, tolerances: Tolerances) -> Measures:
    cause = ""
    for name in ("closed-form", "sdp"):
        try:
            _, optimum = attempt(problem, METHODS[name], DEFAULT)
        except SolverFailed as error:
            cause = cause or str(error)
            continue
        if not (unproved := doubt(optimum, tolerances)):
            return optimum
        cause = cause or unproved
    raise SolverFailed(cause)


def _by_step(result: Audit, optimum: Measures, tolerances: Tolerances) -> Audit:
    measures, problem = result.measures, optimum._problem
    assert measures and optimum._certificate
    # On the optimum's states, so that one bad step does not spill into those after it.
    apart: Distance = distance(problem, optimum._policy, measures._policy, optimum._moments)
    worst = np.max(apart, axis=0)
    steps = tuple(int(k) for k in np.argsort(-worst, kind="stable") if not worst[k] <= tolerances.policy)
    result = replace(result, optimal_cost=optimum.cost, policy_difference=apart.worst, steps=steps)
    if measures.defect:
        return result
    terms = gap_terms(problem, measures._policy, measures._moments, optimum._policy, optimum._certificate.H_root)
    return replace(result, gain=terms[0], feedforward=terms[1], noise=terms[2])
