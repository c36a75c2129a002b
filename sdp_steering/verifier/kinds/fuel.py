"""The cost of fuel, which is a ball whose multiplier is fixed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..balls import Balls, NotProved
from .ball import Ball
from .base import Square


@dataclass(frozen=True, eq=False)
class Fuel(Ball):
    """The cost fuel_weight·(‖mean‖ + sigmas·σ_max)."""

    fuel_weight: float = 0.0

    is_cost = True

    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        if not self.multiplier(y, squares) <= self.fuel_weight:
            raise NotProved("the weights on an input exceed its fuel_weight")
        return self.of_squares(squares)
