"""Theorem 2. Between any two points the controller of Section V produces the pinned process. Its covariances are
those of Proposition 4, and its mean is ℓ_k = Φ(k,0)x̄_0 + P_kΦ(N,k)'P_N⁻¹(x̄_N − Φ(N,0)x̄_0)."""

import numpy as np

import closed_form
from closed_form.arithmetic import inv

from ..model.problem import Problem
from ..model.views import target_covariance
from ..numerics.recursions import covariances
from ._hypotheses import INVERTIBLE_A, REACHABLE, SETTING
from ._routes import mismatch, pinned, pinned_kernels, some_means
from ._statement import statement


@statement("Theorem 2", *SETTING, INVERTIBLE_A, REACHABLE)
def residual(problem: Problem) -> float:
    """The controlled recursion against Gaussian conditioning."""
    A, B, (start, end) = problem.A, problem.B, some_means(problem)
    closed, aim, _ = pinned_kernels(A, B)
    controlled, free = [start], [start]
    for k in range(problem.N):
        controlled.append(closed[k] @ controlled[-1] + aim[k] @ end)
        free.append(A[k] @ free[-1])
    P = covariances(A, target_covariance(problem) * 0, B @ B.mT)
    conditioned = np.stack(free) + P @ closed_form.transitions(A).mT @ (inv(P[-1]) @ (end - free[-1]))
    return max(
        mismatch(np.stack(controlled), conditioned), mismatch(pinned(problem, between_means=True).mean, conditioned)
    )
