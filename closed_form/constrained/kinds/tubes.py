"""Tubes: E·Cov(z)·E' ⪯ at_most, which is a spread of radius 1 in the bound's own units. So is an `at-most` target."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arithmetic import Floats, cholesky, inv
from ...stable.spec import Limits
from ..law import Law
from ..packing import packed_size
from .base import Aim, Constraint, Duals, Response
from .spread import Spread


@dataclass(frozen=True)
class Tubes(Constraint):
    spread: Spread

    @staticmethod
    def priced(rows: int) -> tuple[int, int]:
        return 0, packed_size(rows)

    @classmethod
    def members(cls, limits: Limits) -> Limits:
        """The rows are whitened, and `bound` becomes the matrix that does it."""
        white = inv(cholesky(limits.bound))
        return limits._replace(rows=white @ limits.rows, bound=white)

    @classmethod
    def violation(cls, limits: Limits, law: Law) -> Floats:
        return law.sigma(limits.step, limits.rows) - 1

    @classmethod
    def start(cls, limits: Limits, law: Law, barrier: float) -> Self:
        step, rows = limits.step, limits.rows
        slack = np.maximum(np.sqrt(barrier) * law.reach(step, rows) + law.sigma(step, rows), 1.0)
        return cls(limits, Spread.centred(step, rows, law, slack, barrier))

    @property
    def error(self) -> float:
        return max(self.spread.error, float(np.abs(1 - 1 / self.spread.radius).max()))

    def respond(self, pull: Floats, unknown: Floats, aim: Aim | None, shared: float = 0.0) -> Response:
        growth = (1 / self.spread.radius - 1) * (aim.share if aim else 0.0)
        step = self.spread.step(unknown, growth, aim.centring[0] if aim else None)
        return Response(pull, step.covariance, step.weight, (step,))

    def duals(self) -> Duals:
        white = self.limits.bound
        return self.idle(self.limits)._replace(multiplier=white.mT @ (self.whole_weight / 2) @ white)
