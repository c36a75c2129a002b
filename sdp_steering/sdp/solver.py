"""The `sdp` method: a Problem in, and the policy of the log-det SDP out, by an interior-point method of our own."""

from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError

from ..model.convention import Convention
from ..model.errors import SolverFailed
from ..model.policy import Answer, Multipliers, OnProgress, Policy
from ..model.problem import Problem
from ..numerics import sweeps
from ..numerics.arrays import TINY, Array
from ..numerics.linalg import norms, sym
from ..numerics.wide import lower
from .limited import LimitedPath
from .means import offsets
from .newton import Iterate
from .path import Progress
from .polish import polish
from .program import Program
from .scaling import Frame, Guess, guess
from .untargeted import without_target

# A gain on states that never occur, this many times the others, would only add rounding.
_IDLE_GAIN = 1e3


def solve_sdp(
    problem: Problem, convention: Convention, start: Answer | None = None, progress: OnProgress | None = None
) -> Answer:
    with np.errstate(all="ignore"):
        try:
            program = Program(problem, convention)
            return _with_constraints(program) if problem.constraints else _without_constraints(program)
        except LinAlgError:
            raise SolverFailed("no guess to scale the SDP by: the LQR sweep breaks down in float64") from None


def _without_constraints(program: Program) -> Answer:
    target = program.target
    end = without_target(program) if target.may_be_slack or not len(target.white) else None
    start = Guess(end.point.frame, program.epsilon) if end else guess(program)
    end = end or polish(start)
    frame = end.point.frame
    K, C = program.restored(_on_all_states(frame, target.terminal_weight(lower(end.point.F))), frame.C)
    v, mean_error = offsets(program, K)
    end.error = max(end.error, mean_error)
    return _answer(start, end, K, v, C)


def _with_constraints(program: Program) -> Answer:
    path = LimitedPath(program)
    end, point = path.solve()
    K, C = program.restored(end.point.frame.K, end.point.frame.C)
    return _answer(path.start, end, K, path.offsets(point, K), C, tuple(path.multipliers(point)))


def _answer(
    start: Guess, end: Progress[Iterate], K: Array, v: Array, C: Array, limits: tuple[tuple[Array, float], ...] = ()
) -> Answer:
    first, frame, F = start.frame, end.point.frame, lower(end.point.F)
    moved = norms((frame.K - first.K) @ frame.T[:-1]) + norms(frame.C - first.C)
    spread = np.hypot(norms(frame.K @ frame.T[:-1]), norms(frame.C))
    stats = {
        "conic_status": "not used",
        "conic_iterations": 0,
        "conic_epsilon": float(start.level),
        "conic_share": 0.0,
        "polish_steps": end.steps,
        "polish_moved": float(moved.max() / (spread.max() + TINY)),
        "epsilon": end.epsilon,
        "bits": end.bits,
        "error_estimate": end.error,
    }
    target, found = frame.program.target, frame.program.filter
    policy = Policy(K, v, sym(C @ C.mT) * bool(end.epsilon), found.gains if found else None)
    multipliers = Multipliers(sym(target.left.T @ F @ target.left), *zip(*limits, strict=True))
    return Answer(policy, target.terminal_weight(F), stats, multipliers)


def _on_all_states(frame: Frame, F: Array) -> Array:
    """The moments fix K only on the states that occur. Elsewhere, take it from the multipliers."""
    unused = np.eye(len(F)) - frame.T[:-1] @ frame.T_inv
    unused[np.trace(unused, axis1=1, axis2=2) < 0.5] = 0
    if unused.any():
        with suppress(LinAlgError):
            change = (sweeps.lqr(frame.program.stages, F)[0] - frame.K) @ unused
            if np.abs(change).max() <= _IDLE_GAIN * np.abs(frame.K).max():
                return frame.K + change
    return frame.K
