"""What people write today: a stage-by-stage cvxpy model of the covariance problem, with default settings."""

import cvxpy as cp
import numpy as np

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
