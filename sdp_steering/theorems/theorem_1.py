"""Theorem 1. The optimal policy is N(−(I + B'Q⁻¹B)⁻¹B'Q⁻¹Ax, ε(I + B'Q⁻¹B)⁻¹) with Q = Q_{-,k+1}."""

from ..model import DEFAULT
from ._paper import PROPOSITION_3, Case, from_optimum, stable_error, statement


@statement("Theorem 1", PROPOSITION_3, DEFAULT.policy)
def residual(case: Case) -> float:
    """The printed policy and the stable one, each against the SDP's."""
    policy = case.printed_policy
    optimum = case.optimum(with_means=False)
    return max(from_optimum(optimum, *policy), stable_error(optimum))
