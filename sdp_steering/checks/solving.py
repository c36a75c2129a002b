"""`solve`: one method on one problem. What it returns is measured by the judge before anyone sees it."""

import time
from itertools import chain
from typing import Any

from ..judge.assessment import Assessment
from ..judge.kinds.constraints import check_known
from ..judge.verdict import doubt
from ..judge.wording import strain
from ..model.errors import Infeasible, InvalidProblem, SolverFailed, SteeringError
from ..model.policy import Answer, OnProgress, Solution
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..solvers.methods import Method, Solver, check_memory, find_method
from .feasibility import check_conflict, check_feasible
from .rounding import rounded_to_land


def attempt(
    problem: Problem,
    method: Method,
    tolerances: Tolerances,
    start: Answer | None = None,
    progress: OnProgress | None = None,
) -> tuple[Solution, Assessment]:
    """Run a method and measure what it returns. Our own methods can `start` from an earlier assessment's `answer`."""
    check_known(problem)
    options = {key: value for key, value in (("start", start), ("progress", progress)) if value is not None}
    started = time.perf_counter()
    try:
        answer = method.run(problem, **(options if method.role == "checked" else {}))
        held_to = tolerances
        if method.role == "outside":  # held to what its own residual supports
            held_to = Tolerances(*(max(value, answer.stats["accuracy"]) for value in vars(tolerances).values()))
        if method.role == "checked":
            answer, judged = _first_vouched(problem, answer, tolerances)
        else:
            judged = Assessment(problem, answer.policy, held_to, answer.multipliers)
    except SolverFailed as failure:
        if problem.constraints and method.role != "user":
            check_conflict(problem, tolerances, failure)
        raise
    judged.answer = answer
    stats = answer.stats | {"landing_error": judged.landing_error, "seconds": time.perf_counter() - started}
    return Solution(method.name, judged.policy, answer.F, judged.cost, judged.kl, stats, judged.reports), judged


def _first_vouched(problem: Problem, first: Answer, tolerances: Tolerances) -> tuple[Answer, Assessment]:
    """If there is none, the failure is that of the method's own choice."""
    failures = []
    for offer in chain([first], first.others):
        vouched = []
        for answer in (offer, *offer.rivals):
            try:
                _vouch(judged := rounded_to_land(Assessment(problem, answer.policy, tolerances, answer.multipliers)))
                vouched.append((answer, judged))
            except SolverFailed as failure:
                failures.append(failure)
        if vouched:
            return min(vouched, key=lambda found: found[1].cost)
    raise failures[0]


def _vouch(judged: Assessment) -> None:
    if faults := judged.faults():
        landing = judged.tolerances.landing
        cause = "" if judged.lands or judged.defect else f" ({strain(judged.policy, judged.moments, landing)})"
        raise SolverFailed(f"with its policy rounded to float64, {faults[0]}{cause}")
    if judged.readings and (unproved := doubt(judged)):  # neither side checks these in high precision
        raise SolverFailed(f"the judge cannot certify its policy: {unproved}")
    if (shift := judged.cost_shift()) > judged.allowed_shift:
        raise SolverFailed(
            f"the cost is so sensitive to the target that the rounding of the landing changes it by {shift:.1e}, where "
            f"each side is allowed {judged.allowed_shift:g}, as happens close to the edge of what is feasible"
        )


def in_words(error: Exception) -> str:
    """A side may crash in any way, and that is its result."""
    return (
        str(error) if isinstance(error, SteeringError) else f"{type(error).__name__}: {error}"
    ) or "it gave no reason"


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InvalidProblem(f"Expected a Problem, not a {type(problem).__name__}; to read a file, call load.")
    if problem.A.dtype == object:  # a conjecture that is being tried again in high precision
        raise InvalidProblem("The methods take float64 problems only.")


def solve(problem: Problem, method: str | Solver = "closed-form") -> Solution:
    """The optimal policy by one method.

    `closed-form` and `sdp` return an answer that has passed their own check and lands, or raise
    SolverFailed. The diagnostic methods return what they got, with `stats["landing_error"]`.
    Raises Infeasible when the judge can prove that no policy exists.
    """
    require_problem(problem)
    found = find_method(method)
    check_memory(problem, found)
    try:
        check_feasible(problem, DEFAULT)
        return attempt(problem, found, DEFAULT)[0]
    except SolverFailed as error:
        raise SolverFailed(f"{found.name} has no answer: {error}") from None
    except (Infeasible, MemoryError):
        raise
    except Exception as error:
        raise SolverFailed(f"{found.name} has no answer: {type(error).__name__}: {error}") from error
