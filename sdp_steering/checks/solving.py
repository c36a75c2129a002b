"""`solve`: one method on one problem. What it returns is measured by the judge before anyone sees it."""

import time
from typing import Any

import numpy as np

from ..judge.measures import Measures
from ..model.errors import Infeasible, InvalidProblem, SolverFailed
from ..model.policy import Policy, Solution
from ..model.problem import Problem
from ..model.tolerances import DEFAULT, Tolerances
from .feasibility import check_feasible
from .methods import Method, Solver, check_memory, find_method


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
