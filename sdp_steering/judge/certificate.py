"""The duality gap. For any admissible F, π_F is optimal for its own landing, and a policy's excess over it is

    Σ_k ½ tr(H ΔK Σ ΔK') + ½ Δū'HΔū + (ε/2) Σ_i (λ_i − 1 − log λ_i),    λ = eig(HV/ε).

Every term is non-negative. F may come from anywhere: a poor one only makes the bound weak.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from ..model.policy import Policy
from ..model.problem import Problem
from ..numerics import lqr
from ..numerics.linalg import norms, pack, pair_operator, reach_axes, reached, sym, times, unpack
from ..numerics.wide import Array, cholesky, lift, lower, precision
from .distance import distance, unit_input
from .divergences import spread_divergence
from .moments import Moments

# A certificate this good ends the search; it is far inside the default tolerances.
_TINY_GAP, _TINY_DISTANCE = 1e-10, 1e-8
# Fitting F solves a dense system of n(n+1)/2 unknowns; high precision costs N(n+m)³ slow multiplications.
_MAX_FITTED_STATES, _MAX_PRECISE_WORK = 120, 2e7


@dataclass(frozen=True)
class Certificate:
    """The policy π_F with its curvature H = H_root' H_root, and the gap of the judged policy against it."""

    optimum: Policy
    H_root: Array
    gap: float
    relative_gap: float
    distance: float  # to π_F; 0 at ε = 0, where π_F need not be unique


def cost_scale(problem: Problem, moments: Moments) -> float:
    """The size of the cost's terms. The cost itself can cancel to zero."""
    floor = problem.epsilon * problem.N * problem.m / 2 or 1e-4 * unit_input(problem, moments) ** 2
    return moments.quadratic_cost + floor


def gap_terms(problem: Problem, policy: Policy, moments: Moments, optimum: Policy, H_root: Array) -> Array:
    """The gap's gain, feedforward and noise terms at each step, shape (3, N)."""
    gains = policy.K - optimum.K
    shift = times(H_root, times(gains, moments.mu[:-1]) + (policy.v - optimum.v))
    noise, epsilon = H_root @ moments.noise_root, problem.epsilon
    spread = epsilon * spread_divergence(noise / np.sqrt(epsilon)) if epsilon else norms(noise) ** 2 / 2
    return np.array([norms(H_root @ gains @ moments.T[:-1]) ** 2 / 2, np.square(shift).sum(axis=1) / 2, spread])


def certify(problem: Problem, policy: Policy, moments: Moments, hints: Sequence[Array] = ()) -> Certificate | None:
    """The best certificate among the weights in `hints` and those fitted to the policy itself."""
    best = None
    for bits in (53, 256) if problem.N * (problem.n + problem.m) ** 3 <= _MAX_PRECISE_WORK else (53,):
        with precision(bits), suppress(LinAlgError):
            data = lqr.Data.of(problem, bits)
            for F in _weights(problem, data, policy, moments, hints):
                found = _admissible(problem, data, policy, moments, F)
                if found and (best is None or _rank(found) < _rank(best)):
                    best = found
                if best and _rank(best)[0] <= 1:
                    return best
    return best


def _rank(certificate: Certificate) -> tuple[float, float]:
    worst = max(certificate.relative_gap / _TINY_GAP, certificate.distance / _TINY_DISTANCE)
    return min(worst, 1e3), certificate.gap


def _weights(
    problem: Problem, data: lqr.Data, policy: Policy, moments: Moments, hints: Sequence[Array]
) -> Iterator[Array]:
    """Candidates for the whitened weight L'FL."""
    L = cholesky(lift(problem.SigmaN, data.bits))
    for F in hints:
        yield L.T @ lift(F, data.bits) @ L
    if problem.n > _MAX_FITTED_STATES:
        return
    # Least squares on the conditions HK + B'PA = 0 and HV = εI, which are linear in F.
    noisy = problem.epsilon > 0 and np.linalg.matrix_rank(moments.noise_root).min() == problem.m
    C = moments.noise_root if noisy else np.linalg.inv(moments.R_root)
    U, values = reach_axes(moments.Psi[1:] @ problem.B @ C)
    Psi, T = U.T @ moments.Psi, moments.T[:-1]
    b, noise, a = Psi[1:] @ problem.B @ C, Psi[1:] @ problem.B @ moments.noise_root, Psi[:-1] @ T
    normal = pair_operator(b @ b.mT, a @ a.mT + noise @ noise.mT / 2)
    idle = ~reached(values)
    scale = np.where(pack(np.outer(idle, idle)) > 0, 0.0, (np.diagonal(normal) + 1e-300) ** -0.5)
    inverse = np.linalg.pinv(normal * scale * scale[:, None], rtol=1e-15, hermitian=True)
    K, C, U, T, V_root = (lift(X, data.bits) for X in (policy.K, C, U, T, moments.noise_root))
    F = lift(np.zeros(U.shape), data.bits)
    for _ in range(2 if data.bits == 53 else 4):
        slope, H = lqr.gradients(data, K, data.weight(F))
        entropy = lower(C.mT @ H @ V_root - noisy * problem.epsilon * np.eye(problem.m))
        right = 2 * sym((b @ (lower(C.mT @ slope @ T) @ a.mT + entropy @ noise.mT / 2)).sum(axis=0))
        F = F - U @ lift(unpack(scale * (inverse @ (scale * pack(right))), problem.n), data.bits) @ U.T
        yield F
    # Always admissible, so that even a poor policy gets a finite bound.
    yield F * 0


def _admissible(problem: Problem, data: lqr.Data, policy: Policy, moments: Moments, F: Array) -> Certificate | None:
    # At ε = 0 the optimal F can lie on the edge of the admissible set, and rounding may put it outside.
    for nudge in (0.0,) if problem.epsilon else (0.0, 1e-13, 1e-11):
        with suppress(LinAlgError, ValueError):
            return _against(problem, data, policy, moments, F + nudge * np.abs(lower(F)).max() * np.eye(len(F)))
    return None


def _against(problem: Problem, data: lqr.Data, policy: Policy, moments: Moments, F: Array) -> Certificate:
    K, H = lqr.lqr(data, data.weight(F))
    H_root = lower(cholesky(H)).mT
    H_root_inv = np.linalg.inv(H_root)
    v = np.zeros(policy.v.shape)
    if moments.mu.any() or policy.v.any():
        # The mean's multiplier is free too: take the one whose offsets come closest to the policy's.
        pushes = lower(lqr.to_terminal(data.A + data.B @ K, data.white)[1:] @ data.B) @ H_root_inv
        wanted = times(H_root, times(policy.K - lower(K), moments.mu[:-1]) + policy.v).ravel()
        basis, values, _ = np.linalg.svd(pushes.mT.reshape(-1, problem.n), full_matrices=False)
        basis = basis[:, reached(values)]
        v = times(H_root_inv, (basis @ (basis.T @ wanted)).reshape(v.shape))
    optimum = Policy(lower(K), v, problem.epsilon * H_root_inv @ H_root_inv.mT)
    gap = float(gap_terms(problem, policy, moments, optimum, H_root).sum())
    if problem.terminal == "at-most":
        # Complementary slackness, and the most that a negative part of F could overstate the bound.
        weight = lower(F)
        gap += (abs(np.sum(weight * moments.excess)) - np.minimum(np.linalg.eigvalsh(weight), 0).sum()) / 2
    gap = np.inf if np.isnan(gap) else float(gap)
    apart = distance(problem, policy, optimum, moments).worst if problem.epsilon else 0.0
    return Certificate(optimum, H_root, gap, gap / cost_scale(problem, moments), apart)
