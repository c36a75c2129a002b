"""Remark 1. Replacing B by √ε B and F by F/ε reduces the LQR problem to ε = 1, with u = √ε u^ε."""

import closed_form
from closed_form.arithmetic import inv

from ..model.problem import Problem
from ..model.views import target_covariance
from ._hypotheses import ENTROPY, SETTING
from ._routes import gibbs_policy, mismatch, stepwise
from ._statement import statement


@statement("Remark 1", *SETTING, ENTROPY)
def residual(problem: Problem) -> float:
    """The sweep on the reduced problem against the Gibbs density of the original. At ε = 1 it would say nothing."""
    A, B, F = problem.A, problem.B, inv(target_covariance(problem))
    epsilon = problem.epsilon / 4 if problem.epsilon == 1 else problem.epsilon
    K_unit, V_unit = closed_form.lqr_policy(A, B * epsilon**0.5, F / epsilon, 1.0)
    _, K, _, V = gibbs_policy(A, B, F, problem.muN, epsilon)
    return max(mismatch(K_unit * epsilon**0.5, K), stepwise(V_unit * epsilon, V))
