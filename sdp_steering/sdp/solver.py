"""The `sdp` method: a Problem in, and the policy of the log-det SDP out, by an interior-point method of our own."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from ..model import CONVERGED, Answer, Convention, Multipliers, OnProgress, Problem, SolverFailed, Table, uses
from ..numerics import FLOAT_BITS, TINY, Array, norms, sweeps
from .driver import Outcome, Settings, Status, Tell
from .means import offsets, offsets_along
from .program import Program, policy_of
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
    errors: list[float] = []

    def tell(error: float) -> None:
        errors.append(error)
        if progress:
            progress(len(errors), error)

    try:
        with np.errstate(all="ignore"):
            answer = _solved(Program(problem, convention), start.iterate if start else None, accuracy, tell)
    except LinAlgError:
        raise SolverFailed("no guess to scale the SDP by: the LQR sweep breaks down in float64") from None
    answer.stats["polish_steps"] = len(errors)
    return answer


def _solved(program: Program, before: Any, accuracy: float, tell: Tell) -> Answer:
    is_additive = program.stages.terms is None
    nearby = before if isinstance(before, Relaxed) else None
    if is_additive and not uses(program.problem, "constraints", "fuel_weight"):
        return _free(program, relaxed(program, tell, nearby), Multipliers(None))
    working = WorkingSet(program, Settings(max(accuracy, _TOLERANCE)), tell)
    if isinstance(before, Outcome) and (result := working.resumed(before)):
        return _constrained(working, result)
    frame = None
    if is_additive and working.admits(None):
        end = relaxed(program, tell, nearby)
        if working.admits(frame := end.frame):
            return _free(program, end, working.multipliers())
    elif program.is_random:  # the optimum without constraints is of no use, so rough covariances will do
        rough, level = guess(program)
        frame = Frame(program, rough.K, rough.C * np.sqrt(program.epsilon / level))
    return _constrained(working, working.solved(frame))


def _free(program: Program, end: Relaxed, slack: Multipliers) -> Answer:
    F = program.target.terminal_weight(end.F)
    K, C = program.restored(_on_all_states(end.frame, F), end.frame.C * bool(end.epsilon and program.is_random))
    v, mean_error = offsets(program, K)
    stats = _stats(end.start, end.frame, end.epsilon, end.bits, error := max(end.error, mean_error))
    stopped = Status.STALLED if end.error < mean_error or end.status is Status.SOLVED else end.status
    multipliers = slack._replace(terminal=program.target.on_outputs(end.F))
    return Answer(policy_of(K, v, C @ C.mT, program.filter), F, stats, multipliers, end, _claim(stopped, error))


def _constrained(working: WorkingSet, result: Result) -> Answer:
    result = working.off_saddle(result)
    program = working.program
    point = result.point
    first = result.trail[0]
    K = working.means.K
    C = program.stages.R * 0
    epsilon = program.epsilon
    if frame := point.frame:
        if not (epsilon or program.target.may_be_slack or frame.noise_share() < _SILENT):
            epsilon = point.epsilon() + point.barrier
        K, C = program.restored(frame.K, frame.C * bool(epsilon))
    mu, u = np.hsplit(point.path(), [program.problem.n])
    policy = policy_of(K, offsets_along(program, K, mu, u[:-1]), C @ C.mT, program.filter)
    stats = _stats(Guess(first.frame, first.barrier) if first.frame else None, frame, epsilon, FLOAT_BITS, result.error)
    F = program.target.terminal_weight(point.terminal())
    multipliers = working.multipliers(point)
    return Answer(policy, F, stats, multipliers, result, _claim(result.status, result.error))


def _stats(start: Guess | None, frame: Frame | None, epsilon: float, bits: int, error: float) -> Table:
    moved = 0.0
    if start and frame:
        change = norms((frame.K - start.frame.K) @ frame.T) + norms(frame.C - start.frame.C)
        moved = float(change.max() / (norms(frame.inputs).max() + TINY))
    return {
        "conic_status": "not used",
        "conic_iterations": 0,
        "conic_epsilon": float(start.level) if start else 0.0,
        "conic_share": 0.0,
        "polish_steps": 0,  # `solve_sdp` counts them
        "polish_moved": moved,
        "epsilon": epsilon,
        "bits": bits,
        "error_estimate": error,
    }


def _claim(stopped: Status, error: float) -> str:
    return CONVERGED if error <= ACCEPTED else stopped.at(error)


def _on_all_states(frame: Frame, F: Array) -> Array:
    """The moments fix K only on the states that occur. Elsewhere, take it from the multipliers, as the paper does."""
    unused = np.eye(len(F)) - frame.T @ frame.T_inv
    unused[np.trace(unused, axis1=1, axis2=2) < 0.5] = 0
    if unused.any():
        with suppress(LinAlgError):
            change = (sweeps.lqr(frame.program.stages, F)[0] - frame.K) @ unused
            if np.abs(change).max() <= _IDLE_GAIN * np.abs(frame.K).max():
                return frame.K + change
    return frame.K
