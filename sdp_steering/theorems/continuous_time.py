"""Continuous time (Chen, Georgiou and Pavon). As the step h of a grid shrinks, the discrete optimum tends to the bridge
of dx = (Ax + Bu)dt + √ε·B dw at the cost E∫½|u|² + ½x'Qx. With each input at its step's middle, the error is O(h²)."""

from functools import lru_cache

import numpy as np

import closed_form
from closed_form.arithmetic import whitener

from ..model import Problem, target_covariance
from . import _grids
from ._paper import DEFINITE_TARGET, ENTROPY, TIME_INVARIANT, Case, only, statement

_TOLERANCE = 1e-7
# The horizon, in time constants of the fastest mode. A longer one needs finer grids, and tests nothing else.
_HORIZON = 3.0
# Past these limits the SDP side needs high precision on every grid, and minutes for each problem.
_MOST_STATES, _WORST_CONDITION = 12, 1e8


def _as_euler_step(problem: Problem) -> _grids.System:
    """The system of which the problem's first step is one unit of time by Euler's method."""
    A = problem.A[0] - np.eye(problem.n)
    B = problem.B[0]
    Q = problem.Q[0]
    rate = np.abs(np.linalg.eigvals(np.block([[A, -B @ B.T], [-Q, -A.T]]))).max()
    T = problem.N / max(1.0, rate * problem.N / _HORIZON)
    ends = problem.Sigma0, target_covariance(problem)
    return _grids.System(A, B, *ends, problem.epsilon, Q, problem.mu0, problem.muN, float(T))


def _is_well_controllable(problem: Problem) -> bool:
    """By the Gramian over the continuous horizon, in the target's standard deviations."""
    grid = _grids.discretized(_as_euler_step(problem), 2 * _MOST_STATES)
    white = whitener(target_covariance(problem))
    sizes = np.linalg.eigvalsh(white @ closed_form.reachability_gramian(grid.A, grid.B) @ white.T)
    return bool(sizes[0] * _WORST_CONDITION > sizes[-1])


_HYPOTHESES = {
    **only("Q"),
    **DEFINITE_TARGET,
    **ENTROPY,
    **TIME_INVARIANT,
    f"at most {_MOST_STATES} states": lambda problem: problem.n <= _MOST_STATES,
    "a Gramian of condition number below 1e8": _is_well_controllable,
}


@lru_cache(maxsize=2)
def _error(problem: Problem) -> float:
    system = _as_euler_step(problem)
    limit = _grids.extrapolated(system)
    truth = _grids.of_bridge(closed_form.continuous_bridge(*system))
    order = _grids.order(system, limit, truth)
    wrong_order = 0.0 if order is None or round(order) >= 2 else 2 - order
    return max(_grids.difference(system, limit.readings, truth), wrong_order)


@statement("Continuous time", _HYPOTHESES, _TOLERANCE)
def residual(case: Case) -> float:
    """The bridge's difference from the extrapolated SDP; or how far the measured order falls short of 2."""
    return _error(case.in_float64)
