"""Sizes at which Newton's system is solved iteratively, and flint is the last resort."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from closed_form.stable import response
from sdp_steering import Policy, Problem, SolverFailed, compare, solve
from sdp_steering.judge.infeasibility import exact
from sdp_steering.sdp.linear import terminal
from tests.helpers import relative

METHODS = pytest.mark.parametrize("method", ["closed-form", "sdp"])


def planted(n, m, N, W=0.01, idle=0):
    """A problem and its optimum: the textbook LQR policy of some weight, with the target where that lands."""
    rng = np.random.default_rng(n)
    A, B = expm(0.1 * rng.standard_normal((n, n)) / np.sqrt(n)), 0.3 * rng.standard_normal((n, m))
    A, B, n = block_diag(A, 0.9 * np.eye(idle)), np.vstack([B, np.zeros((idle, m))]), n + idle
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0]
    P, K, V, Sigma = axes * np.geomspace(0.3, 3, n) @ axes.T, [], [], np.eye(n)
    for _ in range(N):
        V.insert(0, np.linalg.inv(np.eye(m) + B.T @ P @ B))
        K.insert(0, -V[0] @ B.T @ P @ A)
        P = (A + B @ K[0]).T @ P @ (A + B @ K[0]) + K[0].T @ K[0]
    for gain, noise in zip(K, V, strict=True):
        Sigma = (A + B @ gain) @ Sigma @ (A + B @ gain).T + B @ noise @ B.T + W * np.eye(n)
    return Problem(A, B, N, 1, Sigma, 1, W=W), Policy(K, V=V)


@pytest.fixture
def no_dense_system(monkeypatch):
    monkeypatch.setattr(response, "solve_symmetric", lambda *_: pytest.fail("factored"))
    monkeypatch.setattr(terminal, "_factored", lambda *_: pytest.fail("factored"))


@METHODS
@pytest.mark.parametrize("idle", [0, 2])
def test_conjugate_gradients_find_the_planted_optimum(method, idle, no_dense_system):
    problem, optimum = planted(26, 13, 8, idle=idle, W=0.01 * (not idle))
    found = solve(problem, method).policy
    assert max(relative(found.K, optimum.K), relative(found.V, optimum.V)) < 1e-10


@pytest.mark.parametrize("kind", ["kl", "wasserstein"])
def test_conjugate_gradients_serve_soft_targets(kind, no_dense_system):
    assert compare(planted(26, 13, 5)[0].replace(terminal=kind, weight=3)).verdict == "agree"


@METHODS
def test_where_conjugate_gradients_fail_the_system_is_factored_or_there_is_no_answer(method, monkeypatch):
    problem, optimum = planted(26, 13, 8)
    monkeypatch.setattr("scipy.sparse.linalg.cg", lambda _, right, **__: (right, 1))
    assert relative(solve(problem, method).policy.K, optimum.K) < 1e-10
    monkeypatch.setattr(response, "_MOST_DENSE_STATES", 25)
    monkeypatch.setattr(terminal, "MOST_DENSE_STATES", 25)
    monkeypatch.setattr("closed_form.stable.solver._MAX_WORK", 0)
    monkeypatch.setattr("sdp_steering.sdp.relaxed.MAX_PRECISE_WORK", 0)
    with pytest.raises(SolverFailed):
        solve(problem, method)


@pytest.mark.parametrize("seed", range(40))
def test_reach_modulo_a_prime_is_the_rank_over_the_rationals(seed):
    rng = np.random.default_rng(seed)
    n, N = rng.integers(2, 6), rng.integers(1, 8)
    units = 2.0 ** rng.integers(-150, 150, (n, 1))
    A = rng.choice([0, 0, 0.1, -3], (N, n, n) if seed % 2 else (n, n)) * units / units.T
    problem = Problem(A, rng.choice([0, 0.7, -1], (n, 2)) * units, N, 1, 1, 1)
    G = exact.rational(np.zeros((n, n)))
    for A_k, B_k in zip(map(exact.rational, problem.A), map(exact.rational, problem.B), strict=True):
        G = A_k * G * A_k.transpose() + B_k * B_k.transpose()
    assert exact.surely_reachable(problem) == (G.rank() == n)
