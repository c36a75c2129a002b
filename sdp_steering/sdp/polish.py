"""From the conic solver's point to the last digits: follow ε down to its value, then iterate Newton's method.

The log-det term is the cone's own barrier, so the optima for decreasing ε are the SDP's central path.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError

from .. import _lqr
from .._wide import Array, lift, lower, precision
from ..errors import SolverFailed
from ..problem import Problem
from .means import offsets
from .newton import Iterate, advance, direction

_MAX_STEPS = 400
_PATIENCE = 40  # steps at one level
# Newton's step estimates the error before it is taken. Below _CONVERGED the next would be rounding.
_CONVERGED, _ACCEPTED = 1e-11, 1e-8
_MAX_PRECISE_WORK = 1e7


@dataclass
class Progress:
    """The last well-centred point, from which a pass in higher precision resumes."""

    point: Iterate
    level: float
    steps: int = 0
    bits: int = 53
    error: float = np.inf


def polish(problem: Problem, start: Iterate, level: float) -> tuple[Progress, Array]:
    """The optimum and its offsets v. Residuals go to high precision when float64 stalls."""
    progress, cause = Progress(start, level), ""
    for bits in (53, 192) if problem.N * (problem.n + problem.m) ** 3 <= _MAX_PRECISE_WORK else (53,):
        with precision(bits):
            data, point = _lqr.Data.of(problem, bits), progress.point
            progress.bits = bits
            progress.point = replace(point, F=lift(point.F, bits), S=None if point.S is None else lift(point.S, bits))
            try:
                _follow(data, progress)
                v, mean_error = offsets(data, progress.point)
                progress.error = max(progress.error, mean_error)
                cause = f"Newton's steps stall at a relative size of {progress.error:.1e}"
            except LinAlgError as error:
                cause = f"{error} at epsilon = {progress.level:.1e}"
                continue
            if progress.error <= (_CONVERGED if bits == 53 and problem.N * problem.n**3 < 2e5 else _ACCEPTED):
                return progress, v
    raise SolverFailed(f"the polish did not converge in {progress.steps} steps: {cause}")


def _follow(data: _lqr.Data, progress: Progress) -> None:
    point, level, epsilon = progress.point, progress.level, progress.point.frame.problem.epsilon
    target, waited, stride, errors = max(level, epsilon), 0, 0.1, [np.inf] * 3
    progress.error = np.inf
    for _ in range(_MAX_STEPS):
        # Below ε the level goes on falling for the bound's barrier alone.
        free = point.S is not None and _bound_is_settled(point, target)
        step = direction(data, point, max(target, epsilon), 0.0 if free else target)
        if not np.isfinite(step.X).all():
            raise LinAlgError("the Newton system overflows")
        point, length = advance(point, step, free)
        progress.steps += 1
        waited += 1
        if waited > _PATIENCE:
            raise LinAlgError("the steps shrink to nothing")
        if length < 0.5:
            stride = min(0.3, stride * 2)
            continue
        error = max(step.size, step.miss)
        arrived = target <= epsilon and (point.S is None or free)
        if arrived or (not epsilon and error < 1e-5 and waited == 1 and (point.S is None or free)):
            progress.point, progress.level, progress.error = point, target, error
            if error <= _CONVERGED or (error < 1e-3 and error > min(errors[-3:]) / 2 and errors[-2] < 1e-3):
                return
            errors.append(error)
        if not arrived and (length == 1 or step.miss < 0.1):
            if progress.error == np.inf:
                progress.point, progress.level = point, target
            stride = max(0.02, stride / 2) if waited == 1 and length == 1 else stride
            lowest = epsilon if point.S is None or target > epsilon else 0.0
            target, waited = max(target * stride, lowest), 0
    raise LinAlgError("the path does not end")


def _bound_is_settled(point: Iterate, slackness: float) -> bool:
    """Whether each direction is clearly active or clearly slack, so that the barrier can go."""
    problem = point.frame.problem
    F, S = lower(point.F), lower(point.S)
    weakest = np.linalg.eigvalsh(F + problem.epsilon * S)[0]
    return bool(slackness < 1e-7 * (weakest if problem.epsilon else np.abs(F).max()))
