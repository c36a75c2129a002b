"""Tubes: E·Cov(z)·E' ⪯ at_most, which is a spread of radius 1 in the bound's own units. So is an `at-most` target."""

from typing import Self

import numpy as np

from ...arithmetic import Floats, max_norm, whitener
from ...stable.spec import Limits
from ..law import Law
from .base import Constraint, Duals, Response
from .cones import Aim
from .spread import Spread


class Tubes(Constraint):
    spread: Spread
    on_mean = False

    @classmethod
    def members(cls, limits: Limits) -> Limits:
        """The rows are whitened, and `bound` becomes the matrix that does it."""
        white = whitener(limits.bound)
        return limits._replace(rows=white @ limits.rows, bound=white)

    @classmethod
    def violation(cls, limits: Limits, law: Law) -> Floats:
        return law.sigma(limits) - 1

    @classmethod
    def start(cls, limits: Limits, law: Law, barrier: float) -> Self:
        slack = np.maximum(np.sqrt(barrier) * law.reach(limits) + law.sigma(limits), 1.0)
        return cls(limits, Spread.centred(limits, law, slack, barrier))

    @property
    def error(self) -> float:
        return max(self.spread.error, max_norm(1 - 1 / self.spread.radius))

    def respond(self, multiplier: Floats, unknown: Floats, aim: Aim) -> Response:
        growth = (1 / self.spread.radius - 1) * aim.share
        step = self.spread.step(unknown, growth, aim)
        return Response(multiplier, step.covariance, step.weight, (step,))

    def duals(self) -> Duals:
        white = self.limits.bound
        return self.idle(self.limits)._replace(multiplier=white.mT @ (self.whole_weight / 2) @ white)
