"""Solve about a path, and move the path toward the answer's means until they are the same.

The loop is handed a solver and knows nothing else of it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..model.constraints import Constraint
from ..model.errors import InvalidProblem, SolverFailed
from ..model.policy import Answer
from ..model.problem import Problem
from ..numerics.arrays import Array
from .dynamics import DynamicsError
from .linearization import Linearizer
from .model import Settling, driven, dynamics_in, first_guess, linear_part, scale_of
from .obstacles import covered_end, cuts, walls
from .relaxation import nudged, relaxations
from .rounds import SETTLED, Round, accelerated, trusted

# Takes a linear problem and the answer to a nearby one, if any. Raises SolverFailed.
Solve: TypeAlias = Callable[[Problem, Answer | None], Answer]

MAX_ROUNDS = 150
# The residual and the number of rounds at which a path without the constraints is good enough to start from.
_ROUGHLY, _ROUGH_ROUNDS = 0.1, 25
# Below this residual, a loop that has not gained for some rounds has met the rounding of its solver or derivatives.
_ROUNDING, _PATIENCE = 1e-7, 4
_MEMORY = 8
# At ε = 0 feedback can leave no spread across an obstacle's wall, and the slightest turn of that wall then puts half of
# the paths beyond it. So such walls settle as far as float64 goes.
_FULLY = 1e-14
# Relaxed rounds in a row after which the problem is given up, and the residual at which such a round is stuck.
_MOST_RELAXED, _STUCK = 25, 1e-3


def settle(problem: Settling, solve: Solve) -> Answer:
    """The answer to the problem linearized about that answer's own means."""
    loop = _Loop(problem, solve)
    if covered := covered_end(linear_part(problem), loop.path):
        raise SolverFailed(f"{covered}. Move one of them, or leave that step out")
    last = loop.from_guess() if problem.given.keys() & {"guess_states", "guess_inputs"} else loop.from_defaults()
    stats: dict[str, Any] = {"rounds": loop.rounds, "relaxed_rounds": loop.relaxed, "settled_to": last.residual}
    if loop.linearizer:
        stats["derivatives"] = "; ".join(filter(None, [loop.linearizer.source, loop.linearizer.note]))
    return last.answer._replace(stats=last.answer.stats | stats)


class _Loop:
    def __init__(self, problem: Settling, solve: Solve) -> None:
        self.problem, self.solve, self.dynamics = problem, solve, dynamics_in(problem)
        self.linearizer = Linearizer(problem, self.dynamics) if self.dynamics else None
        self.path, self.rounds, self.relaxed = first_guess(problem), 0, 0
        self.far_side: set[int] = set()

    def from_guess(self) -> Round:
        constraints = self.problem.constraints
        sharp = not self.problem.epsilon and any(each.kind == "keep-out" for each in constraints)
        try:
            return self._run(constraints, _FULLY if sharp else SETTLED, MAX_ROUNDS)
        except SolverFailed:
            self._confirm()  # a wrong Jacobian is the better explanation
            raise

    def from_defaults(self) -> Round:
        """From a straight line, and failing that from coasting, which shows a weak motor how to swing back first."""
        if self.problem.constraints:
            # A line obeys no dynamics. The path without constraints does, costs little to find, and shows on which
            # side of an obstacle to pass.
            try:
                self._run((), _ROUGHLY, _ROUGH_ROUNDS)
            except (SolverFailed, DynamicsError):
                self.path = first_guess(self.problem)
        try:
            return self._around_obstacles()
        except SolverFailed:
            if self.dynamics:
                with suppress(SolverFailed, DynamicsError):
                    self.path = driven(self.dynamics, self.problem.mu0, np.zeros_like(self.path.u))
                    return self.from_guess()
            raise

    def _around_obstacles(self) -> Round:
        """Where an obstacle's near side is closed, the path leaps it between two steps. The far side may be open."""
        start, near = self.path, self.from_guess()
        if leaps := cuts(self.problem.constraints, near.means):
            self.path, self.far_side = start, {leap.constraint for leap in leaps}
            with suppress(SolverFailed, DynamicsError):
                far = self.from_guess()
                return far if len(cuts(self.problem.constraints, far.means)) < len(leaps) else near
        return near

    def _run(self, constraints: tuple[Constraint, ...], enough: float, most: int) -> Round:
        """Moves `path` until the residual is small enough, and returns the best round."""
        history: list[Round] = []  # the rounds since the last that was relaxed
        relaxed: list[Round] = []  # the rounds since the last that was not
        best, waited, final = np.inf, 0, enough <= SETTLED
        for _ in range(most):
            if self.rounds < 2:  # twice, since the first guess is often too special to show a wrong derivative
                self._confirm()
            linear = self._linear(constraints)
            if history and history[-1].is_repeated_by(linear, self.path) and self._confirm():
                return replace(history[-1], path=self.path)
            last = self._round(linear, history[-1].answer if history else None)
            if last.failure:
                history, relaxed, best = [], [*relaxed, last], np.inf
                self._get_past(relaxed)
                continue
            history, relaxed = [*history[-_MEMORY:], last], []
            best, waited = (last.residual, 0) if last.residual < best / 2 else (best, waited + 1)
            stalled = best <= _ROUNDING and waited >= _PATIENCE
            if stalled or last.residual <= max(enough, last.answer.stats.get("accuracy", 0.0)):
                if not final:
                    self.path = trusted(self.dynamics, last, last.means)
                if not final or self._confirm():
                    return min(history, key=lambda each: each.residual)
                history, best = [last], np.inf
            self.path = trusted(self.dynamics, last, accelerated(history))
        raise SolverFailed(
            f"its linearizations do not settle: after {most} rounds the means still move by {last.residual:.0e} of "
            "their range. Try another guess; and state a saturation as a constraint, not in the dynamics"
        )

    def _confirm(self) -> bool:
        return self.linearizer is None or self.linearizer.confirm(self.path)

    def _linear(self, constraints: tuple[Constraint, ...]) -> Problem:
        keys = self.linearizer.about(self.path) if self.linearizer else {}
        keys |= {"epsilon": self.problem.epsilon, "constraints": walls(constraints, self.path, self.far_side)}
        self.far_side = set()  # from the next round on, the path is on that side
        try:
            return linear_part(self.problem).replace(**keys)
        except InvalidProblem as error:
            raise SolverFailed(f"the linearization of round {self.rounds + 1} is ill-posed: {error}") from None

    def _round(self, linear: Problem, start: Answer | None) -> Round:
        self.rounds += 1
        scale = scale_of(self.problem, self.path)
        try:
            return Round(linear, self.solve(linear, start), self.path, scale, None)
        except SolverFailed as error:
            return Round(linear, self._relaxed(linear, scale, error), self.path, scale, str(error))

    def _relaxed(self, linear: Problem, scale: Array, error: SolverFailed) -> Answer:
        self.relaxed += 1
        for easier in relaxations(linear, scale):
            try:
                return self.solve(easier, None)
            except SolverFailed:
                continue
        raise SolverFailed(f"in round {self.rounds}, {error}")

    def _get_past(self, relaxed: list[Round]) -> None:
        """Follows the relaxation. Where that leads nowhere it nudges the path, once."""
        last, stuck = relaxed[-1], sum(each.residual < _STUCK for each in relaxed)
        if len(relaxed) > _MOST_RELAXED or stuck > bool(self.dynamics):
            raise SolverFailed(
                "it finds no linearization that has a policy, which does not prove that the problem has none. In "
                f"round {self.rounds}: {last.failure}"
            )
        moves = last.residual >= _STUCK
        self.path = trusted(self.dynamics, last, last.means) if moves else nudged(last.linear, last.path, last.scale)
