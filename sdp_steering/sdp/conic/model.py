"""The log-det SDP as a cvxpy model, written as it is on paper."""

import warnings
from typing import Any

import numpy as np

from ...model import (
    Answer,
    InvalidProblem,
    Limit,
    Policy,
    Problem,
    SolverFailed,
    Table,
    limits_of,
    mean_stages_of,
    stages_of,
    validation,
)
from ...numerics import FLOAT_BITS, TINY, Array, correlation, feedback, norms, root, sym, triangle
from ..kinds.targets import target_of
from . import limits, targets
from .coordinates import Coordinates, plain
from .squares import squares
from .targets import equal

# A variance below this share of a state's own is a conic solver's rounding of zero.
_NO_VARIANCE = 1e-10
# The price of crossing a limit starts at this many times the objective, and grows as much with each round.
_PENALTY, _ELASTIC_ROUNDS = 10.0, 6
MAX_ROUNDS = 60
_SCS_INTERRUPTED = -5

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


def _each(matrices: Array, rows: Any) -> Any:
    """matrices[k] @ rows[k], for every k."""
    import cvxpy as cp
    from scipy.sparse import block_diag

    whole = block_diag(matrices, "csr")
    whole.eliminate_zeros()
    return cp.reshape(whole @ cp.vec(rows, order="C"), matrices.shape[:2], order="C")


def _interruptible(objective: Any, constraints: list[Any]) -> Any:
    """A cvxpy problem. SCS catches Ctrl-C itself and returns a status, which cvxpy would call a numerical error."""
    import cvxpy as cp

    class Interruptible(cp.Problem):  # type: ignore[misc]
        def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
            if isinstance(solution, dict) and solution.get("info", {}).get("status_val") == _SCS_INTERRUPTED:
                raise KeyboardInterrupt
            super().unpack_results(solution, chain, inverse_data)

    return Interruptible(objective, constraints)


def _variable(origin: Array, unit: Array) -> Any:
    """A bare variable where it can be, so that a user may set or read it as one."""
    import cvxpy as cp

    X = cp.Variable(origin.shape)
    return origin + cp.multiply(unit, X) if origin.any() or (unit != 1).any() else X


class Model:
    """cvxpy variables by step, with U = KΣ and Y = KΣK' + V. Append to `constraints`, then call `solve`.

    The variables are `Sigma`, `U`, `Y`, `V`, `mu` and `u`. With measurements, `Sigma` is the estimate's for k < N.

    Each σ = √variance is replaced by its tangent at an assumed σ, which is cautious. `tangents` holds those σ: one for
    each step of each chance or norm constraint and for each face of a joint one, in order, and then one for the fuel at
    each step. Set it, or leave it None to have it taken from the optimum without those constraints. `retake` moves the
    tangents to the last solution, and divides a joint risk as that solution does.
    """

    def __init__(self, problem: Problem, at: Coordinates, tangents: Array | None = None) -> None:
        import cvxpy as cp

        self._problem = problem
        self._at = at
        N, n, m = problem.B.shape
        self._scaling = feedback(at.T, at.K @ at.T[:-1], at.C)
        self._state_units = at.unit[:, :n]
        # The covariance of the estimate's error.
        self._unseen = sym(at.filter.errors @ at.filter.errors.mT) if at.filter else np.zeros(at.T.shape)
        self.Sigma = [cp.Variable((n, n), symmetric=True) for _ in range(N + 1)]
        self.U = [cp.Variable((m, n)) for _ in range(N)]
        self.Y, self.V = ([cp.Variable((m, m), symmetric=True) for _ in range(N)] for _ in range(2))
        self.mu, self.u = (_variable(at.origin[part], at.unit[part]) for part in (np.s_[:, :n], np.s_[:N, n:]))
        self._X = [cp.bmat([[Sigma, U.T], [U, Y]]) for Sigma, U, Y in zip(self.Sigma, self.U, self.Y, strict=False)]

        at_end, ends = self._target()
        self.terminal = ends[0] if ends else None
        self.constraints = [
            equal(self.Sigma[0], at.start),
            *ends,
            (self.mu[0] - problem.mu0) / self._state_units[0] == 0,
        ]
        of_means, made = self._add_means()
        cost = of_means + self._add_covariances(made) + at_end
        self.tangents = tangents
        margins = []
        for limit in limits_of(problem):
            convex, own = limits.parts(self._seen(limit))
            self.constraints += convex
            margins += own
        self._margins = limits.Margins(margins, self.constraints) if margins else None
        self.objective = (cost + self._margins.cost if self._margins else cost) / at.cost_unit
        self._compiled: tuple[list[Any], Any] | None = None

    def _target(self) -> targets.Terms:
        import cvxpy as cp

        problem = self._problem
        at = self._at
        target = target_of(self._problem, FLOAT_BITS)
        residual = target.E @ self.mu[problem.N] - problem.muN
        units = np.abs(target.E) @ self._state_units[-1]
        end = targets.End(target, at.T[-1], self.Sigma[-1], at.rows, at.goal, residual / units)
        cost, ends = targets.KINDS[problem.terminal](end)
        if (weight := target.mean_weight) is not None:
            cost += cp.quad_form(residual, weight, assume_PSD=True) / 2
        return cost, ends

    def _add_means(self) -> tuple[Any, Any]:
        """Adds the means' dynamics. Returns their cost, and the multiplicative noise that they make.

        One long product compiles faster than N short ones.
        """
        import cvxpy as cp

        problem = self._problem
        weights = mean_stages_of(self._problem).weights()
        moved = _each(problem.A, self.mu[:-1]) + _each(problem.B, self.u) + problem.drift
        self.constraints.append((self.mu[1:] - moved) / self._state_units[1:] == 0)
        if problem.noise_gains is not None:
            cost, made, constraints = squares(problem, self._at, weights, self.mu, self.u)
            self.constraints += constraints
            return cost, made
        factors = np.array([root(weight).T for weight in weights])
        if not (nonzero := factors.any(axis=2)).any():
            return 0, 0
        return cp.sum_squares(_each(factors, cp.hstack([self.mu[:-1] - problem.reference, self.u]))[nonzero]) / 2, 0

    def _add_covariances(self, made: Any) -> Any:
        """Adds the covariances' cones, and their dynamics with the noise `made` by the means. Returns their cost."""
        import cvxpy as cp

        problem = self._problem
        at = self._at
        scaling = self._scaling[:-1]
        N, n, m = self._problem.B.shape
        for Sigma, U, Y, V in zip(self.Sigma, self.U, self.Y, self.V, strict=False):
            cone = cp.bmat([[Sigma, U.T], [U, Y - V]])
            self.constraints += [cone >> 0] if problem.epsilon else [cone >> 0, V >> 0]
        # Only the upper triangles, since both would make the rows dependent.
        i, j = triangle(n)
        X, after = (cp.reshape(cp.vstack(each), (N, -1), order="C") for each in (self._X, self.Sigma[1:]))
        maps = np.einsum("ktpa,ktpb->kpab", at.dynamics[:, :, i], at.dynamics[:, :, j]).reshape(N, len(i), -1)
        self._dynamics = after[:, i * n + j] - made - _each(maps, X) == at.noise[:, i, j]
        self.constraints.append(self._dynamics)
        weights = scaling.mT @ stages_of(problem).weights() @ scaling
        cost = (cp.sum(cp.multiply(weights.reshape(N, -1), X)) + np.vdot(problem.Q, self._unseen[:-1])) / 2
        if problem.epsilon:  # the entropy of the policy's noise
            logs = cp.log(cp.vstack(self.V)) if m == 1 else cp.hstack([cp.log_det(V) for V in self.V])
            constant = m * np.log(2 * np.pi * np.e) + 2 * np.linalg.slogdet(at.C)[1]
            cost -= problem.epsilon / 2 * (cp.sum(logs) + constant.sum())
        return cost

    def _seen(self, limit: Limit) -> limits.Seen:
        k, rows, n = limit.step, limit.rows, self._problem.n
        if limit.on_input:
            seen = rows @ self._scaling[k, n:]
            return limits.Seen(limit, rows @ self.u[k], seen @ self._X[k] @ seen.T, np.abs(rows) @ self._at.unit[k, n:])
        seen = rows @ self._at.T[k]
        covariance = seen @ self.Sigma[k] @ seen.T + rows @ self._unseen[k] @ rows.T
        return limits.Seen(limit, rows @ self.mu[k], covariance, np.abs(rows) @ self._state_units[k])

    def retake(self) -> float:
        """Move each tangent to the last solution's σ.

        Returns the largest move, relative to its constraint's largest σ.
        """
        if not self._margins:
            return 0.0
        self.tangents, moved = self._margins.retaken(self.tangents)
        return moved

    def _find_feasible(self, solver: str, accuracy: float, options: Table) -> None:
        """First tangents that leave a policy, by the penalty convex–concave procedure of Lipp and Boyd.

        Those of the optimum without limits may be too wide for any, though the problem is feasible.
        """
        if not (margins := self._margins):
            return
        margins.least = max(margins.least, accuracy)
        margins.place(None)
        give = 1 / (1 + abs(self._run(solver, options).value))
        self.retake()
        for _ in range(_ELASTIC_ROUNDS):
            margins.give.value = give = give / _PENALTY
            margins.place(self.tangents)
            self._run(solver, options)
            self.retake()
            if give * margins.slack.value.max() <= accuracy:
                break
        margins.give.value = 0.0

    def _run(self, solver: str, options: Table) -> Any:
        import cvxpy as cp

        if solver is not None and str(solver).upper() not in cp.installed_solvers():
            raise SolverFailed(f"the solver {solver} is not installed; cvxpy has {', '.join(cp.installed_solvers())}")
        parts = [self.objective, *self.constraints]
        if not self._compiled or list(map(id, parts)) != list(map(id, self._compiled[0])):
            crossing = cp.sum(self._margins.slack) if self._margins else 0
            with warnings.catch_warnings(action="ignore"):  # "too many subexpressions": the margins are one vector
                self._compiled = parts, _interruptible(cp.Minimize(self.objective + crossing), self.constraints)
        compiled = self._compiled[1]
        try:
            with warnings.catch_warnings(action="ignore"):  # "may be inaccurate": the status says so too
                compiled.solve(solver=solver, **options)
        except cp.SolverError as error:
            unable = "cannot solve" in str(error) or "does not support" in str(error)
            raise SolverFailed(
                f"{solver} cannot take this model's cones" if unable else f"{solver} stopped with a numerical error"
            ) from None
        if reason := _STATUSES.get(compiled.status, f"its status is {compiled.status}"):
            raise SolverFailed(f"{solver} has no answer: {reason}")
        return compiled

    def solve(self, solver: str = "CLARABEL", **options: Any) -> tuple[Policy, Array, Table]:
        """The policy, F from the last step's dual, and statistics. Nothing here is checked."""
        if self._margins:
            if self.tangents is None:
                self._margins.place(None)
                self._run(solver, options)
                self.retake()
            tangents = validation.numeric("tangents", self.tangents)
            if tangents.shape not in ((), (self._margins.count,)) or not (tangents > 0).all():
                raise InvalidProblem(
                    "tangents must be above 0: one σ, "
                    f"or one for each of the {self._margins.count} steps of the constraints that have a σ."
                )
            self._margins.place(tangents)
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
            "objective": float(compiled.value) * self._at.cost_unit,
            "relaxation_gap": float(norms(implied - V).max() / max(norms(Y).max(), TINY)),
        }
        if isinstance(extra := compiled.solver_stats.extra_stats, dict) and "res_pri" in extra.get("info", ()):
            stats["residual"] = max(float(extra["info"][key]) for key in ("res_pri", "res_dual"))
        return self._at.policy(K, noise, self.mu.value, self.u.value), self._weight(), stats

    def _weight(self) -> Array:
        half = np.zeros(self.Sigma[0].shape)
        back = np.linalg.pinv(self._at.T[-1])
        half[triangle(len(half))] = -self._dynamics.dual_value[-1] * self._at.cost_unit
        return sym(back.T @ (half + half.T) @ back)

    def settle(
        self, solver: str, accuracy: float, rounds: int = MAX_ROUNDS, converged: bool = False, **options: Any
    ) -> Answer:
        """Solve, and take the tangents again until they move by less than `accuracy`.

        With `converged`, a solver that stops short of its own tolerance has no answer.
        """
        self._find_feasible(solver, accuracy, options)
        iterations, before = 0, np.inf
        for count in range(1, rounds + 1):
            policy, F, stats = self.solve(solver, **options)
            if converged and stats["conic_status"] != "optimal":
                raise SolverFailed(f"{solver} did not converge in {stats['conic_iterations']} iterations")
            iterations += stats["conic_iterations"] or 0
            # Near the optimum the cost moves as the square of the tangents, and along a tie it alone settles.
            moved = self.retake()
            saved = before - stats["objective"]
            before = stats["objective"]
            if moved < accuracy or abs(saved) < accuracy**2 * abs(before):
                extra = {"tangent_rounds": count, "tangents_moved": moved} if self._margins else {}
                return Answer(policy, F, stats | {"conic_iterations": iterations} | extra)
        raise SolverFailed(f"the constraints' tangents have not settled after {rounds} rounds")


def build_model(problem: Problem, tangents: Any = None) -> Model:
    """The problem as a cvxpy model, in its own units. `tangents` gives the σ at which each wall is linearized.

    Without means, and for the paper's kind of target, the model is

        minimize    Σ_k ½ tr(QΣ_k) + ½ tr(RY_k) − (ε/2) log det(2πe V_k)
        subject to  [[Σ_k, U_k'], [U_k, Y_k − V_k]] ⪰ 0,   Σ_{k+1} = [A B] [[Σ_k, U_k'], [U_k, Y_k]] [A B]' + W
    """
    if not isinstance(problem, Problem):
        raise InvalidProblem(f"build_model takes a Problem, not a {type(problem).__name__}.")
    return Model(problem, plain(problem), tangents)
