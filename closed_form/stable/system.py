"""A Spec in, its covariance problem out: fully observed, without means, and with the target whitened."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import (
    RANK_CUT,
    Array,
    Floats,
    correlation,
    identity_like,
    is_wide,
    max_norm,
    narrow,
    reciprocal,
    root,
    row_norms,
    scalar,
    working_bits,
)
from .kalman import Estimate, estimate
from .spec import Spec
from .targets import TARGETS, Target

# One step of input may miss a narrow direction that a few steps reach. Their cost then counts, this many times over.
_INDIRECT = 1e6
# From this much work on, a sweep in high precision takes seconds.
SLOW_WORK = 2e6


def work(B: Array) -> int:
    """The order of the multiplications in one sweep."""
    N, n, m = B.shape
    return int(N * (n + m) ** 3)


@dataclass(frozen=True)
class Offset:
    """What completing the square has moved out of a system: u = K x + C ũ, the weight F, and its LQR value."""

    K: Array
    C: Array
    F: Array
    value: float


@dataclass(frozen=True)
class System:
    """The terminal weight is `fixed` + white'·F·white, where F is the unknown. `start` is a root of Sigma0.

    `unit_cost` is the order of the effort that moves the terminal state by one standard deviation.
    """

    A: Array
    B: Array
    cost: tuple[Array | None, ...]  # Q, R and S, or nothing for the paper's own
    W: Array | None
    start: Array
    white: Array
    fixed: Array | float
    target: Target
    unit_cost: float
    has_free_input: bool
    filter: Estimate | None
    offset: Offset | None = None

    @classmethod
    def of(cls, spec: Spec, pins: bool = True, unit_cost: float | None = None) -> "System":
        """Without `pins`, holding the pinned directions is left to the caller."""
        target = TARGETS[spec.terminal].of(spec)
        found = estimate(spec)
        E = spec.outputs
        start, W = (root(spec.Sigma0), spec.W) if found is None else (found.start, found.W)
        white = target.left @ E
        fixed: Array | float = E.T @ target.fixed @ E
        if pins and len(target.pinned) and not spec.epsilon:
            fixed = _pinning(spec, target.pinned @ E)
        unit_cost = unit_cost or (_unit_cost(spec, narrow(white)) if len(white) else 1.0)
        return cls(spec.A, spec.B, spec.cost, W, start, white, fixed, target, unit_cost, spec.has_free_input, found)

    @cached_property
    def identity(self) -> Array:
        return identity_like(self.white)

    @property
    def goal(self) -> float:
        """The residual at which refinement stops: near rounding in float64, and well past it in high precision."""
        return 1e-22 if is_wide(self.A) else 1e-13

    @property
    def has_idle_states(self) -> bool:
        """Whether some states never occur in the first steps."""
        n, rank = self.start.shape
        return bool(rank < n or self.filter or not narrow(self.start[:, -1]).any())

    def on_occurring_states(self) -> "System":
        """The same problem with A_k zero on the states that no policy reaches, so that no gain is spent on them."""
        if not self.has_idle_states or is_wide(self.A):
            return self
        A = self.A.copy()
        support = self.start
        Q, R, S = self.cost
        S = None if S is None else S.copy()
        for k in range(len(A)):
            scale = row_norms(support)[:, None]
            inverse = reciprocal(scale)
            axes, values, _ = np.linalg.svd(support * inverse, full_matrices=False)
            axes = axes[:, values > RANK_CUT * values.max(initial=0.0)]
            if axes.shape[1] == len(axes):
                break
            projector = (scale * axes) @ (inverse * axes).T
            A[k] = A[k] @ projector
            if S is not None:
                S[k] = projector.T @ S[k]
            columns = [A[k] @ (scale * axes), self.B[k], *([] if self.W is None else [root(self.W[k])])]
            support = np.hstack([X / (max_norm(X) or 1.0) for X in columns])
        return replace(self, A=A, cost=(Q, R, S))


def input_compliance(spec: Spec) -> Floats:
    """R⁻¹ for each step, or for one where all are the same. An input that costs nothing is left out."""
    if spec.R is None:
        return np.eye(spec.B.shape[2])
    scaled, scale = correlation(narrow(spec.R if spec.R.strides[0] else spec.R[:1]))
    return np.linalg.pinv(scaled, hermitian=True, rtol=RANK_CUT) / scale / scale.mT


def late_reach(spec: Spec, rows: Floats) -> Floats:
    """The diagonal of the Gramian of `rows`·x_N, over the last n/m steps, or as many as it takes to move each row."""
    N, n, m = spec.B.shape
    compliance = np.broadcast_to(input_compliance(spec), (N, m, m))
    total = np.zeros(len(rows))
    first = N - math.ceil(n / m)
    for k in reversed(range(N)):
        B = narrow(spec.B[k])
        push = rows @ B
        push[np.abs(push) <= RANK_CUT * np.abs(rows) @ np.abs(B)] = 0  # rounding is no reach
        # Each row stops on its own: one that no input moves would let an unstable mode inflate the others.
        total += np.where((k >= first) | (total == 0), np.sum(push @ compliance[k] * push, axis=1), 0)
        if k <= first and total.all():
            break
        rows = rows @ narrow(spec.A[k])
    return total


def _unit_cost(spec: Spec, white: Floats) -> float:
    push = white @ narrow(spec.B)
    reach = max(float(np.sum(push @ input_compliance(spec) * push)), late_reach(spec, white).sum() / _INDIRECT)
    return 1 / reach if reach > 0 else 1.0


def _pinning(spec: Spec, rows: Array) -> Array | float:
    """The weight that holds the pinned directions at zero variance: the limit of a penalty, in high precision."""
    reach = late_reach(spec, narrow(rows))
    if not reach.any():
        return 0.0
    if not is_wide(rows):
        raise LinAlgError("a pinned direction needs high precision")
    # A third of the digits balances the penalty's bias against rounding.
    rows = rows[reach > 0] / np.sqrt(reach[reach > 0])[:, None]
    return cast(Array, rows.T @ rows * scalar(2, rows) ** (working_bits(rows) // 3))
