"""E·mean(z) = value."""

from functools import cached_property

import numpy as np

from ...numerics.arrays import TINY, Array
from ...numerics.linalg import reciprocal
from ...numerics.wide import Reals
from ..facts.plant import spreads
from .bends import Bend, Changes
from .reading import Hint, Point, Price, Reading, Room, Slackness, Unknowns, largest


class Waypoint(Reading):
    keys = ("E", "value")

    def read(self) -> None:
        self.rows, self.value = self.rows_of(self.selection()), self.each(self.constraint.value, 1)
        self.miss = self.rows.mean - self.value

    @cached_property
    def room(self) -> Room:
        rows = self.rows
        each = Room(-np.abs(self.miss), spreads(rows.root), rows.size, rows.resolution, rows.error)
        worst = np.argmin(each.margin() - each.error / each.ruler, axis=1)[:, None]
        return Room(*(np.take_along_axis(X, worst, axis=1)[:, 0] for X in each))

    def price(self, hint: Hint, tolerance: float, retaken: bool) -> Price:
        return Price(hint.limits, self.no_price().weight, np.abs(hint.limits) * reciprocal(self.rows.scale))

    def slackness(self, price: Price, root: Array) -> Slackness:
        gap = np.abs(price.linear * self.miss).sum()
        return Slackness(float(gap), largest(np.abs(self.miss) / (self.rows.scale + TINY)))

    def bend(self, price: Price, changes: Changes) -> Bend:
        return Bend.of(changes, held=[changes.mean * reciprocal(self.rows.scale[price.is_paid])[..., None]])

    def unknowns(self, price: Price, root: Array, noisy: bool) -> Unknowns:
        everywhere = np.ones(len(self.steps), dtype=bool)
        return Unknowns(price, everywhere, ~everywhere)

    def conditions(self, start: Unknowns, at: Point) -> list[Reals]:
        scale = self.rows.scale
        return [(at.mean - self.value) / np.where(scale > 0, scale, 1.0)]
