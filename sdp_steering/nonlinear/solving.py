"""Runs one method's loop, and hands its answer to the checks as that of a linear problem."""

import time
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ..checks import auditing
from ..checks.feasibility import check_feasible
from ..checks.solving import attempt, in_words
from ..judge.assessment import Assessment, doubt
from ..model.errors import Infeasible, InvalidProblem, SolverFailed
from ..model.policy import Answer, Solution
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..solvers.methods import Method
from .judging import Diverges, Linearization, StatedMeasures, linearized
from .loop import Solver
from .model import Linearizable
from .results import ON_LINEARIZATION, reworded
from .search import settle


class Entrant(NamedTuple):
    """A method's `answer`, with the judge's linearization about that answer's means; or else its `error`."""

    method: Method
    seconds: float
    answer: Answer | None = None
    linearization: Linearization | None = None
    error: Exception | None = None

    @property
    def replay(self) -> Method:
        """The method, giving what its loop gave, whatever it is asked."""

        def run(problem: Problem, **_: Any) -> Answer:
            if self.answer:
                return self.answer
            raise self.error or SolverFailed()

        return self.method._replace(run=run)


def _solve_linear(method: Method, tolerances: Tolerances, linear: Problem, start: Answer | None) -> Answer:
    """The method as the loop takes it. That a linearization has no policy is only a failure."""
    try:
        if start is None:  # the screen is much quicker than a method that has to fail
            check_feasible(linear, tolerances)
        return method.run(linear, start=start) if method.role == "checked" else method.run(linear)
    except (Infeasible, InvalidProblem) as error:
        raise SolverFailed(in_words(error)) from None


def enter(problem: Linearizable, method: Method, tolerances: Tolerances) -> Entrant:
    started = time.perf_counter()
    try:
        answer = settle(problem, Solver(partial(_solve_linear, method, tolerances), method.role == "checked"))
        found = linearized(problem, answer.policy)
    except Exception as error:  # a solver may raise anything, and that is its result
        if isinstance(error, InvalidProblem | MemoryError) and not isinstance(error, Diverges):
            raise  # such as a wrong Jacobian
        return Entrant(method, time.perf_counter() - started, error=error)
    return Entrant(method, time.perf_counter() - started, answer, found)


def stated(problem: Linearizable, solution: Solution, judged: Assessment, entrant: Entrant) -> Solution:
    """The solution of a linearization, as one of the problem."""
    stats = solution.stats | {"seconds": entrant.seconds}
    return replace(solution, stats=stats, constraints=StatedMeasures(problem, judged).constraints)


def certified(problem: Linearizable, method: Method) -> tuple[Solution, Assessment]:
    """Raises SolverFailed unless the loop has an answer and, for one of our own solvers, the judge certifies it."""
    entrant = enter(problem, method, DEFAULT)
    if not (entrant.answer and (found := entrant.linearization)):
        raise SolverFailed(in_words(entrant.error)) from entrant.error
    try:
        # The loop's multipliers are for its own walls. Where they do not fit the judge's, an audit finds others.
        solution, judged = attempt(found.problem, entrant.replay._replace(role="user"), DEFAULT)
        is_in_doubt = method.role == "checked" and (not judged.is_feasible or doubt(judged))
        if is_in_doubt and not (second := auditing.audit(found.problem, judged.policy)):
            raise SolverFailed(second.reason)
    except (SolverFailed, Infeasible) as error:
        cause = found.doubt(Assessment(found.problem, entrant.answer.policy), found.error * bool(found.noise))
        raise SolverFailed(cause or reworded(problem, ON_LINEARIZATION + str(error))) from None
    if cause := found.doubt(judged):
        raise SolverFailed(cause)
    return stated(problem, solution, judged, entrant), judged
