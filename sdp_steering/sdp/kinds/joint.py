"""A joint risk: walls whose quantiles q are unknowns, tied by one multiplier ν.

    log Σ Φ(−q) + slack = log risk,        slack·ν = μ,        log λτ = log(ν·φ(q)/risk) on each face

In logarithms these stay mild over the many decades that the risks of the faces span.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...numerics import Array, Mask, times
from .base import Bordered, Local, State
from .cone import ConeLocal
from .limits import Wall

# The weight of a favoured face's barrier against all others together, and how many faces are favoured in turn.
_FAVOUR, _MOST_TILTS = 10.0, 3
# A face has saturated if its σ is below this share of how far its multiplier has moved it.
_SATURATED = 1e-4
# Below this share of the risk, the constraint is slack beyond doubt.
_SPENT = 0.999


def quantile_of(risk: Array) -> Array:
    from scipy.special import ndtri

    return np.asarray(-ndtri(risk))


def _log_density(q: Array) -> Array:
    return np.asarray(-(q**2 + np.log(2 * np.pi)) / 2)


class Faces(Wall):
    """The faces of one joint constraint. Where nothing is random they take no risk, and are plain walls."""

    def risk_multiplier(self, state: State | None) -> float:
        return 0.0


@dataclass(frozen=True)
class Joint(Faces):
    """A face that keeps `quantile` standard deviations away adds only rounding to the sum.

    The state is that of the walls, then their q, then the pair (slack, ν). Each face's barrier has the weight `favour`,
    which draws the risk to it along the path and leaves no trace at the end.
    """

    is_convex = False

    risk: float
    favour: Array

    def tilted(self, y: Array, o: Array, is_saddle: bool) -> Iterator[Self]:
        """A face without variance gains nothing from a little risk, whatever it would gain from all of it. If there is
        such a face, or at a saddle, each path favours one of those whose cost would fall most steeply with its σ."""
        sigma = self.sigma(o)
        favour = _FAVOUR * (np.count_nonzero(y[:, 0]) - 1)
        gains = np.maximum(y[:, 1] * sigma - y[:, 0] * quantile_of(np.array(self.risk)), 0) * self.response
        if favour and (is_saddle or gains[sigma < _SATURATED * y[:, 0] * self.response**2].any()):
            for face in np.argsort(-gains)[:_MOST_TILTS]:
                if gains[face] > _SATURATED * gains.max():
                    yield replace(self, favour=np.where(np.arange(len(y)) == face, favour, 1.0))

    def _used(self, o: Array) -> float:
        """The share of the risk that the faces with a variance take."""
        from scipy.special import ndtr

        sigma = self.sigma(o)
        return float(ndtr(o[sigma > 0, 0] / sigma[sigma > 0]).sum() / self.risk)

    def acts(self, o: Array, rounding: Array) -> Mask:
        """While there is risk to spare, only a face that the mean itself crosses."""
        return super().acts(o, rounding) & (~(o[:, 0] <= 0) | (self._used(o) >= _SPENT))

    def violation(self, o: Array) -> Array:
        """What each face lacks for the quantiles that it has to fit within the risk, if all give way alike."""
        return np.maximum(o[:, 0], 0) + self.sigma(o) * math.log(max(self._used(o), 1.0)) / self.quantile

    def start(self, o: Array, barrier: Array | float) -> State:
        q = quantile_of(np.full(len(o), self.risk / (2 * len(o))))
        primal, dual, tau = Wall.start(replace(self, quantile=q), o, barrier * self.favour)
        nu = self.risk * np.mean(dual[:, 0] * tau[:, 0] / np.exp(_log_density(q)))
        return primal, dual, tau, q, np.array([np.maximum(np.log(2), barrier / nu), nu])

    def linearized(self, state: State, o: Array, barrier: float) -> Local:
        return _JointLocal(replace(self, quantile=state[3]), state, o)

    def risk_multiplier(self, state: State | None) -> float:
        return float(state[4][1]) / self.risk if state else 0.0


class _JointLocal(ConeLocal, Bordered):
    """The shared unknown is ν."""

    def __init__(self, walls: Joint, state: State, o: Array) -> None:
        from scipy.special import log_ndtr

        super().__init__(walls, state, o)
        _, dual, tau, q, (self.slack, self.nu) = state
        self.favour = walls.favour[:, None]
        self.q = q
        multiplier, Lambda = dual.T
        tau = tau[:, 0]
        zero = np.zeros(len(o))
        self.gap += self.slack * self.nu
        self.degree += 1
        # The face's own equation and Λ = qλ give (Δτ, Δq) from (Δλ, ΔΩ, Δν, 1).
        residual = np.log(self.nu / walls.risk / (multiplier * tau)) + _log_density(q)
        balance = np.array([-1 / multiplier, zero, zero + 1 / self.nu, residual])
        weight = np.array([q, -tau, zero, q * multiplier - Lambda])
        own = np.array([tau * (multiplier * balance + q * weight), Lambda * balance - weight]) / (
            multiplier + q * Lambda
        )
        self.own = own.transpose(2, 0, 1)
        of_own = np.stack([self.of_tau, np.column_stack([-multiplier * tau, zero])], axis=2) @ self.own
        self.on_multipliers = self.pair.of_dual * self.scale[:, None] + of_own[..., :2]
        self.known = times(self.pair.of_primal, self.residual) + of_own[..., 3]
        total = np.logaddexp.reduce(log_ndtr(-q))
        on_total = -np.exp(_log_density(q) - total)[:, None] * self.own[:, 1]
        self.left = np.log(walls.risk) - total - self.slack - on_total[:, 3].sum()
        self.column = of_own[..., 2]
        self.row = on_total[:, :2]
        self.corner = on_total[:, 2].sum() - self.slack / self.nu

    def right(self, aim: float, predictor: State | None, share: float) -> Array:
        self.spare = (aim - (share * predictor[4].prod() if predictor else 0.0)) / self.nu - self.slack
        self.shared_right = self.left - self.spare
        return super().right(aim, predictor, share)

    def step(self, y: Array, o: Array) -> State:
        shared = self.shared_step
        tau, q = (times(self.own[..., :2], y) + self.own[..., 2] * shared + self.own[..., 3]).T
        o = np.column_stack([o[:, 0] + self.tau[:, 0] * q, o[:, 1]])
        pair = np.array([self.spare - self.slack / self.nu * shared, shared])
        return *self.with_radius(y, o, tau[:, None]), q, pair

    def fall(self, step: State) -> float:
        own = min((step[3] / self.q).min(), (step[4] / (self.slack, self.nu)).min())
        return max(super().fall(step), -float(own))
