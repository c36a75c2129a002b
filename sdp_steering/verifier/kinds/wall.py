"""The kind "chance"."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar

from ...numerics import precision
from ..balls import Balls, NotProved, dot, exact, greatest, matrix, number, root_below
from .base import MARGIN, QUANTILE_BITS, Place, Proposal, Squares, StepConstraint, StepConstraints, factors, sigmas_of

# Lets a weight that was raised to what is needed pass the test against it, in balls.
_HAIR = 2.0**-100


@lru_cache(maxsize=4096)
def quantile(risk: float, any_law: bool) -> Any:
    """q, from Cantelli's inequality or from the normal law."""
    with precision(QUANTILE_BITS):
        if any_law:
            return root_below(1 / number(risk) - 1)
        return greatest((number(2).sqrt() * (2 * number(risk)).erfcinv()).lower(), 0)


class Wall(StepConstraint):
    """mean + sigmas·σ ≤ bound."""

    keys: ClassVar = {"a": 1, "b": 0} | MARGIN
    is_cone = one_sided = True

    @classmethod
    def read(cls, place: Place, at: dict[str, Any]) -> StepConstraints:
        return [cls(*place, at["a"][None], at["b"][None], sigmas_of(at, quantile))]

    def with_secant(self, neighbours: StepConstraints) -> StepConstraint:
        """Added to a wall that faces it, it says that (q + q')·σ ≤ b + b'."""
        bounds = [
            (greatest((number(self.bound[0]) + other.bound[0]) / (self.sigmas + other.sigmas), 0), other.source)
            for other in neighbours
            if other.one_sided and self.sigmas > 0 and (other.rows == -self.rows).all()
        ]
        largest_sigma, opposite = min(bounds, default=(math.inf, None))
        return replace(self, largest_sigma=largest_sigma, opposite=opposite)

    def raised(self, y: Balls, squares: Squares) -> Balls:
        needed = self.needed(squares)
        return matrix([[greatest(y[0, 0], 0 if needed == 0 else (needed + needed * _HAIR) / self.sigmas)]])

    def term(self, y: Balls, squares: Squares, floor: Any) -> Any:
        spare = y[0, 0] * self.sigmas - self.needed(squares)
        if not (y[0, 0] >= 0 and spare >= 0):
            raise NotProved("a wall's weight is negative, or too small for the weight on its variance")
        return self.of_squares(squares) + spare * floor - dot(y, exact(self.bound))

    def proposed(self, multiplier: Any, variance: Any) -> Proposal:
        return [max(float(multiplier[0]), 0.0)], factors(variance)
