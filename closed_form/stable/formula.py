"""The minus branch of Proposition 3, with its boundary conditions solved at time N: no inverse of A_k."""

import numpy as np

from ..arithmetic import Array, cholesky, inv, is_wide, like, scalar, solve, sqrtm, sym
from .loop import Loop

_REFINEMENTS = 6
# Below this miss, the formula's linearization gains at least four digits a step.
_LINEAR = 1e-4


def weight_change(loop: Loop, epsilon: float) -> Array:
    """ΔF = ε/2 + (ε²/4 + C)^½ − G⁻¹ with C = G⁻¹ Φ Sigma0 Φ' G⁻¹, for the system closed by `loop`.

    Where part of the state is out of reach, the rest is steered conditionally on it.
    """
    U, s, r = loop.axes
    wide = is_wide(loop.F)
    if wide:
        # Orthonormal to every digit, since the formula subtracts terms that nearly cancel.
        U = like(U, loop.F)
        U = U @ inv(cholesky(U.T @ U)).T
    carried = U.T @ loop.carried
    free, fixed = carried[:r], carried[r:]
    change = like(np.zeros(U.shape), carried)
    if r == 0:
        return change
    G_inv = inv(U[:, :r].T @ loop.gramian @ U[:, :r]) if wide else np.diag(s[:r] ** -2.0)
    if len(fixed):
        regression = solve(fixed @ fixed.T, fixed @ free.T).T
        free = free - regression @ fixed
        change[:r, r:] = G_inv @ regression
        change[r:, :r] = change[:r, r:].T
    C_root, half = G_inv @ free, scalar(epsilon / 2, carried)
    if wide:
        identity = like(np.eye(r), carried)
        M = identity * half + sqrtm(identity * half**2 + C_root @ C_root.T)
    else:
        axes, c, _ = np.linalg.svd(np.hstack([C_root, np.zeros((r, max(0, r - C_root.shape[1])))]), full_matrices=False)
        M = axes * (half + np.hypot(half, c)) @ axes.T
    change[:r, :r] = M - G_inv
    return sym(U @ change @ U.T)


def refinement(loop: Loop, epsilon: float) -> Array:
    """The formula to first order in the miss, which is free of its cancellation."""
    U, s, _ = loop.axes
    g = s * s
    response = g[:, None] + g - epsilon * g[:, None] * g
    step = loop.steered(loop.excess(epsilon)) / np.where(response > 0, response, np.inf)
    return U @ like(step, loop.F) @ U.T


def minus_branch(loop: Loop, epsilon: float, goal: float) -> Loop:
    """From any admissible loop to the one that lands, when there is no process noise."""
    loop = Loop(loop.system, loop.F + weight_change(loop, epsilon))
    for _ in range(_REFINEMENTS):
        before = loop.miss(epsilon)
        if before <= goal:
            break
        step = refinement(loop, epsilon) if before < _LINEAR else weight_change(loop, epsilon)
        better = Loop(loop.system, loop.F + step)
        if not better.miss(epsilon) < before:
            break
        loop = better
    return loop
