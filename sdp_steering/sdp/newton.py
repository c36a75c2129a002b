"""One primal–dual Newton step on the SDP's optimality conditions, at the entropy weight `level`:

    HK + B'PA = 0,   HV = level·I,   Σ_N + S = I,   and S = 0 or SF = slackness·I.

The KKT system is block-banded. Eliminating it stage by stage leaves one dense system, in the change of F, so a
step costs time linear in N. Only the residuals ever need more than float64.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics import lqr
from ..numerics.linalg import norms, pack, pair_operator, reach_axes, reached, sym, triangle, unpack
from ..numerics.wide import Array, cholesky, lift, lower, solve
from .scaling import Frame, unit_cost

_TO_BOUNDARY = 0.99
_DAMPED = 0.8


@dataclass(frozen=True)
class Iterate:
    """The primal point, the scaled multiplier Z ≈ C'HC of its cone, and the whitened F and slack S."""

    frame: Frame
    Z: Array
    F: Array
    S: Array | None


@dataclass(frozen=True)
class Step:
    """A Newton direction. `size` is its relative effect on the policy and `miss` the terminal residual."""

    X: Array
    Z: Array
    F: Array
    S: Array | None
    size: float
    miss: float


def _residuals(data: lqr.Data, point: Iterate) -> tuple[Array, Array, Array]:
    frame = point.frame
    K, C, T = (lift(X, data.bits) for X in (frame.K, frame.C, frame.T[:-1]))
    slope, H = lqr.gradients(data, K, data.weight(point.F))
    Sigma = frame.landed @ frame.landed.T
    if data.bits > 53:
        BC = data.B @ C
        Sigma = lqr.covariances(data.A + data.B @ K, data.Sigma0, BC @ BC.mT + data.W)[-1]
        Sigma = sym(data.white @ Sigma @ data.white.T)
    return lower(C.mT @ slope @ T), lower(sym(C.mT @ H @ C)), np.eye(len(Sigma)) - Sigma


def direction(data: lqr.Data, point: Iterate, level: float, slackness: float) -> Step:
    frame, n = point.frame, len(point.F)
    slope, H, room = _residuals(data, point)
    if point.S is not None:
        room = room - point.S
    Z_inv = np.linalg.inv(point.Z)
    U, values = reach_axes(frame.pushes @ np.linalg.cholesky(sym(Z_inv)))
    b, a = U.T @ frame.pushes, U.T @ frame.Psi[:-1] @ frame.T[:-1]
    idle, miss = ~reached(values), U.T @ lower(room) @ U

    def changes(F: Array) -> tuple[Array, Array, Array]:
        bF = b.mT @ F
        curvature = H + bF @ b
        return -Z_inv @ (slope + bF @ a), level * Z_inv - sym(Z_inv @ curvature), curvature - point.Z

    gain, noise, _ = changes(np.zeros((n, n)))
    surplus = pack(2 * sym((b @ (gain @ a.mT + noise @ b.mT / 2)).sum(axis=0)) - miss)
    response = pair_operator(b @ Z_inv @ b.mT, a @ a.mT + b @ b.mT / 2)
    change, slack = np.zeros(len(surplus)), None
    if point.S is None:
        # No input changes the block of two idle axes, so its constraints are redundant.
        i, j = triangle(n)
        kept = ~(idle[i] & idle[j])
        miss = miss * ~np.outer(idle, idle)
        change[kept] = _solve_scaled(response[np.ix_(kept, kept)], surplus[kept])
    else:
        product = 2 * slackness * np.eye(n) - U.T @ lower(2 * sym(point.S @ point.F)) @ U
        by_S, by_F = (pair_operator((U.T @ lower(X) @ U)[None], np.eye(n)[None]) for X in (point.S, point.F))
        change = _solve_scaled(by_S + by_F @ response, pack(product) + by_F @ surplus)
        slack = sym(U @ unpack(response @ change - surplus, n) @ U.T)
    F = unpack(change, n)
    gain, noise, Z = changes(F)

    m = noise.shape[-1]
    X = np.zeros((len(gain), n + m, n + m))
    X[:, n:, :n], X[:, :n, n:], X[:, n:, n:] = gain, gain.mT, noise
    added = frame.dynamics @ X @ frame.dynamics.mT
    X[:, :n, :n] = sym(lqr.covariances(frame.dynamics[:-1, :, :n], np.zeros((n, n)), added[:-1]))
    U = lift(U, data.bits)
    size = _size(frame, gain, noise)
    return Step(X, Z, sym(U @ lift(F, data.bits) @ U.T), slack, size, float(np.abs(miss).max()))


def _solve_scaled(matrix: Array, right: Array) -> Array:
    scale = 1 / np.sqrt(np.abs(np.diagonal(matrix)))
    return scale * np.linalg.solve(matrix * scale * scale[:, None], scale * right)


def _size(frame: Frame, gain: Array, noise: Array) -> float:
    C = frame.C
    spread = np.hypot(norms(frame.K @ frame.T[:-1]), norms(C))
    if frame.problem.epsilon:
        return float(max((norms(C @ gain) / spread).max(), norms(noise).max()))
    # V itself tends to zero, so its change counts against the input as a whole.
    spread = spread + 1e-2 * max(spread.max(), np.sqrt(unit_cost(frame.problem, frame.white)))
    return float(max((norms(C @ gain) / spread).max(), (norms(C @ noise @ C.mT) / spread**2).max()))


def _length(scaled_step: Array) -> float:
    """The longest step, up to 1, that keeps I + step safely positive definite."""
    if norms(scaled_step).max() < _TO_BOUNDARY:
        return 1.0
    fall = -np.linalg.eigvalsh(scaled_step)[..., 0].min()
    return 1.0 if fall < _TO_BOUNDARY else float(_DAMPED / fall)


def _relative(X: Array, step: Array) -> Array:
    L = cholesky(X)
    return lower(solve(L, solve(L, step).mT))


def advance(point: Iterate, step: Step, bound_is_free: bool = False) -> tuple[Iterate, float]:
    """The damped step and its length. `bound_is_free` lets F and S cross zero, as they do at the very end."""
    primal, dual = _length(step.X), _length(_relative(point.Z, step.Z))
    F, S = point.F + step.F, point.S
    if S is not None and step.S is not None:
        if not bound_is_free:
            primal = min(primal, _length(_relative(S, step.S)))
            dual = min(dual, _length(_relative(point.F, step.F)))
        F, S = point.F + step.F * dual, S + step.S * primal
    frame, factor = point.frame.moved(primal * step.X)
    return Iterate(frame, sym(factor.mT @ (point.Z + dual * step.Z) @ factor), F, S), min(primal, dual)
