"""The Newton system with M formed: cubic in the number of constrained covariances, and cheap where they are few."""

from collections.abc import Sequence

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import TINY, Floats, gram
from .banded import consecutive
from .iterate import Iterate
from .linear import Changes, LinearSolver, effects_of, slopes_of


def flattened(changes: Sequence[Changes]) -> Floats:
    """Those of all covariances in one row, and those of all weights in a second."""
    return np.concatenate([change.matrices.reshape(2, -1) for change in changes], axis=1)


class Dense(LinearSolver):
    """The kinds' `count` unknowns come after those of the band.

    Their places count from the end, so that they also serve in an array of these unknowns alone.
    """

    def __init__(self, point: Iterate) -> None:
        super().__init__(point)
        groups = [(kind.step, kind.sizes[1]) for kind in point.kinds]
        self.count = sum(len(step) * size for step, size in groups)
        self.unknowns = consecutive(np.arange(-self.count, 0), groups)

    def _response(self, point: Iterate) -> Floats:
        """M, from each row's dependence on the state and on the input of every earlier step."""
        assert point.policy
        stacks = [(kind.step, kind.covariance_rows) for kind in point.kinds if kind.covariance_rows.size]
        on = point.policy.influences(stacks)[:-1].swapaxes(0, 1)
        effects = []
        last = 0
        for _, rows in stacks:
            members, size, width = rows.shape
            own = on[last : (last := last + members * size)].reshape(members, size, -1, width).swapaxes(1, 2)
            found = effects_of(own, point.state_roots[:-1], point.epsilon).swapaxes(1, 2)
            effects.append(found.reshape(-1, found[0, 0].size))
        return gram(np.concatenate(effects))

    def factor(self, point: Iterate) -> None:
        from scipy.linalg import lapack

        all_slopes = [slopes_of(kind) for kind in point.kinds]
        self._factor_band(point, all_slopes, [], np.empty(self.size))
        if not self.count:
            return
        # How the band's unknowns follow each of the kinds', and what is left for these alone.
        coupling = np.zeros((self.count, self.size))
        direct = np.zeros((2, self.count, self.count))
        self.coupled = []
        for slopes, own, unknowns in zip(all_slopes, self.multipliers, self.unknowns, strict=True):
            p = own.shape[1]
            direct[:, unknowns[:, :, None], unknowns[:, None]] = slopes.matrices[..., p:]
            if p and unknowns.size:
                coupling[unknowns[:, None], own[:, :, None]] = slopes.mean[..., p:]
                self.coupled.append((own, unknowns, slopes.matrices[..., :p]))
        if (rows := coupling.any(axis=1)).any():
            coupling[rows] = self.solve_band(coupling[rows])
        self.following, self.response = coupling.T, self._response(point)
        self.scale = (self.response.diagonal() + np.abs(direct[0].diagonal()) + TINY) ** -0.5
        self.lu, self.pivots, singular = lapack.dgetrf(self._reduced(direct, self.following))
        if singular:
            raise LinAlgError("the Newton system is singular")

    def _reduced(self, changes: Floats, solutions: Floats) -> Floats:
        """What is left of the covariances' equations, scaled, with the band's `solutions` in each column.

        `changes` are those of the covariances and of the weights before the multipliers change, and are overwritten.
        """
        for own, unknowns, slopes in self.coupled:
            changes[:, unknowns] += slopes @ solutions[own]
        return np.asarray(self.scale[:, None] * (changes[0] + self.response @ changes[1]))

    def solve(self, share: float, constants: Sequence[Changes]) -> Floats:
        from scipy.linalg import lapack

        found = self.solve_band(self._mean_right(share, constants))
        if not self.count:
            return found
        right = self._reduced(flattened(constants)[..., None], found[:, None])
        unknown = lapack.dgetrs(self.lu, self.pivots, -right[:, 0])[0]
        return np.concatenate([found + self.following @ unknown, unknown])
