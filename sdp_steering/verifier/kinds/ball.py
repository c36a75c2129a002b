"""The kind "norm", and the cost of fuel, which is a norm whose multiplier is fixed."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

from ...numerics import precision
from ..balls import Balls, NotProved, dot, exact, greatest, number, root_above, root_below
from .base import (
    BISECTIONS,
    MARGIN,
    QUANTILE_BITS,
    Place,
    Proposal,
    Squares,
    StepConstraint,
    StepConstraints,
    sigmas_of,
)


@lru_cache(maxsize=4096)
def quantile(risk: float, any_law: bool, rows: int) -> Any:
    """r, from Markov's inequality or from the χ² law."""
    with precision(QUANTILE_BITS):
        if any_law:
            return root_below(rows / number(risk))
        # Laurent and Massart's bound puts r² below `high`. Only `low` is relied on, and each of its values is checked.
        low = number(0)
        high = (2 * rows - 3 * number(risk).log()).mid()
        for _ in range(BISECTIONS):
            middle = ((low + high) / 2).mid()
            is_short = (middle / 2).gamma_upper(number(rows) / 2, regularized=1) >= risk
            low, high = (middle, high) if is_short else (low, middle)
        return root_below(low)


class Ball(StepConstraint):
    """‖mean − bound‖ + sigmas·σ_max ≤ radius."""

    keys: ClassVar = {"E": 2, "center": 1, "radius": 0} | MARGIN
    is_cone = True

    @classmethod
    def read(cls, place: Place, at: dict[str, Any]) -> StepConstraints:
        return [cls(*place, at["E"], at["center"], sigmas_of(at, quantile, len(at["E"])), float(at["radius"]))]

    def with_secant(self, neighbours: StepConstraints) -> StepConstraint:
        return replace(self, largest_sigma=self.radius / self.sigmas if self.sigmas > 0 else math.inf)

    def multiplier(self, y: Balls, squares: Squares) -> Any:
        """The least weight on the whole constraint that carries y and the squares."""
        needed = self.needed(squares)
        return greatest(root_above(dot(y, y)), 0 if needed == 0 else needed / self.sigmas)

    def term(self, y: Balls, squares: Squares, floor: Any) -> Any:
        """`floor` is that of y·z. The weight on σ_max that the squares leave over counts with it."""
        multiplier = self.multiplier(y, squares)
        spare = (multiplier * self.sigmas - self.needed(squares)) * floor / root_above(dot(y, y)) if floor > 0 else 0
        return self.of_squares(squares) + spare - dot(y, exact(self.bound)) - multiplier * self.radius

    def proposed(self, multiplier: Any, variance: Any) -> Proposal:
        return super().proposed(multiplier[1:], variance)


@dataclass(frozen=True, eq=False)
class Fuel(Ball):
    """The cost fuel_weight·(‖mean‖ + sigmas·σ_max)."""

    fuel_weight: float = 0.0

    is_cost = True

    def term(self, y: Balls, squares: Squares, floor: Any) -> Any:
        if not self.multiplier(y, squares) <= self.fuel_weight:
            raise NotProved("the weights on an input exceed its fuel_weight")
        return self.of_squares(squares)
