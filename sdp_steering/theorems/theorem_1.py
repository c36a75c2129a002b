"""Theorem 1. The optimal policy is N(−(I + B'Q⁻¹B)⁻¹B'Q⁻¹Ax, ε(I + B'Q⁻¹B)⁻¹) with Q = Q_{-,k+1}."""

from ..model.problem import Problem
from ..model.tolerances import DEFAULT
from ._hypotheses import PROPOSITION_3
from ._routes import from_optimum, printed_policy, sdp_optimum, stable_error
from ._statement import statement


@statement("Theorem 1", *PROPOSITION_3, tolerance=DEFAULT.policy)
def residual(problem: Problem) -> float:
    """The printed policy and the stable one, each against the SDP's."""
    K, V = printed_policy(problem)
    printed = from_optimum(sdp_optimum(problem, with_means=False), K, K[..., 0] * 0, V)
    return max(printed, stable_error(problem, with_means=False))
