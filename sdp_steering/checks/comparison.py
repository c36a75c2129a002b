"""`compare`: two or more methods on one problem, and the verdict."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from ..judge.assessment import Assessment
from ..judge.distance import Distance
from ..judge.measures import Measures
from ..judge.verdict import FRAGILE, Differences, differences, doubt, may_be_exact
from ..judge.witness import Witness
from ..model.errors import Infeasible, InvalidProblem, SolverFailed, SteeringError
from ..model.policy import Solution
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from .auditing import certified_optimum
from .feasibility import check_feasible
from .methods import Method, Solver, check_memory, find_method
from .referee import true_optimum
from .solving import attempt, require_problem

DEFAULT_METHODS = ("closed-form", "sdp")
MAX_METHODS = 12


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
    """The verdict, its reason, and each measure behind it. A measure that could not be taken is None.

    The differences are the largest between any two sides, and `by_step` splits the policies' by part and step.
    `odd_one_out` names the method that differs from all the others, where they match. `optimality` says of an `agree`
    whether the optimum is certified as "global" or only as "local", among affine Gaussian policies.
    """

    verdict: str
    reason: str
    sides: tuple[Side, ...]
    tolerances: Tolerances
    policy_difference: float | None = None
    cost_difference: float | None = None
    kl_difference: float | None = None
    witness: Witness | None = None
    by_step: Distance | None = field(default=None, repr=False)
    odd_one_out: str | None = None
    optimality: str | None = None

    @property
    def landing_error(self) -> float | None:
        """The worst of the sides' landing errors."""
        return max((side.measures.landing_error for side in self.sides if side.measures), default=None)


@dataclass
class Contestant:
    """A side, with what the judge knows of it. It is held to its assessment's tolerances."""

    side: Side
    judged: Assessment | None = None
    may_abstain: bool = False


def find_methods(methods: Sequence[str | Solver]) -> list[Method]:
    if isinstance(methods, str) or not 2 <= len(methods) <= MAX_METHODS:
        raise InvalidProblem(
            f"methods must name at least two methods to compare, such as closed-form and sdp, and at most {MAX_METHODS}."
        )
    return [find_method(method) for method in methods]


def compare(
    problem: Problem,
    methods: Sequence[str | Solver] = DEFAULT_METHODS,
    *,
    tolerances: Tolerances = DEFAULT,
    referee: bool = False,
) -> Comparison:
    """Cross-check two or more methods. Each is a name, or a function from a Problem to a Policy.

    The high-precision referee runs when the sides disagree, and always if `referee` is set.
    """
    return contest(problem, methods, tolerances, referee)[0]


def contest(
    problem: Problem, methods: Sequence[str | Solver], tolerances: Tolerances, referee: bool
) -> tuple[Comparison, list[Contestant]]:
    """`compare`, and the assessments behind it."""
    require_problem(problem)
    found = find_methods(methods)
    for method in found:
        check_memory(problem, method)
    entrants = [Contestant(Side(method.name)) for method in found]
    try:
        check_feasible(problem, tolerances)
        entrants = [_run(problem, method, tolerances) for method in found]
    except Infeasible as error:
        idle = tuple(entrant.side for entrant in entrants)
        return Comparison("infeasible", str(error), idle, tolerances, witness=error.witness), entrants
    except SolverFailed as error:
        return Comparison(
            "undecided", f"no side was run: {error}", tuple(e.side for e in entrants), tolerances
        ), entrants
    result = _decided(entrants, tolerances)
    if any(entrant.judged for entrant in entrants) and (referee or result.verdict == "disagree"):
        result = _refereed(problem, result, entrants)
    return result, entrants


def _run(problem: Problem, method: Method, tolerances: Tolerances) -> Contestant:
    started, outside = time.perf_counter(), method.role == "outside"
    try:
        solution, judged = attempt(problem, method, tolerances)
    except Exception as error:  # a user's solver may raise anything, and that is its result
        if isinstance(error, Infeasible) and method.role != "user":
            raise
        cause = str(error) if isinstance(error, SteeringError) else f"{type(error).__name__}: {error}"
        return Contestant(
            Side(method.name, time.perf_counter() - started, failure=cause or "it gave no reason"), None, outside
        )
    failure = "; ".join(judged.faults()) if method.role == "diagnostic" else None
    return Contestant(
        Side(method.name, solution.stats["seconds"], solution, Measures(judged), failure or None), judged, outside
    )


def _looser(one: Tolerances, other: Tolerances) -> Tolerances:
    return Tolerances(*map(max, vars(one).values(), vars(other).values()))


def _certified(vouching: list[Assessment], tolerances: Tolerances) -> tuple[Assessment | None, str]:
    """A side that is certified optimal at the caller's tolerances, or why there is none."""
    held = [judged for judged in vouching if judged.tolerances == tolerances and judged.is_feasible]
    if found := next((judged for judged in held if not doubt(judged)), None):
        return found, ""
    if held and held[0].problem.constraints and not any(judged.hint for judged in held):
        # Constraints' multipliers cannot be fitted, but may come from anywhere.
        with suppress(SolverFailed, Infeasible):
            problem = held[0].problem
            hinted = Assessment(problem, held[0].policy, tolerances, certified_optimum(problem, tolerances).hint)
            if not doubt(hinted):
                held[0].hint, held[0].certificate = hinted.hint, hinted.certificate
                return held[0], ""
    return None, (doubt(held[0]) or "") if held else "no side is accurate enough to certify"


def _decided(entrants: list[Contestant], tolerances: Tolerances) -> Comparison:
    sides = tuple(entrant.side for entrant in entrants)
    measured = [(entrant.side, entrant.judged) for entrant in entrants if entrant.judged]
    vouching = [(side, judged) for side, judged in measured if not side.failure]
    failures = [f"{side.method} has no answer: {side.failure}" for side in sides if side.failure]
    optimal, unproved = _certified([judged for _, judged in vouching], tolerances) if len(vouching) > 1 else (None, "")

    apart: list[Differences] = []
    quarrels: list[tuple[Side, Side, list[str]]] = []
    for (side, one), (other_side, other) in combinations(measured, 2):
        first, second = (other, one) if other is optimal else (one, other)
        apart.append(differences(first, second, one_is_optimal=first is optimal))
        if not (side.failure or other_side.failure) and (
            beyond := apart[-1].beyond(_looser(one.tolerances, other.tolerances))
        ):
            quarrels.append((side, other_side, beyond))
    result = Comparison("undecided", "; ".join(failures), sides, tolerances)
    if apart:
        kl = None if apart[0].kl is None else max(found.kl or 0.0 for found in apart)
        by_step = Distance(*np.max([found.by_step for found in apart], axis=0))
        result = Comparison(
            "undecided",
            result.reason,
            sides,
            tolerances,
            by_step.worst,
            max(found.cost for found in apart),
            kl,
            None,
            by_step,
        )
    if len(vouching) < 2:
        return result

    faults = [f"{side.method}: {'; '.join(judged.faults())}" for side, judged in vouching if not judged.is_feasible]
    if quarrels or 0 < len(faults) < len(vouching):
        return _disagreement(result, [side for side, _ in vouching], quarrels, [*faults, *failures])
    if faults:  # policies that match and all miss are no disagreement, but no answer either
        return replace(result, reason="; ".join([*faults, *failures]))
    if not all(entrant.may_abstain for entrant in entrants if entrant.side.failure):
        return result
    if optimal is None:
        return replace(result, reason=f"the sides match, but the answer is not proved optimal: {unproved}")
    notes = failures + ["the optimum is certified as local only"] * (optimal.optimality == "local")
    return replace(result, verdict="agree", reason="; ".join(notes), optimality=optimal.optimality)


def _disagreement(
    result: Comparison, vouching: list[Side], quarrels: list[tuple[Side, Side, list[str]]], faults: list[str]
) -> Comparison:
    if len(vouching) == 2:
        found = [f"the answers differ in {', '.join(beyond)}" for _, _, beyond in quarrels]
        return replace(result, verdict="disagree", reason="; ".join([*faults, *found]))
    found = [f"{one.method} and {other.method} differ in {', '.join(beyond)}" for one, other, beyond in quarrels]
    in_all = [side for side in vouching if quarrels and all(side is one or side is other for one, other, _ in quarrels)]
    odd = in_all[0].method if len(in_all) == 1 else None
    named = [f"{odd} is the odd one out"] if odd else []
    return replace(result, verdict="disagree", reason="; ".join([*named, *faults, *found]), odd_one_out=odd)


def _refereed(problem: Problem, result: Comparison, entrants: list[Contestant]) -> Comparison:
    try:
        truth = true_optimum(problem, result.tolerances)
    except SolverFailed as error:
        return replace(result, reason=f"{result.reason}. The referee has no answer: {error}".lstrip(". "))
    sides, rulings, wrong = [], [], []
    for side, judged in ((entrant.side, entrant.judged) for entrant in entrants):
        if judged:
            apart = differences(truth, judged, one_is_optimal=True)
            beyond = apart.beyond(judged.tolerances)
            if beyond and may_be_exact(judged, truth):
                rulings.append(f"{side.method} {FRAGILE}")
            else:
                ruling = f"is wrong in {', '.join(beyond)}" if beyond else "is right"
                rulings.append(
                    f"{side.method} {ruling if beyond or judged.is_feasible else 'is wrong: ' + judged.faults()[0]}"
                )
                wrong += [side.method] * bool(beyond or not judged.is_feasible)
                side = replace(side, true_error=apart.policy)
        sides.append(side)
    if result.verdict == "agree" and not wrong:
        return replace(result, sides=tuple(sides))
    # Two answers that are each within tolerance of the optimum are no finding, even if not of each other.
    verdict = "disagree" if wrong and result.verdict != "undecided" else "undecided"
    opening = "false agree: the sides match each other, not the optimum" if result.verdict == "agree" else result.reason
    odd = result.odd_one_out or (wrong[0] if len(wrong) == 1 and len(rulings) > 2 else None)
    reason = f"{opening}. Referee: {'; '.join(rulings)}"
    return replace(result, verdict=verdict, reason=reason, sides=tuple(sides), odd_one_out=odd, optimality=None)
