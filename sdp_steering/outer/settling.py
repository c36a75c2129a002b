"""Successive linearization: solve about a path, and move the path toward the answer's means until they are the same.

The loop is handed a solver and knows nothing else of it. Far from the fixed point a trust region shortens the step.
Near it, Anderson's acceleration makes up for the curvature that a linearization leaves out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..model.errors import InvalidProblem, SolverFailed
from ..model.nonlinear import Path, Settling, first_guess, has_keep_out, linear_part, scale_of
from ..model.nonlinear_dynamics import DynamicsError
from ..model.policy import Answer, Policy, over_horizon
from ..model.problem import Problem
from ..numerics.arrays import EPS, Array
from ..numerics.linalg import times
from .linearization import Linearizer
from .obstacles import walls
from .relaxation import nudged, relaxations

# Takes a linear problem and the answer to a nearby one, if any. Raises SolverFailed.
Solve: TypeAlias = Callable[[Problem, Answer | None], Answer]

MAX_ROUNDS = 150
# A path has settled when the means are this near it, relative to its scales: well inside the landing tolerance.
_SETTLED = 1e-11
# Below this residual, a loop that has not gained for some rounds has met the rounding of its solver or derivatives.
_ROUNDING, _PATIENCE = 1e-7, 4
# How wrong the linearization may be at the end of a step, relative to the scales, summed over the horizon.
_TRUST = 0.5
_HALVINGS = 40
_MEMORY = 8
# Relaxed rounds in a row after which the problem is given up, and the residual at which such a round is stuck.
_MOST_RELAXED, _STUCK = 25, 1e-3


class _Round(NamedTuple):
    """One linearization and its answer. `failure` says why that is only the answer to a relaxation, if it is."""

    linear: Problem
    answer: Answer
    path: Path
    means: Path
    scale: Array
    failure: str | None

    @property
    def residual(self) -> float:
        """How far the means are from the path, beyond the rounding of their size."""
        here, there = _flat(self.path), _flat(self.means)
        return float(((np.abs(there - here) - 8 * EPS * np.abs(here)) / self.weights).max().clip(0))

    @property
    def weights(self) -> Array:
        N, n = self.linear.N, self.linear.n
        return np.concatenate([np.tile(self.scale[:n], N + 1), np.tile(self.scale[n:], N)])


def settle(problem: Settling, solve: Solve) -> Answer:
    """The answer to the problem linearized about that answer's own means."""
    loop = _Loop(problem, solve)
    try:
        last = loop.run()
    except SolverFailed:
        if loop.linearizer:
            loop.linearizer.confirm(loop.path)  # a wrong Jacobian is the better explanation
        raise
    stats: dict[str, Any] = {"rounds": loop.rounds, "relaxed_rounds": loop.relaxed, "settled_to": last.residual}
    if loop.linearizer:
        stats["derivatives"] = "; ".join(filter(None, [loop.linearizer.source, loop.linearizer.note]))
    return last.answer._replace(stats=last.answer.stats | stats)


class _Loop:
    def __init__(self, problem: Settling, solve: Solve) -> None:
        self.problem, self.solve, self.linearizer = problem, solve, Linearizer.of(problem)
        self.path, self.rounds, self.relaxed, self.nudged = first_guess(problem), 0, 0, False

    def run(self) -> _Round:
        history: list[_Round] = []  # the rounds since the last that was relaxed
        best, waited, in_a_row = np.inf, 0, 0
        # The default guess knows nothing of the obstacles. It is their absence that shows on which side to pass.
        blind = has_keep_out(self.problem) and getattr(self.problem, "guess_states", None) is None
        while self.rounds < MAX_ROUNDS:
            if self.rounds < 2:  # the first guess is often too special to show a wrong derivative
                self._confirm()
            linear = self._linear(with_obstacles=not blind)
            if history and _same(history[-1], linear, self.path) and self._confirm():
                return history[-1]._replace(path=self.path)
            last = self._round(linear, history[-1].answer if history else None)
            if last.failure or blind:
                in_a_row, history, best, blind = in_a_row + bool(last.failure), [], np.inf, False
                self._get_past(last, in_a_row)
                continue
            history, in_a_row = [*history[-_MEMORY:], last], 0
            best, waited = (last.residual, 0) if last.residual < best / 2 else (best, waited + 1)
            enough = max(_SETTLED, last.answer.stats.get("accuracy", 0.0))
            if last.residual <= enough or (best <= _ROUNDING and waited >= _PATIENCE):
                if self._confirm():
                    return min(history, key=lambda each: each.residual)
                history, best = [last], np.inf
            self.path = self._trusted(last, _accelerated(history))
        raise SolverFailed(
            f"its linearizations do not settle: after {MAX_ROUNDS} rounds the means still move by {last.residual:.0e} "
            "of their range. Try another guess_states or guess_inputs"
        )

    def _confirm(self) -> bool:
        return self.linearizer is None or self.linearizer.confirm(self.path)

    def _linear(self, with_obstacles: bool) -> Problem:
        part = linear_part(self.problem)
        kept = tuple(each for each in part.constraints if with_obstacles or each.kind != "keep-out")
        keys = self.linearizer.about(self.path) if self.linearizer else {}
        try:
            return part.replace(epsilon=self.problem.epsilon, constraints=walls(kept, self.path), **keys)
        except InvalidProblem as error:
            raise SolverFailed(f"the linearization of round {self.rounds + 1} is ill-posed: {error}") from None

    def _round(self, linear: Problem, start: Answer | None) -> _Round:
        self.rounds += 1
        scale, failure = scale_of(self.problem, self.path), None
        try:
            answer = self.solve(linear, start)
        except SolverFailed as error:
            failure, answer = str(error), self._relaxed(linear, scale, error)
        return _Round(linear, answer, self.path, _means(linear, answer.policy), scale, failure)

    def _relaxed(self, linear: Problem, scale: Array, error: SolverFailed) -> Answer:
        self.relaxed += 1
        for easier in relaxations(linear, scale):
            try:
                return self.solve(easier, None)
            except SolverFailed:
                continue
        raise SolverFailed(f"in round {self.rounds}, {error}")

    def _get_past(self, last: _Round, in_a_row: int) -> None:
        stuck = last.failure and last.residual < _STUCK
        if in_a_row > _MOST_RELAXED or (stuck and (self.nudged or not self.linearizer)):
            raise SolverFailed(
                f"it finds no linearization that has a policy, which does not prove that there is none. In round "
                f"{self.rounds}: {last.failure}"
            )
        self.nudged |= bool(stuck)
        self.path = nudged(last.linear, last.path, last.scale) if stuck else self._trusted(last, last.means)

    def _trusted(self, last: _Round, aim: Path) -> Path:
        """The longest step toward `aim`, by halving, at whose end the linearization is still near the truth."""
        if self.linearizer is None:
            return aim
        linear, trial, cause = last.linear, aim, None
        for _ in range(_HALVINGS):
            x, u = trial.x[:-1], trial.u
            try:
                error = self.linearizer.dynamics.advance(x, u, np.arange(len(u))) - linear.drift
                error -= times(linear.A, x) + times(linear.B, u)
                if (np.abs(error).sum(axis=0) <= _TRUST * last.scale[: linear.n]).all():
                    return trial
            except DynamicsError as outside:  # the step has left the function's domain
                cause = outside
            trial = Path(*((here + there) / 2 for here, there in zip(last.path, trial, strict=True)))
        raise cause or SolverFailed(f"the dynamics jump at the path of round {self.rounds}, so no step can be trusted")


def _flat(path: Path) -> Array:
    return np.concatenate(path, axis=None)


def _means(linear: Problem, policy: Policy) -> Path:
    policy = over_horizon(policy, linear)
    x, closed = np.tile(linear.mu0, (linear.N + 1, 1)), linear.A + linear.B @ policy.K
    with np.errstate(all="ignore"):
        for k, push in enumerate(times(linear.B, policy.v) + linear.drift):
            x[k + 1] = closed[k] @ x[k] + push
    if not np.isfinite(x).all():
        raise SolverFailed("the means of its policy overflow float64")
    return Path(x, times(policy.K, x[:-1]) + policy.v)


def _same(last: _Round, linear: Problem, path: Path) -> bool:
    """Whether the linearization about the last means is the one that they came from, as it is for linear dynamics."""
    pairs = zip(linear.constraints, last.linear.constraints, strict=True)
    if path is not last.means or not all(np.array_equal(new.a, old.a) for new, old in pairs):
        return False
    old, (x, u) = last.linear, np.split(last.scale, [linear.n])
    after = times(linear.A, path.x[:-1]) + times(linear.B, path.u) + linear.drift
    changes = (linear.A - old.A) * x, (linear.B - old.B) * u, (after - path.x[1:])[..., None]
    same_noise = np.abs(linear.W - old.W) <= _SETTLED * np.abs(old.W)
    return bool(same_noise.all() and all((np.abs(change) <= _SETTLED * x[:, None]).all() for change in changes))


def _accelerated(history: list[_Round]) -> Path:
    """Anderson's mixture of the recent rounds' means, whose residuals cancel best."""
    last = history[-1]
    if len(history) < 2:
        return last.means
    paths, means = (np.array([_flat(getattr(each, key)) for each in history]) for key in ("path", "means"))
    residuals = (means - paths) / last.weights
    mixture = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
    aim = means[-1] - mixture @ np.diff(means, axis=0)
    # Against the plain step lies a fixed point that repels, such as the path that heads straight for an obstacle.
    if ((aim - paths[-1]) / last.weights) @ residuals[-1] <= 0:
        return last.means
    x, u = np.split(aim, [last.path.x.size])
    return Path(x.reshape(last.path.x.shape), u.reshape(last.path.u.shape))
