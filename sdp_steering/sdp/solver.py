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
            return self._free(self._relaxed(), Multipliers(None))
        working = WorkingSet(program, Settings(max(accuracy, _TOLERANCE)), self.tell)
        if isinstance(self.before, Result) and (result := working.resumed(self.before)):
            return self._constrained(working, result)
        frame = None
        if is_additive and working.admits(None):
            end = self._relaxed()
            if working.admits(frame := end.frame):
                return self._free(end, working.multipliers())
        elif program.is_random:  # the optimum without constraints is of no use, so rough covariances will do
            rough, level = guess(program)
            frame = Frame(program, rough.K, rough.C * np.sqrt(program.epsilon / level))
        return self._constrained(working, working.solved(frame))

    def _relaxed(self) -> Relaxed:
        return relaxed(self.program, self.tell, self.before if isinstance(self.before, Relaxed) else None)

    def _free(self, end: Relaxed, slack: Multipliers) -> Answer:
        program, frame, F = self.program, end.frame, self.program.target.terminal_weight(end.F)
        K, C = program.restored(_on_all_states(frame, F), frame.C * bool(end.epsilon))
        v, mean_error = offsets(program, K)
        stats = self._stats(end.start, frame, end.epsilon, end.bits, error := max(end.error, mean_error))
        stopped = Status.STALLED if end.error < mean_error or end.status is Status.SOLVED else end.status
        multipliers = slack._replace(terminal=program.target.on_outputs(end.F))
        return Answer(self._policy(K, v, C), F, stats, multipliers, end, _claim(stopped, error))

    def _constrained(self, working: WorkingSet, result: Result) -> Answer:
        conditions, outcome, _ = result = working.off_saddle(result)
        program, point, first = self.program, outcome.point, outcome.trail[0]
        K, C, epsilon = working.means.K, program.stages.R * 0, program.epsilon
        if frame := point.frame:
            if not (epsilon or program.target.may_be_slack or frame.noise_share() < _SILENT):
                epsilon = conditions.epsilon(point) + point.barrier
            K, C = program.restored(frame.K, frame.C * bool(epsilon))
        mu, u = np.hsplit(conditions.path(point), [program.problem.n])
        policy = self._policy(K, offsets_along(program, K, mu, u[:-1]), C)
        start = Guess(first.frame, first.barrier) if first.frame else None
        stats = self._stats(start, frame, epsilon, FLOAT_BITS, outcome.error)
        F, multipliers = program.target.terminal_weight(conditions.terminal(point)), working.multipliers(result, point)
        return Answer(policy, F, stats, multipliers, result, _claim(outcome.status, outcome.error))

    def _stats(
        self, start: Guess | None, frame: Frame | None, epsilon: float, bits: int, error: float
    ) -> dict[str, Any]:
        moved = 0.0
        if start and frame:
            change = norms((frame.K - start.frame.K) @ frame.T[:-1]) + norms(frame.C - start.frame.C)
            moved = float(change.max() / (norms(frame.inputs).max() + TINY))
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

    def _policy(self, K: Array, v: Array, C: Array) -> Policy:
        found = self.program.filter
        return Policy(K, v, sym(C @ C.mT), found.gains if found else None)


def _claim(stopped: Status, error: float) -> str:
    return CONVERGED if error <= ACCEPTED else stopped.at(error)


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
