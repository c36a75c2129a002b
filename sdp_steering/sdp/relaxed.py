"""The SDP without constraints: from a guess to the last digits, in as many bits as that takes."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..model import sweep_work
from ..numerics import (
    EPS,
    FLOAT_BITS,
    TINY,
    Array,
    cholesky,
    correlation,
    eigenvalues,
    inverse,
    lift,
    lower,
    norms,
    precision,
    sweeps,
)
from .driver import Settings, Status, Tell, minimize
from .program import Program
from .scaling import BITS, MAX_PRECISE_WORK, Frame, Guess, guess
from .unconstrained import UNDER_WAY, Conditions, Newton, Point

# Below the first error the next step would be rounding. The second is the most that an answer may have.
CONVERGED, ACCEPTED = 1e-11, 1e-8
# A float64 answer short of CONVERGED is redone in high precision up to this size.
_CHEAP_WORK = 3e5
# At ε = 0, noise with this share of the terminal variance is likely not needed, and Newton may try without it.
_NEGLIGIBLE = 1e-5
# Scales the noise down to nothing, while it still serves as the inputs' coordinates.
_SILENT = 1e-30


class Relaxed(NamedTuple):
    """The optimum, with its whitened F and the ε that it is the optimum of. `trail` has iterates on the way to it."""

    start: Guess
    frame: Frame
    F: Array
    epsilon: float
    bits: int
    error: float
    trail: list[Point]
    status: Status = Status.SOLVED


def ladder(program: Program) -> list[tuple[int, float]]:
    """The precisions to compute residuals in, each with the error at which its answer is accepted."""
    work = sweep_work(program.problem)
    first = (FLOAT_BITS, CONVERGED if work < _CHEAP_WORK else ACCEPTED / 10)
    return [first, (BITS, ACCEPTED)] if work <= MAX_PRECISE_WORK else [(FLOAT_BITS, ACCEPTED)]


def relaxed(program: Program, tell: Tell, before: Relaxed | None) -> Relaxed:
    """`before` is the optimum of a nearby problem."""
    target = program.target
    if (target.may_be_slack or not target.size) and (slack := _without_target(program)):
        tell(slack.error)
        return slack
    if (
        before
        and _shape(before.frame.program) == _shape(program)
        and (first := Conditions(program, FLOAT_BITS).resumable(before.trail))
    ):
        earlier = [point for point in before.trail if point.barrier > first.barrier]
        found = _run(first, Guess(first.frame, before.start.level), earlier, tell)
        if found.error <= ladder(program)[0][1]:
            return found
    frame, level = start = guess(program)
    Z = np.broadcast_to(level * np.eye(program.problem.m), frame.C.shape)
    trail: list[Point] = []
    for bits, goal in ladder(program):
        with precision(bits):
            conditions = Conditions(program, bits)
            first = conditions.resumable(trail) or conditions.at(
                frame, Z, level * target.identity, target.first_cone(level), level
            )
            found = _run(first, start, [], tell)
        if found.error <= goal:
            break
        trail = found.trail
    return found


def _shape(program: Program) -> tuple[object, ...]:
    return program.stages.B.shape, program.problem.terminal, program.target.size, bool(program.face)


def _run(first: Point, start: Guess, trail: list[Point], tell: Tell) -> Relaxed:
    """The driver in one arithmetic, from the point that follows `trail`. At ε = 0 it goes on to the optimum without
    noise, where the convention says so."""
    program = first.frame.program
    target = first.conditions.target
    bits = first.conditions.bits
    # What float64 cannot finish is left to high precision, so it gives up sooner.
    settings = Settings(CONVERGED, (8, 2) if bits == FLOAT_BITS else (12, 4), UNDER_WAY / 2, long_steps=6)

    def minimized(point: Point, settings: Settings) -> tuple[Point, Relaxed]:
        outcome = minimize(Newton, point, settings, tell)
        point = outcome.point
        error = outcome.error
        F = lower(outcome.point.F)
        if target.has_signed_weight:
            lowest = min(eigenvalues(F)[0] / (np.abs(F).max() + TINY), eigenvalues(lower(point.S))[0])
            error = error if lowest >= -ACCEPTED / 10 else max(error, 1.0)
        if error <= ACCEPTED and target.is_hard and target.must_fill:
            # Newton's method leaves out what it cannot move, so its last step may be short though the target is missed.
            residual = float(np.abs(lower(point.Sigma) - target.identity).max(initial=0.0))
            error = max(error, residual * (residual > target.size * ACCEPTED))
        if not point.conditions.is_silent:
            trail.extend(outcome.trail[:-1] + [point] * (error <= UNDER_WAY))
        return point, Relaxed(start, point.frame, F, point.epsilon(), bits, error, trail, outcome.status)

    def silent(noisy: Point, share: float) -> Relaxed | None:
        """The deterministic optimum, if the noise has less than this `share` and that optimum is near."""
        if program.epsilon or noisy.frame.noise_share() >= share:
            return None
        frame = Frame(program, noisy.frame.gains, noisy.frame.C * _SILENT)
        point = Conditions(program, bits, is_silent=True).point(frame, noisy.Z * _SILENT**2, noisy.F, noisy.S, 0.0)
        _, found = minimized(point, settings._replace(max_iterations=30))
        return found if found.error < UNDER_WAY else None

    if not program.epsilon:
        first, found = minimized(first, settings._replace(tolerance=UNDER_WAY))
        if found.error > UNDER_WAY:
            return found
        if deterministic := silent(first, _NEGLIGIBLE):
            return deterministic
    last, found = minimized(first, settings)
    # A bound needs no noise, however much of it the level of a far larger part leaves in a small one.
    is_needless = target.may_be_slack and not program.has_free_input
    return silent(last, np.inf if is_needless else program.convention.NOISE_SHARE) or found


def _without_target(program: Program) -> Relaxed | None:
    """The optimum for F = 0, if it is inside the target. Newton's step on its conditions estimates its error."""
    F = 0 * program.target.identity
    for bits, goal in ladder(program):
        with precision(bits), suppress(LinAlgError):
            data = Conditions(program, bits)
            terminal = data.target.terminal_weight(lift(F, bits))
            K, H = sweeps.lqr(data.stages, terminal)
            C = lower(inverse(cholesky(H))).mT
            frame = Frame(program, lower(K), C * np.sqrt(program.epsilon))
            if len(F) and not np.linalg.norm(frame.landed, 2) <= 1:
                return None
            slope, again = sweeps.gradients(data.stages, K, terminal)
            step = norms(C @ C.mT @ lower(slope) @ frame.T).max() / (norms(frame.K @ frame.T).max() + TINY)
            error = float(max(step, np.abs(C.mT @ lower(again - H) @ C).max()))
            if bits == FLOAT_BITS:  # an ill-conditioned H loses digits that its own residual does not show
                error = max(error, EPS * float(np.linalg.cond(correlation(H)[0]).max()))
            if error <= goal:
                return Relaxed(Guess(frame, program.epsilon), frame, F, program.epsilon, bits, error, [])
        if bits == FLOAT_BITS and len(F) and program.has_free_input:
            break
    return None
