"""`compare`: two methods on one problem, and the verdict."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..judge.measures import Measures
from ..judge.verdict import FRAGILE, decide, differences, may_be_exact
from ..judge.witness import Witness
from ..model.errors import Infeasible, InvalidProblem, SolverFailed, SteeringError
from ..model.policy import Solution
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics.wide import Array
from .feasibility import check_feasible
from .methods import Method, Solver, check_memory, find_method
from .referee import true_optimum
from .solving import attempt, require_problem

DEFAULT_METHODS = ("closed-form", "sdp")


@dataclass(frozen=True)
class Side:
    """One method's part. `failure` says why it vouches for no answer; `true_error` is the referee's."""

    method: str
    seconds: float = 0.0
    solution: Solution | None = None
    measures: Measures | None = None
    failure: str | None = None
    true_error: float | None = None


@dataclass(frozen=True)
class Comparison:
    """The verdict, its reason, and each measure behind it. A measure that could not be taken is None."""

    verdict: str
    reason: str
    sides: tuple[Side, ...]
    tolerances: Tolerances
    policy_difference: float | None = None
    cost_difference: float | None = None
    kl_difference: float | None = None
    witness: Witness | None = None
    by_step: Array = field(default=None, repr=False)

    @property
    def landing_error(self) -> float | None:
        """The worse of the two sides' landing errors."""
        return max((side.measures.landing_error for side in self.sides if side.measures), default=None)


def find_pair(methods: Sequence[str | Solver]) -> list[Method]:
    if isinstance(methods, str) or len(methods) != 2:
        raise InvalidProblem("methods must name two methods to compare, such as closed-form and sdp.")
    return [find_method(method) for method in methods]


def compare(
    problem: Problem,
    methods: Sequence[str | Solver] = DEFAULT_METHODS,
    *,
    tolerances: Tolerances = DEFAULT,
    referee: bool = False,
) -> Comparison:
    """Cross-check two methods. Each is a name, or a function from a Problem to a Policy.

    The high-precision referee runs when the sides disagree, and always if `referee` is set.
    """
    require_problem(problem)
    pair = find_pair(methods)
    for method in pair:
        check_memory(problem, method)
    idle = tuple(Side(method.name) for method in pair)
    try:
        check_feasible(problem, tolerances)
    except Infeasible as error:
        return Comparison("infeasible", str(error), idle, tolerances, witness=error.witness)
    except SolverFailed as error:
        return Comparison("undecided", f"neither side was run: {error}", idle, tolerances)

    sides = tuple(_run(problem, method, tolerances) for method in pair)
    measured = [(side.method, side.measures) for side in sides if side.measures]
    failures = "; ".join(f"{side.method} has no answer: {side.failure}" for side in sides if side.failure)
    result = Comparison("undecided", failures, sides, tolerances)
    if len(measured) == 2:
        apart = differences(measured[0][1], measured[1][1])
        verdict, reason = ("undecided", failures) if failures else decide(measured, apart, tolerances)
        result = Comparison(verdict, reason, sides, tolerances, apart.policy, apart.cost, apart.kl, None, apart.by_step)
    return _refereed(problem, result) if measured and (referee or result.verdict == "disagree") else result


def _run(problem: Problem, method: Method, tolerances: Tolerances) -> Side:
    started = time.perf_counter()
    try:
        solution, measures = attempt(problem, method, tolerances)
    except Exception as error:  # a user's solver may raise anything, and that is its result
        cause = str(error) if isinstance(error, SteeringError) else f"{type(error).__name__}: {error}"
        return Side(method.name, time.perf_counter() - started, failure=cause or "it gave no reason")
    failure = None
    if method.role == "diagnostic" and not measures._lands(tolerances.landing):
        failure = measures._miss
    return Side(method.name, solution.stats["seconds"], solution, measures, failure)


def _refereed(problem: Problem, result: Comparison) -> Comparison:
    try:
        truth = true_optimum(problem, result.tolerances)
    except SolverFailed as error:
        return replace(result, reason=f"{result.reason}. The referee has no answer: {error}".lstrip(". "))
    sides, rulings, wrong = [], [], False
    for side in result.sides:
        if side.measures:
            apart = differences(truth, side.measures)
            faults = apart.beyond(result.tolerances)
            if not faults and not side.measures._lands(result.tolerances.landing):
                faults = [f"landing by {side.measures.landing_error:.1e}"]
            ruling = f"is wrong in {', '.join(faults)}" if faults else f"is right to {apart.policy:.0e}"
            if faults and may_be_exact(side.measures, truth, result.tolerances):
                rulings.append(f"{side.method} {FRAGILE}")
                sides.append(side)
                continue
            rulings.append(f"{side.method} {ruling}")
            wrong |= bool(faults)
            side = replace(side, true_error=apart.policy)
        sides.append(side)
    if result.verdict == "agree" and not wrong:
        return replace(result, sides=tuple(sides))
    # Two answers that are each within tolerance of the optimum are no finding, even if not of each other.
    verdict = "disagree" if wrong and result.verdict != "undecided" else "undecided"
    reason = (
        f"{result.reason or 'false agree: the sides match each other, not the optimum'}. Referee: {'; '.join(rulings)}"
    )
    return replace(result, verdict=verdict, reason=reason, sides=tuple(sides))
