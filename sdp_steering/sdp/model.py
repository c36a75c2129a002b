"""The log-det SDP as a cvxpy model, written as it is on paper."""

import warnings
from typing import Any, cast

import numpy as np

from ..model import validation
from ..model.constraints import Limit
from ..model.errors import InvalidProblem, SolverFailed
from ..model.policy import Answer, Policy
from ..model.problem import Problem, limits_of
from ..numerics.arrays import TINY, Array
from ..numerics.linalg import correlation, norms, root, sym, triangle
from .coordinates import Coordinates, plain
from .model_targets import TERMS, End, equal
from .program import Program

# A variance below this share of a state's own is a conic solver's rounding of zero.
_NO_VARIANCE = 1e-10
# A tangent is kept above this share of its constraint's largest, since at zero it is vertical.
_LEAST_TANGENT = 1e-6
# Tangents that make the model infeasible are shrunk by this factor, this many times.
_SHRINK, _RETRIES = 4.0, 2
MAX_ROUNDS = 60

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


class Model:
    """cvxpy variables by step, with U = KΣ and Y = KΣK' + V. Append to `constraints`, then call `solve`.

    The variables are `Sigma`, `U`, `Y`, `V`, `mu` and `u`. With measurements, `Sigma` is the estimate's for k < N.

    A chance constraint's σ = √variance is replaced by its tangent at an assumed σ, which is cautious. `tangents` holds
    those σ, one for each step of each chance constraint in order. Set it, or leave it None to have it taken from the
    optimum without chance constraints. `retake` moves the tangents to the last solution.
    """

    def __init__(self, program: Program, coordinates: Coordinates) -> None:
        import cvxpy as cp

        self._program, self._coordinates, problem = program, coordinates, program.problem
        N, n, m = problem.N, problem.n, problem.m
        self.Sigma = [cp.Variable((n, n), symmetric=True) for _ in range(N + 1)]
        self.U = [cp.Variable((m, n)) for _ in range(N)]
        self.Y, self.V = ([cp.Variable((m, m), symmetric=True) for _ in range(N)] for _ in range(2))
        self.mu, self.u = cp.Variable((N + 1, n)), cp.Variable((N, m))
        if coordinates.origins:
            self.mu, self.u = (
                at + cp.multiply(unit, X)
                for at, unit, X in zip(coordinates.origins, coordinates.units, (self.mu, self.u), strict=True)
            )
        self._X = [cp.bmat([[Sigma, U.T], [U, Y]]) for Sigma, U, Y in zip(self.Sigma, self.U, self.Y, strict=False)]

        miss = program.target.E @ self.mu[N] - problem.muN
        at_end, ends = TERMS[problem.terminal](End(program, coordinates, self.Sigma[N], miss))
        self.terminal = ends[0] if ends else None
        self.constraints = [
            equal(self.Sigma[0], coordinates.start),
            *ends,
            (self.mu[0] - problem.mu0) / coordinates.units[0][0] == 0,
        ]
        self.objective = (cp.sum(cp.hstack([self._stage(k) for k in range(N)])) + at_end) / coordinates.cost_unit
        self.tangents: Array | None = None
        limits = limits_of(problem)
        self._walls = [limit for limit in limits if limit.kind == "chance"]
        self._add_limits(limits)
        self._compiled: tuple[list[Any], Any] | None = None

    def _stage(self, k: int) -> Any:
        """Adds the stage's constraints, and returns its cost."""
        import cvxpy as cp

        problem, at, X, V = self._program.problem, self._coordinates, self._X[k], self.V[k]
        self._last_dynamics = equal(self.Sigma[k + 1], at.dynamics[k] @ X @ at.dynamics[k].T + at.noise[k])
        moved = problem.A[k] @ self.mu[k] + problem.B[k] @ self.u[k] + problem.drift[k]
        self.constraints += [
            cp.bmat([[self.Sigma[k], self.U[k].T], [self.U[k], self.Y[k] - V]]) >> 0,
            self._last_dynamics,
            (self.mu[k + 1] - moved) / at.units[0][k + 1] == 0,
        ]
        weight = np.block([[problem.Q[k], problem.cross_weight[k]], [problem.cross_weight[k].T, problem.R[k]]])
        factor, M = root(weight).T, at.of_stage(k)
        mean = factor[factor.any(axis=1)] @ cp.hstack([self.mu[k] - problem.reference[k], self.u[k]])
        cost = (cp.trace(M.T @ weight @ M @ X) + cp.sum_squares(mean) + np.sum(problem.Q[k] * self._unseen(k))) / 2
        if not problem.epsilon:
            self.constraints.append(V >> 0)
            return cost
        constant = problem.m * np.log(2 * np.pi * np.e) + 2 * np.linalg.slogdet(at.C[k])[1]
        return cost - problem.epsilon / 2 * (cp.log_det(V) + constant)

    def _unseen(self, k: int) -> Array:
        """The covariance of the estimate's error."""
        found, n = self._program.filter, self._program.problem.n
        return found.errors[k] @ found.errors[k].T if found and k < len(found.errors) else np.zeros((n, n))

    def _moments(self, limit: Limit, rows: Array) -> tuple[Any, Any]:
        """The mean and the covariance of `rows` times what the limit is on."""
        k, n, at = limit.step, self._program.problem.n, self._coordinates
        if limit.on_input:
            seen = rows @ at.of_stage(k)[n:]
            return rows @ self.u[k], seen @ self._X[k] @ seen.T
        return rows @ self.mu[k], rows @ at.T[k] @ self.Sigma[k] @ (rows @ at.T[k]).T + rows @ self._unseen(k) @ rows.T

    def _unit(self, limit: Limit) -> Array:
        return cast(Array, np.abs(limit.rows) @ self._coordinates.units[limit.on_input][limit.step])

    def _add_limits(self, limits: tuple[Limit, ...]) -> None:
        import cvxpy as cp

        for limit in limits:
            if limit.kind == "mean":
                self.constraints.append((self._moments(limit, limit.rows)[0] - limit.bound) / self._unit(limit) == 0)
            elif limit.kind == "covariance":
                whitened = np.linalg.solve(np.linalg.cholesky(limit.bound), limit.rows)
                self.constraints.append(self._moments(limit, whitened)[1] << np.eye(len(whitened)))
        if self._walls:
            means, variances = zip(*(self._moments(wall, wall.rows) for wall in self._walls), strict=True)
            self._variances = cp.hstack([variance[0] for variance in variances])
            # mean + q·(τ + variance/τ)/2 ≤ b, as three parameters so that new tangents need no new compilation.
            self._line = [cp.Parameter(len(self._walls)) for _ in range(3)]
            self.constraints.append(
                cp.multiply(self._line[0], cp.hstack(means)) + cp.multiply(self._line[1], self._variances)
                <= self._line[2]
            )

    def _place_tangents(self, tangents: Array | None) -> None:
        """With None the walls are left out."""
        q, b, unit = np.array([(wall.quantile, wall.bound[0], self._unit(wall)[0]) for wall in self._walls]).T
        values = (
            (0 * q, 0 * q, 1 + 0 * q)
            if tangents is None
            else (1 / unit, q / (2 * tangents) / unit, (b - q * tangents / 2) / unit)
        )
        for parameter, value in zip(self._line, values, strict=True):
            parameter.value = value

    def retake(self) -> float:
        """Move each tangent to the last solution's σ.

        Returns the largest move, relative to its constraint's largest σ.
        """
        if not self._walls:
            return 0.0
        if self._variances.value is None:
            raise InvalidProblem("The model has no solution to take tangents from; call solve first.")
        sigmas, sources = np.sqrt(np.maximum(self._variances.value, 0)), np.array([wall.source for wall in self._walls])
        largest = np.zeros(sources.max() + 1)
        np.maximum.at(
            largest, sources, np.maximum(sigmas, _LEAST_TANGENT * np.array([self._unit(x)[0] for x in self._walls]))
        )
        before, self.tangents = self.tangents, np.maximum(sigmas, _LEAST_TANGENT * largest[sources])
        return np.inf if before is None else float((np.abs(self.tangents - before) / largest[sources]).max())

    def _run(self, solver: str, options: dict[str, Any]) -> Any:
        import cvxpy as cp

        if solver is not None and str(solver).upper() not in cp.installed_solvers():
            raise SolverFailed(f"the solver {solver} is not installed; cvxpy has {', '.join(cp.installed_solvers())}")
        parts = [self.objective, *self.constraints]
        if not self._compiled or list(map(id, parts)) != list(map(id, self._compiled[0])):
            self._compiled = parts, cp.Problem(cp.Minimize(self.objective), self.constraints)
        compiled = self._compiled[1]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # "may be inaccurate": the status says so too
                compiled.solve(solver=solver, **options)
        except cp.SolverError as error:
            unable = "cannot solve" in str(error) or "does not support" in str(error)
            raise SolverFailed(
                f"{solver} cannot take this model's cones" if unable else f"{solver} stopped with a numerical error"
            ) from None
        if reason := _STATUSES.get(compiled.status, f"its status is {compiled.status}"):
            raise SolverFailed(f"{solver} has no answer: {reason}")
        return compiled

    def solve(self, solver: str = "CLARABEL", **options: Any) -> tuple[Policy, Array, dict[str, Any]]:
        """The policy, F from the last step's dual, and statistics. Nothing here is checked."""
        if self._walls:
            if self.tangents is None:
                self._place_tangents(None)
                self._run(solver, options)
                self.retake()
            tangents = validation.numeric("tangents", self.tangents)
            if tangents.shape not in ((), (len(self._walls),)) or not (tangents > 0).all():
                raise InvalidProblem(
                    "tangents must be above 0: one σ, "
                    f"or one for each of the {len(self._walls)} steps of the chance constraints."
                )
            self._place_tangents(tangents)
        compiled = self._run(solver, options)

        Sigma, U, Y, V = (np.array([X.value for X in part]) for part in (self.Sigma[:-1], self.U, self.Y, self.V))
        if not all(np.isfinite(X).all() for X in (Sigma, U, Y, V)):
            raise SolverFailed(f"{solver} returned numbers that are not finite")
        scaled, scale = correlation(Sigma)
        scale = np.where(scale > 0, scale, 1.0)
        K = U @ (np.linalg.pinv(scaled, rtol=_NO_VARIANCE, hermitian=True) / scale / scale.mT)
        # The Schur complement is the noise that the moments imply; the variable V may lag behind it.
        implied = sym(Y - K @ U.mT)
        values, vectors = np.linalg.eigh(implied)
        noise = vectors * np.maximum(values, 0)[:, None] @ vectors.mT
        stats = {
            "conic_status": compiled.status,
            "conic_iterations": compiled.solver_stats.num_iters,
            "objective": float(compiled.value) * self._coordinates.cost_unit,
            "relaxation_gap": float(norms(implied - V).max() / max(norms(Y).max(), TINY)),
        }
        if isinstance(extra := compiled.solver_stats.extra_stats, dict) and "res_pri" in extra.get("info", ()):
            stats["residual"] = max(float(extra["info"][key]) for key in ("res_pri", "res_dual"))
        gains = self._program.filter.gains if self._program.filter else None
        return self._coordinates.policy(K, noise, self.mu.value, self.u.value, gains), self._weight(), stats

    def _weight(self) -> Array:
        half, back = np.zeros(self.Sigma[0].shape), np.linalg.pinv(self._coordinates.T[-1])
        half[triangle(len(half))] = -self._last_dynamics.dual_value * self._coordinates.cost_unit
        return sym(back.T @ (half + half.T) @ back)


def settled(
    model: Model, solver: str, accuracy: float, rounds: int = MAX_ROUNDS, converged: bool = False, **options: Any
) -> Answer:
    """Solve, and take the tangents again until they move by less than `accuracy`.

    With `converged`, a solver that stops short of its own tolerance has no answer.
    """
    retries, iterations = _RETRIES, 0
    for count in range(1, rounds + 1):
        try:
            policy, F, stats = model.solve(solver, **options)
        except SolverFailed:
            if model.tangents is None or not retries:
                raise
            model.tangents, retries = model.tangents / _SHRINK, retries - 1
            continue
        if converged and stats["conic_status"] != "optimal":
            raise SolverFailed(f"{solver} did not converge in {stats['conic_iterations']} iterations")
        iterations += stats["conic_iterations"] or 0
        if (moved := model.retake()) < accuracy:
            extra = {"tangent_rounds": count, "tangents_moved": moved} if model.tangents is not None else {}
            return Answer(policy, F, stats | {"conic_iterations": iterations} | extra)
    raise SolverFailed(f"the chance constraints' tangents have not settled after {rounds} rounds")


def build_model(problem: Problem, tangents: Any = None) -> Model:
    """The problem as a cvxpy model, in its own units. `tangents` gives the σ at which each wall is linearized.

    Without means, and for the paper's kind of target, the model is

        minimize    Σ_k ½ tr(QΣ_k) + ½ tr(RY_k) − (ε/2) log det(2πe V_k)
        subject to  [[Σ_k, U_k'], [U_k, Y_k − V_k]] ⪰ 0,   Σ_{k+1} = [A B] [[Σ_k, U_k'], [U_k, Y_k]] [A B]' + W
    """
    program = Program(problem)
    model = Model(program, plain(program))
    model.tangents = tangents
    return model
