"""How fast does `drag` settle, against the same loop written in cvxpy?"""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.stats import norm

from sdp_steering import NonlinearProblem, instance, solve
from sdp_steering.nonlinear.linearization import Linearizer
from sdp_steering.nonlinear.model import Path, dynamics_in, first_guess

from .benchmark_wider import SIDES, medians

_SETTLED = 1e-6


def _model(problem: NonlinearProblem, data: dict[str, Any]) -> tuple[cp.Problem, Any, Any, Any]:
    """The moments' SDP, stage by stage. `data` has each step's linearization and tangents, as arrays or parameters."""
    N, n, m = problem.N, problem.n, problem.m
    mu, u = cp.Variable((N + 1, n)), cp.Variable((N, m))
    joint = [cp.Variable((n + m, n + m), PSD=True) for _ in range(N)]  # the covariance of (x, u)
    Sigma = [*(X[:n, :n] for X in joint), cp.Variable((n, n), symmetric=True)]
    cost = cp.sum_squares(u @ np.linalg.cholesky(problem.mean_R[0]))
    constraints = [mu[0] == problem.mu0, mu[N] == problem.muN, Sigma[0] == problem.Sigma0, Sigma[N] << problem.SigmaN]
    for k, X in enumerate(joint):
        cost += cp.trace(problem.Q[k] @ X[:n, :n]) + cp.trace(problem.R[k] @ X[n:, n:])
        constraints += [
            mu[k + 1] == data["step"][k] @ cp.hstack([mu[k], u[k]]) + data["drift"][k],
            cp.vec(Sigma[k + 1], "C") == data["square"][k] @ cp.vec(X, "C") + data["W"][k],
        ]
    variance = cp.hstack([X[0, 0] for X in Sigma[1:N]])  # both walls are on the first state
    margin = data["offset"] + cp.multiply(data["slope"], variance)
    constraints += [mu[1:N] @ wall.a + margin <= wall.b for wall in problem.constraints]
    return cp.Problem(cp.Minimize(cost / 2), constraints), mu, u, variance


def in_cvxpy(problem: NonlinearProblem, compiled_once: bool) -> tuple[float, int]:
    """The cost and the rounds. Each round linearizes, takes a tangent to each σ, and solves with Clarabel."""
    linearizer, path = Linearizer(problem, dynamics_in(problem)), first_guess(problem)
    sigma, q = np.full(problem.N - 1, problem.Sigma0[0, 0] ** 0.5), norm.isf(problem.constraints[0].risk)
    parameters: dict[str, Any] = {}
    for rounds in range(1, 100):
        about = linearizer.about(path)
        step = np.concatenate([about["A"], about["B"]], axis=2)
        data = {"step": step, "square": np.array([np.kron(X, X) for X in step]), "drift": about["drift"]}
        data |= {"W": about["W"].reshape(problem.N, -1), "offset": q * sigma / 2, "slope": q / (2 * sigma)}
        if not compiled_once:
            program, mu, u, variance = _model(problem, data)
        elif not parameters:
            parameters = {
                key: [cp.Parameter(x.shape) for x in X] if X.ndim > 1 else cp.Parameter(X.shape)
                for key, X in data.items()
            }
            program, mu, u, variance = _model(problem, parameters)
        for key, held in parameters.items():
            for parameter, value in (
                zip(held, data[key], strict=True) if isinstance(held, list) else [(held, data[key])]
            ):
                parameter.value = value
        program.solve("CLARABEL")
        moved = np.abs(mu.value - path.x).max() / np.abs(mu.value).max()
        path, sigma = Path(mu.value, u.value), np.sqrt(variance.value)
        if moved <= _SETTLED:
            return program.value, rounds
    raise cp.SolverError("the loop has not settled")


def run() -> str:
    problem = instance("drag")
    baselines = {"cvxpy, built each round": False, "cvxpy, compiled once with parameters": True}
    # The first runs also pay for the imports, which are not part of anyone's time.
    found = [in_cvxpy(problem, once) for once in baselines.values()]
    found += [(x.cost, x.stats["rounds"]) for x in (solve(problem, side) for side in SIDES)]
    runs = [partial(in_cvxpy, problem, once) for once in baselines.values()]
    seconds = medians([*runs, *(partial(solve, problem, side) for side in SIDES)], 5)
    off, gains = max(abs(cost / found[-1][0] - 1) for cost, _ in found), seconds[:2, None] / seconds[2:]
    return (
        f"On `drag`, `closed-form` and `sdp` are {gains[0, 0]:.1f}× and {gains[0, 1]:.1f}× as fast as the same loop in "
        f"cvxpy under Clarabel, and {gains[1, 0]:.1f}× and {gains[1, 1]:.1f}× as fast as one compiled once with "
        f"parameters. The costs match to {off:.0e}. The baselines stop when the means move by 1e-6. Our times include "
        "the checks of the derivatives and the certificate, and none includes sampling."
    )
