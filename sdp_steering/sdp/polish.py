"""From the conic solver's point to the last digits: follow ε down to its value, then iterate Newton's method.

The log-det term is the cone's own barrier, so the optima for decreasing ε are the SDP's central path.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError

from ..model.errors import SolverFailed
from ..model.problem import Problem
from ..numerics import lqr
from ..numerics.linalg import norms, pseudo_inverse
from ..numerics.wide import lift, lower, precision
from .newton import Iterate, Step, advance, direction
from .scaling import Frame, unit_cost

_MAX_STEPS = 600
# Steps at one level before backing off to a shorter stride, and before raising the first level.
_PATIENCE, _FIRST_PATIENCE = 8, 40
_SMALL_STEP = 0.1
# Newton's step estimates the error before it is taken. Below CONVERGED the next would be rounding.
CONVERGED, ACCEPTED = 1e-11, 1e-8
# A float64 answer short of CONVERGED is redone in high precision up to the first size; a failure, the second.
_CHEAP_WORK, _MAX_PRECISE_WORK = 3e5, 1e7
# The convention for ε = 0, stated in docs/mathematics.md.
_VANISHING, _NOISE_SHARE = 1e-11, 0.1


@dataclass
class Progress:
    """The last well-centred point, from which a shorter stride or a higher precision resumes."""

    point: Iterate
    level: float
    steps: int = 0
    bits: int = 53
    error: float = np.inf
    epsilon: float = 0.0


def ladder(problem: Problem) -> list[tuple[int, float]]:
    """The precisions to compute residuals in, each with the error at which its answer is accepted."""
    work = problem.N * (problem.n + problem.m) ** 3
    first = [(53, CONVERGED if work < _CHEAP_WORK else ACCEPTED / 10)]
    return [*first, (192, ACCEPTED)] if work <= _MAX_PRECISE_WORK else [(53, ACCEPTED)]


def polish(problem: Problem, start: Iterate, level: float) -> Progress:
    """The optimal moments. Residuals go to high precision when float64 stalls."""
    progress, cause = Progress(start, level), ""
    for bits, goal in ladder(problem):
        with precision(bits):
            data, point = lqr.Data.of(problem, bits), progress.point
            slack = None if point.S is None else lift(point.S, bits)
            progress.point, progress.bits = replace(point, F=lift(point.F, bits), S=slack), bits
            try:
                end = _follow(data, progress)
                end = end if problem.epsilon else _without_noise(data, end)
            except LinAlgError as error:
                cause = f"{str(error).lower()} at epsilon = {max(progress.level, problem.epsilon):.1e}"
                continue
            if end.error <= goal:
                return end
            cause = f"Newton's steps stall at a relative size of {end.error:.1e}"
    raise SolverFailed(f"the polish did not converge in {progress.steps} steps: {cause}")


def _last_level(frame: Frame) -> float:
    problem, T = frame.problem, frame.T[:-1]
    if problem.epsilon:
        return problem.epsilon
    inputs = np.concatenate([frame.K @ T, frame.C], axis=2)
    spent = np.sum(problem.R @ inputs * inputs) + np.sum(problem.Q @ T * T)
    return _VANISHING * float(spent / (problem.N * problem.m) + 1e-3 * unit_cost(problem, frame.white))


def _step(data: lqr.Data, progress: Progress, point: Iterate, level: float, slackness: float) -> Step:
    step = direction(data, point, level, slackness)
    progress.steps += 1
    if not np.isfinite(step.X).all():
        raise LinAlgError("the Newton system overflows")
    return step


def _centre(
    data: lqr.Data, progress: Progress, point: Iterate, target: float, patience: int
) -> tuple[Iterate, int] | None:
    """Damped steps to the path's point at `target`. Below ε, that is the weight of the bound's barrier alone."""
    n = len(point.F)
    for count in range(1, patience + 1):
        level = max(target, _last_level(point.frame))
        step = _step(data, progress, point, level, target)
        point, length = advance(point, step)
        off_centre = norms(point.Z / level - np.eye(point.Z.shape[-1])).max()
        if length == 1 and off_centre < 0.5 and norms(step.X[:, n:, :n]).max() < 0.5:
            return point, count
    return None


def _join_path(data: lqr.Data, progress: Progress) -> None:
    """Centre the first point. Near a noise floor the effort outweighs the barrier, which then needs more weight."""
    start = progress.point
    for factor in (1.0, 1e2, 1e4, 1e6):
        with suppress(LinAlgError):
            point = replace(start, Z=start.Z * factor, F=start.F * factor)
            if centred := _centre(data, progress, point, progress.level * factor, _FIRST_PATIENCE):
                progress.point, progress.level = centred[0], progress.level * factor
                return
    raise LinAlgError("the steps shrink to nothing")


def _follow(data: lqr.Data, progress: Progress) -> Progress:
    stride, budget = 0.15, progress.steps + _MAX_STEPS
    _join_path(data, progress)
    while progress.steps < budget:
        last = _last_level(progress.point.frame)
        if progress.level <= 1.01 * last and _bound_is_settled(progress.point, progress.level):
            return _converge(data, progress)
        target = progress.level * stride
        target = max(target, last) if progress.level > 1.01 * last else target
        if centred := _centre(data, progress, progress.point, target, _PATIENCE):
            progress.point, progress.level = centred[0], target
            stride = {1: max(stride / 2, 0.02), 2: max(stride / 1.5, 0.02), 3: stride}.get(centred[1], stride**0.8)
        elif stride > 0.8:
            raise LinAlgError("the steps shrink to nothing")
        else:
            stride = max(stride, target / progress.level) ** 0.5
    raise LinAlgError("the path does not end")


def _bound_is_settled(point: Iterate, slackness: float) -> bool:
    """Whether each direction of a bound is clearly active or clearly slack, so that its barrier can go."""
    if point.S is None:
        return True
    frame = point.frame
    scale = frame.problem.epsilon + 1e-3 * unit_cost(frame.problem, frame.white)
    return bool(slackness < 1e-6 * np.linalg.eigvalsh(lower(point.F + point.S * scale))[0])


def _converge(data: lqr.Data, progress: Progress) -> Progress:
    def move(point: Iterate, step: Step) -> Iterate:
        # Near the end the step is taken in K itself. A slow mode's variance, which a step in X can raise
        # only by half, then follows at once.
        n, X = len(step.F), step.X.copy()
        if norms(X[:, n:]).max() < _SMALL_STEP:
            X[:, :n, :n] = 0
        return advance(point, replace(step, X=X), bound_is_free=True)[0]

    point, error = _iterate(data, progress, progress.point, _last_level, move)
    return replace(progress, point=point, error=error, epsilon=_last_level(point.frame))


def _iterate(
    data: lqr.Data,
    progress: Progress,
    point: Iterate,
    level: Callable[[Frame], float],
    move: Callable[[Iterate, Step], Iterate],
) -> tuple[Iterate, float]:
    """Newton's method to the end, and the error of the point that it returns.

    Once the steps are down at rounding, each only rounds the gains anew. Precise residuals then pick the best.
    """
    best, least, stalled = point, np.inf, 0
    for _ in range(30):
        step = _step(data, progress, point, level(point.frame), 0.0)
        error = max(step.size, step.miss)
        if error <= CONVERGED:
            best, least = move(point, step), error
            break
        stalled += least / 2 < error and least < 1e-5
        best, least = (point, error) if error < least else (best, least)
        if stalled > (10 if data.bits > 53 and least > ACCEPTED / 10 else 0):
            break
        point = move(point, step)
    _check_signs(best)
    return best, least


def _check_signs(point: Iterate) -> None:
    if point.S is not None:
        F, S = lower(point.F), lower(point.S)
        scale = np.abs(F).max() + _last_level(point.frame)
        if min(np.linalg.eigvalsh(F)[0] / scale, np.linalg.eigvalsh(S)[0]) < -ACCEPTED / 10:
            raise LinAlgError("the bound's multiplier or slack is negative")


def _without_noise(data: lqr.Data, end: Progress) -> Progress:
    """At ε = 0, the deterministic optimum if it is near. Otherwise the vanishing noise has to stay."""
    frame, n = end.point.frame, len(end.point.F)
    if np.linalg.norm((frame.pushes @ frame.pushes.mT).sum(axis=0), 2) >= _NOISE_SHARE:
        return end
    # C now only scales the inputs. With no cone to stay in, the steps are taken in K itself.
    C = frame.C * 1e-30

    def move(point: Iterate, step: Step) -> Iterate:
        K = point.frame.K + C @ step.X[:, n:, :n] @ pseudo_inverse(point.frame.T[:-1])
        slack = None if point.S is None else point.S + step.S
        return Iterate(Frame(frame.problem, frame.white, K, C), point.Z + step.Z, point.F + step.F, slack)

    start = replace(end.point, frame=Frame(frame.problem, frame.white, frame.K, C), Z=end.point.Z * 1e-60)
    with suppress(LinAlgError):
        point, error = _iterate(data, end, start, lambda _: 0.0, move)
        np.linalg.cholesky(point.Z)
        if error < 1e-5:  # short of the goal, it is redone in high precision
            return replace(end, point=point, error=error, epsilon=0.0)
    return end
