"""Formulas that take all the remaining steps at once, with no recursion. They run in the arithmetic of their data."""

import numpy as np

import closed_form
from closed_form.arithmetic import Array, inv, pinv


def gramians_to_go(A: Array, B: Array) -> tuple[Array, ...]:
    """Φ(N,k), Φ(N,k+1)B_k and Gr(N,k), for k < N."""
    Phi = closed_form.transitions(A)
    push = Phi[1:] @ B
    return Phi[:-1], push, np.cumsum((push @ push.mT)[::-1], axis=0)[::-1]


def gibbs_policy(A: Array, B: Array, F: Array, epsilon: float) -> tuple[Array, ...]:
    """Π, K, the coefficient of x̄_N, and V. The optimal inputs from k on have the Gaussian density ∝ exp(−cost/ε)."""
    Phi, push, G = gramians_to_go(A, B)
    weight = inv(G + inv(F))
    gain = push.mT @ weight
    V = (np.eye(B.shape[-1]) - gain @ push) * epsilon
    return Phi.mT @ weight @ Phi, -(gain @ Phi), gain, V


def pinned_kernels(A: Array, B: Array) -> tuple[Array, ...]:
    """Section V as printed: Â_k, the coefficient of x̄_N, and the noise covariance Λ_k."""
    Phi, push, G = gramians_to_go(A, B)
    aim = B @ push.mT @ np.stack([pinv(G_k) for G_k in G])
    return A - aim @ Phi, aim, B @ B.mT - aim @ push @ B.mT
