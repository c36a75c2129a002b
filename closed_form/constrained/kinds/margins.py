"""What walls, norm limits and fuel have in common: a cone for the mean, and a margin of `quantile` times a spread."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arithmetic import Floats
from ..cheap import replace
from .base import Cone, Constraint, Law, Limits, Response
from .cones import Orthant, SecondOrder
from .spread import Spread


@dataclass(frozen=True)
class Margin(Constraint):
    """`spread` is None where the quantile is zero or nothing is random. `residual` belongs to the mean's equation."""

    limits: Limits
    cone: Orthant | SecondOrder
    spread: Spread | None
    residual: Floats
    terms: Floats

    @classmethod
    def first_slack(cls, limits: Limits, law: Law, barrier: float) -> Floats:
        step, rows, room = limits.step, limits.rows, -cls.violation(limits, law)
        slack = (1 + limits.quantile) * barrier**0.5 * law.reach(step, rows) + limits.quantile * law.sigma(step, rows)
        slack = slack + abs(room) / 2
        return np.where(slack > 0, slack, 1.0)

    @property
    def mean_rows(self) -> Floats:
        return self.limits.rows

    @property
    def covariance_rows(self) -> Floats:
        return self.spread.rows if self.spread else self.limits.rows[:, :0]

    @property
    def weight(self) -> Floats:
        return self.spread.weight if self.spread else super().weight

    @property
    def cones(self) -> tuple[Cone, ...]:
        return (self.cone, self.spread) if self.spread else (self.cone,)

    @property
    def miss(self) -> float:
        return self.spread.miss if self.spread else 0.0

    @property
    def error(self) -> float:
        return max(float(abs(self.residual / self.terms).max()), self.spread.error if self.spread else 0.0)

    @property
    def hidden_gap(self) -> float:
        return self.spread.hidden_gap if self.spread else 0.0

    def resumed(self, earlier: Self) -> Self:
        spread = self.spread and earlier.spread and self.spread.resumed(earlier.spread)
        return replace(self, cone=earlier.cone, spread=spread)

    def moved_spread(self, response: Response, length: float) -> Spread | None:
        return self.spread.moved(response.steps[1], length) if self.spread else None

    def weight_change(self, response: Response, length: float) -> Floats:
        return self.spread.weight_change(response.steps[1], length) if self.spread else response.weight
