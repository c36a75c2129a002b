"""From a plan to a policy: solve the problem linearized about the path, and move the path until it is the means.

The loop is handed a method and knows only its role. Of the judge it asks only facts: a policy's moments and cost.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple, Self

import numpy as np

from ..checks.feasibility import check_feasible
from ..checks.solving import in_words
from ..judge import Assessment, Measures
from ..model import (
    CONVERGED,
    Answer,
    Infeasible,
    InvalidProblem,
    Problem,
    SolverFailed,
    Tolerances,
    limits_of,
    mean_stages_of,
)
from ..numerics import EPS, Array, times
from ..solvers.methods import Method
from .dynamics import DynamicsError
from .linearization import Linearizer
from .model import Path, linear_part, scale_of
from .obstacles import with_walls
from .planning import Plan, Planner, convex

MAX_ROUNDS = 100
# The residual at which a path has converged, well inside the landing tolerance; and that at which its cost is known.
_CONVERGED = 1e-11
_ROUGHLY = 1e-2
_ROUGH_ROUNDS = 6
# At ε = 0 feedback can leave no variance across an obstacle's wall, and the slightest turn of that wall then puts half
# of the paths beyond it. So such walls converge as far as float64 goes.
_FULLY = 1e-14
# Below this residual, a loop that has not gained for some rounds has met the rounding of its solver.
_ROUNDING = 1e-7
_PATIENCE = 4
# Anderson's acceleration mixes this many rounds, but none that is dependent on the others to within this share.
_MEMORY = 8
_DEPENDENT = 1e-10
# A step is halved at most this many times in a row. A stalled answer is followed only if it is this near feasible.
_HALVINGS = 4
_NEARLY = 1e-3


class Solver(NamedTuple):
    """A method as the loop takes it. That a linearization has no policy is only a failure."""

    method: Method
    tolerances: Tolerances

    def run(self, linear: Problem, start: Answer | None = None) -> Answer:
        try:
            if start is None:  # the screen is much quicker than a method that has to fail
                check_feasible(linear, self.tolerances)
            return self.method.given(start=start).run(linear)
        except (Infeasible, InvalidProblem) as error:
            raise SolverFailed(in_words(error)) from None


class Round(NamedTuple):
    """The answer to the problem linearized about the path `z`. `residual` is how far its means are from that path,
    relative to `scale`, and `aim` is where they suggest to linearize next."""

    answer: Answer
    judged: Assessment
    z: Array
    aim: Array
    scale: Array
    residual: float


def means_of(judged: Assessment) -> Array:
    """As the rows z of a path."""
    return Path(judged.path.mu, judged.path.u).z


def covariances_of(judged: Assessment) -> tuple[Array, Array]:
    measures = Measures(judged)
    return measures.Sigma, measures.input_Sigma


@dataclass
class Loop:
    """The rounds from one plan."""

    planner: Planner
    linearizer: Linearizer | None
    solver: Solver
    plan: Plan
    history: Sequence[Round] = ()
    count: int = 0

    @property
    def is_sharp(self) -> bool:
        """Whether its walls must converge fully."""
        return not self.planner.problem.epsilon and any(each.is_ball for each in self.planner.obstacles)

    @property
    def judged(self) -> Assessment:
        return self.history[-1].judged

    def linearized(self, path: Path, **changes: Any) -> Problem:
        problem = self.planner.problem
        obstacles = self.planner.obstacles
        covariances = covariances_of(self.judged) if self.history and obstacles else self.plan.covariances
        changes.setdefault("constraints", with_walls(linear_part(problem), obstacles, path, covariances))
        dynamics = self.linearizer.about(path) if self.linearizer else {}
        try:
            return linear_part(problem).replace(epsilon=problem.epsilon, **dynamics, **changes)
        except InvalidProblem as error:
            raise SolverFailed(f"the linearization is ill-posed: {error}") from None

    def _round(self, z: Array) -> Round:
        planner = self.planner
        path = self.planner.path(z)
        curvature = self.plan.curvature
        scale = scale_of(planner.problem, path)
        n = planner.n
        added = 0 * curvature
        keys = dict[str, Array]()
        # Only our own methods are sure to know of `mean_Q`.
        if self.solver.method.role == "checked" and curvature.any() and not planner.H[:, :n, n:].any():
            added[:-1, :n, :n], keys = _with_curvature(
                linear_part(planner.problem), curvature[:-1, :n, :n], path.x[:-1], scale[:n]
            )
        self.count += 1
        linear = self.linearized(path, **keys)
        # Each warm start ends with another error, and only a cold one repeats its own to the last digits.
        is_warm = self.history and not (self.is_sharp and self.history[-1].residual <= _ROUNDING)
        answer = self.solver.run(linear, self.history[-1].answer if is_warm else None)
        judged = Assessment(linear, answer.policy)
        if judged.defect or (answer.status != CONVERGED and not max(judged.landing_error, judged.violation) <= _NEARLY):
            raise SolverFailed(judged.defect or answer.status)
        aim = means_of(judged)
        residual = float(((np.abs(aim - z) - 8 * EPS * np.abs(z)) / scale).max().clip(0))
        if curvature.any():
            # What is missing of the curvature turns the solver's step into Newton's, as in SQP.
            binds = [report.binds for report in judged.reports]
            held = [limit for limit in limits_of(linear) if limit.price or limit.step in binds[limit.source]]
            aim += planner.correction(linear, held, curvature, times(added - curvature, aim - z), scale)
        return Round(answer, judged, z, aim, scale, residual)

    def _rounds(self) -> Iterator[Round]:
        """A step to where the solver fails, or the function has no value, is taken again at half the length."""
        halvings = 0
        z = _accelerated(self.history) if self.history else self.plan.path.z
        while self.count < MAX_ROUNDS:
            try:
                last = self._round(z)
            except (SolverFailed, DynamicsError) as error:
                if not self.history or (halvings := halvings + 1) > _HALVINGS:
                    raise SolverFailed(f"in round {self.count}, {error}") from None
                self.history = [last := self.history[-1]]
                z = last.z + (last.aim - last.z) / 2**halvings
                continue
            self.history = [*self.history[-_MEMORY:], last]
            halvings = 0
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
        best = self.history[-1]
        record = np.inf
        waited = 0
        for last in chain([best], self._rounds()):
            best = min(best, last, key=lambda each: each.residual)
            record, waited = (last.residual, 0) if last.residual < record / 2 else (record, waited + 1)
            floor = max(_ROUNDING, self.linearizer.accuracy if self.linearizer else 0.0)
            enough = max(_FULLY if self.is_sharp else _CONVERGED, last.answer.stats.get("accuracy", 0.0))
            if best.residual <= enough or (best.residual <= floor and waited >= _PATIENCE):
                if not self.linearizer or self.linearizer.confirm(self.planner.path(best.z)):
                    status = best.answer.status
                    break
                self.history = [last]
                best = last._replace(residual=np.inf)
                record = np.inf
        else:
            status = (
                f"its linearizations do not converge: after {self.count} rounds the means still move by "
                f"{best.residual:.0e} of their range. Try another guess; and state a saturation as a constraint, not "
                "in the dynamics"
            )
        return best.answer._replace(stats=best.answer.stats | {"settled_to": best.residual}, status=status)


def _with_curvature(problem: Problem, curvature: Array, x: Array, scale: Array) -> tuple[Array, dict[str, Array]]:
    """The convex part C of the curvature in the states, and the keys that add ½‖μ − x‖²_C to the means'
    cost. That changes no fixed point, and keeps a solver from overshooting where an input is nearly free."""
    units = np.outer(scale, scale)
    Q = mean_stages_of(problem).Q
    if not (C := convex(curvature * units)).any():
        return C, {}
    C = (C + _ROUNDING * (np.abs(C).max() + np.abs(Q * units).max()) * np.eye(problem.n)) / units
    shift = np.linalg.solve(Q + C, Q @ (problem.reference - x)[..., None])[..., 0]
    return C, {"mean_Q": Q + C, "reference": x + shift}


def _accelerated(history: Sequence[Round]) -> Array:
    """Anderson's mixture of the recent rounds' aims, whose steps cancel best."""
    last = history[-1]
    aims = np.array([each.aim for each in history])
    steps = ((aims - [each.z for each in history]) / last.scale).reshape(len(history), -1)
    mixture = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=_DEPENDENT)[0]
    aim = last.aim - np.tensordot(mixture, np.diff(aims, axis=0), 1)
    # Against the plain step lies a fixed point that repels, such as the path that heads straight for an obstacle.
    return aim if np.vdot((aim - last.z) / last.scale, steps[-1]) > 0 else last.aim
