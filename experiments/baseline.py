"""What people write today: a stage-by-stage cvxpy model of the covariance problem."""

import cvxpy as cp
import numpy as np
from scipy.stats import chi2, norm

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


def _root(X: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(X)
    kept = values > 1e-14 * values[-1]
    return axes[:, kept] * np.sqrt(values[kept])


def _quadratic(weight: np.ndarray, X: cp.Expression) -> cp.Expression | float:
    return cp.sum_squares(_root(weight).T @ X) / 2 if weight.any() else 0.0


def _responses(problem: Problem) -> tuple[list, list, cp.Expression, list]:
    """Each state's and input's response to every source of noise so far, with their cost and their dynamics."""
    n, m, epsilon = problem.n, problem.m, problem.epsilon
    X, U, cost, dynamics = [np.c_[_root(problem.Sigma0), np.zeros(n)]], [], 0, []
    for A, B, Q, R, W in zip(problem.A, problem.B, problem.Q, problem.R, problem.W, strict=True):
        U.append(cp.Variable((m, X[-1].shape[1])))
        moved = cp.Variable(X[-1].shape)
        dynamics.append(moved == A @ X[-1] + B @ U[-1])
        columns = [moved, _root(W)] if W.any() else [moved]
        if epsilon:
            own = cp.vec_to_upper_tri(cp.Variable(m * (m + 1) // 2))
            cost -= epsilon * (cp.sum(cp.log(cp.diag(own))) + m / 2 * np.log(2 * np.pi * np.e))
            U[-1] = cp.hstack([U[-1], own])
            columns.append(B @ own)
        cost += _quadratic(Q, X[-1]) + _quadratic(R, U[-1])
        X.append(cp.hstack(columns))
    return X, U, cost, dynamics


def cone_program(problem: Problem, solver: str = "CLARABEL") -> float:
    """The cost of a constant plant under walls, norm limits and fuel, with an `at-most` target or a free end.

    The unknowns are the responses to each noise, in which σ is a norm and the problem is convex. Without noise only the
    means are left, and it is the quadratic program of model predictive control.
    """
    N, m = problem.N, problem.m
    mu, u = cp.Variable((N + 1, problem.n)), cp.Variable((N, m))
    S = problem.cross_weight[0]
    weight = np.block([[problem.Q[0], S], [S.T, problem.R[0]]])
    cost = _quadratic(weight, cp.hstack([mu[:-1] - problem.reference, u]).T)
    constraints = [mu[0] == problem.mu0, mu[1:] == mu[:-1] @ problem.A[0].T + u @ problem.B[0].T + problem.drift]
    if noisy := problem.Sigma0.any() or problem.W.any() or problem.epsilon:
        X, U, spread_cost, dynamics = _responses(problem)
        cost, constraints = cost + spread_cost, constraints + dynamics
    E = np.eye(problem.n) if problem.outputs is None else problem.outputs
    if problem.terminal != "free":
        constraints.append(E @ mu[N] == problem.muN)
        constraints += [cp.sigma_max(np.linalg.inv(_root(problem.SigmaN)) @ E @ X[N]) <= 1] if noisy else []
    elif problem.QN is not None:
        cost += _quadratic(problem.QN, E @ mu[N] - problem.muN) + (_quadratic(problem.QN, E @ X[N]) if noisy else 0)

    for each in problem.constraints:
        steps = list(each.steps or range(each.on == "state", N))
        mean = (u if each.on == "input" else mu)[steps]
        roots = [(U if each.on == "input" else X)[k] for k in steps] if noisy else []
        if each.kind == "mean":
            constraints.append((mean if each.E is None else mean @ each.E.T) == each.value)
        elif each.kind == "chance":
            sigma = cp.hstack([cp.norm(each.a @ root) for root in roots]) if noisy else 0
            constraints.append(mean @ each.a + norm.isf(each.risk) * sigma <= each.b)
        else:
            rows = np.eye(mean.shape[1]) if each.E is None else each.E
            sigma = cp.hstack([cp.sigma_max(rows @ root) for root in roots])
            length = cp.norm(mean @ rows.T - each.center[None], axis=1)
            constraints.append(length + np.sqrt(chi2.isf(each.risk, len(rows))) * sigma <= each.radius)
    if problem.fuel_weight:
        spread = np.sqrt(chi2.isf(problem.fuel_risk, m)) * sum(map(cp.sigma_max, U))
        cost += problem.fuel_weight * (cp.sum(cp.norm(u, axis=1)) + spread)
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver)
