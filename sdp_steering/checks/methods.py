"""Name → solver. The one place where the two sides meet."""

import difflib
import importlib
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

import closed_form

from ..judge.measures import Measures
from ..judge.witness import obstacle, verify_witness, with_horizon
from ..model.errors import Infeasible, InvalidProblem, SolverFailed
from ..model.policy import Policy, Solution
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from ..numerics.linalg import sym, times
from ..numerics.wide import Array
from ..sdp.model import build_model
from ..sdp.solver import solve_sdp

Answer: TypeAlias = tuple[Policy, Array | None, dict[str, Any]]
Solver: TypeAlias = Callable[[Problem], Policy | Solution]

MAX_BYTES = 8e9


class Method(NamedTuple):
    """`role` is "checked" (lands or raises), "diagnostic" (returns what it got) or "user"."""

    name: str
    run: Callable[[Problem], Answer]
    role: str
    memory: Callable[[int, int, int], float]  # bytes for N, n, m


def steer(problem: Problem, bits: int = 53) -> closed_form.Steering:
    extras: dict[str, Any] = {key: problem._given.get(key) for key in ("mu0", "muN", "Q", "R", "W")}
    ends = problem.Sigma0, problem.SigmaN, problem.epsilon
    try:
        return closed_form.steer(
            problem.A, problem.B, *ends, at_most=problem.terminal == "at-most", bits=bits, **extras
        )
    except closed_form.SteeringFailed as error:
        raise SolverFailed(str(error)) from None


def _closed_form(problem: Problem) -> Answer:
    found = steer(problem)
    stats = {"route": found.route, "newton_steps": found.newton_steps, "epsilon": found.epsilon, "bits": found.bits}
    return Policy(found.K, found.v, found.V), found.F, stats | {"error_estimate": found.error}


def _lyapunov(problem: Problem) -> Answer:
    if beyond := [key for key in ("Q", "R", "W", "terminal") if problem._uses(key)]:
        raise SolverFailed(f"Proposition 3 does not cover {', '.join(beyond)}; use closed-form")
    A, B = problem.A, problem.B
    try:
        with np.errstate(all="ignore"):
            _, Q = closed_form.coupled_lyapunov(A, B, problem.Sigma0, problem.SigmaN, problem.epsilon)
            K, V = closed_form.lyapunov_policy(A, B, Q, problem.epsilon)
            u, mu = closed_form.mean_steering(A, B, problem.mu0, problem.muN)
            return Policy(K, u - times(K, mu[:-1]), V), sym(np.linalg.inv(Q[-1])), {}
    except (np.linalg.LinAlgError, InvalidProblem):
        raise SolverFailed("the printed formulas meet a matrix that is singular in float64") from None


def _sweep_memory(N: int, n: int, m: int) -> float:
    return 8.0 * 12 * N * (n + m) ** 2 + 2000.0 * N


def _newton_memory(N: int, n: int, m: int) -> float:
    return 2 * _sweep_memory(N, n, m) + 8.0 * 6 * (n * n / 2) ** 2


def _model_memory(N: int, n: int, m: int) -> float:
    return 2e5 * N + 200.0 * N * (n * (n + m)) ** 2


METHODS = {
    method.name: method
    for method in (
        Method("closed-form", _closed_form, "checked", _sweep_memory),
        Method("sdp", solve_sdp, "checked", _newton_memory),
        Method("lyapunov", _lyapunov, "diagnostic", _sweep_memory),
        Method("sdp-scs", lambda problem: build_model(problem).solve("SCS"), "diagnostic", _model_memory),
        Method("sdp-clarabel", lambda problem: build_model(problem).solve("CLARABEL"), "diagnostic", _model_memory),
    )
}


def import_object(path: str) -> Any:
    """The object that `package.module:name` names."""
    module, _, attribute = path.partition(":")
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise InvalidProblem(
            f"Cannot load {path}: {type(error).__name__}: {error}. Write it as package.module:name, with the "
            "module installed or in the current folder."
        ) from None


def find_method(method: str | Solver) -> Method:
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    function = import_object(method) if isinstance(method, str) and ":" in method else method
    if not callable(function):
        close = difflib.get_close_matches(str(method), METHODS, n=1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise InvalidProblem(
            f"There is no method {method!r}.{hint} Use {', '.join(METHODS)}, or package.module:function."
        )

    def run(problem: Problem) -> Answer:
        answer = function(problem)
        policy = answer.policy if isinstance(answer, Solution) else answer
        if not isinstance(policy, Policy):
            raise SolverFailed(f"it returned a {type(answer).__name__}, not a Policy")
        return policy, None, {}

    name = method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)
    return Method(name, run, "user", _sweep_memory)


def check_memory(problem: Problem, method: Method) -> None:
    estimate = _newton_memory if method.name == "closed-form" and problem._uses("W", "terminal") else method.memory
    if (needed := estimate(problem.N, problem.n, problem.m)) > MAX_BYTES:
        raise InvalidProblem(
            f"{method.name} would need about {needed / 1e9:.0f} GB for n = {problem.n}, m = {problem.m} and "
            f"N = {problem.N}, above the limit of {MAX_BYTES / 1e9:.0f} GB. Use a smaller model or a shorter horizon."
        )


def check_feasible(problem: Problem, tolerances: Tolerances) -> None:
    """Raises Infeasible on a proof, and SolverFailed where the target is too near the edge to call."""
    witness, size = obstacle(problem)
    if witness and verify_witness(problem, witness, tolerances.landing):
        witness = with_horizon(problem, witness)
        raise Infeasible(str(witness), witness)
    if witness and (size > 0 or (size == 0 and problem.epsilon)):
        raise SolverFailed(f"the target is on the edge of what is feasible, within {size:.0e}. {witness}")


def _strain(policy: Policy) -> str:
    """What makes a policy hard to hold in float64."""
    text = f"largest gain {np.abs(policy.K).max():.1e}"
    condition = np.linalg.cond(policy.V).max() if policy.V.any() else 1.0
    return text if condition < 1e6 else f"{text}, condition number of V {condition:.0e}"


def attempt(problem: Problem, method: Method, tolerances: Tolerances) -> tuple[Solution, Measures]:
    """Run a method and measure what it returns."""
    started = time.perf_counter()
    policy, F, stats = method.run(problem)
    measures = Measures(problem, policy, tolerances.landing / 100, () if F is None else (F,))
    if method.role == "checked" and not measures._lands(tolerances.landing):
        raise SolverFailed(
            f"rounded to float64, its policy misses the target by {measures.landing_error:.1e} ({_strain(policy)})"
        )
    if method.role == "checked" and (shift := measures._cost_shift(F)) > tolerances._shift:
        raise SolverFailed(
            f"the cost is so sensitive to the target that a miss of {measures.landing_error:.1e} "
            f"changes it by {shift:.1e}, as happens close to the edge of what is feasible"
        )
    stats |= {"landing_error": measures.landing_error, "seconds": time.perf_counter() - started}
    return Solution(method.name, measures._policy, F, measures.cost, measures.kl, stats), measures


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InvalidProblem(f"Expected a Problem, not a {type(problem).__name__}; to read a file, call load.")
    if problem.A.dtype == object:  # a conjecture that is being tried again in high precision
        raise InvalidProblem("The methods take float64 problems only.")


def solve(problem: Problem, method: str | Solver = "closed-form") -> Solution:
    """The optimal policy by one method.

    `closed-form` and `sdp` return an answer that has passed their own check and lands, or raise
    SolverFailed. The diagnostic methods return what they got, with `stats["landing_error"]`.
    Raises Infeasible when the judge can prove that no policy exists.
    """
    require_problem(problem)
    found = find_method(method)
    check_memory(problem, found)
    try:
        check_feasible(problem, DEFAULT)
        return attempt(problem, found, DEFAULT)[0]
    except SolverFailed as error:
        raise SolverFailed(f"{found.name} has no answer: {error}") from None
    except (Infeasible, MemoryError):
        raise
    except Exception as error:
        raise SolverFailed(f"{found.name} has no answer: {type(error).__name__}: {error}") from error
