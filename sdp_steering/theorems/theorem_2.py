"""Theorem 2. Between any two points the controller of Section V produces the pinned process. Its covariances are
those of Proposition 4, and its mean is ℓ_k = Φ(k,0)x̄_0 + P_kΦ(N,k)'P_N⁻¹(x̄_N − Φ(N,0)x̄_0)."""

import closed_form
from closed_form.arithmetic import inv

from ..numerics import covariances, forward
from ._paper import PINNED, Case, mismatch, pinned_kernels, statement


@statement("Theorem 2", PINNED)
def residual(case: Case) -> float:
    """The controlled recursion against Gaussian conditioning."""
    A, B, (start, end) = case.A, case.B, case.means
    closed, aim, _ = pinned_kernels(A, B)
    controlled = forward(closed, start, aim @ end)
    free = forward(A, start, B[..., 0] * 0)
    P = covariances(A, case.SigmaN * 0, B @ B.mT)
    conditioned = free + P @ closed_form.transitions(A).mT @ (inv(P[-1]) @ (end - free[-1]))
    return max(mismatch(controlled, conditioned), mismatch(case.pinned_process(start, end).mean, conditioned))
