"""The Newton system by GMRES, for priced covariances too large for either factorization. A product costs N·n³."""

import numpy as np

from ..arithmetic import TINY, Floats
from .dense import Dense
from .linear import Linearization, Right, Slopes, packed_response, slopes_of
from .packing import packed, unpacked

# Near the optimum the limits that bind have the root of the barrier parameter as their share of the right side.
_RESIDUAL, _LEAST_RESIDUAL = 1e-2, 1e-9
MAX_PRODUCTS = 400


class Iterative(Dense):
    """`Dense`'s system in the unknowns alone, which is only ever applied."""

    # As the steps shrink at a conflict, GMRES needs ever more products, and the ray is long since there.
    shortest = 1e-3

    def factor(self, at: Linearization) -> None:
        assert at.policy
        self.at, self.rows = at, [at.policy.through(kind.step, kind.covariance_rows) for kind in at.kinds]
        self.dynamics = at.policy.dynamics
        roots = at.law.roots[:, : self.costates.shape[1], : self.costates.shape[1]]
        self.Sigma = roots @ roots.mT
        slopes = [slopes_of(kind, with_unknown=False) for kind in at.kinds]
        self.factored = self._factored(at, slopes, [], np.empty(self.size))
        self.scale = (np.concatenate([self._diagonal(i).ravel() for i in range(len(at.kinds))]) + TINY) ** -0.5

    def _diagonal(self, index: int) -> Floats:
        """Roughly. A kind's own equations are nearly diagonal, so their row sums stand for their diagonal."""
        kind = self.at.kinds[index]
        reach, spread = (
            np.square(kind.covariance_rows @ X[kind.step]).sum(axis=2) for X in (self.at.gramian(), self.at.law.roots)
        )
        response = reach[:, :, None] * spread[:, None]
        own = kind.respond(kind.pull * 0, np.ones(response.shape), None).covariance
        return np.asarray(packed(response + response.mT + np.abs(own)) / packed(np.ones(response.shape)))

    def _covariance_changes(self, weights: list[Floats]) -> Floats:
        """−M·ΔY, by the linearized Riccati and Lyapunov recursions."""
        (N, n, width), kinds = self.dynamics.shape, self.at.kinds
        stages = np.zeros((N + 1, width, width))
        for kind, rows, weight in zip(kinds, self.rows, weights, strict=True):
            np.add.at(stages, kind.step, rows.mT @ unpacked(weight, rows.shape[1]) @ rows)
        for k in reversed(range(N)):
            stages[k] += self.dynamics[k].T.dot(stages[k + 1, :n, :n]).dot(self.dynamics[k])
        changes = np.zeros(stages.shape)
        changes[:N, n:, :n] = -stages[:N, n:, :n] @ self.Sigma[:N]
        changes[:N, :n, n:], changes[:N, n:, n:] = changes[:N, n:, :n].mT, -self.at.epsilon * stages[:N, n:, n:]
        for k, dynamics in enumerate(self.dynamics):
            changes[k + 1, :n, :n] = dynamics.dot(changes[k]).dot(dynamics.T)
        pairs = zip(kinds, self.rows, strict=True)
        return np.concatenate([packed(rows @ changes[kind.step] @ rows.mT).ravel() for kind, rows in pairs])

    def _followed(self, unknown: Floats, known: Floats, right: Right | None) -> tuple[Floats, Floats]:
        """The banded system's solution for this unknown, and what is then left of the covariances' equations."""
        kinds, known = self.at.kinds, known.copy()
        parts = [unpacked(unknown[own], rows.shape[1]) for own, rows in zip(self.unknowns, self.rows, strict=True)]
        for kind, pulls, part in zip(kinds, self.pulls, parts, strict=True):
            if pulls.size and part.size:
                known[pulls] += kind.respond(np.zeros(pulls.shape), part, None).mean
        found = self.factored(known) if known.any() else known
        triples = zip(kinds, self.pulls, parts, strict=True)
        changes = [packed_response(kind.respond(found[pulls], part, None)) for kind, pulls, part in triples]
        if right:
            changes = [Slopes(*map(np.add, x, y)) for x, y in zip(changes, right.constants, strict=True)]
        asked = np.concatenate([change.covariance.ravel() for change in changes])
        return found, asked - self._covariance_changes([change.weight for change in changes])

    def solve(self, right: Right) -> tuple[Floats, list[Floats]]:
        """What GMRES leaves is a residual of the nonlinear equations, which the next iteration takes up."""
        from scipy.sparse import linalg as krylov

        known, scale = self._mean_right(right), self.scale

        def product(x: Floats) -> Floats:
            return np.asarray(scale * self._followed(scale * x, known * 0, None)[1])

        left = self._followed(np.zeros(self.count), known, right)[1]
        operator = krylov.LinearOperator((self.count, self.count), product, dtype=float)
        residual = max(_RESIDUAL * min(self.at.relative_gap, 1.0) ** 0.5, _LEAST_RESIDUAL)
        unknown = scale * krylov.gmres(operator, -scale * left, rtol=residual, restart=MAX_PRODUCTS, maxiter=1)[0]
        return self._followed(unknown, known, right)[0], [unknown[places] for places in self.unknowns]
