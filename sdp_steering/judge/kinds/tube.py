"""E·Cov(z)·E' ⪯ at_most. The rows are whitened, so that the bound is I."""

from functools import cached_property

import numpy as np

from ...numerics.arrays import ROUNDING, Array
from ...numerics.linalg import distinct, times
from ...numerics.wide import Reals
from .bends import Bend, Changes
from .cones import complementarity, on_range, semidefinite_off
from .reading import Hint, Point, Price, Reading, Room, Slackness, Unknowns, largest


class Tube(Reading):
    keys = ("E", "at_most")

    def read(self) -> None:
        self.L = np.linalg.cholesky(distinct(self.each(self.constraint.at_most, 2)))
        self.rows = rows = self.rows_of(self.each(np.linalg.solve(self.L, distinct(self.selection())), 2))
        self.excess = rows.root @ rows.root.mT - np.eye(rows.root.shape[1])
        self.widest = np.linalg.eigvalsh(self.excess)[:, -1]
        # The means are no part of a tube, and neither is their rounding.
        spread = self.course.spread
        terms = times(np.abs(rows.E), np.linalg.norm(spread.U if self.on_input else spread.X, axis=2)[self.steps])
        self.resolution = np.minimum(ROUNDING * np.square(terms).sum(axis=1), rows.resolution.max(axis=1))

    @cached_property
    def room(self) -> Room:
        """1 − σ/σ_bound, along the direction in which that is least."""
        one = np.ones(len(self.steps))
        return Room(1 - np.sqrt(np.maximum(1 + self.widest, 0)), one, one, self.resolution, self.rows.error.max(axis=1))

    def complaint(self, index: int) -> str:
        return f": its variance is {100 * self.widest[index]:.3g}% above the bound"

    def price(self, hint: Hint, tolerance: float, retaken: bool) -> Price:
        none = self.no_price()
        weight = semidefinite_off(self.L.mT @ hint.limits @ self.L, self.excess, tolerance)
        return Price(none.linear, weight, none.stiffness)

    def slackness(self, price: Price, root: Array) -> Slackness:
        paid = price.is_paid
        slack, values = (
            np.abs((price.weight * self.excess)[paid].sum(axis=(1, 2))),
            np.linalg.eigvalsh(price.weight[paid]),
        )
        size = np.abs(values).sum(axis=1)
        return Slackness(float(slack.sum()), largest(slack / size, -values[:, 0] / size))

    def bend(self, price: Price, changes: Changes) -> Bend:
        return Bend.of(changes, held=[on_range(price.weight[price.is_paid], changes.covariance)])

    def unknowns(self, price: Price, root: Array, noisy: bool) -> Unknowns:
        return Unknowns(price, np.zeros(len(self.steps), dtype=bool), price.is_paid)

    def conditions(self, start: Unknowns, at: Point) -> list[Reals]:
        return [complementarity(at.weight[i], at.covariance[i]) for i in np.flatnonzero(start.weight)]
