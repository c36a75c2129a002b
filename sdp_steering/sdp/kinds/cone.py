"""The cone block: a second-order cone on the mean, tied by a radius τ to a semidefinite cone on the covariance Γ.

    s = centre − mean − qτ·e₀, with multiplier z,        Y = τI − Γ/τ ⪰ 0, with multiplier Λ,        tr Λ = q·z₀

The Lagrangian holds Γ with the weight Ω = Λ/τ. Where a standard deviation vanishes, τ and Y fall in step with the
barrier parameter while Λ stays finite, so that corner is ordinary complementarity and needs no rounding-off.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics import Array, lengths, times
from . import algebra
from .base import Blocks, Complementary, Local, State

# The first τ in standard deviations, which leaves Y about half of τ.
FIRST_RADIUS = 1.5
# A slack that is reset to its true value may lose this share of what Newton's step gave it.
_MOST_LOST = 0.7


def share_of_reset(fall: Array) -> Array:
    """How far a slack moves on to its true value, given the inverse of the share at which it would leave its cone. If
    the truth is far outside, hardly at all: it would leave the path, and remove next to none of the residual."""
    return np.square(_MOST_LOST / np.maximum(fall, _MOST_LOST))


@dataclass(frozen=True)
class Cone(Blocks):
    """Its state is (s, Y) side by side, (z, Λ) likewise, and τ. Without a covariance, q is 0 and τ is idle."""

    quantile: Array

    def sigma(self, o: Array) -> Array:
        return np.sqrt(np.maximum(algebra.largest(o[:, self.means :], self.size), 0.0))

    def length(self, o: Array) -> Array:
        return lengths(o[:, 1 : self.means])

    def margin(self, o: Array) -> Array:
        return self.quantile * self.sigma(o)

    def slack(self, o: Array) -> Array:
        return -o[:, 0] - self.length(o) - self.margin(o)

    def start(self, o: Array, barrier: Array | float) -> State:
        s = -o[:, : self.means]
        length = self.length(o)
        unit = np.sqrt(barrier) * self.response
        slack = s[:, 0] - length
        q = self.quantile
        tau = self.first_radius(o, np.maximum(slack, 0) / 2 + unit / 2)
        first_slack = np.maximum(slack - q * tau, q * tau + unit)
        s[:, 0] = length + first_slack
        z = s * (-barrier / (first_slack * (first_slack + 2 * length)))[:, None]
        z[:, 0] *= -1
        return self.with_spread(o, s, z, tau)

    def first_radius(self, o: Array, margin: Array) -> Array:
        return np.hypot(FIRST_RADIUS * self.sigma(o), margin / self.quantile) if self.size else np.ones(len(o))

    def with_spread(self, o: Array, s: Array, z: Array, tau: Array) -> State:
        tau = tau[:, None]
        Lambda = self.quantile[:, None] * z[:, :1] * self.identity / max(self.size, 1)
        return np.hstack([s, tau * self.identity - o[:, self.means :] / tau]), np.hstack([z, Lambda]), tau

    def corrected(self, state: State, o: Array) -> State:
        """Y is not linear in the step, so it moves on to its true value."""
        if not self.size:
            return state
        r = self.means
        primal = state[0].copy()
        tau = state[2]
        Y = primal[:, r:] * np.minimum(1, tau / algebra.largest(primal[:, r:], self.size)[:, None])
        change = tau * self.identity - o[:, r:] / tau - Y
        primal[:, r:] = Y + share_of_reset(algebra.falls(Y, change, self.size))[:, None] * change
        return primal, *state[1:]

    def multipliers(self, state: State, o: Array) -> Array:
        y = state[1].copy()
        y[:, self.means :] /= state[2]
        return y

    def linearized(self, state: State, o: Array, barrier: float) -> Local:
        return ConeLocal(self, state, o)


class ConeLocal(Complementary):
    """With Δτ = tau_row·Δy + tau_free, which keeps tr Λ = q·z₀:

    Δprimal = residual − Δo/scale + by_tau[0]·Δτ,        Δdual = scale·Δy + by_tau[1]·Δτ
    """

    magnitude: Array

    def __init__(self, blocks: Cone, state: State, o: Array) -> None:
        primal, dual, tau = state[:3]
        r = blocks.means
        identity = blocks.identity
        q = blocks.quantile[:, None]
        self.tau = tau
        self.pair = algebra.complementarity(primal, dual, blocks.response**-2, r, blocks.size)
        self.gap = float(np.vdot(primal, dual))
        self.degree = self.pair.degree
        self.scale = np.ones(o.shape)
        self.by_tau = np.zeros((2, *o.shape))
        self.tau_row = np.zeros(o.shape)
        self.tau_free = np.zeros(tau.shape)
        self.magnitude = dual[:, :1] * self.scale
        self.residual = -o - primal
        if blocks.size:
            spread = o[:, r:] / tau
            trace = dual[:, r:] @ identity[:, None]
            self.scale[:, r:] = tau
            self.magnitude[:, r:] = trace / tau
            self.residual[:, :1] -= q * tau
            self.residual[:, r:] = tau * identity - spread - primal[:, r:]
            # Y's equation is divided by τ before it is linearized, or its residual could be removed by τ → 0.
            self.by_tau[0, :, :1] = -q
            self.by_tau[0, :, r:] = (2 * spread + primal[:, r:]) / tau
            self.by_tau[1, :, r:] = dual[:, r:] / tau
            self.tau_row[:, :1] = q * tau / trace
            self.tau_row[:, r:] = -(tau**2) / trace * identity
            self.tau_free = self.tau_row[:, :1] * dual[:, :1] - tau
        self.of_tau = times(self.pair.of_primal, self.by_tau[0]) + times(self.pair.of_dual, self.by_tau[1])
        self.on_outputs = -self.pair.of_primal / self.scale[:, None]
        self.close()

    def close(self) -> None:
        """Eliminates Δτ."""
        self.on_multipliers = self.pair.of_dual * self.scale[:, None] + self.of_tau[..., None] * self.tau_row[:, None]
        self.known = times(self.pair.of_primal, self.residual) + self.of_tau * self.tau_free

    def step(self, y: Array, o: Array) -> State:
        return self.with_radius(y, o, (self.tau_row * y).sum(axis=1, keepdims=True) + self.tau_free)

    def with_radius(self, y: Array, o: Array, tau: Array) -> State:
        primal, dual = self.by_tau * tau
        return *self.pair.completed(self.residual - o / self.scale + primal, self.scale * y + dual, self.wanted), tau

    def fall(self, step: State) -> float:
        return max(super().fall(step), -float((step[2] / self.tau).min()))
