"""`compare`: two or more methods on one problem, and the verdict."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..judge.assessment import Assessment
from ..judge.kinds.constraints import check_known
from ..judge.measures import Measures
from ..judge.optimality.price import Distance
from ..judge.verdict import Differences, differences, doubt, excuse
from ..model.errors import Infeasible, InvalidProblem, SolverFailed
from ..model.problem import Problem
from ..model.tolerances import Tolerances
from ..solvers.methods import Method, Solver, check_memory, find_method
from .auditing import certified_optimum
from .feasibility import check_feasible
from .referee import true_optimum
from .results import Comparison, Side, exacting
from .solving import attempt, in_words, require_problem

DEFAULT_METHODS = ("closed-form", "sdp")
MAX_METHODS = 12


@dataclass
class Contestant:
    """A side, with what the judge knows of it. It is held to its assessment's tolerances."""

    side: Side
    judged: Assessment | None = None
    may_abstain: bool = False


def find_methods(methods: Sequence[str | Solver]) -> list[Method]:
    if isinstance(methods, str) or not 2 <= len(methods) <= MAX_METHODS:
        raise InvalidProblem(
            "methods must name at least two methods to compare, such as closed-form and sdp, "
            f"and at most {MAX_METHODS}."
        )
    return [find_method(method) for method in methods]


def contest(
    problem: Problem, methods: Sequence[str | Solver], tolerances: Tolerances, referee: bool
) -> tuple[Comparison, list[Contestant]]:
    """The comparison of a linear-Gaussian problem, and the assessments behind it."""
    require_problem(problem)
    found = find_methods(methods)
    for method in found:
        check_memory(problem, method)
    entrants = [Contestant(Side(method.name)) for method in found]
    try:
        check_known(problem)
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
        return Contestant(Side(method.name, time.perf_counter() - started, failure=in_words(error)), None, outside)
    failure = "; ".join(judged.faults()) if method.role == "diagnostic" else None
    side = Side(method.name, solution.stats["seconds"], solution, Measures(judged), failure or None)
    return Contestant(replace(side, accuracy=solution.stats["accuracy"]) if outside else side, judged, outside)


def _looser(one: Tolerances, other: Tolerances) -> Tolerances:
    return Tolerances(*map(max, vars(one).values(), vars(other).values()))


def _certified(vouching: list[Assessment], tolerances: Tolerances) -> tuple[Assessment | None, str]:
    """A side that is certified optimal at the caller's tolerances, or why there is none."""
    held = [judged for judged in vouching if judged.tolerances == tolerances and judged.is_feasible]
    if found := next((judged for judged in held if not doubt(judged)), None):
        return found, ""
    if held and held[0].readings and not any(judged.hint for judged in held):
        # Constraints' multipliers cannot be fitted, but may come from anywhere.
        with suppress(SolverFailed, Infeasible):
            problem = held[0].problem
            hinted = Assessment(problem, held[0].policy, tolerances, certified_optimum(problem, tolerances).hint)
            if not doubt(hinted):
                held[0].hint, held[0].certificate = hinted.hint, hinted.certificate
                return held[0], ""
    if held and _is_refereed_stand_in(held[0]):
        return held[0], ""
    return None, (doubt(held[0]) or "") if held else "no side is accurate enough to certify"


def _is_refereed_stand_in(judged: Assessment) -> bool:
    """Where vanishing noise stands in for ε = 0, H can be too flat for any float64 F to certify. The referee's can."""
    problem, tolerances = judged.problem, judged.tolerances
    if problem.epsilon or judged.readings or not judged.policy.V.any():
        return False
    if not (judged.certificate and judged.certificate.gap <= tolerances.cost * judged.cost_scale):
        return False  # the referee shares the convention with both sides, so it cannot say that the noise vanishes
    try:
        return not differences(true_optimum(problem, tolerances), judged, one_is_optimal=True).beyond(tolerances)
    except SolverFailed:
        return False


class _Pair(NamedTuple):
    """Two sides, how far apart they are, and in words what of that is beyond the tolerances that they are held to."""

    one: Side
    other: Side
    apart: Differences
    beyond: list[str]


def _pairs(measured: list[tuple[Side, Assessment]], optimal: Assessment | None) -> Iterator[_Pair]:
    for (side, one), (other_side, other) in combinations(measured, 2):
        first, second = (other, one) if other is optimal else (one, other)
        apart = differences(first, second, sizes=optimal.sizes_as_optimum if optimal else None)
        vouch = not (side.failure or other_side.failure)
        yield _Pair(side, other_side, apart, apart.beyond(_looser(one.tolerances, other.tolerances)) if vouch else [])


def _measured(result: Comparison, pairs: list[_Pair]) -> Comparison:
    if not pairs:
        return result
    held = list(map(id, exacting(result.sides)))
    apart = [pair.apart for pair in pairs if id(pair.one) in held and id(pair.other) in held]
    by_step = Distance(*np.max([found.by_step for found in apart], axis=0))
    sides = tuple(
        replace(side, difference=max(pair.apart.policy for pair in pairs if side is pair.one or side is pair.other))
        if side.accuracy
        else side
        for side in result.sides
    )
    kl = None if apart[0].kl is None else max(found.kl or 0.0 for found in apart)
    cost = max(found.cost for found in apart)
    return replace(
        result, sides=sides, policy_difference=by_step.worst, cost_difference=cost, kl_difference=kl, by_step=by_step
    )


def _decided(entrants: list[Contestant], tolerances: Tolerances) -> Comparison:
    sides = tuple(entrant.side for entrant in entrants)
    measured = [(entrant.side, entrant.judged) for entrant in entrants if entrant.judged]
    vouching = [(side, judged) for side, judged in measured if not side.failure]
    failures = [f"{side.method} has no answer: {side.failure}" for side in sides if side.failure]
    optimal, unproved = _certified([judged for _, judged in vouching], tolerances) if len(vouching) > 1 else (None, "")
    pairs = list(_pairs(measured, optimal))
    result = _measured(Comparison("undecided", "; ".join(failures), sides, tolerances), pairs)
    quarrels = [pair for pair in pairs if pair.beyond]
    if len(vouching) < 2:
        return result

    faults = [f"{side.method}: {'; '.join(judged.faults())}" for side, judged in vouching if not judged.is_feasible]
    excuses = [pair.apart.unmeasured(tolerances) for pair in quarrels]
    if quarrels and not faults and all(excuses):
        return replace(result, reason=f"the policies match as far as can be told: {excuses[0]}")
    if quarrels and not faults and all(judged.readings and judged.hint and not doubt(judged) for _, judged in vouching):
        found = ", ".join(quarrels[0].beyond)
        return replace(result, reason=f"each answer is certified by its own multipliers, yet they differ in {found}")
    if faults and not quarrels and optimal and all(_misses_by_rounding(judged, optimal) for _, judged in vouching):
        return replace(result, reason=f"{'; '.join(faults)}, which rounding to float64 explains")
    if quarrels or 0 < len(faults) < len(vouching):
        return _disagreement(result, [side for side, _ in vouching], quarrels, [*faults, *failures])
    if faults:  # policies that match and all miss are no disagreement, but no answer either
        return replace(result, reason="; ".join([*faults, *failures]))
    if not all(entrant.may_abstain for entrant in entrants if entrant.side.failure):
        return result
    if optimal is None:
        return replace(result, reason=f"the sides match, but the answer is not proved optimal: {unproved}")
    notes = failures + ["the optimum is certified as local only"] * (optimal.optimality == "local")
    notes += ["the optimum is not unique: the policies differ, at the same cost"] * any(p.apart.is_tie for p in pairs)
    return replace(result, verdict="agree", reason="; ".join(notes), optimality=optimal.optimality)


def _misses_by_rounding(judged: Assessment, optimal: Assessment) -> bool:
    return judged.is_feasible or bool(excuse(judged, optimal, differences(optimal, judged, one_is_optimal=True)))


def _disagreement(result: Comparison, vouching: list[Side], quarrels: list[_Pair], faults: list[str]) -> Comparison:
    if len(vouching) == 2:
        found = [f"the answers differ in {', '.join(pair.beyond)}" for pair in quarrels]
        return replace(result, verdict="disagree", reason="; ".join([*faults, *found]))
    found = [f"{pair.one.method} and {pair.other.method} differ in {', '.join(pair.beyond)}" for pair in quarrels]
    in_all = [
        side for side in vouching if quarrels and all(side is pair.one or side is pair.other for pair in quarrels)
    ]
    odd = in_all[0].method if len(in_all) == 1 else None
    named = [f"{odd} is the odd one out"] if odd else []
    return replace(result, verdict="disagree", reason="; ".join([*named, *faults, *found]), odd_one_out=odd)


def _ruling(judged: Assessment, beyond: list[str]) -> str:
    if beyond:
        return f"is wrong in {', '.join(beyond)}"
    return "is right" if judged.is_feasible else f"is wrong: {judged.faults()[0]}"


def _refereed(problem: Problem, result: Comparison, entrants: list[Contestant]) -> Comparison:
    try:
        truth = true_optimum(problem, result.tolerances)
    except SolverFailed as error:
        return replace(result, reason=f"{result.reason}. The referee has no answer: {error}".lstrip(". "))
    sides, rulings, wrong = [], [], []
    for side, judged in zip(result.sides, (entrant.judged for entrant in entrants), strict=True):
        if judged:
            apart = differences(truth, judged, one_is_optimal=True)
            beyond = apart.beyond(judged.tolerances)
            if excused := excuse(judged, truth, apart):
                rulings.append(f"{side.method} cannot be judged: {excused}")
            else:
                rulings.append(f"{side.method} {_ruling(judged, beyond)}")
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
