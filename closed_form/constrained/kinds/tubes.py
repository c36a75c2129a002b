"""Tubes: E·Cov(z)·E' ⪯ at_most, which is a spread of radius 1 in the bound's own units. So is an `at-most` target."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arithmetic import Floats, cholesky, inv
from ...stable.spec import Limit
from ..cheap import replace
from ..packing import packed_size
from .base import Aim, Cone, Constraint, Dual, Law, Limits, Response
from .spread import Spread


@dataclass(frozen=True)
class Tubes(Constraint):
    limits: Limits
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
    def mean_rows(self) -> Floats:
        return self.limits.rows[:, :0]

    @property
    def covariance_rows(self) -> Floats:
        return self.spread.rows

    @property
    def weight(self) -> Floats:
        return self.spread.weight

    @property
    def cones(self) -> tuple[Cone, ...]:
        return (self.spread,)

    def measured(self, law: Law) -> Self:
        return replace(self, spread=self.spread.measured(self.step, law))

    @property
    def error(self) -> float:
        return max(self.spread.error, float(np.abs(1 - 1 / self.spread.radius).max()))

    @property
    def miss(self) -> float:
        return self.spread.miss

    @property
    def hidden_gap(self) -> float:
        return self.spread.hidden_gap

    @property
    def whole_weight(self) -> Floats:
        return np.asarray(2 * self.spread.variance_multiplier[0])

    def resumed(self, earlier: Self) -> Self:
        return replace(self, spread=self.spread.resumed(earlier.spread))

    def respond(self, pull: Floats, unknown: Floats, aim: Aim | None, shared: float = 0.0) -> Response:
        growth = (1 / self.spread.radius - 1) * (aim.share if aim else 0.0)
        step = self.spread.step(unknown, growth, aim.centring[0] if aim else None)
        return Response(pull, step.covariance, step.weight, (step,))

    def moved(self, response: Response, length: float) -> Self:
        return replace(self, spread=self.spread.moved(response.steps[0], length))

    def weight_change(self, response: Response, length: float) -> Floats:
        return self.spread.weight_change(response.steps[0], length)

    def duals(self) -> list[Dual]:
        white = self.limits.bound
        return [Dual(multiplier) for multiplier in white.mT @ self.spread.variance_multiplier @ white]

    @classmethod
    def idle(cls, limit: Limit) -> Dual:
        return Dual(np.zeros(limit.bound.shape))
