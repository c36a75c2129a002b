"""What walls, norm limits and fuel have in common: a cone for the mean, and a margin of `quantile` times a spread."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arithmetic import Floats, max_norm
from ...stable.spec import Limits
from ..cheap import replace
from ..law import Law
from .base import Constraint, Response
from .cones import Cone, Orthant, SecondOrder


@dataclass(frozen=True)
class Margin(Constraint):
    """`spread` is None where the quantile is zero or nothing is random. `residual` belongs to the mean's equation."""

    cone: Orthant | SecondOrder
    residual: Floats
    terms: Floats

    @classmethod
    def first_slack(cls, limits: Limits, law: Law, barrier: float) -> Floats:
        slack = (1 + limits.quantile) * barrier**0.5 * law.reach(limits) + limits.quantile * law.sigma(limits)
        slack += abs(cls.violation(limits, law)) / 2
        return np.where(slack > 0, slack, 1.0)

    @property
    def margin(self) -> Floats | float:
        return self.limits.quantile * self.spread.radius if self.spread else 0.0

    @property
    def cones(self) -> tuple[Cone, ...]:
        return self.cone, *super().cones

    @property
    def error(self) -> float:
        return max(max_norm(self.residual / self.terms), self.spread.error if self.spread else 0.0)

    def moved(self, response: Response, length: float) -> Self:
        return replace(super().moved(response, length), cone=self.cone.moved(response.steps[0], length))

    def resumed(self, earlier: Self) -> Self:
        return replace(super().resumed(earlier), cone=earlier.cone)
