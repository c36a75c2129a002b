"""`solve`, `compare` and `audit`. Each method runs its own loop. Whatever is then said of a policy, wherever it was
computed, is said by the checks for linear problems, on the judge's linearization about that policy's means.
"""

import time
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..checks import auditing, comparison
from ..checks.auditing import Audit
from ..checks.comparison import NO_ANSWER, Contest, Contestant
from ..checks.results import Comparison, Side, joined
from ..checks.solving import attempt, in_words
from ..judge import OPTIMAL, UNKNOWN, Assessment, doubt, find_slips
from ..model import (
    DEFAULT,
    Answer,
    Infeasible,
    InvalidProblem,
    Policy,
    Problem,
    Solution,
    SolverFailed,
    Tolerances,
    label,
    over_horizon,
)
from ..solvers import methods
from ..solvers.methods import METHODS, Method
from .judging import StatedMeasures, linearized, off_by
from .loop import Solver
from .model import Diverges, Linearizable, NonlinearProblem, finer, first_guess, linear_part, scale_of
from .obstacles import obstacles_of, with_walls
from .results import ON_LINEARIZATION, SettledAudit, SettledComparison, SettledSolution, as_local, reworded
from .sampling import sampled
from .search import Search

# A polytope's own risk is sampled, so within this share of the limit it decides nothing.
_SAMPLED = 0.1


def applies(problem: object) -> bool:
    if isinstance(problem, Problem):
        return any(constraint.kind == "keep-out" for constraint in problem.constraints)
    return isinstance(problem, NonlinearProblem)


def check_memory(problem: Linearizable, method: Method) -> None:
    part = linear_part(problem)
    methods.check_memory(part.replace(constraints=with_walls(part, obstacles_of(part), first_guess(problem))), method)


class Entrant:
    """One method's loop: its `answer`, with the judge's `linearization` about that answer's means; or its `error`.

    `replay` is the method as the linear checks are to see it. It gives what its loop gave, whatever it is asked.
    """

    error: Exception | None = None

    def __init__(self, problem: Linearizable, method: Method, tolerances: Tolerances) -> None:
        self.problem = problem
        self.method = method
        started = time.perf_counter()
        try:
            self.answer = Search(problem, Solver(method, tolerances)).answer()
            self.linearization = linearized(problem, self.answer.policy)
        except Exception as error:  # a solver may raise anything, and that is its result
            if isinstance(error, InvalidProblem | MemoryError) and not isinstance(error, Diverges):
                raise  # such as a wrong Jacobian
            self.error = error
        self.seconds, self.replay = time.perf_counter() - started, method._replace(run=self._replayed)

    def _replayed(self, problem: Problem) -> Answer:
        if self.error:
            raise self.error
        return self.answer

    def stated(self, solution: Solution, judged: Assessment) -> Solution:
        """The solution of a linearization, as one of the problem."""
        constraints = StatedMeasures(self.problem, judged).constraints
        return replace(solution, stats=solution.stats | {"seconds": self.seconds}, constraints=constraints)

    def certified(self) -> tuple[Solution, Assessment]:
        """Raises SolverFailed unless the loop has an answer and, for one of our own solvers, the judge certifies it."""
        if self.error:
            raise SolverFailed(in_words(self.error)) from self.error
        found = self.linearization
        try:
            # The loop's multipliers are for its own walls. Where they do not fit the judge's, an audit finds others.
            solution, judged = attempt(found.problem, self.replay._replace(role="user"), DEFAULT)
            is_in_doubt = self.method.role == "checked" and (not judged.is_feasible or doubt(judged))
            if is_in_doubt and not (second := auditing.audit(found.problem, judged.policy, DEFAULT)):
                raise SolverFailed(second.reason)
        except (SolverFailed, Infeasible) as error:
            cause = found.doubt(Assessment(found.problem, self.answer.policy), found.error * bool(found.noise))
            raise SolverFailed(cause or reworded(self.problem, ON_LINEARIZATION + str(error))) from None
        if cause := found.doubt(judged):
            raise SolverFailed(cause)
        return self.stated(solution, judged), judged


def solve(problem: Linearizable, method: Method, start: object) -> Solution:
    """It has no use for a `start`: the problem's own guess says where to begin."""
    check_memory(problem, method)
    try:
        solution, judged = Entrant(problem, method, DEFAULT).certified()
    except SolverFailed as error:
        raise SolverFailed(f"{method.name} has no answer: {error}") from None
    return SettledSolution(**vars(solution), _sample=partial(sampled, problem, judged))


def contest(problem: Linearizable, named: list[Method], tolerances: Tolerances, referee: bool) -> Contest:
    for method in named:
        check_memory(problem, method)
    entrants = [Entrant(problem, method, tolerances) for method in named]
    if all(each.error for each in entrants):
        sides = [Contestant(Side(x.method.name, failure=in_words(x.error), standing=NO_ANSWER)) for x in entrants]
        reason = joined(*(f"{one.side.method} has no answer: {one.side.failure}" for one in sides))
        result = Comparison("undecided", reason, (), tolerances)
    else:
        result, sides = _decided(problem, entrants, tolerances, referee)
    result = replace(result, sides=tuple(map(_as_stated, sides, entrants)))
    optimal = [one.judged.cost for one in sides if one.judged and one.side.standing == OPTIMAL]
    cost = result.cost_bounds[1] if result and result.cost_bounds else min(optimal, default=np.inf)
    return as_local(SettledComparison, result, problem, next((x.judged for x in sides if x.judged), None), cost), sides


def _decided(problem: Linearizable, entrants: list[Entrant], tolerances: Tolerances, referee: bool) -> Contest:
    """The sides agree if they do on one linearization, which is that about the means of each."""
    # One of our own solvers' means are the better place to compare at.
    first = min(entrants, key=lambda each: (bool(each.error), each.method.role != "checked"))
    there = first.linearization
    result, sides, _ = comparison.contest(there.problem, [each.replay for each in entrants], tolerances, referee)
    scale = scale_of(problem, there.path)[: problem.n]
    is_apart = False
    causes = []
    for index, each in enumerate(entrants):
        if not (judged := sides[index].judged):
            continue
        own = each.linearization
        if (np.abs(own.path.x - there.path.x) > judged.tolerances.policy * scale).any():
            is_apart = True
        if each is not first and (is_apart or not result):
            sides[index] = comparison.contest(own.problem, [each.replay] * 2, tolerances, referee)[1][0]
        side, entry, finding, judged = sides[index]
        if entry.is_convicted:
            # The fault may be the loop's or the derivatives'. The method's own fault shows on the linear problem too.
            direct, (alone, _), _ = comparison.contest(own.problem, [each.method] * 2, tolerances, False)
            if direct.verdict == "disagree":
                sides[index] = alone
                causes.append(ON_LINEARIZATION + alone.finding)
                continue
            entry = entry._replace(claims=False)
            finding = f"the loop of {side.method} stopped short of the linearization's optimum: {finding}"
        is_optimal = entry.word == OPTIMAL
        if cause := judged and own.doubt(judged, 0.0 if is_optimal else off_by(judged, side.error)):
            side = replace(side, standing=UNKNOWN)
        sides[index] = Contestant(side, entry, finding, judged)
        causes.append(cause or ("" if is_optimal or (result and entry.may_abstain) else finding))
    if result and not is_apart and not any(causes):
        return result, sides

    causes += [one.finding for one in sides if not one.judged]
    if is_apart or not any(causes):
        costs = ", ".join(f"{one.side.method} {one.judged.cost:.10g}" for one in sides if one.judged)
        causes.append(f"the sides settle at different points, at the costs: {costs}")
    return replace(
        result,
        verdict="disagree" if any(one.entry.is_convicted for one in sides) else "undecided",
        reason=joined(*dict.fromkeys(causes)),
        odd_one_out=comparison.odd_one_out(sides),
        optimality=None,
        witness=None,
    ), sides


def _as_stated(one: Contestant, entrant: Entrant) -> Side:
    side = replace(one.side, seconds=entrant.seconds)
    if not (side.solution and one.judged):
        return side
    measures = StatedMeasures(entrant.problem, one.judged)
    return replace(side, solution=entrant.stated(side.solution, one.judged), measures=measures)


class _Found(NamedTuple):
    """`off` is how far the policy is from passing."""

    result: Audit
    judged: Assessment | None = None
    off: float = np.inf


@auditing.naming_transposed_gains
def audit(problem: Linearizable, policy: Policy, tolerances: Tolerances) -> SettledAudit:
    problem, (result, judged, _) = _on_the_ode(problem, policy, tolerances)
    # A slip of convention moves the means, and with them the linearization. It shows only beside the optimum.
    if result.verdict == "fail" and (optimum := _optimum(problem)):
        result = replace(
            result, slips=tuple(find_slips(over_horizon(policy, optimum.problem), optimum)) or result.slips
        )
    result = replace(result, measures=StatedMeasures(problem, judged) if judged else None)
    return as_local(SettledAudit, result, problem, judged, judged.cost if judged and judged.is_feasible else np.inf)


def _undecided(result: Audit, reason: str) -> Audit:
    return replace(result, verdict="undecided", reason=reason, finding=None, slips=())


def _on_the_ode(problem: Linearizable, policy: Policy, tolerances: Tolerances) -> tuple[Linearizable, _Found]:
    """A policy may be right for the ODE and not for its `substeps`. It fails only where more of them change little."""
    stated = last = _audited(problem, policy, tolerances)
    refined = problem
    while not last.result and (more := finer(refined)):
        refined = more
        before = last
        last = _audited(more, policy, tolerances)
        said = f"with {more.given['substeps']} substeps, which are nearer to the ODE than those stated"
        if last.result:
            return more, last._replace(
                result=replace(last.result, reason=joined(f"it passes {said}", last.result.reason))
            )
        if before.off < np.inf and 0.9 * before.off <= last.off <= 1.1 * before.off:
            break
    if stated.result.verdict == "fail" and last.off < stated.off / 2:
        reason = f"it is off by {stated.off:.0e}, but only by {last.off:.0e} {said}. Give the substeps it was made for"
        return problem, stated._replace(result=_undecided(stated.result, reason))
    return problem, stated


def _audited(problem: Linearizable, policy: Policy, tolerances: Tolerances) -> _Found:
    try:
        found = linearized(problem, policy)
    except Diverges as error:
        return _Found(Audit("fail", str(error), finding="misses"))
    judged = Assessment(found.problem, policy, tolerances)
    result = auditing.audit(found.problem, policy, tolerances)
    if judged.defect:
        return _Found(result, judged)
    result = result or replace(result, reason=ON_LINEARIZATION + result.reason)
    if result.finding == "violates":
        result = _by_own_risks(problem, judged, result)
    off = 0.0 if result else off_by(judged, result.policy_difference)
    if cause := found.doubt(judged, off):
        result = _undecided(result, cause)
    return _Found(result, judged, off)


def _by_own_risks(problem: Linearizable, judged: Assessment, result: Audit) -> Audit:
    """A wall is more cautious than its obstacle. A policy that crosses it may still meet the keep-out as stated."""
    walls = list(judged.problem.constraints)
    told = []
    is_met = True
    is_clear = True
    reports = zip(problem.constraints, StatedMeasures(problem, judged).constraints, judged.reports, strict=True)
    for index, (each, own, wall) in enumerate(reports):
        if not (crossed := wall.margin < -judged.tolerances.landing).any():
            continue
        if each.kind != "keep-out" or own.risk is None:
            is_met = False
            continue
        worst = int(np.argmax(own.risk * crossed))
        told.append(
            f"the risk of being inside {label(index, each)} is {own.risk[worst]:.3g} at step {own.steps[worst]}"
        )
        # With `sigmas`, or for any distribution, the wall is itself what was stated.
        share = np.inf if each.risk is None or each.distribution else (own.risk / each.risk)[crossed].max()
        unknown = _SAMPLED * (each.radius is None)
        is_met = is_met and share <= 1 + unknown
        is_clear = is_clear and share <= 1 - unknown
        walls[index] = replace(walls[index], b=np.where(crossed, np.inf, walls[index].b))
    if not is_met:
        return replace(result, reason=joined(result.reason, *told))
    said = joined("it crosses the wall that stands for a keep-out, but meets that keep-out as stated", *told)
    without = auditing.audit(judged.problem.replace(constraints=walls), judged.policy, judged.tolerances)
    if without and is_clear:
        return replace(without, reason=joined(said, without.reason))
    return _undecided(result, f"{said}; only a policy that keeps to those walls can be compared with their optimum")


@lru_cache(maxsize=1)  # many policies are often audited on one problem
def _optimum(problem: Linearizable) -> Assessment | None:
    try:
        return Entrant(problem, METHODS["closed-form"], DEFAULT).certified()[1]
    except (SolverFailed, InvalidProblem):  # such as a wrong Jacobian, which an audit does not use
        return None
