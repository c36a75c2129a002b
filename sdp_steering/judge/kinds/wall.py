"""a·mean + qσ ≤ b. A weight ρ on the variance is a lower bound if 2ρσ* ≤ λq, where σ* minimizes the Lagrangian."""

from typing import cast

import numpy as np

from ...model import DEFAULT
from ...numerics import Array, Reals, norms, reciprocal
from .base import Dual, DualEstimate, Point, Slackness, Unknowns, largest, square_root
from .chance import Chance, tangency


def tail(z: Array) -> Array:
    from scipy.special import ndtr

    return cast(Array, ndtr(-z))


class Wall(Chance):
    keys: tuple[str, ...] = ("a", "b", "risk", "sigmas", "distribution")
    axes = 0  # of b at one step

    def selection(self) -> Array:
        return self.each(self.constraint.a, 1)[:, None]

    def read(self) -> None:
        self.b = self.each(self.constraint.b, self.axes).ravel()
        self.place(self.b - self.rows.mean[:, 0], norms(self.rows.root))

    def quantile_of(self, risk: Array) -> Array:
        from scipy.special import ndtri

        return np.sqrt((1 - risk) / risk) if self.constraint.distribution == "any" else np.abs(ndtri(risk))

    @property
    def risk(self) -> Array:
        clearance = np.where(self.margin == 0, np.maximum(self.clearance, self.quantile * self.sigma), self.clearance)
        return np.where(self.slack.is_certain, self.margin < -DEFAULT.landing, tail(clearance * reciprocal(self.sigma)))

    def tangents(self, dual: Array, weight: Array, risk: float = 0.0) -> Dual:
        return Dual(dual[:, None], weight[:, None, None], (dual / self.scale)[:, None], risk)

    def dual(self, estimate: DualEstimate, tolerance: float, retaken: bool) -> Dual:
        binds = self.clearance - self.quantile * self.sigma <= tolerance * self.scale
        dual = np.maximum(estimate.limits.ravel(), 0) * binds
        slope = dual * self.quantile
        weight = np.maximum(estimate.variances.ravel(), 0)
        if retaken:
            weight = np.where(self.sigma > tolerance * self.scale, slope * reciprocal(2 * self.sigma), weight)
        return self.tangents(dual, weight * (slope > 0))

    def slackness(self, dual: Dual, root: Array) -> Slackness:
        paid = dual.is_active
        best = norms(root)
        quantile = self.quantile_for(dual)
        linear = dual.linear[:, 0]
        weight = dual.weight[:, 0, 0]
        left = self.clearance - quantile * self.sigma
        slope = np.maximum(linear, 0) * quantile
        steep, distance = tangency(slope, 2 * weight * best, best, self.scale)
        flat = np.maximum(slope * self.sigma - weight * (self.sigma**2 + best**2), 0)
        negative = -linear * reciprocal(self.multiplier_in(dual))
        gap = np.abs(linear * left) + steep + flat + np.maximum(-linear, 0) * self.scale
        return Slackness(float(gap[paid].sum()), largest(distance[paid], np.abs(left / self.scale)[paid], negative))

    def conditions(self, start: Unknowns, at: Point) -> list[Reals]:
        sigma = square_root(at.covariance[:, 0, 0])
        free = start.weight
        quantile = self.quantile_for(start.dual)
        left = (self.b - at.mean[:, 0] - sigma * quantile) / self.scale
        tangent = at.weight[:, 0, 0] * sigma * 2 - at.linear[:, 0] * quantile
        return [left[start.linear], tangent[free] / (start.dual.linear[:, 0] * quantile)[free]]
