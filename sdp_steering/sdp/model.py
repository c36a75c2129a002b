"""The log-det SDP as a cvxpy model, written as it is on paper."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.errors import SolverFailed
from ..model.policy import Policy
from ..model.problem import Problem
from ..numerics.arrays import Array
from ..numerics.linalg import correlation, norms, sym, times, triangle

# What each cvxpy status means here. None is an answer to be checked; the others are reasons for having none.
_STATUSES = {
    "optimal": None,
    "optimal_inaccurate": None,
    "user_limit": None,
    "infeasible": "it claims that the problem is infeasible",
    "infeasible_inaccurate": "it suspects that the problem is infeasible",
    "unbounded": "it claims that the cost is unbounded, which cannot be",
    "unbounded_inaccurate": "it suspects that the cost is unbounded, which cannot be",
    "infeasible_or_unbounded": "it claims that the problem is infeasible or unbounded",
}


@dataclass(eq=False)
class Model:
    """cvxpy variables by step, with U = KΣ and Y = KΣK' + V. Append to `constraints`, then call `solve`."""

    Sigma: list[Any]
    U: list[Any]
    Y: list[Any]
    V: list[Any]
    mu: Any
    u: Any
    objective: Any
    constraints: list[Any]
    terminal: Any

    def solve(self, solver: str = "CLARABEL", **options: Any) -> tuple[Policy, Array, dict[str, Any]]:
        """The policy, F from the terminal constraint's dual, and statistics. Nothing here is checked."""
        import cvxpy as cp

        program = cp.Problem(cp.Minimize(self.objective), self.constraints)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # "may be inaccurate": the status says so too
                program.solve(solver=solver, **options)
        except cp.SolverError:
            raise SolverFailed(f"{solver} stopped with a numerical error") from None
        if reason := _STATUSES.get(program.status, f"its status is {program.status}"):
            raise SolverFailed(f"{solver} has no answer: {reason}")

        Sigma, U, Y, V = (np.array([X.value for X in part]) for part in (self.Sigma[:-1], self.U, self.Y, self.V))
        if not all(np.isfinite(X).all() for X in (Sigma, U, Y, V)):
            raise SolverFailed(f"{solver} returned numbers that are not finite")
        scaled, scale = correlation(Sigma)
        scale = np.where(scale > 0, scale, 1.0)
        K = U @ (np.linalg.pinv(scaled, rtol=1e-10, hermitian=True) / scale / scale.mT)
        # The Schur complement is the noise that the moments imply; the variable V may lag behind it.
        implied = sym(Y - K @ U.mT)
        values, vectors = np.linalg.eigh(implied)
        noise = vectors * np.maximum(values, 0)[:, None] @ vectors.mT
        stats = {
            "conic_status": program.status,
            "conic_iterations": program.solver_stats.num_iters,
            "objective": float(program.value),
            "relaxation_gap": float(norms(implied - V).max() / max(norms(Y).max(), 1e-300)),
        }
        return Policy(K, self.u.value - times(K, self.mu.value[:-1]), noise), self._weight(), stats

    def _weight(self) -> Array:
        dual, n = self.terminal.dual_value, self.Sigma[0].shape[0]
        if np.ndim(dual) == 2:
            return 2 * sym(dual)
        half = np.zeros((n, n))
        half[triangle(n)] = dual
        return half + half.T


def build_model(problem: Problem) -> Model:
    """minimize    Σ_k ½ tr(QΣ_k) + ½ tr(RY_k) − (ε/2) log det(2πe V_k) + ½ μ'Qμ + ½ ū'Rū
    subject to  [[Σ_k, U_k'], [U_k, Y_k − V_k]] ⪰ 0,   Σ_{k+1} = [A B] [[Σ_k, U_k'], [U_k, Y_k]] [A B]' + W
    """
    import cvxpy as cp

    N, n, m, epsilon = problem.N, problem.n, problem.m, problem.epsilon
    Sigma = [cp.Variable((n, n), symmetric=True) for _ in range(N + 1)]
    U = [cp.Variable((m, n)) for _ in range(N)]
    Y, V = ([cp.Variable((m, m), symmetric=True) for _ in range(N)] for _ in range(2))
    mu, u = cp.Variable((N + 1, n)), cp.Variable((N, m))

    def equal(left: Any, right: Any) -> Any:
        return (left - right)[triangle(n)] == 0  # both triangles would make the rows dependent

    at_most = problem.terminal == "at-most"
    terminal = Sigma[N] << problem.SigmaN if at_most else equal(Sigma[N], problem.SigmaN)
    constraints = [equal(Sigma[0], problem.Sigma0), terminal, mu[0] == problem.mu0, mu[N] == problem.muN]
    costs = []
    for k, (A, B, Q, R, W) in enumerate(zip(problem.A, problem.B, problem.Q, problem.R, problem.W, strict=True)):
        AB = np.hstack([A, B])
        constraints += [
            cp.bmat([[Sigma[k], U[k].T], [U[k], Y[k] - V[k]]]) >> 0,
            equal(Sigma[k + 1], AB @ cp.bmat([[Sigma[k], U[k].T], [U[k], Y[k]]]) @ AB.T + W),
            mu[k + 1] == A @ mu[k] + B @ u[k],
        ]
        costs.append((cp.trace(R @ Y[k]) + cp.quad_form(u[k], R, assume_PSD=True)) / 2)
        if Q.any():
            costs.append((cp.trace(Q @ Sigma[k]) + cp.quad_form(mu[k], Q, assume_PSD=True)) / 2)
        if epsilon:
            costs.append(-epsilon / 2 * (cp.log_det(V[k]) + m * np.log(2 * np.pi * np.e)))
        else:
            constraints.append(V[k] >> 0)
    return Model(Sigma, U, Y, V, mu, u, cp.sum(cp.hstack(costs)), constraints, terminal)
