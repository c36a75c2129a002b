"""A policy, and a method's answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.wide import Array
from . import validation
from .errors import InvalidProblem


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """u = K_k x + v_k + N(0, V_k), with K (N, m, n), v (N, m) and V (N, m, m).

    Without V the policy is deterministic, and without v it has no offset. Each may also be one value for all
    steps. Whether V is a covariance at all is for the judge to say.
    """

    K: Array
    v: Array = None
    V: Array = None

    def __post_init__(self) -> None:
        K = np.atleast_2d(validation.numeric("K", self.K))
        if K.ndim > 3:
            raise InvalidProblem(f"K has shape {K.shape}; it must be (N, m, n), or (m, n) for all steps.")
        steps, m = K.shape[:-2], K.shape[-2]
        v = np.zeros((*steps, m)) if self.v is None else np.atleast_1d(validation.numeric("v", self.v))
        V = np.zeros((*steps, m, m)) if self.V is None else validation.numeric("V", self.V)
        if V.ndim > 1 and V.shape[-1] == V.shape[-2]:
            if np.tril(V, -1).any() != np.triu(V, 1).any() and np.abs(V - V.mT).max() > 1e-6 * np.abs(V).max():
                raise InvalidProblem(
                    "V is triangular, like a standard deviation (a Cholesky factor) in place of the covariance. "
                    "Give the covariance, V V'."
                )
            V = validation.without_dust(validation.symmetric("V", V))
        self.__dict__.update(K=validation.frozen(K), v=validation.frozen(v), V=validation.frozen(V))

    def _over(self, N: int, n: int, m: int) -> "Policy":
        """The policy with one entry for each step of a problem of this size."""
        K, v, V = self.K, self.v, self.V
        if (K.shape, v.shape, V.shape) == ((N, m, n), (N, m), (N, m, m)):
            return self
        if m == 1:
            K = K[:, None] if K.shape == (N, n) else K
            V = V.reshape(N, 1, 1) if V.shape in ((N,), (N, 1), (1, N)) else V
        elif V.shape == (N, m) and m != N:
            V = V[..., None] * np.eye(m)
        K = validation.shaped("K", K, m, n, N)
        V = validation.shaped("V", validation.square(V, m), m, m, N) if V.any() else np.zeros((m, m))
        if not v.any():
            v = np.zeros(m)
        elif v.shape in ((N, m, 1), (m, 1), (1, m)) or (m == 1 and v.shape in ((N,), (1, N))):
            v = v.reshape(-1, m)
        elif v.shape not in ((N, m), (m,)):
            raise InvalidProblem(f"v has shape {v.shape}; it must be ({N}, {m}), or ({m},) for all steps.")
        return Policy(np.broadcast_to(K, (N, m, n)), np.broadcast_to(v, (N, m)), np.broadcast_to(V, (N, m, m)))

    def __repr__(self) -> str:
        return f"Policy(K: {self.K.shape}, v: {self.v.shape}, V: {self.V.shape})"


@dataclass(frozen=True, eq=False)
class Solution:
    """A method's policy and terminal weight F. The judge computed `cost` and `kl` from the policy."""

    method: str
    policy: Policy
    F: Array
    cost: float
    kl: float | None
    stats: dict[str, Any]
