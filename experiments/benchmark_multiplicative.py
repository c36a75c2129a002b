"""How fast is multiplicative noise, against its SDP in cvxpy?"""

from functools import partial

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from sdp_steering import Problem, solve

from .benchmark_wider import SIDES, growth_in_horizon, limited_speed, medians


def with_errors(N: int) -> Problem:
    """A planar double integrator, whose thrust is off by 10% in magnitude and 0.1 rad in pointing."""
    problem = limited_speed(N)
    terms = [{"B": 0.1 * problem.B[0] @ turn} for turn in (np.eye(2), [[0, -1], [1, 0]])]
    return problem.replace(constraints=[], multiplicative_noise=terms)


def in_cvxpy(problem: Problem) -> float:
    """In the second moments of (1, x, u), at ε = 0 and for an `at-most` target."""
    n, cost, constraints = problem.n, 0, []
    moments = np.outer([1, *problem.mu0], [1, *problem.mu0]) + block_diag(0, problem.Sigma0)
    for k, terms in enumerate(problem.noise_gains):
        Z = cp.Variable((1 + n + problem.m,) * 2, PSD=True)
        maps = [block_diag(1, np.hstack([problem.A[k], problem.B[k]])), *(block_diag(0, G) for G in terms)]
        constraints.append(Z[: 1 + n, : 1 + n] == moments)
        cost += cp.trace(block_diag(0, problem.Q[k], problem.R[k]) @ Z) / 2
        moments = sum(G @ Z @ G.T for G in maps) + block_diag(0, problem.W[k])
    ends = [moments[1:, 0] == problem.muN, moments[1:, 1:] << problem.SigmaN + np.outer(problem.muN, problem.muN)]
    return cp.Problem(cp.Minimize(cost), constraints + ends).solve("CLARABEL")


def run() -> str:
    gains, apart = [], []
    for problem in map(with_errors, (20, 60, 200)):
        apart.append(abs(in_cvxpy(problem) / solve(problem).cost - 1))
        slow, *ours = medians([partial(in_cvxpy, problem), *(partial(solve, problem, side) for side in SIDES)], 5)
        gains.append(slow / np.array(ours))
    closed, sdp = np.exp(np.log(gains).mean(axis=0))
    return (
        "On a planar vehicle with N = 20, 60 and 200, "
        f"`closed-form` is {closed:.1f}× and `sdp` {sdp:.1f}× as fast as the SDP in "
        f"cvxpy under Clarabel, compilation included, whose costs match to {max(apart):.0e}. These are geometric means "
        f"of medians, with the judge's certificate. {growth_in_horizon([with_errors])}"
    )
