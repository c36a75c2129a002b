"""E·Cov(z)·E' ⪯ at_most. The rows are whitened, so that the bound is I."""

from dataclasses import replace

import numpy as np

from ...numerics import ROUNDING, Array, Reals, distinct, eigenvalues, lengths
from .base import ConstraintValue, Dual, DualEstimate, Point, Slack, Slackness, Unknowns, largest
from .cones import complementarity, on_range, semidefinite_off
from .hessian import Changes, HessianTerm


class Tube(ConstraintValue):
    keys = ("E", "at_most")

    def selection(self) -> Array:
        self.L = np.linalg.cholesky(distinct(self.each(self.constraint.at_most, 2)))
        return self.each(np.linalg.solve(self.L, distinct(super().selection())), 2)

    def read(self) -> None:
        """The slack is 1 − σ/σ_bound, along the direction in which that is least."""
        rows = self.rows
        one = np.ones(len(self.steps))
        self.excess = rows.root @ rows.root.mT - np.eye(rows.root.shape[1])
        self.widest = eigenvalues(self.excess)[:, -1]
        # The means are no part of a tube, and neither is their rounding.
        resolution = np.minimum(ROUNDING * lengths(rows.sigma_terms) ** 2, rows.resolution.max(axis=1))
        self.slack = Slack(1 - np.sqrt(np.maximum(1 + self.widest, 0)), one, one, resolution, rows.error.max(axis=1))

    def complaint(self, index: int) -> str:
        return f": its variance is {100 * self.widest[index]:.3g}% above the bound"

    def dual(self, estimate: DualEstimate, tolerance: float, retaken: bool) -> Dual:
        weight = semidefinite_off(self.L.mT @ estimate.limits @ self.L, self.excess, tolerance)
        return replace(self.zero_dual(), weight=weight)

    def slackness(self, dual: Dual, root: Array) -> Slackness:
        paid = dual.is_active
        slack = np.abs((dual.weight * self.excess)[paid].sum(axis=(1, 2)))
        values = eigenvalues(dual.weight[paid])
        size = np.abs(values).sum(axis=1)
        return Slackness(float(slack.sum()), largest(slack / size, -values[:, 0] / size))

    def hessian_term(self, dual: Dual, changes: Changes) -> HessianTerm:
        return HessianTerm(held=[on_range(dual.weight[dual.is_active], changes.covariance)])

    def unknowns(self, dual: Dual, root: Array, noisy: bool) -> Unknowns:
        return Unknowns(dual, np.zeros_like(dual.is_active), dual.is_active)

    def conditions(self, start: Unknowns, at: Point) -> list[Reals]:
        return [complementarity(at.weight[i], at.covariance[i]) for i in np.flatnonzero(start.weight)]
