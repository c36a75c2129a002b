"""Waypoints: E·mean(z) = value. A target's mean is one too."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arithmetic import RANK_CUT, TINY, Floats, times
from ...stable.spec import Limits
from ..cheap import replace
from ..law import Law, denoised
from .base import Aim, Constraint, Duals, Response

# Waypoints may repeat one another. A proximal term of this share of a row's own response settles their multipliers.
_PROXIMAL = 1e-13


@dataclass(frozen=True)
class Waypoints(Constraint):
    multiplier: Floats
    compliance: Floats
    residual: Floats
    terms: Floats
    is_equality = True

    @staticmethod
    def priced(rows: int) -> tuple[int, int]:
        return rows, 0

    @classmethod
    def violation(cls, limits: Limits, law: Law) -> Floats:
        return np.asarray(np.linalg.norm(law.mean(limits.step, limits.rows) - limits.bound, axis=1))

    @classmethod
    def start(cls, limits: Limits, law: Law, barrier: float) -> Self:
        reach = np.linalg.norm(limits.rows @ law.response[limits.step], axis=2)
        terms = np.abs(limits.rows) @ np.linalg.norm(law.response, axis=2).max(axis=0)
        # A row that no input moves may have any multiplier.
        compliance = np.where(reach > RANK_CUT * terms, _PROXIMAL * reach**2, np.where(terms > 0, terms**2, 1.0))
        zero = np.zeros(reach.shape)
        return cls(limits, None, zero, compliance, zero, zero)

    @property
    def pull(self) -> Floats:
        return self.multiplier

    def measured(self, law: Law) -> Self:
        rows, value = self.limits.rows, self.limits.bound
        terms = times(np.abs(rows), law.mean_terms) + np.abs(value) + TINY
        return replace(self, residual=denoised(value - law.mean(self.step, rows), terms / 8), terms=terms)

    @property
    def error(self) -> float:
        return float(np.abs(self.residual / self.terms).max())

    def respond(self, pull: Floats, unknown: Floats, aim: Aim | None, shared: float = 0.0) -> Response:
        return Response(self.compliance * pull + (self.residual if aim else 0.0), unknown, unknown, own=pull)

    def moved(self, response: Response, length: float) -> Self:
        return replace(self, multiplier=self.multiplier + length * response.own)

    def resumed(self, earlier: Self) -> Self:
        pulls = times(earlier.mean_rows.mT, earlier.multiplier)
        return replace(self, multiplier=times(np.linalg.pinv(self.mean_rows.mT), pulls))

    def duals(self) -> Duals:
        return self.idle(self.limits)._replace(multiplier=self.multiplier)
