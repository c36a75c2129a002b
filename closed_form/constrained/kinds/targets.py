"""The targets that ask for a covariance T(F) at the terminal weight F: T = I for `equal`, and more for a soft one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arithmetic import Floats, Indices, cholesky, inv, sym
from ..cheap import cached, identity, replace
from .base import Aim, Kind, Law, Response

# A soft target this many times as stiff as its weight F acts like a hard one.
STIFF = 4.0


@dataclass(frozen=True)
class Landing(Kind):
    """F and the covariance are in the Gramian's `axes`, along which their response is graded.

    `idle` marks the block that no input changes and that is on target anyway.
    """

    last: Indices
    rows: Floats
    axes: Floats
    idle: Floats
    F: Floats
    covariance: Floats

    @property
    def step(self) -> Indices:
        return self.last

    @property
    def mean_rows(self) -> Floats:
        return self.rows[:, :0]

    @property
    def covariance_rows(self) -> Floats:
        return self.rows

    @property
    def weight(self) -> Floats:
        return self.F[None]

    @property
    def whole_weight(self) -> Floats:
        return sym(self.axes @ self.F @ self.axes.T)

    def measured(self, law: Law) -> Self:
        return replace(self, covariance=law.covariance(self.step, self.rows)[0])

    @cached
    def residual(self) -> Floats:
        return (identity(len(self.F)) - self.covariance) * (1 - self.idle)

    @cached
    def miss(self) -> float:
        return float(np.abs(np.linalg.eigvalsh(self.residual)).max())

    @property
    def error(self) -> float:
        return self.miss

    def respond(self, pull: Floats, unknown: Floats, aim: Aim | None, shared: float = 0.0) -> Response:
        return Response(pull, self.idle * unknown + (self.residual if aim else 0.0), unknown * (1 - self.idle))

    def moved(self, response: Response, length: float) -> Self:
        return replace(self, F=self.F + length * response.weight[0])

    def resumed(self, earlier: Self) -> Self:
        return replace(self, F=sym(self.axes.T @ earlier.whole_weight @ self.axes))


@dataclass(frozen=True)
class SoftLanding(Landing):
    """With G the target's `stiffness` and the stretch S = (G − F)⁻¹G, it asks for T = S, or T = SS' if `is_squared`.

    `held`·I is added to G while the barrier parameter is high, so that F may start as high.
    """

    stiffness: Floats
    is_squared: bool
    held: float

    @cached
    def _asked(self) -> tuple[Floats, Floats, Floats]:
        """T, G and Z, with dT = Z dF T + T dF Z. Raises LinAlgError unless F ≺ G."""
        G = self.stiffness + self.held * identity(len(self.F))
        factor = inv(cholesky(G - self.F))
        compliance = factor.T @ factor
        stretch = compliance @ G
        return (stretch @ stretch.T, G, compliance) if self.is_squared else (sym(stretch), G, compliance / 2)

    @cached
    def residual(self) -> Floats:
        return self._asked[0] - self.covariance

    @cached
    def miss(self) -> float:
        frame = inv(cholesky(self._asked[0]))
        return float(np.abs(np.linalg.eigvalsh(frame @ self.residual @ frame.T)).max())

    @property
    def error(self) -> float:
        return max(self.miss, self.held / float(np.linalg.eigvalsh(self._asked[1])[0]))

    def respond(self, pull: Floats, unknown: Floats, aim: Aim | None, shared: float = 0.0) -> Response:
        T, G, Z = self._asked
        if aim is None:
            return Response(pull, 2 * sym(Z @ unknown @ T), unknown)
        change = min(STIFF * aim.barrier - self.held, 0.0)
        covariance = self.residual + 2 * sym(Z @ (unknown - change * np.linalg.solve(G, self.F)) @ T)
        return Response(pull, covariance, unknown, own=change)

    def moved(self, response: Response, length: float) -> Self:
        return replace(super().moved(response, length), held=max(self.held + length * response.own, 0.0))

    def resumed(self, earlier: Self) -> Self:
        return replace(super().resumed(earlier), held=earlier.held)
