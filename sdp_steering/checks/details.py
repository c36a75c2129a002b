"""The named lines that the terminal and the reports print beside a Solution, a Comparison or an Audit."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from ..model.mixture import SCOPE, MixtureProblem, MixtureSolution, describe_plan
from ..model.policy import Solution
from ..model.problem import Problem
from .results import Comparison

Details: TypeAlias = Sequence[tuple[str, str]]


def solution_in(result: object) -> Solution | None:
    """The answer that a result stands behind: a Solution itself, or the first side's where the sides agree."""
    if isinstance(result, Comparison) and result.verdict == "agree":
        return next(side.solution for side in result.sides if side.solution and not side.failure)
    return result if isinstance(result, Solution) else None


def of_gaussian(problem: Problem, result: Any) -> Details:
    return ()


def of_mixture(problem: MixtureProblem, result: Any) -> Details:
    lines = []
    if isinstance(solution := solution_in(result), MixtureSolution):
        lines.append(("plan", describe_plan(solution.policy.plan)))
    if solution or getattr(result, "optimal_cost", None) is not None:
        lines.append(("optimal", SCOPE))
        bound = result.lower_bound
        lines.append(("lower bound", "none is known" if bound is None else f"{bound:.12g}, on all policies"))
    return lines
