"""The minus branch of Proposition 3, with its boundary conditions solved at time N: no inverse of A_k."""

import numpy as np

from ..arithmetic import Array, gram, identity_like, inv, is_wide, like, scalar, solve, sqrtm, sym, whitener
from .loop import Loop
from .system import SLOW_WORK, work

_REFINEMENTS = 6
# Below this residual, the formula's linearization gains at least four digits a step.
_LINEAR = 1e-4
# The formula is exact, so a residual this small is a large sweep's own rounding, which refinement only draws again.
_LARGE_GOAL = 1e-10


def weight_change(loop: Loop) -> Array:
    """ΔF = ε/2 + (ε²/4 + C)^½ − G⁻¹ with C = G⁻¹ Φ Sigma0 Φ' G⁻¹, for the system closed by `loop`.

    Where part of the state is out of reach, the rest is steered conditionally on it.
    """
    U, s, r = loop.axes
    wide = is_wide(loop.F)
    if wide:
        # Orthonormal to every digit, since the formula subtracts terms that nearly cancel.
        U = like(U, loop.F)
        U = U @ whitener(U.T @ U).T
    carried = U.T @ loop.carried
    free = carried[:r]
    fixed = carried[r:]
    change = like(np.zeros(U.shape), U)
    if r == 0:
        return change
    G_inv = inv(U[:, :r].T @ loop.gramian @ U[:, :r]) if wide else np.diag(s[:r] ** -2.0)
    if len(fixed):
        regression = solve(gram(fixed), fixed @ free.T).T
        free = free - regression @ fixed
        change[:r, r:] = G_inv @ regression
        change[r:, :r] = change[:r, r:].T
    C_root = G_inv @ free
    half = scalar(loop.epsilon / 2, carried)
    if wide:
        identity = identity_like(G_inv)
        M = identity * half + sqrtm(identity * half**2 + gram(C_root))
    else:
        axes, c, _ = np.linalg.svd(np.hstack([C_root, np.zeros((r, max(0, r - C_root.shape[1])))]), full_matrices=False)
        M = axes * (half + np.hypot(half, c)) @ axes.T
    change[:r, :r] = M - G_inv
    return sym(U @ change @ U.T)


def refinement(loop: Loop) -> Array:
    """The formula to first order in the residual, which is free of its cancellation."""
    g = loop.axes[1] ** 2
    response = g[:, None] + g - loop.epsilon * g[:, None] * g
    return loop.from_axes(loop.steered(loop.excess) / np.where(response > 0, response, np.inf))


def minus_branch(loop: Loop) -> Loop:
    """From any admissible loop to the one that meets the target, when there is no process noise."""
    system, epsilon = loop.system, loop.epsilon
    goal = _LARGE_GOAL if work(system.B) > SLOW_WORK and not is_wide(loop.F) else system.goal
    loop = Loop(system, loop.F + weight_change(loop), epsilon)
    for _ in range(_REFINEMENTS):
        before = loop.residual
        if before <= goal:
            break
        better = Loop(system, loop.F + (refinement if before < _LINEAR else weight_change)(loop), epsilon)
        if not better.residual < before:
            break
        loop = better
    return loop
