"""What the ways to solve the Newton system share: the means, which are unknowns of a banded system in each.

A change ΔY of the weights changes the covariances by −M·ΔY. `dense` forms M, `stagewise` keeps the recursions
behind it as equations, and `iterative` only applies it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arithmetic import Floats, Indices, times
from .banded import Band, Blocks, Solve, diagonal, mirrored
from .kinds.base import Kind, Response
from .law import Law
from .means import MeanEquations
from .packing import packed, packed_size, products, unpacked
from .sweep import Feedback


class Slopes(NamedTuple):
    """A kind's linearized equations: how its means, covariances and weights go with its (pulls, unknown), packed."""

    mean: Floats
    covariance: Floats
    weight: Floats


def packed_response(response: Response) -> Slopes:
    return Slopes(response.mean, packed(response.covariance), packed(response.weight))


def slopes_of(kind: Kind, with_unknown: bool = True) -> Slopes:
    """Its responses to a unit change of each pull and of each entry of its unknown, for all members at once."""
    (count, p, _), r = kind.mean_rows.shape, kind.covariance_rows.shape[1]
    units = np.eye(p + packed_size(r) * with_unknown, p + packed_size(r))[:, None].repeat(count, axis=1)
    found = packed_response(kind.respond(units[..., :p], unpacked(units[..., p:], r), None))
    return Slopes._make(X.transpose(1, 2, 0) for X in found)


class Linearization(NamedTuple):
    """`gramian` is a root of the policy's own Gramians. `relative_gap` is on the scale of the Lagrangian's terms."""

    kinds: Sequence[Kind]
    policy: Feedback | None
    law: Law
    epsilon: float
    relative_gap: float
    gramian: Callable[[], Floats]


class Right(NamedTuple):
    """The gradient and the defects to remove, and each kind's changes where its pulls and unknown do not change."""

    gradient: Floats
    defects: Floats
    constants: Sequence[Slopes]


def effects_of(on_state: Floats, on_input: Floats, roots: Floats, epsilon: float) -> Floats:
    """What weights on some rows of (x, ũ) do to a step's gain and noise. M is the Gram matrix of these."""
    parts = [np.sqrt(2) * on_state @ roots, *([np.sqrt(epsilon) * on_input] if epsilon else [])]
    found = products(on_input, np.concatenate(parts, axis=-1))
    return found.reshape(*found.shape[:-2], -1)


class LinearSolver(ABC):
    """For one list of kinds. `factor` takes each new linearization, and `solve` then any number of right sides."""

    costates: Indices
    means: Indices
    pulls: list[Indices]
    size: int
    # Before the constraints are met, a step shorter than this is not worth what the next would cost.
    shortest = 0.0

    def __init__(self, equations: MeanEquations) -> None:
        self.equations = equations
        self.band: Band | None = None

    def _factored(self, at: Linearization, all_slopes: Sequence[Slopes], blocks: list[Blocks], scale: Floats) -> Solve:
        """With the means' own equations added."""
        costates, means, n, units = self.costates, self.means, self.costates.shape[1], self.equations.units
        scale[means], scale[costates] = units, 1 / units[:, :n]
        for kind, slopes, pulls in zip(at.kinds, all_slopes, self.pulls, strict=True):
            compliance = slopes.mean[..., : pulls.shape[1]]
            blocks += [*mirrored(pulls, means[kind.step], kind.mean_rows), (pulls, pulls, -compliance)]
            own = np.abs(compliance.diagonal(axis1=1, axis2=2))
            scale[pulls] = (own + times(kind.mean_rows**2, units[kind.step] ** 2)) ** -0.5
        fixed: list[Blocks] = []
        (fixed if self.equations.of_noise is None else blocks).append((means, means, self.equations.curvature))
        if self.band is None:
            fixed += mirrored(*diagonal(costates, means[:, :n], -1.0))
            self.band = Band([*fixed, *mirrored(costates[1:], means[:-1], self.equations.dynamics)], blocks, scale)
        return self.band.factored(blocks, scale)

    def _mean_right(self, right: Right) -> Floats:
        found = np.zeros(self.size)
        found[self.means], found[self.costates] = -right.gradient, -right.defects
        for pulls, constants in zip(self.pulls, right.constants, strict=True):
            found[pulls] = constants.mean
        return found

    @abstractmethod
    def factor(self, at: Linearization) -> None: ...

    @abstractmethod
    def solve(self, right: Right) -> tuple[Floats, list[Floats]]:
        """The banded system's unknowns, and each kind's packed unknown."""
