"""The kind "mean"."""

from typing import Any, ClassVar

from ..balls import Balls, NotProved, dot, exact
from .base import Squares, StepConstraint


class Waypoint(StepConstraint):
    """mean = bound."""

    keys: ClassVar = {"E": 2, "value": 1}

    def term(self, y: Balls, squares: Squares, floor: Any) -> Any:
        if squares:
            raise NotProved("a waypoint does not constrain a variance")
        return -dot(y, exact(self.bound))
