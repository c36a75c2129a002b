from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from sdp_steering import SolverFailed, instance, solve
from sdp_steering.checks import solving
from sdp_steering.solvers import methods

# One unit in the last place of its last gain moves the landing by twice the tolerance.
PROBLEM = instance("no-entropy:2026:31")


def exact_miss(policy):
    exact = np.vectorize(Fraction, otypes=[object])
    A, B, W, K, V, Sigma = map(exact, (PROBLEM.A, PROBLEM.B, PROBLEM.W, policy.K, policy.V, PROBLEM.Sigma0))
    for k in range(PROBLEM.N):
        closed = A[k] + B[k] @ K[k]
        Sigma = closed @ Sigma @ closed.T + B[k] @ V[k] @ B[k].T + W[k]
    white = np.linalg.inv(np.linalg.cholesky(PROBLEM.SigmaN))
    return np.linalg.norm(white @ (Sigma - exact(PROBLEM.SigmaN)).astype(float) @ white.T, 2)


def plant(monkeypatch, answer, K):
    planted = answer._replace(policy=replace(answer.policy, K=K))
    monkeypatch.setitem(methods.METHODS, "sdp", methods.METHODS["sdp"]._replace(run=lambda _: planted))


def test_a_miss_in_the_last_bit_of_a_gain_is_rounded_the_other_way(monkeypatch):
    answer, rng = methods.METHODS["closed-form"].run(PROBLEM), np.random.default_rng(1)
    landed = solve(PROBLEM).policy
    tries = (landed.K + np.spacing(landed.K) * rng.integers(-1, 2, landed.K.shape) for _ in range(50))
    K = next(K for K in tries if 1e-8 < exact_miss(replace(landed, K=K)) < 3e-8)
    plant(monkeypatch, answer, K)
    policy = solve(PROBLEM, "sdp").policy
    assert exact_miss(policy) <= 1e-8
    assert (np.abs(policy.K - K) <= np.abs(np.spacing(K))).all()

    monkeypatch.setattr(solving, "rounded_to_land", lambda judged: judged)
    with pytest.raises(SolverFailed, match="misses the target"):
        solve(PROBLEM, "sdp")


def test_a_near_miss_that_is_not_from_rounding_is_still_refused(monkeypatch):
    problem = instance("paper")
    answer = methods.METHODS["closed-form"].run(problem)
    plant(monkeypatch, answer, answer.policy.K)
    assert solve(problem, "sdp").stats["landing_error"] < 1e-12
    plant(monkeypatch, answer, answer.policy.K * (1 + 3e-8))
    with pytest.raises(SolverFailed, match=r"misses the target by \d.\de-0[78]"):
        solve(problem, "sdp")
