"""Walls: mean + q·τ + s = b with the multiplier λ, where τ is the radius of a spread whose multiplier is qλ."""

from typing import Self

import numpy as np

from ...arithmetic import Floats
from ...stable.spec import Limits
from ..cheap import cached, replace
from ..law import ROUNDING, Law, denoised
from .base import Duals, Response
from .cones import Aim, Orthant
from .margins import Margin
from .spread import Spread


class Walls(Margin):
    cone: Orthant

    @classmethod
    def violation(cls, limits: Limits, law: Law) -> Floats:
        return limits.quantile * law.sigma(limits) - law.offset(limits)[:, 0]

    @classmethod
    def start(cls, limits: Limits, law: Law, barrier: float) -> "Walls":
        slack = cls.first_slack(limits, law, barrier)
        spread = None
        if limits.quantile.any():
            spread = Spread.centred(limits, law, slack / limits.quantile, barrier)
        return Walls(limits, spread, Orthant(barrier / slack, slack, slack), slack, slack)

    @property
    def multiplier(self) -> Floats:
        return self.cone.z[:, None]

    def measured(self, law: Law) -> Self:
        margin = self.margin
        terms = law.terms(self.limits)[:, 0] + margin
        residual = denoised(law.offset(self.limits)[:, 0] - margin - self.cone.s, terms)
        cone = replace(self.cone, floor=ROUNDING / 4 * self.cone.z * terms)
        return replace(super().measured(law), cone=cone, residual=residual, terms=terms)

    @cached
    def mismatch(self) -> Floats:
        """The residual of tr Λ = qλ."""
        assert self.spread
        return self.limits.quantile * self.cone.z - self.spread.trace

    def respond(self, multiplier: Floats, unknown: Floats, aim: Aim) -> Response:
        q, spread = self.limits.quantile, self.spread
        step = self.cone.step(multiplier[..., 0], aim.centring[0])
        mean = aim.share * self.residual - step.s
        if spread is None:
            return Response(mean[..., None], unknown, unknown, (step,))
        wide = spread.with_trace(unknown, q * step.z + aim.nonlinear * self.mismatch, aim)
        return Response((mean - q * spread.radius * wide.growth)[..., None], wide.covariance, wide.weight, (step, wide))

    def duals(self) -> Duals:
        """A limit may have had several faces."""
        places = np.unique(self.limits.place)
        multipliers = self.multiplier.reshape(len(places), -1)
        return Duals(places, multipliers, self.weight.sum(axis=(1, 2)).reshape(multipliers.shape) / 2)
