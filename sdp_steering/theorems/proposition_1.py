"""Proposition 1. The maximum-entropy LQR policy is N(K_k(x − Φ(k,N) x̄_N), ε(I + B'Π_{k+1}B)⁻¹), with Π from the
Riccati equation; Π ⪰ 0 if F ⪰ 0; and for x̄_N = 0 the A_k need not be invertible."""

import numpy as np

import closed_form
from closed_form.arithmetic import inv

from ..model.problem import Problem
from ..model.views import target_covariance
from ._hypotheses import ENTROPY, SETTING, has_invertible_A
from ._routes import gibbs_policy, mismatch, some_means, stepwise
from ._statement import statement


@statement("Proposition 1", *SETTING, ENTROPY)
def residual(problem: Problem) -> float:
    """The Riccati sweep for F = SigmaN⁻¹ against the Gibbs density, whose Π is a congruence of a definite matrix."""
    A, B, F = problem.A, problem.B, inv(target_covariance(problem))
    aim_at = some_means(problem)[1]
    sweep = closed_form.riccati_sweep(A, B, F)
    Pi, K, v, V = gibbs_policy(A, B, F, aim_at, problem.epsilon)
    errors = [mismatch(sweep.Pi[:-1], Pi), mismatch(sweep.K, K), stepwise(inv(sweep.H) * problem.epsilon, V)]
    gains, noise = closed_form.lqr_policy(A, B, F, problem.epsilon)
    errors += [mismatch(gains, K), stepwise(noise, V)]
    if has_invertible_A(problem):
        aim = inv(closed_form.transitions(A)[:-1]) @ aim_at
        errors.append(mismatch(-(sweep.K @ aim[..., None])[..., 0], v))
    return float(np.max(errors))
