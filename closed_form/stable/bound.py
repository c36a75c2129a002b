"""An upper bound as target: a primal–dual interior-point method on the dual, for F ⪰ 0 and the slack I − Σ_N ⪰ 0."""

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import EPS, TINY, Array, cholesky, inv, like, narrow, sym
from .loop import Loop
from .response import operator, solve_symmetric, terms

_MAX_STEPS, _FINAL_STEPS = 200, 40
_TO_BOUNDARY = 0.95
# The barrier falls by _CENTRING once the residual is below _NEAR, and goes once it is below _CLOSE and each axis
# is active or slack by the ratio _DECIDED.
_CENTRING, _NEAR, _CLOSE, _DECIDED = 0.15, 0.05, 1e-3, 1e-6
# Below this residual, a step that gains little has met rounding.
_ROUNDING = 1e-10
# How much heavier each trial weight is, in the search for a start.
_HEAVIER, _MOST_RISES = 10, 30


def step_length(X: Array, step: Array) -> float:
    """The longest step, up to 1, that keeps X safely positive definite."""
    white = inv(cholesky(X))
    fall = -np.linalg.eigvalsh(narrow(white @ step @ white.T))[0]
    return float(min(1.0, _TO_BOUNDARY / fall)) if fall > 0 else 1.0


def bound_step(loop: Loop, slack: Array, epsilon: float, mu: float) -> tuple[Array, Array]:
    """Newton on Σ_N + S = I and SF + FS = 2μI. The Jacobian stays regular at μ = 0."""
    U, identity = loop.axes[0], loop.system.identity
    i, j = np.triu_indices(len(U))
    residual = -loop.excess(epsilon) - slack
    right = identity * (2 * mu) - 2 * sym((slack + residual) @ loop.F)
    F, S, right = (U.T @ narrow(X) @ U for X in (loop.F, slack, right))
    eye, slope = np.eye(len(U))[None], operator(*terms(loop, epsilon))
    step = solve_symmetric(operator(S[None], eye) + operator(F[None], eye) @ slope, right, np.full(len(i), True))
    freed = np.empty_like(step)
    freed[i, j] = freed[j, i] = slope @ step[i, j]
    return sym(U @ like(step, loop.F) @ U.T), sym(residual + U @ like(freed, loop.F) @ U.T)


def approach(loop: Loop, epsilon: float) -> tuple[Loop, Array, int]:
    """Follow the barrier's path until each axis of the bound is clearly active or clearly slack."""
    system, slack = loop.system, loop.system.identity
    # From far outside the bound the steps jam. A heavy enough weight minimizes the trace, which is then below n,
    # and a barrier that outweighs the cost keeps the first steps short.
    for _ in range(_MOST_RISES):
        trace = float(narrow(loop.F).trace())
        cost = loop.value - float(np.sum(narrow(loop.F) * narrow(loop.excess(0.0) + loop.asked)))
        if narrow(loop.excess(epsilon)).trace() < len(slack) and cost < _HEAVIER * trace:
            break
        loop = Loop(system, loop.F * max(_HEAVIER, cost / trace / _HEAVIER))
    mu, count = float(narrow(loop.F).trace()) / len(slack), 0
    while count < _MAX_STEPS:
        off = np.abs(narrow(loop.excess(epsilon) + slack)).max()
        # The inverse of the largest reach is a weight that changes the policy appreciably.
        if off < _CLOSE and np.abs(narrow(slack @ loop.F)).max() < _DECIDED / (loop.axes[1][0] ** 2 + TINY):
            break
        mean = float(narrow(slack @ loop.F).trace()) / len(slack)
        mu = _CENTRING * mean if off < _NEAR else max(mean, mu)
        weight_step, slack_step = bound_step(loop, slack, epsilon, mu)
        try:
            length = step_length(loop.F, weight_step)
            slack = slack + slack_step * min(length, step_length(slack, slack_step))
        except LinAlgError:
            break
        loop, count = Loop(system, loop.F + weight_step * length), count + 1
    return loop, slack, count


def converge(loop: Loop, slack: Array, epsilon: float, goal: float) -> tuple[Loop, Array, int]:
    """Newton's method without the barrier."""
    before = np.inf
    for count in range(_FINAL_STEPS):
        off = bound_residual(loop, epsilon)
        if off <= goal or before / 1.5 < off < _ROUNDING:
            return loop, slack, count
        before = off
        weight_step, slack_step = bound_step(loop, slack, epsilon, 0.0)
        loop, slack = Loop(loop.system, loop.F + weight_step), slack + slack_step
    return loop, slack, _FINAL_STEPS


def bound_residual(loop: Loop, epsilon: float) -> float:
    """How far F and the slack are from being positive semidefinite and complementary."""
    excess, F = loop.excess(epsilon), narrow(loop.F)
    size = np.abs(F).max() + TINY
    # In high precision the signs are checked to float64 accuracy and the product to every digit.
    signs = max(np.linalg.eigvalsh(narrow(excess))[-1], -np.linalg.eigvalsh(F)[0] / size) - 50 * EPS
    # A weight that is tiny beside the largest still moves the policy, along an axis that the inputs reach easily.
    axes, reach, _ = loop.axes
    white = like(axes * reach, loop.F)
    acting, idle = (narrow(white.T @ X @ white) for X in (loop.F, sym(excess @ loop.F)))
    signs = max(signs, -np.linalg.eigvalsh(acting)[0] - 50 * EPS)
    return float(max(signs, np.abs(narrow(excess @ loop.F)).max() / size, np.abs(idle).max()))
