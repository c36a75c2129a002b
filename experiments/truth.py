"""What a policy really does, in 320-bit arithmetic that shares nothing with the judge. For the basic problem's keys."""

from typing import NamedTuple

import numpy as np
from flint import arb_mat, ctx

import closed_form
from sdp_steering import Policy, Problem

BITS = 320


def optimum(problem: Problem) -> closed_form.Steering:
    """By the closed form at 256 bits or more, which imports nothing of the judge."""
    keys = {key: getattr(problem, key) for key in ("mu0", "muN", "Q", "R", "W")}
    ends = problem.Sigma0, problem.SigmaN, problem.epsilon
    return closed_form.steer(problem.A, problem.B, *ends, at_most=problem.terminal == "at-most", bits=256, **keys)


def _exact(X: np.ndarray) -> arb_mat:
    return arb_mat((X if X.ndim == 2 else X[:, None]).tolist())


def _rounded(X: arb_mat) -> np.ndarray:
    return np.array(X.tolist(), dtype=float)


class Course(NamedTuple):
    """The exact moments of a policy for k = 0..N, and how far it misses the target."""

    mu: list[arb_mat]
    Sigma: list[arb_mat]
    miss: float

    @property
    def means(self) -> np.ndarray:
        return np.array([_rounded(mu)[:, 0] for mu in self.mu])

    @property
    def covariances(self) -> np.ndarray:
        return np.array(list(map(_rounded, self.Sigma)))


def course(problem: Problem, policy: Policy) -> Course:
    with ctx.workprec(BITS):
        mu, Sigma = [_exact(problem.mu0)], [_exact(problem.Sigma0)]
        for step in zip(problem.A, problem.B, problem.W, policy.K, policy.v, policy.V, strict=True):
            A, B, W, K, v, V = map(_exact, step)
            closed = A + B * K
            mu.append((closed * mu[-1] + B * v).mid())
            Sigma.append((closed * Sigma[-1] * closed.transpose() + B * V * B.transpose() + W).mid())
        white, off = _exact(np.linalg.inv(np.linalg.cholesky(problem.SigmaN))), mu[-1] - _exact(problem.muN)
        excess = np.linalg.eigvalsh(_rounded(white * (Sigma[-1] - _exact(problem.SigmaN)) * white.transpose()))
        found = Course(mu, Sigma, 0.0)
        # A loose bound excuses no miss of the mean: each state is also held to its own spread and travel.
        own = np.sqrt(np.abs(np.diagonal(found.covariances[-1]))) + np.abs(found.means - problem.muN).max(axis=0)
        of_mean = max(np.linalg.norm(_rounded(white * off)), np.linalg.norm(_rounded(off)[:, 0] / (own + 1e-300)))
    return found._replace(miss=max(excess[-1], 0 if problem.terminal == "at-most" else -excess[0], of_mean))


def _beside_neighbours(changes: list[float], sizes: list[float], terms: list[float], least: float) -> float:
    """The largest change, relative to the size at its step or the next ones.

    One below `least` of its terms is rounding.
    """
    padded = np.pad(sizes, 1, mode="edge")
    around = np.max([padded[:-2], padded[1:-1], padded[2:]], axis=0)
    real = np.array(changes) > least * np.array(terms)
    return float(np.max(np.where(real & (around > 0), changes / (around + 1e-300), 0)))


def offness(problem: Problem, best: Policy, taken: Course, policy: Policy, least: float = 1e-11) -> float:
    """How far a policy is from the optimum `best`, on the states `taken` by that, with each part on its own scale.

    A change that moves the next state by less than `least` of the terms that make it up is not counted: the last five
    digits of float64 are where any solver's own rounding lies.
    """
    gains, means, noises = [], [], []
    with ctx.workprec(BITS):
        for k, (mu, Sigma) in enumerate(zip(taken.mu[:-1], taken.Sigma, strict=False)):
            R, K, v = _exact(problem.R[k]), _exact(best.K[k]), _exact(best.v[k])
            dK, dv = _exact(policy.K[k]) - K, _exact(policy.v[k]) - v

            def size(gain: arb_mat, R: arb_mat = R, Sigma: arb_mat = Sigma) -> float:
                return abs(float((R * gain * Sigma * gain.transpose()).trace())) ** 0.5

            def length(u: arb_mat, R: arb_mat = R) -> float:
                return abs(float((u.transpose() * R * u)[0, 0])) ** 0.5

            gains.append((size(dK), size(K)))
            means.append((length(dK * mu + dv), length(K * mu + v)))
            noises.append(np.abs(np.trace(problem.R[k] @ (policy.V[k] - best.V[k]))))
    # The input, in R's norm, that moves the states by as much as their own terms.
    price = np.sqrt(np.einsum("kim,kmn,kin->ki", problem.B, np.linalg.inv(problem.R), problem.B))
    spreads = np.sqrt(np.abs(np.diagonal(taken.covariances, axis1=1, axis2=2)))
    on_spread, on_mean = (
        (np.where(price > 0, X[:-1] + X[1:], 0) / (price + 1e-300)).max(axis=1) for X in (spreads, np.abs(taken.means))
    )
    variances = np.einsum("kij,kji->k", problem.R, best.V) + (0 if problem.epsilon else np.array(gains)[:, 1] ** 2)
    return max(
        _beside_neighbours(*np.array(gains).T, on_spread, least),
        _beside_neighbours(*np.array(means).T, np.full(problem.N, on_mean.max()), least),
        _beside_neighbours(noises, variances, on_spread**2, least**2),
    )


def _kalman_gains(problem: Problem) -> np.ndarray:
    P, gains = problem.Sigma0, []
    for A, W, C, noise in zip(problem.A, problem.W, problem.measurement_matrix, problem.measurement_noise, strict=True):
        gains.append(P @ C.T @ np.linalg.inv(C @ P @ C.T + noise))
        P = A @ (P - gains[-1] @ C @ P) @ A.T + W
    return np.array(gains)


def inputs_apart(problem: Problem, best: Policy, policy: Policy) -> tuple[float, float]:
    """For any keys, in float64: how differently `policy` acts on the history of `best`, relative to each input's peak;
    and the sum over the steps of ‖mean(u)‖ and σ_max(u) under `best`.

    The state and both policies' estimates move together as one linear system.
    """
    n, measured = problem.n, problem.measurement_matrix is not None
    filters = [
        _kalman_gains(problem) if measured and p.filter_gains is None else p.filter_gains for p in (best, policy)
    ]
    x, own, other = np.eye(3 * n).reshape(3, n, 3 * n)
    mu, Z, rows, fuel = problem.mu0, x.T @ problem.Sigma0 @ x, [], 0.0
    for k in range(problem.N):
        C, noise = (problem.measurement_matrix[k], problem.measurement_noise[k]) if measured else (np.eye(n), 0)
        L = [gains[k] if measured else np.eye(n) for gains in filters]
        update = np.vstack([x, own + L[0] @ C @ (x - own), other + L[1] @ C @ (x - other)])
        fed = np.vstack([0 * L[0], *L])
        Z = update @ Z @ update.T + fed @ np.dot(noise, fed.T)
        acts, change = best.K[k] @ own, policy.K[k] @ other - best.K[k] @ own
        u, U = best.K[k] @ mu + best.v[k], acts @ Z @ acts.T + best.V[k]
        differences = np.abs(np.diag(change @ Z @ change.T)) ** 0.5, np.abs(policy.K[k] @ mu + policy.v[k] - u)
        rows.append([*differences, np.abs(np.diag(policy.V[k] - best.V[k])), np.abs(np.diag(U)) ** 0.5, np.abs(u)])
        fuel += np.linalg.norm(u) + np.linalg.norm(U, 2) ** 0.5
        pushes = np.vstack([problem.B[k]] * 3)
        closed = np.kron(np.eye(3), problem.A[k]) + pushes @ acts
        Z = closed @ Z @ closed.T + pushes @ best.V[k] @ pushes.T + x.T @ problem.W[k] @ x
        mu = problem.A[k] @ mu + problem.B[k] @ u + problem.drift[k]
    gain, shift, noise, spread, mean = np.max(rows, axis=0)
    # An input that the optimum leaves idle is measured by the largest.
    whole = np.maximum(spread + mean, (spread + mean).max() / 100 or 1.0)  # in its own units, if all are idle
    spread = np.maximum(spread, whole / 100)
    return float(np.max([gain / spread, shift / whole, noise / spread**2])), fuel
