"""What the ways to solve the Newton system share: the means, which are unknowns of a banded system in each.

A change ΔY of the weights changes the covariances by −M·ΔY. `dense` forms M, `stagewise` keeps the recursions
behind it as equations, and `iterative` only applies it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arithmetic import Floats, Indices, times
from .banded import Band, Blocks, diagonal, interleaved, mirrored
from .iterate import Iterate
from .kinds.base import Kind
from .kinds.cones import LINEAR, Aim
from .packing import packed, products, unpacked


class Changes(NamedTuple):
    """Those of a kind's means, and those of its covariances stacked on those of its weights, packed."""

    mean: Floats
    matrices: Floats


def packed_response(kind: Kind, multiplier: Floats, unknown: Floats, aim: Aim = LINEAR) -> Changes:
    response = kind.respond(multiplier, unknown, aim)
    return Changes(response.mean, packed(np.array([response.covariance, response.weight])))


def slopes_of(kind: Kind, with_unknown: bool = True) -> Changes:
    """Its responses to a unit change of each multiplier and of each entry of its unknown, along a last axis."""
    p, entries = kind.sizes
    units = np.eye(p + entries * with_unknown, p + entries)[:, None].repeat(len(kind.step), axis=1)
    mean, matrices = packed_response(kind, units[..., :p], unpacked(units[..., p:]))
    return Changes(mean.transpose(1, 2, 0), matrices.transpose(0, 2, 3, 1))


def effects_of(rows: Floats, roots: Floats, epsilon: float) -> Floats:
    """What weights on some rows of (x, ũ) do to a step's gain and noise. M is the Gram matrix of these."""
    n = roots.shape[-1]
    parts = [np.sqrt(2) * rows[..., :n] @ roots, *([np.sqrt(epsilon) * rows[..., n:]] if epsilon else [])]
    found = products(rows[..., n:], np.concatenate(parts, axis=-1))
    return found.reshape(*found.shape[:-2], -1)


class LinearSolver(ABC):
    """For the kinds of one iterate. `factor` takes each new iterate, and `solve` then any number of right sides.

    `costates`, `means`, and each kind's `multipliers` and packed `unknowns` are places in what `solve` returns.
    """

    unknowns: list[Indices]
    band: Band | None = None
    # Before the constraints are met, a step shorter than this is not worth what the next would cost.
    shortest = 0.0

    def __init__(self, point: Iterate, lifted: int = 0, gains: int = 0) -> None:
        """With `lifted`, each step has so many entries of ΔΠ and of ΔΣ in the band, and so many `gains`."""
        N, n, m = point.program.spec.B.shape
        steps = np.arange(N + 1)
        own = [(kind.step, sum(kind.sizes) if lifted else kind.sizes[0]) for kind in point.kinds]
        places = interleaved([(steps, n), (steps, lifted), *own, (steps, n + m), (steps, lifted), (steps, gains)])
        self.costates, self.values, *self.own, self.means, self.covariances, self.gains = places
        self.size = sum(X.size for X in places)
        self.multipliers = [X[:, : kind.sizes[0]] for kind, X in zip(point.kinds, self.own, strict=True)]

    def _factor_band(self, point: Iterate, all_slopes: Sequence[Changes], blocks: list[Blocks], scale: Floats) -> None:
        """With the means' own equations added."""
        self.point, equations = point, point.equations
        costates = self.costates
        means = self.means
        n = point.program.n
        units = equations.units
        scale[means] = units
        scale[costates] = 1 / units[:, :n]
        for kind, slopes, own in zip(point.kinds, all_slopes, self.multipliers, strict=True):
            rows = kind.mean_rows
            compliance = slopes.mean[..., : own.shape[1]]
            blocks += [*mirrored(own, means[kind.step], rows), (own, own, -compliance)]
            scale[own] = (np.abs(compliance.diagonal(axis1=1, axis2=2)) + times(rows**2, units[kind.step] ** 2)) ** -0.5
        fixed: list[Blocks] = []
        (fixed if equations.of_noise is None else blocks).append((means, means, equations.curvature))
        if self.band is None:
            fixed += mirrored(*diagonal(costates, means[:, :n], -1.0))
            self.band = Band([*fixed, *mirrored(costates[1:], means[:-1], equations.dynamics)], blocks, scale)
        self.solve_band = self.band.factored(blocks, scale)

    def _mean_right(self, share: float, constants: Sequence[Changes]) -> Floats:
        found = np.zeros(self.size)
        gradient, defects, _ = self.point.residuals
        found[self.means] = -share * gradient
        found[self.costates] = -share * defects
        for own, constant in zip(self.multipliers, constants, strict=True):
            found[own] = constant.mean
        return found

    @abstractmethod
    def factor(self, point: Iterate) -> None: ...

    @abstractmethod
    def solve(self, share: float, constants: Sequence[Changes]) -> Floats:
        """The step that removes a `share` of the means' residuals.

        `constants` are each kind's changes where its multipliers and its unknown do not change.
        """
