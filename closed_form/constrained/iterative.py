"""The Newton system by GMRES, for covariances too large for either factorization. A product costs N·n³."""

from collections.abc import Sequence

import numpy as np

from ..arithmetic import TINY, Floats, gram, row_norms
from .dense import Dense, flattened
from .iterate import Iterate
from .kinds.base import Kind
from .kinds.cones import LINEAR
from .law import ROUNDING
from .linear import Changes, packed_response, slopes_of
from .packing import packed, unpacked

# Near the optimum the limits that bind have the root of the barrier parameter as their share of the right side.
_RESIDUAL, _LEAST_RESIDUAL = 1e-2, 1e-9
MAX_PRODUCTS = 400


def _diagonal(point: Iterate, kind: Kind) -> Floats:
    """Roughly. A kind's own equations are nearly diagonal, so their row sums stand for their diagonal."""
    reach, variance = (row_norms(kind.covariance_rows @ X[kind.step]) ** 2 for X in (point.gramian, point.law.roots))
    response = reach[:, :, None] * variance[:, None]
    ones = np.ones(response.shape)
    own = kind.respond(kind.multiplier * 0, ones, LINEAR).covariance
    return packed(response + response.mT + np.abs(own)) / packed(ones)


class Iterative(Dense):
    """`Dense`'s system in the unknowns alone, which is only ever applied."""

    # As the steps shrink at a conflict, GMRES needs ever more products, and the ray is long since there.
    shortest = 1e-3

    def factor(self, point: Iterate) -> None:
        assert point.policy
        self.rows = [point.policy.through(kind.step, kind.covariance_rows) for kind in point.kinds]
        self.dynamics = point.policy.dynamics[:, 0]
        self.Sigma = gram(point.state_roots)
        self._factor_band(point, [slopes_of(kind, with_unknown=False) for kind in point.kinds], [], np.empty(self.size))
        self.scale = (np.concatenate([_diagonal(point, kind).ravel() for kind in point.kinds]) + TINY) ** -0.5

    def _covariance_changes(self, weights: Floats) -> Floats:
        """−M·ΔY, by the linearized Riccati and Lyapunov recursions."""
        (N, n, width), kinds = self.dynamics.shape, self.point.kinds
        stages = np.zeros((N + 1, width, width))
        for kind, rows, places in zip(kinds, self.rows, self.unknowns, strict=True):
            np.add.at(stages, kind.step, rows.mT @ unpacked(weights[places]) @ rows)
        for k in reversed(range(N)):
            stages[k] += self.dynamics[k].T.dot(stages[k + 1, :n, :n]).dot(self.dynamics[k])
        changes = np.zeros(stages.shape)
        changes[:N, n:, :n] = -stages[:N, n:, :n] @ self.Sigma[:N]
        changes[:N, :n, n:] = changes[:N, n:, :n].mT
        changes[:N, n:, n:] = -self.point.epsilon * stages[:N, n:, n:]
        for k, dynamics in enumerate(self.dynamics):
            changes[k + 1, :n, :n] = dynamics.dot(changes[k]).dot(dynamics.T)
        pairs = zip(kinds, self.rows, strict=True)
        return np.concatenate([packed(rows @ changes[kind.step] @ rows.mT).ravel() for kind, rows in pairs])

    def _followed(self, unknown: Floats, known: Floats, constant: Floats | float) -> tuple[Floats, Floats]:
        """The band's solution for this unknown, and what is then left of the covariances' equations.

        `known` is the band's right side, and `constant` the kinds' flattened constants.
        """
        known = known.copy()
        matrices = [unpacked(unknown[places]) for places in self.unknowns]
        parts = list(zip(self.point.kinds, self.multipliers, matrices, strict=True))
        for kind, own, matrix in parts:
            if own.size and matrix.size:
                known[own] += kind.respond(np.zeros(own.shape), matrix, LINEAR).mean
        found = self.solve_band(known) if known.any() else known
        asked, weights = constant + flattened(
            [packed_response(kind, found[own], matrix) for kind, own, matrix in parts]
        )
        return found, asked - self._covariance_changes(weights)

    def solve(self, share: float, constants: Sequence[Changes]) -> Floats:
        """What GMRES leaves is a residual of the nonlinear equations, which the next iteration takes up."""
        from scipy.sparse import linalg as krylov

        known = self._mean_right(share, constants)
        scale = self.scale

        def product(x: Floats) -> Floats:
            return np.asarray(scale * self._followed(scale * x, known * 0, 0.0)[1])

        left = self._followed(np.zeros(self.count), known, flattened(constants))[1]
        operator = krylov.LinearOperator((self.count, self.count), product, dtype=float)
        gap = self.point.gap * ROUNDING / (self.point.rounding + TINY)  # relative to the Lagrangian's terms
        residual = max(_RESIDUAL * min(gap, 1.0) ** 0.5, _LEAST_RESIDUAL)
        unknown = scale * krylov.gmres(operator, -scale * left, rtol=residual, restart=MAX_PRODUCTS, maxiter=1)[0]
        return np.concatenate([self._followed(unknown, known, 0.0)[0], unknown])
