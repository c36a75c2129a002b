"""E·mean(z) = value."""

import numpy as np

from ...numerics import TINY, Array, Reals, lengths, reciprocal
from .base import ConstraintValue, Dual, DualEstimate, Point, Slack, Slackness, Unknowns, largest
from .hessian import Changes, HessianTerm


class Waypoint(ConstraintValue):
    keys = ("E", "value")

    def read(self) -> None:
        rows = self.rows
        self.value = self.each(self.constraint.value, 1)
        self.residual = rows.mean - self.value
        each = Slack(-np.abs(self.residual), lengths(rows.root), rows.size, rows.resolution, rows.error)
        worst = np.argmin(each.margin() - each.error / each.unit, axis=1)
        self.slack = Slack(*np.array(each)[:, np.arange(len(worst)), worst])

    def dual(self, estimate: DualEstimate, tolerance: float, retaken: bool) -> Dual:
        return Dual(estimate.limits, self.zero_dual().weight, np.abs(estimate.limits) * reciprocal(self.rows.scale))

    def slackness(self, dual: Dual, root: Array) -> Slackness:
        gap = np.abs(dual.linear * self.residual).sum()
        return Slackness(float(gap), largest(np.abs(self.residual) / (self.rows.scale + TINY)))

    def hessian_term(self, dual: Dual, changes: Changes) -> HessianTerm:
        return HessianTerm(held=[changes.mean * reciprocal(self.rows.scale[dual.is_active])[..., None]])

    def unknowns(self, dual: Dual, root: Array, noisy: bool) -> Unknowns:
        everywhere = np.ones_like(dual.is_active)
        return Unknowns(dual, everywhere, ~everywhere)

    def conditions(self, start: Unknowns, at: Point) -> list[Reals]:
        scale = self.rows.scale
        return [(at.mean - self.value) / np.where(scale > 0, scale, 1.0)]
