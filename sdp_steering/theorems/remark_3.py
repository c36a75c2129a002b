"""Remark 3. A zero-order-hold discretization is invertible, since det exp(hA) = exp(h tr A)."""

import numpy as np

from ..model.problem import Problem
from ..model.systems import zero_order_hold
from ._precision import narrowed
from ._statement import statement


@statement("Remark 3")
def residual(problem: Problem) -> float:
    """Takes A_0, singular or not, as a continuous-time plant, and compares the determinant with the trace."""
    A, B = narrowed(problem).A[0], narrowed(problem).B[0]
    h = 1 / (1 + np.linalg.norm(A, 1))
    sign, logdet = np.linalg.slogdet(zero_order_hold(A, B * 0, h)[0])
    return float(abs(sign * np.exp(logdet - h * np.trace(A)) - 1))
