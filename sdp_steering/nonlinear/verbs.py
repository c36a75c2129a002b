"""Each method runs its own loop. Whatever is then said of a policy is said by the verbs for linear problems, on the
judge's linearization about that policy's means.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..checks import auditing, comparison
from ..checks.feasibility import check_feasible
from ..checks.results import Comparison, Side
from ..checks.solving import attempt
from ..judge.assessment import Assessment
from ..judge.measures import Measures
from ..judge.slips import TRANSPOSED, find_slips, is_transposed
from ..judge.verdict import doubt
from ..model.errors import Infeasible, InvalidProblem, SolverFailed, SteeringError
from ..model.policy import Answer, Policy, Solution, over_horizon
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..solvers import methods
from ..solvers.methods import Method, Solver, find_method
from . import results
from .judging import Diverges, Linearization, linearized
from .loop import settle
from .model import NonlinearProblem, Settling, first_guess, linear_part, scale_of
from .obstacles import walls
from .results import (
    LOCAL,
    ON_LINEARIZATION,
    SettledAudit,
    SettledComparison,
    SettledSolution,
    extended,
    joined,
    reworded,
)
from .sampling import Sampling, sampled


class Entrant(NamedTuple):
    """One method's loop: its answer, judged on the linearization about that answer's means; or why it has none."""

    side: Side
    answer: Answer | None = None
    judged: Assessment | None = None
    linearization: Linearization | None = None


def applies(problem: object) -> bool:
    if isinstance(problem, Problem):
        return any(constraint.kind == "keep-out" for constraint in problem.constraints)
    return isinstance(problem, NonlinearProblem)


def check_memory(problem: Settling, method: Method) -> None:
    part = linear_part(problem)
    methods.check_memory(part.replace(constraints=walls(part.constraints, first_guess(problem))), method)


def details(problem: Settling, result: Any) -> list[tuple[str, str]]:
    return results.details(result)


def _solve_linear(method: Method, tolerances: Tolerances, linear: Problem, start: Answer | None) -> Answer:
    """The method as the loop takes it. That a linearization has no policy is only a failure."""
    try:
        if start is None:  # the screen is much quicker than a method that has to fail
            check_feasible(linear, tolerances)
        return method.run(linear, start=start) if method.role == "checked" else method.run(linear)
    except MemoryError:
        raise
    except Exception as error:  # a user's solver may raise anything
        raise SolverFailed(
            str(error) if isinstance(error, SteeringError) else f"{type(error).__name__}: {error}"
        ) from None


def _replayed(method: Method, outcome: Answer | str) -> Method:
    """The method, giving what its loop gave, whatever it is asked."""

    def replay(problem: Problem, **_: Any) -> Answer:
        if isinstance(outcome, str):
            raise SolverFailed(outcome)
        return outcome._replace(stats=dict(outcome.stats))

    return method._replace(run=replay)


def settled(problem: Settling, method: Method, tolerances: Tolerances) -> Entrant:
    """Raises SolverFailed unless the loop settles and, for a checked method, the judge certifies that."""
    started = time.perf_counter()
    answer = settle(problem, partial(_solve_linear, method, tolerances))
    try:
        found = linearized(problem, answer.policy)
    except Diverges as error:
        raise SolverFailed(str(error)) from None
    try:
        solution, judged = attempt(found.problem, _replayed(method, answer), tolerances)
    except (SolverFailed, Infeasible) as error:
        told = reworded(problem, ON_LINEARIZATION + str(error))
        raise SolverFailed(found.doubt(found.path.x, tolerances.policy) or told) from None
    if cause := found.doubt(Measures(judged).mu, tolerances.policy):
        raise SolverFailed(cause)
    if method.role == "checked" and doubt(judged):
        second = auditing.audit(found.problem, judged.policy, tolerances=tolerances)
        if second.verdict != "pass":
            raise SolverFailed(reworded(problem, ON_LINEARIZATION + second.reason))
    solution.stats["seconds"] = time.perf_counter() - started
    reports = tuple(
        replace(x, kind=each.kind) for x, each in zip(solution.constraints, problem.constraints, strict=False)
    )
    solution = replace(solution, constraints=reports)
    side = Side(method.name, solution.stats["seconds"], solution, Measures(judged))
    return Entrant(side, answer._replace(policy=judged.policy), judged, found)


def solve(problem: Settling, method: str | Solver = "closed-form") -> Solution:
    found = find_method(method)
    check_memory(problem, found)
    try:
        entrant = settled(problem, found, DEFAULT)
    except SolverFailed as error:
        raise SolverFailed(f"{found.name} has no answer: {error}") from None
    assert entrant.judged
    return extended(
        SettledSolution, entrant.side.solution, _sample=partial(_sampled_policy, problem, entrant.judged.policy)
    )


def _sampled_policy(problem: Settling, policy: Policy) -> Sampling | None:
    return sampled(problem, assess(problem, policy))


def contest(
    problem: Settling, named: Sequence[str | Solver], tolerances: Tolerances, referee: bool
) -> tuple[Comparison, list[Entrant]]:
    found = comparison.find_methods(named)
    for method in found:
        check_memory(problem, method)
    entrants = [_entered(problem, method, tolerances) for method in found]
    # A checked method's means are the better place to compare at: they are certified.
    ranked = sorted(zip(found, entrants, strict=True), key=lambda pair: pair[0].role != "checked")
    first = next((entrant for _, entrant in ranked if entrant.judged), None)
    sides = tuple(entrant.side for entrant in entrants)
    if not (first and first.judged):
        reason = "; ".join(f"{side.method} has no answer: {side.failure}" for side in sides)
        return SettledComparison("undecided", joined(reason, *problem.notes), sides, tolerances), entrants
    if _settled_apart(problem, found, entrants, first, tolerances):
        costs = ", ".join(f"{side.method} {side.solution.cost:.10g}" for side in sides if side.solution)
        reason = f"the sides settle at different points, and each is a local answer. Their costs: {costs}"
        result = Comparison("undecided", joined(reason, *problem.notes), sides, tolerances)
    else:
        result = _on_one_linearization(first.judged.problem, found, entrants, tolerances, referee)
    sampling = sampled(problem, first.judged)
    reason = joined(
        LOCAL * (result.verdict == "agree"), reworded(problem, result.reason), sampling.warning if sampling else None
    )
    optimality = "local" if result.verdict == "agree" else None
    return extended(SettledComparison, result, reason=reason, optimality=optimality, sampling=sampling), entrants


def _entered(problem: Settling, method: Method, tolerances: Tolerances) -> Entrant:
    started = time.perf_counter()
    try:
        return settled(problem, method, tolerances)
    except SolverFailed as error:
        return Entrant(Side(method.name, time.perf_counter() - started, failure=str(error)))


def _settled_apart(
    problem: Settling, found: list[Method], entrants: list[Entrant], first: Entrant, tolerances: Tolerances
) -> bool:
    """Whether the sides have other means, and none is wrong about its own."""
    assert first.linearization
    there, apart = first.linearization.path, False
    scale = scale_of(problem, there)[: problem.n]
    held = [
        (method, x.judged, x.linearization.path)
        for method, x in zip(found, entrants, strict=True)
        if x.judged and x.linearization
    ]
    for _, judged, path in held:
        apart |= bool((np.abs(path.x - there.x) > judged.tolerances.policy * scale).any())
    unchecked = (judged for method, judged, _ in held if method.role != "checked")
    return apart and all(
        auditing.audit(x.problem, x.policy, tolerances=x.tolerances).verdict != "fail" for x in unchecked
    )


def _on_one_linearization(
    linear: Problem, found: list[Method], entrants: list[Entrant], tolerances: Tolerances, referee: bool
) -> Comparison:
    replays: list[Any] = [
        _replayed(method, x.answer or x.side.failure or "") for method, x in zip(found, entrants, strict=True)
    ]
    result = comparison.contest(linear, replays, tolerances, referee)[0]
    sides = tuple(
        replace(side, seconds=own.side.seconds, solution=own.side.solution if side.solution else None)
        for side, own in zip(result.sides, entrants, strict=True)
    )
    if result.verdict == "infeasible":
        reason = f"a linearization has no policy, which proves nothing of the problem: {result.reason}"
        return Comparison("undecided", reason, sides, tolerances)
    return replace(result, sides=sides)


def assess(problem: Settling, policy: Policy) -> Assessment:
    require_policy(policy)
    return Assessment(linearized(problem, policy).problem, policy)


def evaluate(problem: Settling, policy: Policy) -> Measures:
    return Measures(assess(problem, policy))


def require_policy(policy: object) -> None:
    if not isinstance(policy, Policy):
        raise InvalidProblem(f"Expected a Policy, not a {type(policy).__name__}; for a Solution, pass its .policy.")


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
