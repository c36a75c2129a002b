"""Noisy measurements in, the fully observed problem of the Kalman estimate out. Covariance form, after Joseph."""

from typing import NamedTuple

import numpy as np

from ..arithmetic import Array, cholesky, gram, solve, stack, sym
from .spec import Spec


class Estimate(NamedTuple):
    """The gains L_k, the errors P_{k|k}, a root of the estimate's first covariance, and the noise that drives it.

    The last step's noise is P_{N|N−1}, so that the estimate ends as the true state.
    """

    gains: Array
    errors: Array
    start: Array
    W: Array


def estimate(spec: Spec) -> Estimate | None:
    if spec.C is None or spec.measurement_noise is None:
        return None
    P = spec.Sigma0
    identity = np.eye(len(spec.mu0))
    gains, errors, corrections = [], [], []
    for k, (A, C, noise) in enumerate(zip(spec.A, spec.C, spec.measurement_noise, strict=True)):
        innovation = sym(C @ P @ C.T + noise)
        L = solve(innovation, C @ P).T
        kept = identity - L @ C
        P = sym(kept @ P @ kept.T + L @ noise @ L.T)
        gains.append(L)
        errors.append(P)
        corrections.append(L @ cholesky(innovation))
        P = sym(A @ P @ A.T) + (0 if spec.W is None else spec.W[k])
    W = stack([*map(gram, corrections[1:]), P])
    return Estimate(stack(gains), stack(errors), corrections[0], W)
