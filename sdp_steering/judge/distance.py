"""How far apart two policies are, step by step, on the states that occur. Free of units."""

from typing import NamedTuple

import numpy as np

from ..model.policy import Policy
from ..model.problem import Problem
from ..numerics.linalg import norms, times
from ..numerics.wide import Array
from .moments import Moments

# A gain or an offset that is nearly zero is measured against this share of the input's spread at that step.
_OF_SPREAD = 1e-2
# At ε = 0 the input itself can vanish. It is then measured against this share of its largest spread.
_OF_PEAK = 1e-2
# Eigenvalues of V below this share of its trace are not held to full relative accuracy: float64 drops them.
_OF_TRACE = 1e-6


class Distance(NamedTuple):
    """Relative differences, one for each step."""

    gain: Array
    feedforward: Array
    noise: Array

    @property
    def worst(self) -> float:
        value = float(np.max(self))
        return np.inf if np.isnan(value) else value


def unit_input(problem: Problem, moments: Moments) -> float:
    """The smallest input, in R's norm, that moves the terminal state by one standard deviation."""
    effect = norms(moments.Psi[1:] @ problem.B @ np.linalg.inv(moments.R_root)).max()
    return float(1 / effect) if effect > 0 else 1.0


def distance(problem: Problem, policy: Policy, other: Policy, moments: Moments) -> Distance:
    """How differently `other` acts on the states that `policy` visits. `moments` are those of `policy`."""
    R, T = moments.R_root, moments.T[:-1]
    feedback, V = norms(R @ policy.K @ T), R @ policy.V @ R.mT
    variance = np.trace(V, axis1=1, axis2=2)
    spread = np.sqrt(feedback**2 + variance)
    identity = np.eye(problem.m)
    if problem.epsilon > 0 and (variance > 0).all():
        floor = _OF_SPREAD * spread
        yardstick = V + _OF_TRACE * variance[:, None, None] * identity
    else:
        floor = np.full(problem.N, _OF_PEAK * max(spread.max(), unit_input(problem, moments)))
        yardstick = (spread + floor)[:, None, None] ** 2 * identity
    gains = other.K - policy.K
    shift, moved, mean, offset = (
        np.linalg.norm(times(R, u), axis=1)
        for u in (times(gains, moments.mu[:-1]) + (other.v - policy.v), other.v - policy.v, moments.u_mean, policy.v)
    )
    white = np.linalg.solve(np.linalg.cholesky(yardstick), R)
    return Distance(
        norms(R @ gains @ T) / (feedback + floor),
        # A small offset beside a large Kμ is still held to its own size, as far as it changes the input.
        np.maximum(shift / (mean + floor), np.minimum(shift, moved) / (offset + floor)),
        norms(white @ (other.V - policy.V) @ white.mT),
    )
