"""Newton's method on the dual, for the cases with no formula: process noise, and a bound as target.

The step is computed in float64. The weight and the residuals keep the arithmetic of the loop.
"""

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Array, cholesky, inv, is_wide, like, narrow, sym
from .formula import miss
from .loop import Loop

_MAX_STEPS = 200
_TO_BOUNDARY = 0.95
# In float64 the dual's value drowns in rounding long before its gradient does.
_LOCAL = 1e-3


def _operator(D: Array, E: Array) -> Array:
    """The matrix of X ↦ Σ_k D_k X E_k + E_k X D_k on upper triangles."""
    N, n, _ = D.shape
    i, j = np.triu_indices(n)
    out = np.empty((len(i), len(i)))
    for row in range(n):
        # [a, b, c] = Σ_k D[row, a] E[b, c] + E[row, a] D[b, c], for b ≥ row
        block = D[:, row].T @ E[:, row:].reshape(N, -1) + E[:, row].T @ D[:, row:].reshape(N, -1)
        block = block.reshape(n, n - row, n)
        out[i == row] = (block[i, :, j] + block[j, :, i]).T
    return out * np.where(i == j, 0.5, 1.0)


def _response(loop: Loop, epsilon: float) -> Array:
    """−∂Σ_N/∂F in the Gramian's axes, where its grading is along the diagonal."""
    U = loop.axes[0]
    pushes, carried = U.T @ narrow(loop.pushes), U.T @ narrow(loop.carried)
    D = pushes @ pushes.mT
    added = epsilon * D if loop.system.W is None else epsilon * D + U.T @ narrow(loop.noise) @ U
    earlier = carried @ carried.T + np.cumsum(added, axis=0) - added
    return _operator(D, earlier + epsilon / 2 * D)


def _solve(matrix: Array, right: Array, kept: Array) -> Array:
    n = len(right)
    i, j = (index[kept] for index in np.triu_indices(n))
    matrix = matrix[np.ix_(kept, kept)]
    scale = 1 / np.abs(matrix).max(axis=1, initial=0.0)
    X = np.zeros((n, n))
    X[i, j] = X[j, i] = np.linalg.solve(matrix * scale[:, None], right[i, j] * scale)
    return X


def newton_step(loop: Loop, epsilon: float) -> Array:
    U, _, rank = loop.axes
    steered = np.triu_indices(len(U))[0] < rank
    step = _solve(_response(loop, epsilon), loop.steered(loop.excess(epsilon)), steered)
    return U @ like(step, loop.F) @ U.T


def _ascend(loop: Loop, epsilon: float, goal: float) -> tuple[Loop, int]:
    """Damped Newton until the miss is at `goal` or stops falling."""
    count = 0
    while count < _MAX_STEPS // 4:
        before = miss(loop, epsilon)
        if before <= goal:
            break
        step, value = newton_step(loop, epsilon), loop.dual_value(epsilon)
        slope = float(np.sum(narrow(step) * narrow(loop.excess(epsilon))))
        for length in 0.5 ** np.arange(40 if before > 1e-9 else 1):
            try:
                trial = Loop(loop.system, loop.F + step * length)
            except LinAlgError:
                continue
            if before < _LOCAL and miss(trial, epsilon) < before * (1 - length / 4):
                break
            if before > 1e-6 and float(trial.dual_value(epsilon) - value) > 0.1 * length * slope:
                break
        else:
            break
        loop, count = trial, count + 1
    return loop, count


def hit_target(starts: list[Loop], epsilon: float, goal: float) -> tuple[Loop, int]:
    """Maximize the dual from the best of `starts`. Where Newton jams, follow ε down from a large value."""
    best = max(starts, key=lambda loop: float(loop.dual_value(epsilon)))
    loop, steps = _ascend(best, epsilon, goal)
    if miss(loop, epsilon) < 1e-7:
        return loop, steps
    level = max(float(np.abs(narrow(best.F)).max()), loop.system.unit_cost, 10 * epsilon)
    loop = Loop(loop.system, loop.system.identity * level)
    floor = max(epsilon, (1e-24 if is_wide(loop.F) else 1e-9) * level)
    while level > floor:
        loop, count = _ascend(loop, level, 1e-2)
        steps += count
        if miss(loop, level) > 1e-2:
            raise LinAlgError(f"Newton's method on the dual stalls at epsilon = {level:.1e}")
        level /= 8
    loop, count = _ascend(loop, epsilon, goal)
    return loop, steps + count


def _room(X: Array, step: Array) -> float:
    """The longest step, up to 1, that keeps X safely positive definite."""
    frame = inv(cholesky(X))
    fall = -np.linalg.eigvalsh(narrow(frame @ step @ frame.T))[0]
    return float(min(1.0, _TO_BOUNDARY / fall)) if fall > 0 else 1.0


def bound_step(loop: Loop, slack: Array, epsilon: float, mu: float) -> tuple[Array, Array]:
    """Newton on Σ_N + S = I and SF + FS = 2μI. The Jacobian stays regular at μ = 0."""
    U, identity = loop.axes[0], loop.system.identity
    i, j = np.triu_indices(len(U))
    residual = -loop.excess(epsilon) - slack
    right = identity * (2 * mu) - 2 * sym((slack + residual) @ loop.F)
    F, S, right = (U.T @ narrow(X) @ U for X in (loop.F, slack, right))
    eye, response = np.eye(len(U))[None], _response(loop, epsilon)
    matrix = _operator(S[None], eye) + _operator(F[None], eye) @ response
    step = _solve(matrix, right, np.full(len(i), True))
    freed = np.empty_like(step)
    freed[i, j] = freed[j, i] = response @ step[i, j]
    return sym(U @ like(step, loop.F) @ U.T), sym(residual + U @ like(freed, loop.F) @ U.T)


def meet_bound(loop: Loop, epsilon: float, goal: float) -> tuple[Loop, Array, int]:
    """A primal–dual interior-point method for F ⪰ 0 and its slack S = I − Σ_N ⪰ 0."""
    system, slack = loop.system, loop.system.identity
    # From far outside the bound the steps jam. A heavy enough weight minimizes the trace, which is then below n.
    for _ in range(20):
        if narrow(loop.excess(epsilon)).trace() < len(slack):
            break
        loop = Loop(system, loop.F * 30)
    mu = float(narrow(loop.F).trace()) / len(slack)
    unit = max(epsilon, 1e-3 * system.unit_cost)
    count = 0
    while count < _MAX_STEPS:
        off = np.abs(narrow(loop.excess(epsilon) + slack)).max()
        product = np.abs(narrow(slack @ loop.F)).max()
        if off < 1e-3 and product < 1e-6 * unit:
            break
        mean = float(narrow(slack @ loop.F).trace()) / len(slack)
        mu = 0.15 * mean if off < 0.05 else max(mean, mu)
        weight_step, slack_step = bound_step(loop, slack, epsilon, mu)
        try:
            length = _room(loop.F, weight_step)
            slack = slack + slack_step * min(length, _room(slack, slack_step))
        except LinAlgError:
            break
        loop, count = Loop(system, loop.F + weight_step * length), count + 1
    before = np.inf
    for _ in range(40):
        off = bound_miss(loop, epsilon)
        if off <= goal or (off < 1e-10 and off > before / 1.5):
            break
        before, count = off, count + 1
        weight_step, slack_step = bound_step(loop, slack, epsilon, 0.0)
        loop, slack = Loop(system, loop.F + weight_step), slack + slack_step
    return loop, slack, count


def bound_miss(loop: Loop, epsilon: float) -> float:
    """How far F and the slack are from being positive semidefinite and complementary."""
    excess, F = loop.excess(epsilon), narrow(loop.F)
    size = max(np.abs(F).max(), epsilon, 1e-3 * loop.system.unit_cost)
    # In high precision the signs are checked to float64 accuracy and the product to every digit.
    signs = max(np.linalg.eigvalsh(narrow(excess))[-1], -np.linalg.eigvalsh(F)[0] / size) - 1e-14
    return float(max(signs, np.abs(narrow(excess @ loop.F)).max() / size))
