"""One primal–dual Newton step on the SDP's optimality conditions, at the entropy weight `level`:

    HK + B'PA + S' = 0,   HV = level·I,   and the target's own equation.

The KKT system is block-banded. Eliminating it stage by stage leaves one system, in the change of F, so a
step costs time linear in N. Only the residuals ever need more than float64.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics import sweeps
from ..numerics.arrays import Array
from ..numerics.linalg import Pairs, norms, reach_axes, reached, sym
from ..numerics.wide import FLOAT_BITS, Reals, cholesky, lift, lower, solve
from .kinds.targets import target_of
from .linear.terminal import weight_change
from .program import Program
from .scaling import Frame

# A step that would go further than the first share of the way to its cone's edge is cut to the second.
_TO_BOUNDARY, _DAMPED = 0.99, 0.8


class Exact:
    """A program's data in the arithmetic of the residuals."""

    def __init__(self, program: Program, bits: int) -> None:
        self.bits, self.stages = bits, program.stages.lifted(bits)
        if bits > FLOAT_BITS:  # from the roots, so that what is singular stays exactly so
            start, *noise = (lift(X, bits) for X in (program.start, *program.noise))
            self.stages = replace(self.stages, Sigma0=start @ start.T, W=noise[0] @ noise[0].mT if noise else None)
        self.target = program.target if bits == FLOAT_BITS else target_of(program.problem, bits)


@dataclass(frozen=True)
class Iterate:
    """The primal point, the scaled multiplier Z ≈ C'HC of its cone, the whitened F, and the target's own S."""

    frame: Frame
    Z: Array
    F: Reals
    S: Reals | None


@dataclass(frozen=True)
class Step:
    """A Newton direction. `size` is its relative effect on the policy and `miss` the terminal residual."""

    X: Array
    Z: Array
    F: Reals
    S: Reals | None
    size: float
    miss: float


def _residuals(data: Exact, point: Iterate) -> tuple[Array, Array, Reals]:
    frame, stages = point.frame, data.stages
    K, C, T = (lift(X, data.bits) for X in (frame.gains, frame.C, frame.T[:-1]))
    slope, H = sweeps.gradients(stages, K, data.target.terminal_weight(point.F))
    Sigma = frame.landed @ frame.landed.T
    if data.bits > FLOAT_BITS:
        Sigma = sweeps.covariances(stages.A + stages.B @ K, stages.Sigma0, stages.added(C @ C.mT))
        # The float64 T leaks onto states that never occur, where the gains are arbitrary and the slope is not small.
        T, Sigma = Sigma[:-1] @ frame.T_inv.mT, sym(data.target.white @ Sigma[-1] @ data.target.white.T)
    return lower(C.mT @ slope @ T), lower(sym(C.mT @ H @ C)), Sigma


def direction(data: Exact, point: Iterate, level: float, barrier: float) -> Step:
    frame, size = point.frame, len(point.F)
    slope, H, Sigma = _residuals(data, point)
    Z_inv = np.linalg.inv(point.Z)
    U, values = reach_axes(frame.pushes @ np.linalg.cholesky(sym(Z_inv)))
    b, a = U.T @ frame.pushes, U.T @ frame.Psi[:-1] @ frame.T[:-1]

    def changes(F: Array) -> tuple[Array, Array, Array]:
        bF = b.mT @ F
        curvature = H + bF @ b
        return -Z_inv @ (slope + bF @ a), level * Z_inv - sym(Z_inv @ curvature), curvature - point.Z

    # ΔΣ_N = free − response·ΔF
    gain, noise, _ = changes(np.zeros((size, size)))
    free = 2 * sym((b @ (gain @ a.mT + noise @ b.mT / 2)).sum(axis=0))
    response = Pairs(b @ Z_inv @ b.mT, a @ a.mT + b @ b.mT / 2)
    equation, idle = data.target.equation(Sigma, point.F, point.S, barrier, U), ~reached(values)
    change = weight_change(equation, response, free, idle)
    miss = equation.miss * ~np.outer(idle, idle) if equation.on_F is None else equation.miss
    gain, noise, Z = changes(change)

    turn = lift(U, data.bits)
    F, S = sym(turn @ lift(change, data.bits) @ turn.T), None
    if point.S is not None:
        moved = sym(U @ (free - response.of(change)) @ U.T)
        S = data.target.cone_step(Sigma, point.F, point.S, barrier, moved, F)
    X, n = moments_step(gain, noise), gain.shape[2]
    added = frame.dynamics @ X @ frame.dynamics.mT
    X[:, :n, :n] = sym(sweeps.covariances(frame.dynamics[:-1, :, :n], np.zeros((n, n)), added[:-1]))
    return Step(X, Z, F, S, frame.relative(gain, noise), float(np.abs(miss).max(initial=0.0)))


def moments_step(gain: Array, noise: Array) -> Array:
    """ΔX with its state block still zero."""
    N, m, n = gain.shape
    X = np.zeros((N, n + m, n + m))
    X[:, n:, :n], X[:, :n, n:], X[:, n:, n:] = gain, gain.mT, noise
    return X


def length(scaled_step: Array) -> float:
    """The longest step, up to 1, that keeps I + step safely positive definite."""
    if norms(scaled_step).max(initial=0.0) < _TO_BOUNDARY:
        return 1.0
    fall = -np.linalg.eigvalsh(scaled_step)[..., 0].min()
    return 1.0 if fall < _TO_BOUNDARY else float(_DAMPED / fall)


def relative(X: Reals, step: Reals) -> Array:
    L = cholesky(X)
    return lower(solve(L, solve(L, step).mT))


def target_lengths(point: Iterate, step: Step, bound_is_free: bool) -> tuple[float, float]:
    """The longest primal and dual steps in the target's cones. `bound_is_free` lets a bound's F and S cross zero."""
    if point.S is None or step.S is None:
        return 1.0, 1.0
    if not point.frame.program.target.has_signed_weight:
        return 1.0, length(relative(point.S, step.S))
    return (1.0, 1.0) if bound_is_free else (length(relative(point.S, step.S)), length(relative(point.F, step.F)))


def lengths_of(point: Iterate, step: Step, bound_is_free: bool) -> tuple[float, float]:
    primal, dual = target_lengths(point, step, bound_is_free)
    return min(primal, length(step.X)), min(dual, length(relative(point.Z, step.Z)))


def advance(point: Iterate, step: Step, primal: float, dual: float) -> Iterate:
    F, S, signed = point.F + step.F, point.S, point.frame.program.target.has_signed_weight
    if S is not None and step.S is not None:
        F, S = (point.F + step.F * dual, S + step.S * primal) if signed else (F, S + step.S * dual)
    frame, factor = point.frame.moved(primal * step.X)
    return Iterate(frame, sym(factor.mT @ (point.Z + dual * step.Z) @ factor), F, S)
