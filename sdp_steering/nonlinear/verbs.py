"""Each method runs its own loop. Whatever is then said of a policy is said by the verbs for linear problems, on the
judge's linearization about that policy's means.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..checks import comparison
from ..checks.comparison import NO_ANSWER, Contestant
from ..checks.results import Comparison, Side
from ..checks.solving import in_words
from ..judge.assessment import Assessment
from ..judge.measures import Measures
from ..judge.verdict import OPTIMAL, UNKNOWN
from ..model.errors import SolverFailed
from ..model.policy import Policy, Solution
from ..model.problem import Problem
from ..model.tolerances import Tolerances
from ..solvers import methods
from ..solvers.methods import Method, Solver
from .auditing import audit
from .judging import StatedMeasures, linearized
from .model import Linearizable, NonlinearProblem, first_guess, linear_part, scale_of
from .obstacles import obstacles_of, with_walls
from .results import LOCAL, ON_LINEARIZATION, SettledComparison, SettledSolution, details, extended, joined, reworded
from .sampling import sampled
from .solving import Entrant, certified, enter, stated

__all__ = ["applies", "assess", "audit", "check_memory", "contest", "details", "evaluate", "solve"]


def applies(problem: object) -> bool:
    if isinstance(problem, Problem):
        return any(constraint.kind == "keep-out" for constraint in problem.constraints)
    return isinstance(problem, NonlinearProblem)


def check_memory(problem: Linearizable, method: Method) -> None:
    part = linear_part(problem)
    methods.check_memory(part.replace(constraints=with_walls(part, obstacles_of(part), first_guess(problem))), method)


def assess(problem: Linearizable, policy: Policy) -> Assessment:
    return Assessment(linearized(problem, policy).problem, policy)


def evaluate(problem: Linearizable, policy: Policy) -> Measures:
    return StatedMeasures(problem, assess(problem, policy))


def solve(problem: Linearizable, found: Method, start: object) -> Solution:
    check_memory(problem, found)
    try:
        solution, judged = certified(problem, found)
    except SolverFailed as error:
        raise SolverFailed(f"{found.name} has no answer: {error}") from None
    return extended(SettledSolution, solution, _sample=partial(sampled, problem, judged))


def contest(
    problem: Linearizable, named: Sequence[str | Solver | Method], tolerances: Tolerances, referee: bool
) -> tuple[Comparison, list[Contestant]]:
    found = comparison.find_methods(named)
    for method in found:
        check_memory(problem, method)
    entrants = [enter(problem, method, tolerances) for method in found]
    # One of our own solvers' means are the better place to compare at.
    held = sorted((each for each in entrants if each.linearization), key=lambda each: each.method.role != "checked")
    if held:
        result, sides = _decided(problem, entrants, held[0], tolerances, referee)
    else:
        sides = [
            Contestant(Side(each.method.name, failure=in_words(each.error), standing=NO_ANSWER)) for each in entrants
        ]
        reason = joined(*(f"{one.side.method} has no answer: {one.side.failure}" for one in sides))
        result = Comparison("undecided", reason, (), tolerances)
    judged = [one.judged for one in sides if one.judged]
    sampling = sampled(problem, judged[0]) if judged else None
    # Another path may be cheaper, so there is no lower bound.
    feasible = [one.judged.cost for one in sides if one.judged and one.side.standing == OPTIMAL]
    upper = result.cost_bounds[1] if result and result.cost_bounds else min(feasible, default=np.inf)
    return extended(
        SettledComparison,
        result,
        sides=tuple(_as_stated(problem, *pair) for pair in zip(sides, entrants, strict=True)),
        reason=joined(LOCAL * bool(result), reworded(problem, result.reason), sampling and sampling.warning),
        optimality="local" if result else None,
        cost_bounds=(-np.inf, upper),
        sampling=sampling,
    ), sides


def _decided(
    problem: Linearizable, entrants: list[Entrant], first: Entrant, tolerances: Tolerances, referee: bool
) -> tuple[Comparison, list[Contestant]]:
    """The sides agree if they do on one linearization, which is that about the means of each."""
    assert first.linearization
    there = first.linearization
    result, sides = comparison.contest(there.problem, [each.replay for each in entrants], tolerances, referee)
    scale, is_apart, causes = scale_of(problem, there.path)[: problem.n], False, []
    for index, each in enumerate(entrants):
        if not ((own := each.linearization) and (judged := sides[index].judged)):
            continue
        is_apart |= bool((np.abs(own.path.x - there.path.x) > judged.tolerances.policy * scale).any())
        if each is not first and (is_apart or not result):
            sides[index] = comparison.contest(own.problem, [each.replay] * 2, tolerances, referee)[1][0]
        side, entry, finding, judged = sides[index]
        off = (
            0.0 if entry.word == OPTIMAL or not judged else max(judged.landing_error, judged.violation, side.error or 0)
        )
        if entry.is_convicted:
            # The fault may be the loop's or the derivatives'. The method's own fault shows on the linear problem too.
            direct = comparison.contest(own.problem, [each.method] * 2, tolerances, False)
            if direct[0].verdict == "disagree":
                sides[index] = direct[1][0]
                causes.append(ON_LINEARIZATION + direct[1][0].finding)
                continue
            sides[index] = sides[index]._replace(entry=entry._replace(claims=False))
            finding = f"the loop of {side.method} stopped short of the linearization's optimum: {finding}"
        if cause := judged and own.doubt(judged, off):
            sides[index] = sides[index]._replace(side=replace(side, standing=UNKNOWN))
        causes.append(cause or finding * (entry.word != OPTIMAL and not (result and entry.may_abstain)))
    if result and not is_apart and not any(causes):
        return result, sides
    causes += [one.finding for one in sides if not one.judged]
    if is_apart or not any(causes):
        costs = ", ".join(f"{one.side.method} {one.judged.cost:.10g}" for one in sides if one.judged)
        causes.append(f"the sides settle at different points, at the costs: {costs}")
    convicted = [one.side.method for one in sides if one.entry.is_convicted]
    reason = joined(*dict.fromkeys(causes))
    word, odd = "disagree" if convicted else "undecided", convicted[0] if len(convicted) == 1 else None
    return replace(result, verdict=word, reason=reason, odd_one_out=odd, witness=None), sides


def _as_stated(problem: Linearizable, one: Contestant, entrant: Entrant) -> Side:
    side = replace(one.side, seconds=entrant.seconds)
    if not (side.solution and one.judged):
        return side
    return replace(
        side, solution=stated(problem, side.solution, one.judged, entrant), measures=StatedMeasures(problem, one.judged)
    )
