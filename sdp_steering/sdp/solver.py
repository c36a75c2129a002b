"""The `sdp` method: a Problem in, and the policy of the log-det SDP out, by an interior-point method of our own."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from ..model.convention import Convention
from ..model.errors import SolverFailed
from ..model.policy import CONVERGED, Answer, Multipliers, OnProgress, Policy
from ..model.problem import Problem
from ..model.views import uses
from ..numerics import sweeps
from ..numerics.arrays import TINY, Array
from ..numerics.linalg import norms, sym
from ..numerics.wide import FLOAT_BITS
from .driver import Settings, Status
from .means import offsets, offsets_along
from .program import Program
from .relaxed import ACCEPTED, Relaxed, relaxed
from .scaling import Frame, Guess, guess
from .working_set import Result, WorkingSet

# With constraints, the iteration ends at this relative error.
_TOLERANCE = 1e-10
# A gain on states that never occur, this many times the others, would only add rounding.
_IDLE_GAIN = 1e3
# At ε = 0, noise with less than this share of the terminal variance is dropped.
_SILENT = 1e-10


def solve_sdp(
    problem: Problem,
    convention: Convention,
    start: Answer | None = None,
    progress: OnProgress | None = None,
    accuracy: float = 0.0,
) -> Answer:
    """`start` is this method's answer to a nearby problem. With constraints, it may stop at the relative error
    `accuracy`, though it claims to have converged only if it has."""
    with np.errstate(all="ignore"):
        try:
            return _Solve(Program(problem, convention), start.iterate if start else None, progress).answer(accuracy)
        except LinAlgError:
            raise SolverFailed("no guess to scale the SDP by: the LQR sweep breaks down in float64") from None


class _Solve:
    def __init__(self, program: Program, before: Any, progress: OnProgress | None) -> None:
        self.program, self.before, self.progress, self.iterations = program, before, progress, 0

    def tell(self, error: float) -> None:
        self.iterations += 1
        if self.progress:
            self.progress(self.iterations, error)

    def answer(self, accuracy: float) -> Answer:
        program = self.program
        is_additive = program.stages.terms is None
        if is_additive and not uses(program.problem, "constraints", "fuel_weight"):
            return self._free(self._relaxed())
        working = WorkingSet(program, Settings(max(accuracy, _TOLERANCE)), self.tell)
        if isinstance(self.before, Result) and (result := working.resumed(self.before)):
            return self._constrained(working, result)
        frame = None
        if is_additive and working.admits(None):
            end = self._relaxed()
            if working.admits(frame := end.frame):
                free = self._free(end)
                assert free.multipliers
                slack = working.multipliers(None, None)._replace(terminal=free.multipliers.terminal)
                return free._replace(multipliers=slack)
        elif program.is_random:  # the optimum without constraints is of no use, so a rough spread will do
            start = guess(program)
            frame = Frame(program, start.frame.K, start.frame.C * np.sqrt(program.epsilon / start.level))
        return self._constrained(working, working.solved(frame))

    def _relaxed(self) -> Relaxed:
        return relaxed(self.program, self.tell, self.before if isinstance(self.before, Relaxed) else None)

    def _free(self, end: Relaxed) -> Answer:
        program, start, frame, F = self.program, end.start, end.frame, end.F
        K, C = program.restored(_on_all_states(frame, program.target.terminal_weight(F)), frame.C)
        v, mean_error = offsets(program, K)
        stats = self._stats(start, frame, end.epsilon, end.bits, error := max(end.error, mean_error))
        stopped = Status.STALLED if end.error < mean_error or end.status is Status.SOLVED else end.status
        left = program.target.left
        answer = self._answer(K, v, C * bool(end.epsilon), F, stats, Multipliers(sym(left.T @ F @ left)), end)
        return answer if error <= ACCEPTED else answer._replace(status=stopped.at(error))

    def _constrained(self, working: WorkingSet, result: Result) -> Answer:
        result = working.off_saddle(result)
        program, conditions, (_, point, _, error, trail) = self.program, result.conditions, result.outcome
        K, C, epsilon = working.means.K, program.stages.R * 0, program.epsilon
        start, frame = None, None
        if point.spread and trail[0].spread:
            start, frame = Guess(trail[0].spread.frame, trail[0].barrier), point.spread.frame
            if not (epsilon or program.target.may_be_slack or frame.noise_share() < _SILENT):
                epsilon = conditions.epsilon(point) + point.barrier
            K, C = program.restored(frame.K, frame.C * bool(epsilon))
        mu, u = np.split(conditions.path(point), [K.shape[2]], axis=1)
        v = offsets_along(program, K, mu, u[:-1])
        stats, multipliers = self._stats(start, frame, epsilon, FLOAT_BITS, error), working.multipliers(result, point)
        status = CONVERGED if error <= ACCEPTED else result.outcome.status.at(error)
        return self._answer(K, v, C, conditions.terminal(point), stats, multipliers, result)._replace(status=status)

    def _stats(
        self, start: Guess | None, frame: Frame | None, epsilon: float, bits: int, error: float
    ) -> dict[str, Any]:
        moved = 0.0
        if start and frame:
            change = norms((frame.K - start.frame.K) @ frame.T[:-1]) + norms(frame.C - start.frame.C)
            moved = float(change.max() / (np.hypot(norms(frame.K @ frame.T[:-1]), norms(frame.C)).max() + TINY))
        return {
            "conic_status": "not used",
            "conic_iterations": 0,
            "conic_epsilon": float(start.level) if start else 0.0,
            "conic_share": 0.0,
            "polish_steps": self.iterations,
            "polish_moved": moved,
            "epsilon": epsilon,
            "bits": bits,
            "error_estimate": error,
        }

    def _answer(
        self, K: Array, v: Array, C: Array, F: Array, stats: dict[str, Any], multipliers: Multipliers, iterate: Any
    ) -> Answer:
        found = self.program.filter
        policy = Policy(K, v, sym(C @ C.mT), found.gains if found else None)
        return Answer(policy, self.program.target.terminal_weight(F), stats, multipliers, iterate)


def _on_all_states(frame: Frame, F: Array) -> Array:
    """The moments fix K only on the states that occur. Elsewhere, take it from the multipliers, as the paper does."""
    unused = np.eye(len(F)) - frame.T[:-1] @ frame.T_inv
    unused[np.trace(unused, axis1=1, axis2=2) < 0.5] = 0
    if unused.any():
        with suppress(LinAlgError):
            change = (sweeps.lqr(frame.program.stages, F)[0] - frame.K) @ unused
            if np.abs(change).max() <= _IDLE_GAIN * np.abs(frame.K).max():
                return frame.K + change
    return frame.K
