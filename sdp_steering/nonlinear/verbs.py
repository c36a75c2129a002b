"""`solve` and `compare`. Each method runs its own loop. Whatever is then said of a policy is said by the checks for
linear problems, on the judge's linearization about that policy's means.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from ..checks import auditing, comparison
from ..checks.comparison import NO_ANSWER, Contest, Contestant
from ..checks.results import Comparison, Side, joined
from ..checks.solving import attempt, in_words
from ..judge import OPTIMAL, UNKNOWN, Assessment, doubt
from ..model import DEFAULT, Answer, Infeasible, InvalidProblem, Problem, Solution, SolverFailed, Tolerances
from ..solvers import methods
from ..solvers.methods import Method
from .judging import StatedMeasures, linearized, off_by
from .loop import Solver
from .model import Diverges, Linearizable, NonlinearProblem, first_guess, linear_part, scale_of
from .obstacles import obstacles_of, with_walls
from .results import ON_LINEARIZATION, SettledComparison, SettledSolution, as_local, reworded
from .sampling import sampled
from .search import Search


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
        self.problem, self.method, started = problem, method, time.perf_counter()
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
    scale, is_apart, causes = scale_of(problem, there.path)[: problem.n], False, []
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
