"""Norm limits and fuel.

The slack (s₀, center − mean) and its multiplier (λ, y) lie in the second-order cone, and the spread's radius τ has the
multiplier rλ. A norm limit closes the equations with s₀ + rτ = radius, and fuel with λ = price.
"""

from typing import Self

import numpy as np

from ...arithmetic import Floats, row_norms
from ...stable.spec import Limits
from ..cheap import replace
from ..law import ROUNDING, Law, denoised
from .base import Duals, Response
from .cones import Aim, SecondOrder
from .margins import Margin
from .spread import Spread


class Norms(Margin):
    """The first entry of `residual` is that of the closing equation, and the rest those of the mean."""

    cone: SecondOrder
    has_radius = True

    @classmethod
    def violation(cls, limits: Limits, law: Law) -> Floats:
        return row_norms(law.offset(limits)) + limits.quantile * law.sigma(limits) - limits.radius

    @classmethod
    def start(cls, limits: Limits, law: Law, barrier: float) -> Self:
        slack = cls.first_slack(limits, law, barrier)
        offset = law.offset(limits)
        spread = None
        cone = SecondOrder.centred(np.column_stack([row_norms(offset) + slack, offset]), barrier)
        if limits.quantile.any():
            wide = offset.shape[1] * barrier / (limits.quantile * cone.z[:, 0])
            spread = Spread.centred(limits, law, wide, barrier)
        return cls(limits, spread, cone, cone.s, cone.s)

    @property
    def multiplier(self) -> Floats:
        return self.cone.z[:, 1:]

    def _closing(self) -> tuple[Floats, Floats]:
        """The closing equation's residual, and the size of its terms."""
        return self.limits.radius - self.margin - self.cone.s[:, 0], self.limits.radius

    def measured(self, law: Law) -> Self:
        z = self.cone.z
        s = self.cone.s
        closing, size = self._closing()
        sizes = law.terms(self.limits).max(axis=1) + s[:, 0]
        terms = np.column_stack([size, *[sizes] * self.sizes[0]])
        residual = denoised(np.column_stack([closing, law.offset(self.limits) - s[:, 1:]]), terms)
        cone = replace(self.cone, floor=2 * ROUNDING * z[:, 0] * sizes)
        return replace(super().measured(law), cone=cone, residual=residual, terms=terms)

    def _lambda_change(self, held: Floats, unknown: Floats, mismatch: Floats | float, aim: Aim) -> Floats:
        """Δλ, from a norm limit's closing equation. `held` is Δz without it."""
        r = self.limits.quantile
        unit = np.eye(1, held.shape[-1])
        used = self.cone.step(held, aim.centring[0]).s[..., 0]
        slope = self.cone.step(unit, 0.0).s[:, 0]
        if self.spread:
            used = used + r * self.spread.radius * self.spread.growth(unknown, mismatch)
            slope = slope - r**2 * self.spread.radius / self.spread.trace
        return (aim.share * self.residual[:, 0] - used) / slope

    def respond(self, multiplier: Floats, unknown: Floats, aim: Aim) -> Response:
        r, spread = self.limits.quantile, self.spread
        mismatch = aim.nonlinear * (r * self.cone.z[:, 0] - spread.trace) if spread else 0.0
        dz = np.concatenate([multiplier[..., :1] * 0, multiplier], axis=-1)
        closing = aim.share * self.residual[:, 0]
        dz[..., 0] = self._lambda_change(dz, unknown, mismatch, aim) if self.has_radius else closing
        wide = spread.with_trace(unknown, r * dz[..., 0] + mismatch, aim) if spread else None
        margin = r * spread.radius * wide.growth if spread and wide else 0.0
        first = closing - margin if self.has_radius else None  # Δs₀
        step = self.cone.step(dz, aim.centring[0], first)
        mean = (aim.share * self.residual - step.s)[..., 1:]
        if wide is None:
            return Response(mean, unknown, unknown, (step,))
        return Response(mean, wide.covariance, wide.weight, (step, wide))

    def duals(self) -> Duals:
        found = self.idle(self.limits)._replace(multiplier=self.cone.z)
        return found._replace(variance=self.whole_weight / 2) if self.spread else found

    @classmethod
    def idle(cls, limits: Limits) -> Duals:
        """A norm limit has no price."""
        size = limits.rows.shape[1]
        price = limits.price[:, None]
        return Duals(limits.place, price * np.eye(1, size + 1), price[..., None] * np.eye(size))


class Fuel(Norms):
    has_radius = False

    def duals(self) -> Duals:
        """Where nothing is random any weight on the covariance will do, and one is needed for H ≻ 0 at R = 0."""
        found = super().duals()
        return found if self.spread else found._replace(variance=found.variance / (self.cone.s[:, 0].max() or 1.0))

    def _closing(self) -> tuple[Floats, Floats]:
        return self.limits.price - self.cone.z[:, 0], self.limits.price
