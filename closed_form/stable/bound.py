"""An upper bound as target: a primal–dual interior-point method on the dual, for F ⪰ 0 and the slack I − Σ_N ⪰ 0."""

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import EPS, TINY, Array, like, max_norm, narrow, sym, whitener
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


def _step_length(X: Array, step: Array) -> float:
    """The longest step, up to 1, that keeps X safely positive definite."""
    white = whitener(X)
    fall = -np.linalg.eigvalsh(narrow(white @ step @ white.T))[0]
    return float(min(1.0, _TO_BOUNDARY / fall)) if fall > 0 else 1.0


def _newton_step(loop: Loop, slack: Array, mu: float) -> tuple[Array, Array]:
    """Newton on Σ_N + S = I and SF + FS = 2μI. The Jacobian stays regular at μ = 0."""
    residual = -loop.excess - slack
    D, E = terms(loop)
    eye = np.eye(len(slack))[None]
    right = loop.system.identity * (2 * mu) - 2 * sym((slack + residual) @ loop.F)
    F, S, right = map(loop.in_axes, (loop.F, slack, right))
    step = solve_symmetric(operator(S[None], eye) + operator(F[None], eye) @ operator(D, E), right, len(F))
    freed = 2 * sym((D @ step @ E).sum(axis=0))
    return sym(loop.from_axes(step)), sym(residual + loop.from_axes(freed))


def approach(loop: Loop) -> tuple[Loop, Array]:
    """Follow the barrier's path until each axis of the bound is clearly active or clearly slack."""
    slack = loop.system.identity
    # From far outside the bound the steps jam. A heavy enough weight minimizes the trace, which is then below n,
    # and a barrier that outweighs the cost keeps the first steps short.
    for _ in range(_MOST_RISES):
        trace = narrow(loop.F).trace()
        cost = loop.value - np.sum(narrow(loop.F) * narrow(loop.at(0.0).excess + loop.asked))
        if narrow(loop.excess).trace() < len(slack) and cost < _HEAVIER * trace:
            break
        loop = Loop(loop.system, loop.F * max(_HEAVIER, cost / trace / _HEAVIER), loop.epsilon)
    mu = 0.0
    for _ in range(_MAX_STEPS):
        off = max_norm(loop.excess + slack)
        product = narrow(slack @ loop.F)
        # The inverse of the largest reach is a weight that changes the policy appreciably.
        if off < _CLOSE and max_norm(product) < _DECIDED / (loop.axes[1][0] ** 2 + TINY):
            break
        mean = float(product.trace()) / len(slack)
        mu = _CENTRING * mean if off < _NEAR else max(mean, mu)
        weight_step, slack_step = _newton_step(loop, slack, mu)
        try:
            length = _step_length(loop.F, weight_step)
            slack = slack + slack_step * min(length, _step_length(slack, slack_step))
        except LinAlgError:
            break
        loop = loop.moved(weight_step * length)
    return loop, slack


def converge(loop: Loop, slack: Array) -> tuple[Loop, float, Array]:
    """Newton's method without the barrier. Returns the last loop, its residual and the step that would come next."""
    before = np.inf
    last = loop.steps + _FINAL_STEPS
    while True:
        off = _residual(loop)
        weight_step, slack_step = _newton_step(loop, slack, 0.0)
        if off <= loop.system.goal or before / 1.5 < off < _ROUNDING or loop.steps == last:
            return loop, off, weight_step
        loop = loop.moved(weight_step)
        slack = slack + slack_step
        before = off


def _residual(loop: Loop) -> float:
    """How far F and the slack are from being positive semidefinite and complementary."""
    excess = loop.excess
    F = narrow(loop.F)
    size = max_norm(F) + TINY
    product = excess @ loop.F
    # In high precision the signs are checked to float64 accuracy and the product to every digit.
    signs = max(np.linalg.eigvalsh(narrow(excess))[-1], -np.linalg.eigvalsh(F)[0] / size)
    # A weight that is tiny beside the largest still moves the policy, along an axis that the inputs reach easily.
    axes, reach, _ = loop.axes
    white = like(axes * reach, loop.F)
    acting, idle = (narrow(white.T @ X @ white) for X in (loop.F, sym(product)))
    signs = max(signs, -np.linalg.eigvalsh(acting)[0]) - 50 * EPS
    return float(max(signs, max_norm(product) / size, max_norm(idle)))
