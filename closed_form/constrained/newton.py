"""An iterate, and Newton's direction from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import TINY, Floats
from .cheap import cached, identity
from .concave import expected_bend
from .kinds.base import Aim, Kind, Response
from .kinds.cones import Cone
from .law import ROUNDING, Law
from .linear import Linearization, LinearSolver, Right, Slopes, packed_response
from .means import MeanEquations, Residuals
from .packing import packed, unpacked
from .program import Program
from .sweep import Feedback, response_roots


def _worst(errors: list[float]) -> float:
    """A NaN counts as infinite."""
    return math.inf if math.isnan(sum(errors)) else max(errors, default=0.0)


@dataclass(frozen=True)
class Iterate:
    """The policy is that of the kinds' weights, or None if nothing is random. `epsilon` is its entropy's weight."""

    kinds: tuple[Kind, ...]
    costates: Floats
    policy: Feedback | None
    epsilon: float
    law: Law
    equations: MeanEquations

    @classmethod
    def of(
        cls,
        program: Program,
        kinds: Sequence[Kind],
        z: Floats,
        costates: Floats,
        policy: Feedback | None,
        epsilon: float,
    ) -> "Iterate":
        law = program.law(z, policy, epsilon)
        measured = tuple(kind.measured(law) for kind in kinds)
        return cls(measured, costates, policy, epsilon, law, program.means.under(policy))

    @cached
    def residuals(self) -> Residuals:
        return self.equations.residuals(self.law, self.costates, self.kinds)

    @cached
    def cones(self) -> list[Cone]:
        return [cone for kind in self.kinds for cone in kind.cones]

    @cached
    def gap(self) -> float:
        return self.gap_after([None] * len(self.cones), 0.0)

    def gap_after(self, steps: Sequence[Any], length: float) -> float:
        """The sum of z·s, without the part that rounding does not let a step remove."""
        pairs = zip(self.cones, steps, strict=True)
        return sum(float(np.maximum(x.gaps(step, length) - 2 * x.floor, 0).sum()) for x, step in pairs)

    @cached
    def degree(self) -> int:
        return sum(cone.floor.size for cone in self.cones)

    @property
    def barrier(self) -> float:
        return self.gap / self.degree if self.degree else self.epsilon

    @cached
    def rounding(self) -> float:
        """That of the Lagrangian's terms for the cones."""
        return sum(float(cone.floor.sum()) for cone in self.cones)

    @cached
    def infeasibility(self) -> float:
        return _worst([self.residuals.error, *(kind.error for kind in self.kinds)])

    def longest(self, direction: "Direction") -> float:
        return min((x.longest(step) for x, step in zip(self.cones, direction.steps, strict=True)), default=np.inf)

    @cached
    def deviation(self) -> float:
        return _worst([kind.deviation for kind in self.kinds])

    @cached
    def gramian(self) -> Floats:
        return self.law.response if self.policy is None else response_roots(self.policy)


class Direction(NamedTuple):
    means: Floats
    costates: Floats
    epsilon: float
    responses: list[Response]

    @property
    def steps(self) -> list[Any]:
        """One for each of the iterate's cones."""
        return [step for response in self.responses for step in response.steps]

    @property
    def bend(self) -> Floats:
        return np.concatenate([response.bend for response in self.responses if response.bend is not None])


def _at_rest(kind: Kind, aim: Aim | None, shared: float = 0.0) -> Slopes:
    (count, p, _), r = kind.mean_rows.shape, kind.covariance_rows.shape[1]
    return packed_response(kind.respond(np.zeros((count, p)), np.zeros((count, r, r)), aim, shared))


class Newton:
    """The Newton system at one iterate, factored once for the predictor and the corrector."""

    def __init__(self, solver: LinearSolver, point: Iterate) -> None:
        self.solver, self.point, kinds = solver, point, point.kinds
        gap = point.gap * ROUNDING / (point.rounding + TINY)
        solver.equations = point.equations
        solver.factor(Linearization(kinds, point.policy, point.law, point.epsilon, gap, lambda: point.gramian))
        # An unknown that a kind's members share borders the system, and is eliminated last.
        self.coupled = [i for i, kind in enumerate(kinds) if kind.is_coupled]
        self.borders, no_aims = [], [None] * len(kinds)
        self.balances = np.empty((len(self.coupled),) * 2)
        for column, shared in enumerate(identity(len(kinds))[i] for i in self.coupled):
            constants = [_at_rest(kind, None, unit) for kind, unit in zip(kinds, shared, strict=True)]
            self.borders.append(
                solver.solve(Right(point.residuals.gradient * 0, point.residuals.defects * 0, constants))
            )
            self.balances[:, column] = self._balances(self._responses(*self.borders[-1], no_aims, shared))

    def _responses(
        self, found: Floats, unknowns: list[Floats], aims: Sequence[Aim | None], shared: Floats
    ) -> list[Response]:
        return [
            kind.respond(found[pulls], unpacked(unknown, kind.covariance_rows.shape[1]), aim, unit)
            for kind, pulls, unknown, aim, unit in zip(
                self.point.kinds, self.solver.pulls, unknowns, aims, shared, strict=True
            )
        ]

    def _balances(self, responses: list[Response]) -> Floats:
        return np.array([responses[i].balance for i in self.coupled])

    @cached
    def _of_noise(self) -> list[Floats]:
        """What each unit of ε adds to the kinds' covariances."""
        roots = (kind.covariance_rows @ self.point.gramian[kind.step] for kind in self.point.kinds)
        return [packed(root @ root.mT) for root in roots]

    def direction(
        self,
        barrier: float,
        epsilon: float,
        share: float = 1.0,
        predictor: Direction | None = None,
        correction: float = 0.0,
    ) -> Direction:
        """Toward the central path's point for this barrier parameter and ε, removing a `share` of the infeasibility."""
        point, change = self.point, epsilon - self.point.epsilon
        steps = iter(predictor.steps if predictor else [None] * len(point.cones))
        aims = [
            Aim(barrier, tuple(cone.centring(barrier, next(steps), correction) for cone in kind.cones), share)
            for kind in point.kinds
        ]
        convex = self._toward(aims, share, change)
        if not self.coupled:
            return convex
        sizes = [point.kinds[i].concavity for i in self.coupled]

        def expecting(bend: Floats) -> Direction:
            parts = dict(zip(self.coupled, np.split(bend, np.cumsum([len(X) for X in sizes])), strict=False))
            return self._toward([aim._replace(bend=parts.get(i, 0.0)) for i, aim in enumerate(aims)], share, change)

        return expecting(expected_bend(lambda bend: expecting(bend).bend, convex.bend, np.concatenate(sizes)))

    def _toward(self, aims: Sequence[Aim], share: float, change: float) -> Direction:
        """Newton's direction for the convex model. `change` is that of ε."""
        point, solver = self.point, self.solver
        constants = [_at_rest(kind, aim) for kind, aim in zip(point.kinds, aims, strict=True)]
        if change:
            pairs = zip(constants, self._of_noise, strict=True)
            constants = [own._replace(covariance=own.covariance - change * noise) for own, noise in pairs]
        found, unknowns = solver.solve(
            Right(share * point.residuals.gradient, share * point.residuals.defects, constants)
        )
        shared = np.zeros(len(aims))
        if self.coupled:
            balances = self._balances(self._responses(found, unknowns, aims, shared))
            shared[self.coupled] = -np.linalg.solve(self.balances, balances)
            for unit, (border, more) in zip(shared[self.coupled], self.borders, strict=True):
                found, unknowns = found + unit * border, [X + unit * Y for X, Y in zip(unknowns, more, strict=True)]
        if not np.isfinite(found).all():
            raise LinAlgError("the Newton system overflows")
        return Direction(
            found[solver.means], found[solver.costates], change, self._responses(found, unknowns, aims, shared)
        )
