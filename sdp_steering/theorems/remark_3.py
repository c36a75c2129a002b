"""Remark 3. A zero-order-hold discretization is invertible, since det exp(hA) = exp(h tr A)."""

import numpy as np

from ..model import zero_order_hold
from ._paper import Case, statement


@statement("Remark 3", hypotheses={})
def residual(case: Case) -> float:
    """Takes A_0, singular or not, as a continuous-time plant, and compares the determinant with the trace."""
    A = case.in_float64.A[0]
    B = case.in_float64.B[0]
    h = 1 / (1 + np.linalg.norm(A, 1))
    sign, logdet = np.linalg.slogdet(zero_order_hold(A, B * 0, h)[0])
    return float(abs(sign * np.exp(logdet - h * np.trace(A)) - 1))
