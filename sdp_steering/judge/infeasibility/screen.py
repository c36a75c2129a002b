"""A float64 look for obstacles, so that the exact search runs only to confirm one. It may raise false alarms."""

import numpy as np

from ...model.problem import Problem, stages_of
from ...numerics.linalg import reciprocal
from ..filtering import kalman
from ..targets import target_of
from .exact import is_noisy, surely_reachable

# An input that moves a direction by less than this share of its terms is taken not to, which can only add alarms.
_BLIND = 1e-9
# A floor below this share of the target is clear of it, whatever the rounding here.
_CLEAR = 0.999


def is_clear(problem: Problem) -> bool:
    """Whether the inputs reach every direction, and the noise that they cannot undo fits well inside the target."""
    target, W = target_of(problem), stages_of(problem).W
    if len(target.pinned):
        return False
    if not is_noisy(problem):
        return surely_reachable(problem)
    rows, floor = target.white, np.zeros((len(target.white),) * 2)
    for k in reversed(range(problem.N)):
        if W is not None:
            floor = floor + rows @ W[k] @ rows.T
        pushes, terms, rows = rows @ problem.B[k], np.abs(rows) @ np.abs(problem.B[k]), rows @ problem.A[k]
        unknown = 0 if problem.measurement_matrix is None else rows @ kalman(problem).errors[k] @ rows.T
        if not (np.isfinite(rows).all() and np.isfinite(floor).all()):
            break
        axes, values, _ = np.linalg.svd(pushes * reciprocal(terms.max(axis=0)))
        kept = axes[:, np.count_nonzero(values > _BLIND) :]
        if kept.shape[1] < len(rows) and not np.linalg.eigvalsh(floor + unknown)[-1] < _CLEAR:
            return False
        if not kept.size:
            # Rounding can pass for reach where the true reach is exactly zero, once the steps before were weak.
            return bool(values.min() > _BLIND**0.5 and k == problem.N - 1) or surely_reachable(problem)
        rows, floor = kept.T @ rows, kept.T @ floor @ kept
    return False
