"""Theorem 1. The optimal policy is N(−(I + B'Q⁻¹B)⁻¹B'Q⁻¹Ax, ε(I + B'Q⁻¹B)⁻¹) with Q = Q_{-,k+1}."""

from functools import lru_cache

import closed_form

from ..judge import Assessment
from ..model import DEFAULT
from ._paper import PROPOSITION_3, Case, from_optimum, statement


@lru_cache(maxsize=4)
def stable_error(optimum: Assessment) -> float:
    """How far `steer`, which evaluates the same formulas stably, is from the SDP's policy."""
    problem = optimum.problem
    found = closed_form.steer(*Case(problem).data, mu0=problem.mu0, muN=problem.muN)
    return from_optimum(optimum, found.K, found.v, found.V)


@statement("Theorem 1", PROPOSITION_3, DEFAULT.policy)
def residual(case: Case) -> float:
    """The printed policy and the stable one, each against the SDP's."""
    policy, optimum = case.printed_policy, case.optimum(with_means=False)
    return max(from_optimum(optimum, *policy), stable_error(optimum))
