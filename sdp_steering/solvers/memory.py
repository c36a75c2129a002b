"""Estimates of the bytes that a method needs for a problem, so that too large a one is refused before it runs."""

from collections.abc import Callable

from ..model import STACKS, Problem, limits_of

MAX_BYTES = 8e9


def sweep(problem: Problem) -> float:
    """A dozen stacks of stage matrices, and Python's own objects for each step."""
    return 8.0 * 12 * problem.N * (problem.n + problem.m) ** 2 + 2000.0 * problem.N


def model(problem: Problem) -> float:
    """cvxpy's expressions, and the dense blocks of the covariance's dynamics."""
    N, n, m = problem.N, problem.n, problem.m
    return 2e5 * N + 200.0 * N * (n * (n + m)) ** 2


def what_is_large(problem: Problem, estimate: Callable[[Problem], float]) -> str:
    """Found by taking each part away in turn."""
    N, n, m = problem.B.shape
    limits = limits_of(problem)
    plain = {"constraints": None, "fuel_weight": 0, "R": 1, "mean_R": None, "cross_weight": None}
    if limits and estimate(problem.replace(**plain)) <= MAX_BYTES:
        return (
            f"its {len(limits):,} constrained steps, of up to {max(len(limit.rows) for limit in limits)} rows each on "
            f"n = {n} states. Constrain fewer steps, or fewer rows of E."
        )
    first = {key: X[0] for key in STACKS if key in problem.given and (X := getattr(problem, key)) is not None}
    if estimate(problem.replace(**(first | plain), N=1)) <= MAX_BYTES / 2:
        return f"its horizon of N = {N:,} steps, at n = {n} and m = {m}. Use a longer time step or a smaller model."
    return f"its n = {n} states, whatever the horizon. Use a smaller model, or put the target on fewer outputs."
