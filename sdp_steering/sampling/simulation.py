"""`simulate`: a problem and a policy go in, and sampled paths come out. It shares no code with the judge's moments."""

from typing import NamedTuple

import numpy as np

from ..judge.measures import require_pair
from ..model import validation
from ..model.errors import InvalidProblem
from ..model.policy import Policy, over_horizon
from ..model.problem import Problem
from ..numerics.arrays import Array
from ..numerics.linalg import root

# Numbers in the result: 2 GB.
_MOST_POINTS = 250_000_000


class Samples(NamedTuple):
    """`states` is (samples, N+1, n) and `inputs` is (samples, N, m)."""

    states: Array
    inputs: Array


def sample_count(problem: Problem, samples: int) -> int:
    return validation.whole_number("samples", samples, 1, _MOST_POINTS // ((problem.N + 1) * (problem.n + problem.m)))


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(validation.whole_number("seed", seed, 0, 2**53))


def simulate(problem: Problem, policy: Policy, *, samples: int = 1000, seed: int = 0) -> Samples:
    """Run the closed loop on random draws, with the filter in the loop where there are measurements."""
    require_pair("simulate", problem, policy)
    N, n, m, policy = problem.N, problem.n, problem.m, over_horizon(policy, problem)
    count, rng = sample_count(problem, samples), generator(seed)
    if (k := validation.first_indefinite(policy.V, strict=False)) is not None:
        raise InvalidProblem(
            f"V is not a covariance at step {k}: it has a negative eigenvalue, so it cannot be sampled."
        )

    def noise(covariance: Array) -> Array:
        return rng.standard_normal((count, len(covariance))) @ root(covariance).T

    x, u, estimate = np.empty((N + 1, count, n)), np.empty((N, count, m)), problem.mu0
    x[0], C = problem.mu0 + noise(problem.Sigma0), problem.measurement_matrix
    gains = _kalman_gains(problem) if policy.filter_gains is None else policy.filter_gains
    for k in range(N):
        if C is None or problem.measurement_noise is None:
            estimate = x[k]
        else:
            y = x[k] @ C[k].T + noise(problem.measurement_noise[k])
            estimate = estimate + (y - estimate @ C[k].T) @ gains[k].T
        u[k] = estimate @ policy.K[k].T + policy.v[k] + noise(policy.V[k])
        pushed = u[k] @ problem.B[k].T + problem.drift[k]
        x[k + 1], estimate = x[k] @ problem.A[k].T + pushed + noise(problem.W[k]), estimate @ problem.A[k].T + pushed
    return Samples(x.swapaxes(0, 1), u.swapaxes(0, 1))


def _kalman_gains(problem: Problem) -> Array:
    """By the square-root filter, which keeps its digits where a measurement is far more precise than the prior."""
    if problem.measurement_matrix is None or problem.measurement_noise is None:
        return np.zeros(0)
    gains, prior = [], root(problem.Sigma0)
    for A, W, C, noise in zip(problem.A, problem.W, problem.measurement_matrix, problem.measurement_noise, strict=True):
        q = len(C)
        before = np.block([[root(noise), C @ prior], [np.zeros((problem.n, q)), prior]])
        after = np.asarray(np.linalg.qr(before.T, mode="r")).T
        gains.append(np.linalg.solve(after[:q, :q].T, after[q:, :q].T).T)
        prior = np.hstack([A @ after[q:, q:], root(W)])
    return np.array(gains)
