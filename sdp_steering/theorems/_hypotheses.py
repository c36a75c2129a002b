"""The paper's hypotheses. Ranks are those of the data as given, in exact modular arithmetic."""

from bisect import bisect_left
from functools import lru_cache

import numpy as np

from closed_form import reachability_gramian, transitions

from ..judge import reaches, surely_reachable
from ..model import PAPER_KEYS, Problem, is_singular, target_covariance
from ..numerics import ROUNDING, distinct
from ._statement import Hypotheses


@lru_cache(maxsize=4)
def has_invertible_A(problem: Problem) -> bool:
    """A is invertible if, as the input matrix of one step, it reaches every direction."""
    return all(reaches(A[None], A[None], np.eye(problem.n)) for A in distinct(problem.A))


@lru_cache(maxsize=4)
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
        carried, SigmaN = Phi @ problem.Sigma0 @ Phi.T, target_covariance(problem)
        sigmas = np.sqrt(np.diagonal(carried + SigmaN))
        residual = (carried + sign * problem.epsilon * G - SigmaN) / np.outer(sigmas, sigmas)
    return not np.abs(residual).max() < ROUNDING


def only(*keys: str) -> Hypotheses:
    """A statement says nothing about a key that it does not list, so a new key is excluded until it is listed."""
    text = f"no key but A, B, N, epsilon, {', '.join(keys)} and the two ends"
    return {text: lambda problem: problem.given.keys() <= {*PAPER_KEYS, *keys}}


DEFINITE_TARGET: Hypotheses = {"SigmaN positive definite": lambda p: p.SigmaN is not None and not is_singular(p.SigmaN)}
ENTROPY: Hypotheses = {"epsilon > 0": lambda problem: problem.epsilon > 0}
TIME_INVARIANT: Hypotheses = {"A and B constant": lambda p: p.N == 1 or not (p.A.strides[0] or p.B.strides[0])}
# The statements on LQR and on pinned processes take SigmaN for a weight or a scale, whatever the kind of target.
_SETTING = only("terminal", "weight") | DEFINITE_TARGET
WITH_ENTROPY = _SETTING | ENTROPY
PINNED: Hypotheses = _SETTING | {"A_k invertible": has_invertible_A, "Gr(N,0) invertible": surely_reachable}
DENSITIES: Hypotheses = {
    **WITH_ENTROPY,
    "an exact target": lambda problem: problem.terminal == "equal",
    "Sigma0 positive definite": lambda problem: not is_singular(problem.Sigma0),
    **PINNED,
}
PROPOSITION_2 = DENSITIES | {
    "calF invertible": lambda problem: _off_remark_5(problem, +1),
    "calB invertible": lambda problem: _off_remark_5(problem, -1),
}
PROPOSITION_3 = PROPOSITION_2 | {"Gramians invertible around some k_r": gramians_split}
