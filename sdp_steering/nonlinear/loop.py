"""From a plan to a policy: solve the problem linearized about the path, and move the path until it is the means.

The loop is handed a solver and knows nothing else of it. Of the judge it asks only facts: a policy's moments and cost.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np

from ..judge.assessment import Assessment
from ..judge.measures import Measures
from ..model.errors import InvalidProblem, SolverFailed
from ..model.policy import CONVERGED, Answer
from ..model.problem import Problem
from ..model.views import limits_of, mean_stages_of
from ..numerics.arrays import EPS, Array
from ..numerics.linalg import times
from .dynamics import DynamicsError
from .linearization import Linearizer
from .model import Path, linear_part
from .obstacles import with_walls
from .planning import Plan, Planner, convex, flat

MAX_ROUNDS = 100
# The residual at which a path has converged, well inside the landing tolerance; and that at which its cost is known.
_CONVERGED, _ROUGHLY, _ROUGH_ROUNDS = 1e-11, 1e-2, 6
# At ε = 0 feedback can leave no spread across an obstacle's wall, and the slightest turn of that wall then puts half of
# the paths beyond it. So such walls converge as far as float64 goes.
_FULLY = 1e-14
# Below this residual, a loop that has not gained for some rounds has met the rounding of its solver.
_ROUNDING, _PATIENCE = 1e-7, 4
# Anderson's acceleration mixes this many rounds, but none that is dependent on the others to within this share.
_MEMORY, _DEPENDENT = 8, 1e-10
# A step is halved at most this many times in a row. A stalled answer is followed only if it is this near feasible.
_HALVINGS, _NEARLY = 4, 1e-3


class Solver(NamedTuple):
    """`run` takes a linear problem and the answer to a nearby one, if any, and raises SolverFailed. One that is not
    ours may know nothing of `mean_Q`, so it `takes_curvature` only if it says so."""

    run: Callable[[Problem, Answer | None], Answer]
    takes_curvature: bool


class Round(NamedTuple):
    """The answer to the problem linearized about the flat `path`. `residual` is how far its means are from that path,
    relative to `scale`, and `aim` is where they suggest to linearize next."""

    answer: Answer
    judged: Assessment
    path: Array
    aim: Array
    scale: Array
    residual: float


def covariances_of(judged: Assessment) -> tuple[Array, Array]:
    measures = Measures(judged)
    return measures.Sigma, measures.input_Sigma


class Loop:
    """The rounds from one plan."""

    def __init__(self, planner: Planner, linearizer: Linearizer | None, solver: Solver, plan: Plan) -> None:
        self.planner, self.linearizer, self.solver, self.plan = planner, linearizer, solver, plan
        self.history: list[Round] = []
        self.count = 0
        self.is_sharp = not planner.problem.epsilon and any(each.is_ball for each in planner.obstacles)

    @property
    def judged(self) -> Assessment:
        return self.history[-1].judged

    def linearized(self, path: Path, **changes: Any) -> Problem:
        problem, planner = self.planner.problem, self.planner
        covariances = covariances_of(self.judged) if self.history and planner.obstacles else self.plan.covariances
        keys: dict[str, Any] = self.linearizer.about(path) if self.linearizer else {}
        keys["constraints"] = with_walls(linear_part(problem), planner.obstacles, path, covariances)
        try:
            return linear_part(problem).replace(epsilon=problem.epsilon, **keys | changes)
        except InvalidProblem as error:
            raise SolverFailed(f"the linearization is ill-posed: {error}") from None

    def _round(self, z: Array) -> Round:
        planner, path = self.planner, self.planner.path(z)
        scale, (N, n) = planner.scale(path), path.x[1:].shape
        added, keys = np.zeros_like(planner.H), dict[str, Any]()
        if self.solver.takes_curvature and self.plan.curvature.any() and not planner.H[:, :n, n:].any():
            added[:N, :n, :n], keys = _with_curvature(linear_part(planner.problem), self.plan, path, scale[:n])
        self.count += 1
        linear = self.linearized(path, **keys)
        # Each warm start ends with another error, and only a cold one repeats its own to the last digits.
        is_warm = self.history and not (self.is_sharp and self.history[-1].residual <= _ROUNDING)
        answer = self.solver.run(linear, self.history[-1].answer if is_warm else None)
        judged = Assessment(linear, answer.policy)
        if judged.defect or (answer.status != CONVERGED and not max(judged.landing_error, judged.violation) <= _NEARLY):
            raise SolverFailed(judged.defect or answer.status)
        measures = Measures(judged)
        aim = flat(Path(measures.mu, measures.input_mu))
        residual = float(((np.abs(aim - z) - 8 * EPS * np.abs(z)) / scale).max().clip(0))
        if self.plan.curvature.any():
            # What is missing of the curvature turns the solver's step into Newton's, as in SQP.
            binding = {(index, step) for index, report in enumerate(judged.reports) for step in report.binds}
            held = [x for x in limits_of(linear) if x.bound.ndim == 1 and (x.price or (x.source, x.step) in binding)]
            pull = times(added - self.plan.curvature, (aim - z).reshape(N + 1, -1)).ravel()
            aim = aim + planner.correction(linear, held, self.plan.curvature, pull, scale)
        return Round(answer, judged, z, aim, scale, residual)

    def _rounds(self) -> Iterator[Round]:
        """A step to where the solver fails, or the function has no value, is taken again at half the length."""
        halvings = 0
        z = _accelerated(self.history) if self.history else flat(self.plan.path)
        while self.count < MAX_ROUNDS:
            try:
                last = self._round(z)
            except (SolverFailed, DynamicsError) as error:
                if not self.history or (halvings := halvings + 1) > _HALVINGS:
                    raise SolverFailed(f"in round {self.count}, {error}") from None
                self.history = self.history[-1:]
                z = self.history[0].path + (self.history[0].aim - self.history[0].path) / 2**halvings
                continue
            self.history, halvings = [*self.history[-_MEMORY:], last], 0
            yield last
            z = _accelerated(self.history)

    def roughly(self) -> Self:
        """Far enough to compare its cost with another plan's."""
        for last in islice(self._rounds(), _ROUGH_ROUNDS):
            if last.residual <= _ROUGHLY:
                break
        return self

    def converged(self) -> Answer:
        """Its status is the solver's, or else says that the path has not converged."""
        rounds, best, record, waited = self._rounds(), self.history[-1], np.inf, 0
        last: Round | None = best
        while last:
            best = min(best, last, key=lambda each: each.residual)
            record, waited = (last.residual, 0) if last.residual < record / 2 else (record, waited + 1)
            floor = max(_ROUNDING, self.linearizer.accuracy if self.linearizer else 0.0)
            enough = max(_FULLY if self.is_sharp else _CONVERGED, last.answer.stats.get("accuracy", 0.0))
            if best.residual <= enough or (best.residual <= floor and waited >= _PATIENCE):
                if not self.linearizer or self.linearizer.confirm(self.planner.path(best.path)):
                    status = best.answer.status
                    break
                self.history, best, record = [last], last._replace(residual=np.inf), np.inf
            last = next(rounds, None)
        else:
            status = (
                f"its linearizations do not converge: after {self.count} rounds the means still move by "
                f"{best.residual:.0e} of their range. Try another guess; and state a saturation as a constraint, not "
                "in the dynamics"
            )
        return best.answer._replace(stats=best.answer.stats | {"settled_to": best.residual}, status=status)


def _with_curvature(problem: Problem, plan: Plan, path: Path, scale: Array) -> tuple[Array, dict[str, Array]]:
    """The convex part C of the curvature in the states, and the keys that add ½(x − path)'C(x − path) to the means'
    cost. That changes no fixed point, and keeps a solver from overshooting where an input is nearly free."""
    n, units, Q, x = problem.n, np.outer(scale, scale), mean_stages_of(problem).Q, path.x[:-1]
    C = convex(plan.curvature[:-1, :n, :n] * units)
    if not C.any():
        return C, {}
    C = (C + _ROUNDING * (np.abs(C).max() + np.abs(Q * units).max()) * np.eye(n)) / units
    shift = np.linalg.solve(Q + C, Q @ (problem.reference - x)[..., None])[..., 0]
    return C, {"mean_Q": Q + C, "reference": x + shift}


def _accelerated(history: list[Round]) -> Array:
    """Anderson's mixture of the recent rounds' aims, whose steps cancel best."""
    last, aims = history[-1], np.array([each.aim for each in history])
    steps = (aims - [each.path for each in history]) / last.scale
    mixture = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=_DEPENDENT)[0]
    aim: Array = last.aim - mixture @ np.diff(aims, axis=0)
    # Against the plain step lies a fixed point that repels, such as the path that heads straight for an obstacle.
    return aim if ((aim - last.path) / last.scale) @ steps[-1] > 0 else last.aim
