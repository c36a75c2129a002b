"""Proposition 1. The maximum-entropy LQR policy is N(K_k(x − Φ(k,N) x̄_N), ε(I + B'Π_{k+1}B)⁻¹), with Π from the
Riccati equation; Π ⪰ 0 if F ⪰ 0; and for x̄_N = 0 the A_k need not be invertible."""

import closed_form
from closed_form.arithmetic import inv, times

from ._paper import WITH_ENTROPY, Case, gibbs_policy, has_invertible_A, mismatch, statement, stepwise


@statement("Proposition 1", WITH_ENTROPY)
def residual(case: Case) -> float:
    """The Riccati sweep for F = SigmaN⁻¹ against the Gibbs density, whose Π is a congruence of a definite matrix."""
    A, B, _, SigmaN, epsilon = case.data
    F = inv(SigmaN)
    aim = case.means[1]
    sweep = closed_form.riccati_sweep(A, B, F)
    Pi, K, of_aim, V = gibbs_policy(A, B, F, epsilon)
    gains, noise = closed_form.lqr_policy(A, B, F, epsilon)
    errors = [
        mismatch(sweep.Pi[:-1], Pi),
        mismatch(sweep.K, K),
        stepwise(inv(sweep.H) * epsilon, V),
        mismatch(gains, K),
        stepwise(noise, V),
    ]
    if has_invertible_A(case.in_float64):
        errors.append(mismatch(-times(sweep.K, inv(closed_form.transitions(A)[:-1]) @ aim), of_aim @ aim))
    return max(errors)
