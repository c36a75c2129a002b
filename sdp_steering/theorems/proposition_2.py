"""Proposition 2. If P and Q solve the coupled Lyapunov equations and I + B'Q⁻¹B ≻ 0, then Π = Q⁻¹ gives the
optimal policy: it solves the Riccati equation, and its covariances are Σ_k = ε(P_k⁻¹ + Q_k⁻¹)⁻¹."""

import closed_form
from closed_form.arithmetic import inv

from ..numerics import covariances
from ._paper import PROPOSITION_2, Case, mismatch, statement, stepwise


@statement("Proposition 2", PROPOSITION_2)
def residual(case: Case) -> float:
    """P and Q run forward, against the Riccati sweep backward from Q_N⁻¹ and the covariances of its policy."""
    A, B, Sigma0, SigmaN, epsilon = case.data
    P, Q = case.minus_branch
    Pi = inv(Q)
    sweep = closed_form.riccati_sweep(A, B, Pi[-1])
    noise = inv(sweep.H) * epsilon
    Sigma = covariances(sweep.closed_loop, Sigma0, B @ noise @ B.mT)
    K, _, V = case.printed_policy
    return max(
        mismatch(A + B @ K, sweep.closed_loop),  # a gain may be zero, so it is judged by the closed loop that it gives
        stepwise(V, noise),
        stepwise(sweep.Pi, Pi),
        stepwise(inv(inv(P) + Pi) * epsilon, Sigma),
        mismatch(Sigma[-1], SigmaN),
    )
