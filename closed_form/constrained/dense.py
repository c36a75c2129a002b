"""The Newton system with M formed: cubic in the number of priced covariances, and cheap where they are few."""

from collections.abc import Sequence

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import TINY, Floats, Indices
from .banded import interleaved
from .kinds.base import Kind
from .linear import Linearization, LinearSolver, Right, effects_of, slopes_of
from .means import MeanEquations
from .packing import packed_size


class Dense(LinearSolver):
    def __init__(self, equations: MeanEquations, kinds: Sequence[Kind]) -> None:
        super().__init__(equations)
        N, n, m = equations.spec.B.shape
        steps = np.arange(N + 1)
        places = interleaved([(steps, n), *((kind.step, kind.mean_rows.shape[1]) for kind in kinds), (steps, n + m)])
        self.costates, *self.pulls, self.means = places
        self.size, self.count = sum(X.size for X in places), 0
        self.unknowns: list[Indices] = []
        for kind in kinds:
            shape = len(kind.step), packed_size(kind.covariance_rows.shape[1])
            self.unknowns.append(self.count + np.arange(shape[0] * shape[1]).reshape(shape))
            self.count += self.unknowns[-1].size

    def _response(self, at: Linearization) -> Floats:
        """M, from each row's dependence on the state and on the input of every earlier step."""
        assert at.policy
        N, n, m = at.policy.pushes.shape
        kinds = [kind for kind in at.kinds if kind.covariance_rows.size]
        on = at.policy.influences([(kind.step, kind.covariance_rows) for kind in kinds])
        effects, first, roots = [], 0, at.law.roots[:N, None, :n, :n]
        for count, size, _ in (kind.covariance_rows.shape for kind in kinds):
            own = on[:N, first : (first := first + count * size)].reshape(N, count, size, n + m)
            found = effects_of(own[..., :n], own[..., n:], roots, at.epsilon)
            effects.append(found.reshape(N, -1, found.shape[-1]).transpose(1, 0, 2).reshape(-1, N * found.shape[-1]))
        stacked = np.concatenate(effects)
        return stacked @ stacked.T

    def factor(self, at: Linearization) -> None:
        from scipy.linalg import lapack

        self.slopes = [slopes_of(kind) for kind in at.kinds]
        self.factored = self._factored(at, self.slopes, [], np.empty(self.size))
        if not self.count:
            return
        # How the means and the pulls follow each unknown, and what is left for the unknowns alone.
        coupling, own = np.zeros((self.count, self.size)), np.zeros((2, self.count, self.count))
        for slopes, pulls, unknowns in zip(self.slopes, self.pulls, self.unknowns, strict=True):
            p, square = pulls.shape[1], (unknowns[:, :, None], unknowns[:, None])
            coupling[unknowns[:, None], pulls[:, :, None]] = slopes.mean[..., p:]
            own[0][square], own[1][square] = slopes.covariance[..., p:], slopes.weight[..., p:]
        coupled = coupling.any(axis=1)
        if coupled.any():
            coupling[coupled] = self.factored(coupling[coupled])
        self.following, self.response = coupling.T, self._response(at)
        self.scale = (self.response.diagonal() + np.abs(own[0].diagonal()) + TINY) ** -0.5
        covariances, weights = own + self._through_pulls(self.following)
        self.lu, self.pivots, singular = lapack.dgetrf(self.scale[:, None] * (covariances + self.response @ weights))
        if singular:
            raise LinAlgError("the Newton system is singular")

    def _through_pulls(self, solutions: Floats) -> Floats:
        """The changes of the covariances and of the weights that go with the pulls in each column."""
        found = np.zeros((2, self.count, solutions.shape[1]))
        for slopes, pulls, unknowns in zip(self.slopes, self.pulls, self.unknowns, strict=True):
            if (p := pulls.shape[1]) and unknowns.size:
                found[:, unknowns] = np.stack([slopes.covariance[..., :p], slopes.weight[..., :p]]) @ solutions[pulls]
        return found

    def solve(self, right: Right) -> tuple[Floats, list[Floats]]:
        from scipy.linalg import lapack

        found, unknown = self.factored(self._mean_right(right)), np.zeros(0)
        if self.count:
            covariances, weights = self._through_pulls(found[:, None])[..., 0]
            covariances += np.concatenate([constants.covariance.ravel() for constants in right.constants])
            weights += np.concatenate([constants.weight.ravel() for constants in right.constants])
            unknown = lapack.dgetrs(self.lu, self.pivots, -self.scale * (covariances + self.response @ weights))[0]
            found = found + self.following @ unknown
        return found, [unknown[places] for places in self.unknowns]
