"""The kind "covariance", and the lower bound that an exact target adds to it."""

from typing import Any, ClassVar

import numpy as np

from ..balls import Balls, NotProved, absolute, exact, form, is_zero
from .base import Proposal, Squares, StepConstraint, factors


class Tube(StepConstraint):
    """covariance ⪯ bound."""

    keys: ClassVar = {"E": 2, "at_most": 2}

    def term(self, y: Balls, squares: Squares, floor: Any) -> Any:
        if not is_zero(y):
            raise NotProved("a tube does not constrain a mean")
        return self.sign * sum(variance - form(f, exact(self.bound)) for f, variance in squares)

    def proposed(self, multiplier: Any, variance: Any) -> Proposal:
        units = np.sqrt(np.diagonal(self.bound))
        units = np.where(units > 0, units, 1.0)
        return [], [f / units for f in factors(multiplier * units * units[:, None])]

    def size_of_bound(self, y: Balls, squares: Squares) -> Any:
        return sum(form(absolute(f), absolute(exact(self.bound))) for f, _ in squares)


class AtLeast(Tube):
    """covariance ⪰ bound. It is not convex in the responses, so no cone beside it may use a tangent."""

    sign = -1
