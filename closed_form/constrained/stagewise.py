"""The Newton system with the linearized Riccati and Lyapunov recursions as equations: linear in N, at n⁶ a step."""

from collections.abc import Sequence

import numpy as np

from ..arithmetic import TINY, Floats, row_norms, times
from .banded import diagonal, mirrored
from .iterate import Iterate
from .linear import Changes, LinearSolver, effects_of, slopes_of
from .packing import congruence, packed_size, products, triangle

# A direction without variance keeps this share of the largest unit, so that its rounding takes no pivot.
_LEAST_UNIT = 1e-12


def _axes(point: Iterate) -> tuple[Floats, Floats, Floats]:
    """Each step's axes of Σ and their inverse, in which a vanishing variance is one entry, and ΔΣ's units there."""
    n = point.program.n
    units = point.program.units[0, :n, None]
    axes, sigma, _ = np.linalg.svd(point.state_roots / units)
    to_axes = axes.mT / units.T
    reach = row_norms(to_axes @ point.gramian[:, :n, :n])
    sigma, reach = (np.maximum(X, _LEAST_UNIT * X.max()) for X in (sigma, reach))
    i, j, _ = triangle(n)
    return units * axes, to_axes, np.hypot(reach[:, i] * sigma[:, j], reach[:, j] * sigma[:, i])


class Stagewise(LinearSolver):
    """Each step has the further unknowns ΔΣ, ΔΠ and Θ, the change of its gain and noise."""

    def __init__(self, point: Iterate) -> None:
        _, n, m = point.program.spec.B.shape
        super().__init__(point, packed_size(n), m * (n + m * (point.epsilon > 0)))
        self.unknowns = [X[:, kind.sizes[0] :] for kind, X in zip(point.kinds, self.own, strict=True)]

    def factor(self, point: Iterate) -> None:
        assert point.policy
        policy = point.policy
        n = point.program.n
        roots = point.state_roots
        axes, to_axes, units = _axes(point)
        values = self.values
        covariances = self.covariances
        gains = self.gains
        dynamics = to_axes[1:, None] @ policy.dynamics
        blocks = mirrored(values[1:], covariances[:-1], congruence(dynamics[..., :n] @ axes[:-1, None]).sum(axis=1))
        blocks += mirrored(values[1:], gains[:-1], -effects_of(dynamics, roots[:-1, None], point.epsilon).sum(axis=1))
        if policy.G is not None:  # the means feed the covariance, and so pay its cost to go
            G = to_axes[1:, None] @ policy.G
            feed = products(G @ point.law.means[:-1, None, :, None], G).sum(axis=(1, 3))
            blocks += [(values[1:], self.means[:-1], 2 * feed), (self.means[:-1], values[1:], feed.mT)]
        blocks += [*mirrored(*diagonal(values, covariances, -1.0)), diagonal(gains, gains, 1.0)]
        scale = np.ones(self.size)
        all_slopes = [slopes_of(kind) for kind in point.kinds]
        scale[covariances] = units
        scale[values] = 1 / units
        self.weighted = []
        for i, (kind, (mean, (covariance, weight))) in enumerate(zip(point.kinds, all_slopes, strict=True)):
            k = kind.step
            p = kind.sizes[0]
            own = self.own[i]
            unknowns = self.unknowns[i]
            if not unknowns.size:
                continue
            # How the kind's covariances go with the ΔΣ and Θ of their steps.
            rows = policy.through(k, kind.covariance_rows)
            stage = np.hstack([covariances[k], gains[k]])
            slope = np.dstack([congruence(rows[..., :n] @ axes[k]), -effects_of(rows, roots[k], point.epsilon)])
            blocks += [(unknowns, stage, slope), (stage, own, slope.mT @ weight)]
            blocks += [(unknowns, own, -covariance), (own[:, :p], unknowns, -mean[..., p:])]
            compliance = np.abs(np.linalg.diagonal(covariance[..., p:]))
            scale[unknowns] = (compliance + times(slope**2, scale[stage] ** 2) + TINY) ** -0.5
            self.weighted.append((i, stage, slope.mT))
        self._factor_band(point, all_slopes, blocks, scale)

    def solve(self, share: float, constants: Sequence[Changes]) -> Floats:
        known = self._mean_right(share, constants)
        for i, stage, slope in self.weighted:
            known[self.unknowns[i]], weight = constants[i].matrices
            np.subtract.at(known, stage, times(slope, weight))
        return self.solve_band(known)
