"""Waypoints: E·mean(z) = value, with the multiplier y. A target's mean is one too."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arithmetic import RANK_CUT, Floats, max_norm, row_norms, times
from ...stable.spec import Limits
from ..cheap import replace
from ..law import Law, denoised
from .base import Constraint, Duals, Response
from .cones import Aim

# Waypoints may repeat one another. A proximal term of this share of a row's own response fixes their multipliers.
_PROXIMAL = 1e-13


@dataclass(frozen=True)
class Waypoints(Constraint):
    y: Floats
    compliance: Floats
    residual: Floats
    terms: Floats
    is_equality = True
    on_covariance = False

    @classmethod
    def start(cls, limits: Limits, law: Law, barrier: float) -> Self:
        reach = row_norms(limits.rows @ law.response[limits.step])
        terms = np.abs(limits.rows) @ row_norms(law.response).max(axis=0)
        # A row that no input moves may have any multiplier.
        compliance = np.where(reach > RANK_CUT * terms, _PROXIMAL * reach**2, np.where(terms > 0, terms**2, 1.0))
        zero = np.zeros(reach.shape)
        return cls(limits, None, zero, compliance, zero, zero)

    @property
    def multiplier(self) -> Floats:
        return self.y

    def measured(self, law: Law) -> Self:
        terms = law.terms(self.limits)
        return replace(self, residual=denoised(law.offset(self.limits), terms / 8), terms=terms)

    @property
    def error(self) -> float:
        return max_norm(self.residual / self.terms)

    def respond(self, multiplier: Floats, unknown: Floats, aim: Aim) -> Response:
        return Response(self.compliance * multiplier + aim.nonlinear * self.residual, unknown, unknown, own=multiplier)

    def moved(self, response: Response, length: float) -> Self:
        return replace(self, y=self.y + length * response.own)

    def resumed(self, earlier: Self) -> Self:
        gradient = times(earlier.mean_rows.mT, earlier.multiplier)
        return replace(self, y=times(np.linalg.pinv(self.mean_rows.mT), gradient))

    def duals(self) -> Duals:
        return self.idle(self.limits)._replace(multiplier=self.y)
