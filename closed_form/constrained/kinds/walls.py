"""Walls: mean + q·τ + s = b with the multiplier λ, where τ is the radius of a spread whose multiplier is qλ."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arithmetic import TINY, Floats
from ...stable.spec import Limits
from ..cheap import replace
from ..law import ROUNDING, Law, denoised
from .base import Aim, Duals, Response
from .cones import Orthant
from .margins import Margin
from .spread import Spread


@dataclass(frozen=True)
class Walls(Margin):
    cone: Orthant

    @classmethod
    def violation(cls, limits: Limits, law: Law) -> Floats:
        step, rows = limits.step, limits.rows
        return (law.mean(step, rows) - limits.bound)[:, 0] + limits.quantile * law.sigma(step, rows)

    @classmethod
    def start(cls, limits: Limits, law: Law, barrier: float) -> "Walls":
        slack, spread = cls.first_slack(limits, law, barrier), None
        if limits.quantile.any():
            spread = Spread.centred(limits.step, limits.rows, law, slack / limits.quantile, barrier)
        return Walls(limits, spread, Orthant(barrier / slack, slack, slack), slack, slack)

    @property
    def pull(self) -> Floats:
        return self.cone.z[:, None]

    def measured(self, law: Law) -> Self:
        rows, b, margin = self.limits.rows, self.limits.bound[:, 0], self.margin
        terms = np.abs(rows[:, 0]) @ law.mean_terms + np.abs(b) + margin + TINY
        residual = denoised(b - law.mean(self.step, rows)[:, 0] - margin - self.cone.s, terms)
        cone = self.cone._replace(floor=ROUNDING / 4 * self.cone.z * terms)
        return replace(super().measured(law), cone=cone, residual=residual, terms=terms)

    def respond(self, pull: Floats, unknown: Floats, aim: Aim | None, shared: float = 0.0) -> Response:
        q, spread = self.limits.quantile, self.spread
        step = self.cone.step(pull[..., 0], aim.centring[0] if aim else 0.0)
        mean = aim.share * self.residual - step.s if aim else -step.s
        if spread is None:
            return Response(mean[..., None], unknown, unknown, (step,))
        price = q * step.z + (q * self.cone.z - spread.price if aim else 0.0)
        wide = spread.priced(unknown, price, aim.centring[1] if aim else None)
        return Response((mean - q * spread.radius * wide.growth)[..., None], wide.covariance, wide.weight, (step, wide))

    def duals(self) -> Duals:
        """A limit may have had several faces."""
        places = np.unique(self.limits.place)
        multipliers = self.pull.reshape(len(places), -1)
        return Duals(places, multipliers, self.weight.sum(axis=(1, 2)).reshape(multipliers.shape) / 2)

    @classmethod
    def idle(cls, limits: Limits) -> Duals:
        return Duals(limits.place, *np.zeros((2, *limits.bound.shape)))
