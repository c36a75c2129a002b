"""Remark 1. Replacing B by √ε B and F by F/ε reduces the LQR problem to ε = 1, with u = √ε u^ε."""

import closed_form
from closed_form.arithmetic import inv

from ._paper import WITH_ENTROPY, Case, gibbs_policy, mismatch, statement, stepwise


@statement("Remark 1", WITH_ENTROPY)
def residual(case: Case) -> float:
    """The sweep on the reduced problem against the Gibbs density of the original. At ε = 1 it would say nothing."""
    A, B, _, SigmaN, epsilon = case.data
    F = inv(SigmaN)
    epsilon = epsilon / 4 if epsilon == 1 else epsilon
    K_unit, V_unit = closed_form.lqr_policy(A, B * epsilon**0.5, F / epsilon, 1.0)
    _, K, _, V = gibbs_policy(A, B, F, epsilon)
    return max(mismatch(K_unit * epsilon**0.5, K), stepwise(V_unit * epsilon, V))
