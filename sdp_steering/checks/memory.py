"""Estimates of the bytes that a method needs for a problem, so that too large a one is refused before it runs."""

import numpy as np

from ..model.errors import InvalidProblem
from ..model.problem import Problem, limits_of, uses
from ..sdp.terminal import MOST_DENSE_STATES

MAX_BYTES = 8e9


def sweep(problem: Problem) -> float:
    """A dozen stacks of stage matrices, and Python's own objects for each step."""
    return 8.0 * 12 * problem.N * (problem.n + problem.m) ** 2 + 2000.0 * problem.N


def newton(problem: Problem) -> float:
    """A few sweeps, and a few copies of the dense system in the terminal weight, unless that is never formed."""
    packed = problem.n * (problem.n + 3) / 2
    if not problem.constraints:
        is_dense = problem.n <= MOST_DENSE_STATES or problem.terminal == "at-most"
        return 2 * sweep(problem) + 8.0 * 6 * packed**2 * is_dense
    # With constraints, each stage has a block of the band: two lifted states, and its own multipliers.
    widest = np.bincount([limit.step for limit in limits_of(problem)], _multipliers(problem)).max()
    return float(8.0 * 8 * problem.N * (2 * packed + widest) ** 2)


def _multipliers(problem: Problem) -> list[int]:
    return [len(limit.rows) * (len(limit.rows) + 3) // 2 for limit in limits_of(problem)]


def dual(problem: Problem) -> float:
    """The closed form takes Newton steps only where it has no formula."""
    if problem.constraints:  # its system is dense in the multipliers, each of which acts on every step
        count = sum(_multipliers(problem)) + problem.n**2 / 2
        return 8.0 * count * (6 * count + 3 * problem.N * (problem.m + 1) * (problem.n + problem.m))
    return newton(problem) if uses(problem, "W", "noise_matrix", "measurement_matrix", "terminal") else sweep(problem)


def model(problem: Problem) -> float:
    """cvxpy's expressions, and the dense blocks of the covariance's dynamics."""
    N, n, m = problem.N, problem.n, problem.m
    return 2e5 * N + 200.0 * N * (n * (n + m)) ** 2


def refuse_above_limit(problem: Problem, name: str, needed: float) -> None:
    if needed > MAX_BYTES:
        raise InvalidProblem(
            f"{name} would need about {needed / 1e9:.0f} GB for n = {problem.n}, m = {problem.m} and "
            f"N = {problem.N}, above the limit of {MAX_BYTES / 1e9:.0f} GB. Use a smaller model or a shorter horizon."
        )
