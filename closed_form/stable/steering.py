"""`steer`: Theorem 1 and Corollary 1, evaluated stably, and their extensions to state cost, noise and bounds."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arithmetic import FLOAT_BITS, Floats, narrow
from .solver import offset, solve
from .spec import Spec


@dataclass(frozen=True, eq=False)
class Steering:
    """The policy u = K_k x + v_k + N(0, V_k), and the terminal weight F = Q_{-,N}⁻¹ that it is optimal for.

    `error` estimates the policy's relative error, `bits` is the precision that was needed, and `route`
    is "formula" or "newton". `epsilon` is the problem's, or the vanishing one that stands in for 0.
    """

    K: Floats
    v: Floats
    V: Floats
    F: Floats
    error: float
    bits: int
    route: str
    newton_steps: int
    epsilon: float


def steer(
    A: ArrayLike,
    B: ArrayLike,
    Sigma0: ArrayLike,
    SigmaN: ArrayLike,
    epsilon: float,
    *,
    mu0: ArrayLike | None = None,
    muN: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    W: ArrayLike | None = None,
    at_most: bool = False,
    bits: int = FLOAT_BITS,
) -> Steering:
    """The optimal policy of Theorem 1 and Corollary 1. A is (N, n, n) and B is (N, n, m).

    Q, R and W are one matrix or N. `at_most` makes SigmaN an upper bound. A_k and Sigma0 may be singular and
    ε may be 0. Starts at `bits` of precision and raises it until the error estimate is small.
    """
    A = narrow(A)
    B = narrow(B)
    if A.ndim != 3 or B.ndim != 3 or B.shape[:2] != A.shape[:2]:
        raise ValueError(f"A and B must be stacked as (N, n, n) and (N, n, m), not {A.shape} and {B.shape}")
    N, n, m = B.shape
    stacks: dict[str, Any] = {
        name: np.broadcast_to(narrow(X), (N, size, size))
        for name, X, size in (("Q", Q, n), ("R", R, m), ("W", W, n))
        if X is not None and np.any(X)
    }
    start, end = (np.zeros(n) if mean is None else narrow(mean) for mean in (mu0, muN))
    terminal = "at-most" if at_most else "equal"
    ends = (narrow(Sigma0), narrow(SigmaN), float(epsilon), start, end)
    no_drift = np.zeros((N, n))
    spec = Spec(A, B, *ends, np.eye(n), no_drift, no_drift, terminal, **stacks)
    found = offset(spec, solve(spec, bits), bits)
    return Steering(*(getattr(found, field.name) for field in fields(Steering)))
