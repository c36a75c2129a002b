"""The paper's hypotheses. Ranks are those of the data as given, in exact modular arithmetic."""

from bisect import bisect_left

import numpy as np

from closed_form import reachability_gramian, transitions

from ..judge.infeasibility.exact import reaches, surely_reachable
from ..model.problem import PAPER_KEYS, Problem
from ..model.validation import first_indefinite
from ..model.views import target_covariance
from ..numerics.arrays import ROUNDING
from ..numerics.linalg import distinct
from ._precision import in_float64
from ._statement import Hypothesis


@in_float64
def has_invertible_A(problem: Problem) -> bool:
    """A is invertible if, as the input matrix of one step, it reaches every direction."""
    return all(reaches(A[None], A[None], np.eye(problem.n)) for A in distinct(problem.A))


@in_float64
def gramians_split(problem: Problem) -> bool:
    """Whether Proposition 3 has its k_r: Gr(k,0) is invertible from it on, and Gr(N,k) before it.

    With A invertible or constant, Gr(k,0) keeps its rank as k rises, and so does Gr(N,k) as k falls.
    """
    A, B, states = problem.A, problem.B, np.eye(problem.n)
    first = bisect_left(range(problem.N + 1), True, key=lambda k: reaches(A[:k], B[:k], states))
    return first <= problem.N and reaches(A[first - 1 :], B[first - 1 :], states)


def _off_remark_5(problem: Problem, sign: int) -> bool:
    """Whether the data is further than rounding from one of the two conditions of Remark 5."""
    with np.errstate(all="ignore"):
        Phi, G = transitions(problem.A)[0], reachability_gramian(problem.A, problem.B)
        carried = Phi @ problem.Sigma0 @ Phi.T
        spread = np.sqrt(np.diagonal(carried + target_covariance(problem)))
        miss = (carried + sign * problem.epsilon * G - target_covariance(problem)) / np.outer(spread, spread)
    return not np.abs(miss).max() < ROUNDING


def only(*keys: str) -> Hypothesis:
    """A statement says nothing about a key that it does not list, so a new key is excluded until it is listed."""
    allowed = {*PAPER_KEYS, *keys}
    text = f"no key but A, B, N, epsilon, {', '.join(keys)} and the two ends"
    return Hypothesis(text, lambda problem: problem.given.keys() <= allowed)


DEFINITE_TARGET = Hypothesis(
    "SigmaN positive definite", lambda p: p.SigmaN is not None and first_indefinite(p.SigmaN, strict=True) is None
)
# The statements on LQR and on pinned processes take SigmaN for a weight or a scale, whatever the kind of target.
SETTING = only("terminal", "weight"), DEFINITE_TARGET
ENTROPY = Hypothesis("epsilon > 0", lambda problem: problem.epsilon > 0)
INVERTIBLE_A = Hypothesis("A_k invertible", has_invertible_A)
REACHABLE = Hypothesis("Gr(N,0) invertible", surely_reachable)
TIME_INVARIANT = Hypothesis("A and B constant", lambda p: p.N == 1 or not (p.A.strides[0] or p.B.strides[0]))
DENSITIES = (
    *SETTING,
    ENTROPY,
    Hypothesis("an exact target", lambda problem: problem.terminal == "equal"),
    Hypothesis("Sigma0 positive definite", lambda problem: first_indefinite(problem.Sigma0, strict=True) is None),
    INVERTIBLE_A,
    REACHABLE,
)
PROPOSITION_2 = (
    *DENSITIES,
    Hypothesis("calF invertible", lambda problem: _off_remark_5(problem, +1)),
    Hypothesis("calB invertible", lambda problem: _off_remark_5(problem, -1)),
)
PROPOSITION_3 = (*PROPOSITION_2, Hypothesis("Gramians invertible around some k_r", gramians_split))
