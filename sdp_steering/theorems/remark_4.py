"""Remark 4. For a reachable time-invariant system whose Gramian is invertible from k̄ ≤ n steps on, the Gramian
hypothesis of Proposition 3 holds for every N ≥ 2k̄ − 1, and so for N ≥ 2n − 1."""

from ..judge import surely_reachable
from ..model import Problem
from ._paper import TIME_INVARIANT, Case, gramians_split, statement


def _over(problem: Problem, N: int) -> Problem:
    return Problem(problem.A[0], problem.B[0], N, 1, 1, 1)


@statement(
    "Remark 4", TIME_INVARIANT | {"(A, B) reachable": lambda problem: surely_reachable(_over(problem, 2 * problem.n))}
)
def residual(case: Case) -> float:
    """The bound against a search for k_r, in exact arithmetic: 0 if the claim holds and 1 if not."""
    problem, n = case.in_float64, case.problem.n
    index = next(k for k in range(1, 2 * n + 1) if surely_reachable(_over(problem, k)))
    horizons = 2 * index - 1, 2 * index, 2 * n - 1
    return float(not (index <= n and all(gramians_split(_over(problem, N)) for N in horizons)))
