"""The Newton system with the linearized Riccati and Lyapunov recursions as equations: linear in N, at n⁶ a step."""

from collections.abc import Sequence

import numpy as np

from ..arithmetic import TINY, Floats, Indices, times
from .banded import diagonal, interleaved, mirrored
from .kinds.base import Kind
from .linear import Linearization, LinearSolver, Right, effects_of, slopes_of
from .means import MeanEquations
from .packing import congruence, packed_size, products, triangle

# A direction without spread keeps this share of the largest unit, so that its rounding takes no pivot.
_LEAST_UNIT = 1e-12


class Stagewise(LinearSolver):
    """Each step has the further unknowns ΔΣ, ΔΠ and Θ, the change of its gain and noise."""

    def __init__(self, equations: MeanEquations, kinds: Sequence[Kind], has_noise: bool) -> None:
        super().__init__(equations)
        N, n, m = equations.spec.B.shape
        steps, lifted = np.arange(N + 1), packed_size(n)
        own = [(kind.step, kind.mean_rows.shape[1] + packed_size(kind.covariance_rows.shape[1])) for kind in kinds]
        groups = [(steps, n), (steps, lifted), *own, (steps, n + m), (steps, lifted), (steps, m * (n + m * has_noise))]
        places = interleaved(groups)
        self.costates, self.values, *self.own, self.means, self.covariances, self.gains = places
        self.pulls = [X[:, : kind.mean_rows.shape[1]] for X, kind in zip(self.own, kinds, strict=True)]
        self.unknowns = [X[:, kind.mean_rows.shape[1] :] for X, kind in zip(self.own, kinds, strict=True)]
        self.size = sum(X.size for X in places)

    def _frames(self, at: Linearization) -> tuple[Floats, Floats, Floats]:
        """Each step's axes of Σ and their inverse, in which a vanishing spread is one entry, and ΔΣ's units there."""
        n = self.costates.shape[1]
        units, roots = self.equations.units[0, :n, None], at.law.roots[:, :n, :n]
        axes, sigma, _ = np.linalg.svd(roots / units)
        to_axes = axes.mT / units.T
        reach = np.linalg.norm(to_axes @ at.gramian()[:, :n, :n], axis=2)
        sigma, reach = (np.maximum(X, _LEAST_UNIT * X.max()) for X in (sigma, reach))
        i, j, _ = triangle(n)
        return units * axes, to_axes, np.hypot(reach[:, i] * sigma[:, j], reach[:, j] * sigma[:, i])

    def factor(self, at: Linearization) -> None:
        assert at.policy
        policy, n, (axes, to_axes, units) = at.policy, self.costates.shape[1], self._frames(at)
        values, covariances, gains, roots = self.values, self.covariances, self.gains, at.law.roots[:, :n, :n]
        closed_loop, pushes = (to_axes[1:, None] @ X for X in policy.terms())
        blocks = mirrored(values[1:], covariances[:-1], congruence(closed_loop @ axes[:-1, None]).sum(axis=1))
        effects = effects_of(closed_loop, pushes, roots[:-1, None], at.epsilon)
        blocks += mirrored(values[1:], gains[:-1], -effects.sum(axis=1))
        if policy.G is not None:  # the means feed the covariance, and its cost to go pulls on them
            G = to_axes[1:, None] @ policy.G
            feed = products(G @ at.law.means[:-1, None, :, None], G).sum(axis=(1, 3))
            blocks += [(values[1:], self.means[:-1], 2 * feed), (self.means[:-1], values[1:], feed.mT)]
        blocks += [*mirrored(*diagonal(values, covariances, -1.0)), diagonal(gains, gains, 1.0)]
        scale, all_slopes = np.ones(self.size), [slopes_of(kind) for kind in at.kinds]
        scale[covariances], scale[values] = units, 1 / units
        self.weighted: list[tuple[Indices, Floats] | None] = []
        for kind, slopes, own, pulls, unknowns in zip(
            at.kinds, all_slopes, self.own, self.pulls, self.unknowns, strict=True
        ):
            if not unknowns.size:
                self.weighted.append(None)
                continue
            k, p, rows = kind.step, pulls.shape[1], policy.through(kind.step, kind.covariance_rows)
            effects = effects_of(rows[..., :n], rows[..., n:], roots[k], at.epsilon)
            reading = np.concatenate([congruence(rows[..., :n] @ axes[k]), -effects], axis=2)
            stage = np.hstack([covariances[k], gains[k]])
            blocks += [(unknowns, stage, reading), (stage, own, reading.mT @ slopes.weight)]
            blocks += [(unknowns, own, -slopes.covariance), (pulls, unknowns, -slopes.mean[..., p:])]
            compliance = np.abs(slopes.covariance[..., p:].diagonal(axis1=1, axis2=2))
            scale[unknowns] = (compliance + times(reading**2, scale[stage] ** 2) + TINY) ** -0.5
            self.weighted.append((stage, reading.mT))
        self.factored = self._factored(at, all_slopes, blocks, scale)

    def solve(self, right: Right) -> tuple[Floats, list[Floats]]:
        known = self._mean_right(right)
        for constants, unknowns, weighted in zip(right.constants, self.unknowns, self.weighted, strict=True):
            if weighted:
                known[unknowns] = constants.covariance
                np.subtract.at(known, weighted[0], times(weighted[1], constants.weight))
        found = self.factored(known)
        return found, [found[places] for places in self.unknowns]
