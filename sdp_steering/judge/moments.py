"""What a policy does: its moments, where it lands, and how much of that is the judge's own rounding."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..model.policy import Policy
from ..model.problem import Problem
from ..numerics import lqr
from ..numerics.linalg import EPS, correlation, norms, root, sym, times
from ..numerics.wide import Array, cholesky, lift, lower, precision

# Past this many multiplications a high-precision pass takes minutes, and is run only if it could matter.
_LARGE = 2e7
_LARGE_ALLOWANCE = 20
# An eigenvalue of V's correlation matrix this small has a relative rounding error near 1e-11.
_CANCELS = 1e-5


@dataclass(frozen=True)
class Moments:
    """Means and covariance roots for k = 0..N, and sums over the horizon of E ½u'Ru and E ½x'Qx."""

    mu: Array
    u_mean: Array
    T: Array
    noise_root: Array
    R_root: Array  # R = R_root' R_root
    Psi: Array  # L⁻¹Φ(N,k) along the closed loop
    excess: Array  # L⁻¹Σ_N L⁻ᵀ − I
    mean_miss: float
    action_cost: float  # of the mean action Kx + v
    noise_cost: float
    state_cost: float
    rounding: float
    bits: int

    @property
    def quadratic_cost(self) -> float:
        return self.action_cost + self.noise_cost + self.state_cost

    def landing_error(self, at_most: bool) -> float:
        if not (np.isfinite(self.excess).all() and np.isfinite(self.mean_miss)):
            return np.inf
        values = np.linalg.eigvalsh(self.excess)
        return float(max(values[-1], 0.0 if at_most else -values[0], self.mean_miss))


def propagate(problem: Problem, policy: Policy, accuracy: float) -> Moments:
    """Square roots in float64, and then high precision if their rounding could exceed `accuracy`."""
    K, v = policy.K, policy.v
    data = lqr.Data.of(problem)
    closed, noise_root, R_root = problem.A + problem.B @ K, _noise_root(policy.V), root(problem.R).mT
    T, _ = lqr.square_roots(problem, closed, noise_root)
    Psi = lqr.to_terminal(closed, data.white)
    if problem.uses("mu0") or v.any():
        mu, u = lqr.means(data, K, v)
    else:
        mu, u = np.zeros((problem.N + 1, problem.n)), v
    landed = data.white @ T[-1]
    excess = landed @ landed.T - np.eye(problem.n)
    miss = data.white @ (mu[-1] - problem.muN)
    action = np.square(R_root @ K @ T[:-1]).sum() + np.square(times(R_root, u)).sum()
    state = 0.0
    if problem.uses("Q"):
        state = np.sum(problem.Q @ T[:-1] * T[:-1]) + np.sum(times(problem.Q, mu[:-1]) * mu[:-1])

    rounding, bits = _rounding(problem, policy, T, mu, Psi, float(norms(landed))), 53
    large = problem.N * (problem.n + problem.m) ** 3 > _LARGE
    matters = max(accuracy * (_LARGE_ALLOWANCE if large else 1), 1e-6 * np.abs(excess).max())
    if matters < rounding < np.inf:
        bits = 128 + 2 * int(np.log2(1 + rounding / EPS))
        with precision(bits):
            mu, u, excess, miss, action, state = _precisely(lqr.Data.of(problem, bits), policy)
        rounding = 0.0
    costs = float(action) / 2, float(np.sum(problem.R * policy.V)) / 2, float(state) / 2
    return Moments(mu, u, T, noise_root, R_root, Psi, excess, float(np.linalg.norm(miss)), *costs, rounding, bits)


def _noise_root(V: Array) -> Array:
    """Where factoring V cancels digits, float64 loses the small eigenvalues that log det V depends on."""
    C = root(V)
    if V.shape[-1] > 1 and V.any() and np.linalg.eigvalsh(correlation(V)[0]).min() < _CANCELS:
        with suppress(np.linalg.LinAlgError), precision(128):
            return lower(cholesky(lift(V, 128)))
    return C


def _rounding(problem: Problem, policy: Policy, T: Array, mu: Array, Psi: Array, spread: float) -> float:
    """A first-order estimate: each step's rounding, carried to the terminal time along the closed loop."""
    sigma = np.sqrt(np.einsum("kij,kij->ki", T, T))
    size, carry, B = sigma + np.abs(mu), np.abs(Psi), np.abs(problem.B)
    noise = times(B, np.sqrt(np.abs(np.diagonal(policy.V, axis1=1, axis2=2))))
    if problem.uses("W"):
        noise = noise + np.sqrt(np.diagonal(problem.W, axis1=1, axis2=2))
    terms = times(np.abs(problem.A), size[:-1]) + times(B, times(np.abs(policy.K), size[:-1]) + np.abs(policy.v))
    steps = norms(carry[1:] @ (terms + noise)[..., None]).sum()
    # Factoring Sigma0, SigmaN, V and W perturbs the matrices themselves, and so counts squared.
    factored = np.square(carry[1:] @ noise[..., None]).sum() + np.square(times(carry[[0, -1]], sigma[[0, -1]])).sum()
    return EPS * float(steps * max(1.0, spread / np.sqrt(problem.n)) + factored)


def _precisely(data: lqr.Data, policy: Policy) -> tuple[Array, ...]:
    K, v, V = (lift(X, data.bits) for X in (policy.K, policy.v, policy.V))
    Sigma = lqr.covariances(data.A + data.B @ K, data.Sigma0, data.B @ V @ data.B.mT + data.W)
    mu, u = lqr.means(data, K, v)
    excess = sym(data.white @ Sigma[-1] @ data.white.T) - np.eye(len(mu[0]))
    second = Sigma[:-1] + mu[:-1, :, None] * mu[:-1, None]
    action = lower((data.R @ K * (K @ Sigma[:-1])).sum() + (times(data.R, u) * u).sum())
    state = lower((data.Q * second).sum())
    return lower(mu), lower(u), lower(excess), lower(data.white @ (mu[-1] - data.muN)), action, state
