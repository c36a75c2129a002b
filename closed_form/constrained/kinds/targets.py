"""The targets that ask for a covariance T(F) at the terminal weight F: T = I for `equal`, and more for a soft one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arithmetic import Floats, max_norm, sym, whitener
from ...stable.targets import STIFF, stretched
from ..cheap import cached, identity, replace
from ..law import Law
from .base import Kind, Response
from .cones import Aim


@dataclass(frozen=True)
class Landing(Kind):
    """F and the covariance are in the Gramian's `axes`, along which their response is graded.

    `idle` marks the block that no input changes and that is on target anyway.
    """

    axes: Floats
    idle: Floats
    F: Floats
    covariance: Floats

    @property
    def covariance_rows(self) -> Floats:
        return self.limits.rows

    @property
    def weight(self) -> Floats:
        return self.F[None]

    @property
    def whole_weight(self) -> Floats:
        return sym(self.axes @ self.weight @ self.axes.T)

    def measured(self, law: Law) -> Self:
        return replace(self, covariance=law.covariance(self.limits)[0])

    @cached
    def residual(self) -> Floats:
        return (identity(len(self.F)) - self.covariance) * (1 - self.idle)

    @cached
    def deviation(self) -> float:
        return max_norm(np.linalg.eigvalsh(self.residual))

    @property
    def error(self) -> float:
        return self.deviation

    def respond(self, multiplier: Floats, unknown: Floats, aim: Aim) -> Response:
        return Response(multiplier, self.idle * unknown + aim.nonlinear * self.residual, unknown * (1 - self.idle))

    def moved(self, response: Response, length: float) -> Self:
        return replace(self, F=self.F + length * response.weight[0])

    def resumed(self, earlier: Self) -> Self:
        return replace(self, F=sym(self.axes.T @ earlier.whole_weight[0] @ self.axes))


@dataclass(frozen=True)
class SoftLanding(Landing):
    """It asks for the covariance that `stretched` gives for its `stiffness` G.

    `held`·I is added to G while the barrier parameter is high, so that F may start as high.
    """

    stiffness: Floats
    is_squared: bool
    held: float

    @cached
    def _asked(self) -> tuple[Floats, Floats, Floats]:
        """G, T and Z, with dT = Z dF T + T dF Z. Raises LinAlgError unless F ≺ G."""
        G = self.stiffness + self.held * identity(len(self.F))
        return G, *stretched(G, self.F, self.is_squared)

    @cached
    def residual(self) -> Floats:
        return self._asked[1] - self.covariance

    @cached
    def deviation(self) -> float:
        white = whitener(self._asked[1])
        return max_norm(np.linalg.eigvalsh(white @ self.residual @ white.T))

    @property
    def error(self) -> float:
        return max(self.deviation, self.held / float(np.linalg.eigvalsh(self._asked[0])[0]))

    def respond(self, multiplier: Floats, unknown: Floats, aim: Aim) -> Response:
        G, T, Z = self._asked
        if not aim.nonlinear:
            return Response(multiplier, 2 * sym(Z @ unknown @ T), unknown)
        change = min(STIFF * aim.barrier - self.held, 0.0)
        covariance = self.residual + 2 * sym(Z @ (unknown - change * np.linalg.solve(G, self.F)) @ T)
        return Response(multiplier, covariance, unknown, own=change)

    def moved(self, response: Response, length: float) -> Self:
        return replace(super().moved(response, length), held=max(self.held + length * response.own, 0.0))

    def resumed(self, earlier: Self) -> Self:
        return replace(super().resumed(earlier), held=earlier.held)
