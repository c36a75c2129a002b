"""Runs one method on one problem. What it returns is measured by the judge before anyone sees it."""

import time
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from ..judge import Assessment, check_known, doubt, is_coupled, strain
from ..model import (
    CONVERGED,
    DEFAULT,
    Answer,
    Diverged,
    Infeasible,
    InvalidProblem,
    OnProgress,
    Problem,
    Solution,
    SolverFailed,
    SteeringError,
    Tolerances,
    missing_gap,
)
from ..solvers.methods import METHODS, Method, check_memory
from .feasibility import check_conflict, check_feasible
from .results import joined


class Run(NamedTuple):
    """A method's answer with the judge's assessment of it, or else the error that it raised."""

    problem: Problem
    method: Method
    seconds: float = 0.0
    answer: Answer | None = None
    judged: Assessment | None = None
    error: Exception | None = None

    @property
    def claims(self) -> bool:
        """Whether the method says that this is the optimum. A diagnostic one claims only what is feasible."""
        if not (self.answer and self.judged):
            return False
        return self.judged.is_feasible if self.method.role == "diagnostic" else self.answer.status == CONVERGED

    @property
    def solution(self) -> Solution | None:
        if not ((answer := self.answer) and (judged := self.judged)):
            return None
        stats = answer.stats | {"landing_error": judged.landing_error, "seconds": self.seconds}
        return Solution(
            self.method.name, judged.policy, answer.F, judged.cost, judged.kl, stats, judged.reports, _answer=answer
        )

    @property
    def may_conflict(self) -> bool:
        """Whether a method of ours stopped short of a feasible policy where constraints could be the cause."""
        if self.method.role == "user" or not (self.problem.constraints or self.problem.noise_gains is not None):
            return False
        return not self.judged or (self.method.role == "checked" and not (self.claims or self.judged.is_feasible))

    def why_none(self, finding: str = "") -> str:
        """The method's own word on why it stopped, and what the judge found of its policy."""
        status = self.answer.status if self.answer else in_words(self.error)
        if status == CONVERGED:
            return finding
        cause = self.method.role != "user" and self.problem.constraints and missing_gap(self.problem)
        return cause or joined(status, finding)


def run(problem: Problem, method: Method, tolerances: Tolerances) -> Run:
    """Raises only Infeasible, with a verified witness."""
    started = time.perf_counter()
    try:
        answer = method.run(problem)
        held_to = tolerances
        if method.role == "outside":  # held to what its own residual supports
            held_to = Tolerances(*(max(value, answer.stats["accuracy"]) for value in vars(tolerances).values()))
        judged = Assessment(problem, answer.policy, held_to, answer.multipliers)
        judged.answer = answer
        done = Run(problem, method, time.perf_counter() - started, answer, judged)
    except Exception as error:  # a solver may raise anything, and that is its result
        done = Run(problem, method, time.perf_counter() - started, error=error)
    # Of the methods that stop short, the closed form has multipliers that grow along the most accurate ray.
    if method.name == "closed-form" and done.may_conflict:
        ray = done.error.ray if isinstance(done.error, Diverged) else done.answer and done.answer.multipliers
        check_conflict(problem, tolerances, ray)
    return done


@lru_cache(maxsize=2)  # many policies are often judged on one problem
def own_run(problem: Problem, name: str, tolerances: Tolerances) -> Run:
    """Of one of our two solvers, where it serves as evidence and is not a side."""
    method = METHODS[name]
    try:
        check_memory(problem, method)
    except InvalidProblem as error:
        return Run(problem, method, error=error)
    return run(problem, method, tolerances)


def attempt(
    problem: Problem,
    method: Method,
    tolerances: Tolerances,
    start: Answer | None = None,
    progress: OnProgress | None = None,
) -> tuple[Solution, Assessment]:
    """`run`, for a caller that wants an answer or an error. Our own solvers' answers must pass the judge."""
    check_known(problem)
    done = run(problem, method.given(start=start, progress=progress), tolerances)
    if method.name != "closed-form" and done.may_conflict:
        own_run(problem, "closed-form", tolerances)  # which raises if it proves a conflict
    if done.error and not isinstance(done.error, SolverFailed):
        raise done.error
    if not (done.judged and (solution := done.solution)):
        raise SolverFailed(done.why_none())
    if method.role == "checked" and (refusal := _refusal(done.judged, done.claims)):
        raise SolverFailed(done.why_none(refusal))
    return solution, done.judged


def _refusal(judged: Assessment, claims: bool) -> str | None:
    if faults := judged.faults():
        cause = "" if judged.lands or judged.defect else f" ({strain(judged)})"
        return f"with its policy rounded to float64, {faults[0]}{cause}"
    # Without constraints, a solver that claims has checked its answer in as many bits as that takes.
    if (is_coupled(judged.problem) or not claims) and (unproved := doubt(judged)):
        return f"the judge cannot certify its policy: {unproved}"
    return judged.oversensitivity()


def in_words(error: Exception | None) -> str:
    """A side may crash in any way, and that is its result."""
    return (
        str(error) if isinstance(error, SteeringError) else f"{type(error).__name__}: {error}"
    ) or "it gave no reason"


def solve(problem: Problem, method: Method, start: Solution | None = None) -> Solution:
    """`start` is used if the same method made it. A poor one costs time, and never the answer."""
    check_memory(problem, method)
    try:
        check_feasible(problem, DEFAULT)
        if start and start.method == method.name and method.role == "checked":
            with suppress(SolverFailed):
                return attempt(problem, method, DEFAULT, start._answer)[0]  # noqa: SLF001
        return attempt(problem, method, DEFAULT)[0]
    except SolverFailed as error:
        raise SolverFailed(f"{method.name} has no answer: {error}") from None
    except (Infeasible, MemoryError):
        raise
    except Exception as error:
        raise SolverFailed(f"{method.name} has no answer: {in_words(error)}") from error
