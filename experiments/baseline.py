"""What people write today: a stage-by-stage cvxpy model of the covariance problem."""

import cvxpy as cp
import numpy as np
from scipy.stats import norm

from sdp_steering import Policy, Problem


def baseline(problem: Problem, solver: str, **options: float) -> Policy:
    """For the paper's setting with zero means. Building and compiling the model are part of its time."""
    N, n, m = problem.N, problem.n, problem.m
    Sigma = [cp.Variable((n, n), symmetric=True) for _ in range(N + 1)]
    U = [cp.Variable((m, n)) for _ in range(N)]
    Y = [cp.Variable((m, m), symmetric=True) for _ in range(N)]
    V = [cp.Variable((m, m), symmetric=True) for _ in range(N)]
    cost, constraints = 0, [Sigma[0] == problem.Sigma0, Sigma[N] == problem.SigmaN]
    for k, (A, B) in enumerate(zip(problem.A, problem.B, strict=True)):
        cost += cp.trace(Y[k]) / 2 - problem.epsilon / 2 * cp.log_det(V[k])
        constraints += [
            cp.bmat([[Sigma[k], U[k].T], [U[k], Y[k] - V[k]]]) >> 0,
            Sigma[k + 1] == A @ Sigma[k] @ A.T + B @ U[k] @ A.T + A @ U[k].T @ B.T + B @ Y[k] @ B.T,
        ]
    program = cp.Problem(cp.Minimize(cost), constraints)
    program.solve(solver=solver, **options)
    if Sigma[0].value is None:
        raise cp.SolverError(program.status)
    K = [np.linalg.solve(Sigma[k].value, U[k].value.T).T for k in range(N)]
    return Policy(K=K, V=[V[k].value for k in range(N)])


def with_tangents(problem: Problem, solver: str = "CLARABEL", settled: float = 1e-6, rounds: int = 100) -> float:
    """The cost under an `at-most` target, chance constraints and waypoints, at ε = 0.

    Each σ is replaced by its tangent, which is taken again until the cost has settled. The tangents are parameters,
    so the model is compiled once. The first ones are those of the optimum without the chance constraints.
    """
    N, n, m = problem.N, problem.n, problem.m
    mu, u = cp.Variable((N + 1, n)), cp.Variable((N, m))
    Sigma = [cp.Variable((n, n), symmetric=True) for _ in range(N + 1)]
    Y, U = [cp.Variable((m, m), symmetric=True) for _ in range(N)], [cp.Variable((m, n)) for _ in range(N)]
    cost = 0
    constraints = [mu[0] == problem.mu0, mu[N] == problem.muN, Sigma[0] == problem.Sigma0, Sigma[N] << problem.SigmaN]
    for k, (A, B, Q, R, W) in enumerate(zip(problem.A, problem.B, problem.Q, problem.R, problem.W, strict=True)):
        cost += (cp.trace(Q @ Sigma[k]) + cp.trace(R @ Y[k]) + cp.quad_form(mu[k], Q) + cp.quad_form(u[k], R)) / 2
        constraints += [
            mu[k + 1] == A @ mu[k] + B @ u[k],
            cp.bmat([[Sigma[k], U[k].T], [U[k], Y[k]]]) >> 0,
            Sigma[k + 1] == A @ Sigma[k] @ A.T + B @ U[k] @ A.T + A @ U[k].T @ B.T + B @ Y[k] @ B.T + W,
        ]
    walls = []
    for each in problem.constraints:
        mean, covariance = (u, Y) if each.on == "input" else (mu, Sigma)
        steps = list(each.steps or range(each.on == "state", N))
        if each.kind == "mean":
            constraints.append(mean[steps] @ each.E.T == each.value)
        else:
            walls += [(each.b - each.a @ mean[k], each.a @ covariance[k] @ each.a, norm.isf(each.risk)) for k in steps]
    room, variance, quantile = (cp.hstack(part) for part in zip(*walls, strict=True))
    offset, slope, on = cp.Parameter(len(walls)), cp.Parameter(len(walls)), cp.Parameter()
    constraints.append(offset + cp.multiply(slope, variance) <= on * room)
    program, before = cp.Problem(cp.Minimize(cost), constraints), np.inf
    offset.value, slope.value, on.value = -np.ones(len(walls)), np.zeros(len(walls)), 0.0
    for _ in range(rounds):
        if abs(program.solve(solver) - before) <= settled * abs(program.value) < np.inf:
            return program.value
        if variance.value is not None:  # otherwise the tangents left no room, and narrower ones may
            # A tangent at σ = 0 is vertical, and the solver then calls infeasible points optimal.
            tangent, before = np.sqrt(np.maximum(variance.value, 1e-6 * variance.value.max())), program.value
        else:
            tangent = tangent / 2
        offset.value, slope.value, on.value = quantile.value * tangent / 2, quantile.value / (2 * tangent), 1.0
    raise cp.SolverError("the tangents have not settled")
