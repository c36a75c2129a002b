"""Remark 2. The same policy is optimal when only the means (zero) and covariances of x_0 and x_N are given."""

import numpy as np

from closed_form.arithmetic import Array, cholesky, like, logdet, scalar, trace

from ..numerics import covariances
from ._paper import PROPOSITION_2, Case, mismatch, statement


def error_from_atoms(case: Case, K: Array, v: Array, V: Array, with_means: bool) -> float:
    """How far the policy is from the target and from the SDP's value, which bounds every law with these moments.

    It starts from a skewed law on 2n points, which has the start's mean and covariance.
    """
    A, B, Sigma0, SigmaN, epsilon = case.data
    N, n, m = case.B.shape
    mu0, muN = (mean * int(with_means) for mean in case.means)
    axes = cholesky(Sigma0) * (scalar(n, K) / 2) ** 0.5
    x = np.concatenate([2 * axes, -axes], axis=1) + mu0[:, None]
    weights = like(np.repeat([1.0, 2.0], n), K) / (3 * n)
    noise = covariances(A + B @ K, axes * 0, B @ V @ B.mT)
    effort = trace(K @ noise[:-1] @ K.mT) + trace(V)
    for k in range(N):
        u = K[k] @ x + v[k, :, None]
        effort = effort + np.asarray(u * u * weights).sum()
        x = A[k] @ x + B[k] @ u
    mean = x @ weights
    centred = x - mean[:, None]
    entropy = (float(logdet(V)) + N * m * np.log(2 * np.pi * np.e)) / 2
    cost = float(effort / 2 - epsilon * entropy)
    optimum = case.optimum(with_means)
    return max(
        mismatch(mean, muN, SigmaN),
        mismatch(centred * weights @ centred.T + noise[-1], SigmaN),
        abs(cost - optimum.cost) / optimum.cost_scale,
    )


@statement("Remark 2", PROPOSITION_2)
def residual(case: Case) -> float:
    """Theorem 1's policy, from a discrete law."""
    return error_from_atoms(case, *case.printed_policy, with_means=False)
