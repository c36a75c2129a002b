"""A float64 look for obstacles, so that the exact search runs only to confirm one. It may raise false alarms."""

import numpy as np

from ...model import Problem
from ...model import axes as axes_of
from ...numerics import FLOAT_BITS, reciprocal
from ...verifier.lqr import outputs
from .exact import is_noisy, surely_reachable
from .rounding import filter_errors

# An input that moves a direction by less than this share of its terms is taken not to, which can only add alarms.
_BLIND = 1e-9
# A floor below this share of the target is clear of it, whatever the rounding here.
_CLEAR = 0.999


def is_clear(problem: Problem) -> bool:
    """Whether the inputs reach every direction, and the noise that they cannot undo fits well inside the target."""
    assert problem.SigmaN is not None
    target = axes_of(problem.SigmaN, FLOAT_BITS)
    if len(target.pinned):
        return False
    if not is_noisy(problem):
        return surely_reachable(problem)
    rows, floor, errors = target.left @ outputs(problem), np.zeros(problem.SigmaN.shape), filter_errors(problem)
    for k in reversed(range(problem.N)):
        floor = floor + rows @ problem.W[k] @ rows.T
        pushes, terms, rows = rows @ problem.B[k], np.abs(rows) @ np.abs(problem.B[k]), rows @ problem.A[k]
        unknown = rows @ errors[k] @ rows.T
        if not (np.isfinite(rows).all() and np.isfinite(floor + unknown).all()):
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
