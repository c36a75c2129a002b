"""Corollary 1. With means, the optimal policy is Theorem 1's acting on x − μ_k, plus the least-effort input ū_k."""

import closed_form
from closed_form.arithmetic import times

from ..model import DEFAULT
from ._paper import PROPOSITION_3, Case, Gains, from_optimum, stable_error, statement


def policy_with_means(case: Case) -> Gains:
    K, _, V = case.printed_policy
    u, mu = closed_form.mean_steering(case.A, case.B, *case.means)
    return K, u - times(K, mu[:-1]), V


@statement("Corollary 1", PROPOSITION_3, DEFAULT.policy)
def residual(case: Case) -> float:
    """The printed policy and the stable one, each against the SDP's."""
    policy = policy_with_means(case)
    optimum = case.optimum(with_means=True)
    return max(from_optimum(optimum, *policy), stable_error(optimum))
