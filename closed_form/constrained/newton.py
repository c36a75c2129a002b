"""Newton's direction from an iterate, and a step along it."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Floats, gram
from .concave import expected_downdate
from .iterate import Iterate
from .kinds.base import Response
from .kinds.cones import LINEAR, Aim
from .linear import LinearSolver, packed_response
from .packing import packed, unpacked
from .sweep import Weights, swept


class Direction(NamedTuple):
    """`responses` has one entry for each of the iterate's kinds, and `steps` one for each of its cones."""

    means: Floats
    costates: Floats
    epsilon: float
    responses: list[Response]
    steps: list[Any]


def moved(point: Iterate, direction: Direction, length: float, incremental: bool = False) -> Iterate:
    """If `incremental`, the new sweep adds to the point's own, and does not start from the data."""
    pairs = list(zip(point.kinds, direction.responses, strict=True))
    kinds = [kind.moved(response, length) for kind, response in pairs]
    policy = point.policy
    if policy and incremental:
        changes = [Weights(kind.step, kind.covariance_rows, kind.weight_change(x, length)) for kind, x in pairs]
        policy = swept(policy, None, changes)
    elif policy:
        policy = point.program.policy_of(kinds)
    z = point.law.means + length * direction.means
    costates = point.costates + length * direction.costates
    return Iterate(point.program, kinds, z, costates, policy, point.epsilon + length * direction.epsilon)


class Newton:
    """The Newton system at one iterate, factored once for the predictor and the corrector."""

    def __init__(self, solver: LinearSolver, point: Iterate) -> None:
        self.solver, self.point = solver, point
        solver.factor(point)
        # An unknown that a kind's members share borders the system, and is eliminated last.
        self.coupled = [i for i, kind in enumerate(point.kinds) if kind.is_coupled]
        self.borders, self.balances = [], []
        for i in self.coupled:
            aims = [LINEAR._replace(shared=float(i == j)) for j in range(len(point.kinds))]
            self.borders.append(self._solved(aims, 0.0, 0.0))
            self.balances.append(self._balances(self.borders[-1], aims))

    def _solved(self, aims: Sequence[Aim], share: float, change: float) -> Floats:
        """All unknowns but the shared ones. `change` is that of ε."""
        constants = []
        for kind, aim in zip(self.point.kinds, aims, strict=True):
            constants.append(packed_response(kind, kind.multiplier * 0, kind.weight * 0, aim))
            if change:  # each unit of ε adds the policy's Gramian to a covariance
                constants[-1].matrices[0] -= change * packed(gram(kind.covariance_rows @ self.point.gramian[kind.step]))
        return self.solver.solve(share, constants)

    def _responses(self, found: Floats, aims: Sequence[Aim]) -> list[Response]:
        parts = zip(self.point.kinds, self.solver.multipliers, self.solver.unknowns, aims, strict=True)
        return [kind.respond(found[own], unpacked(found[unknowns]), aim) for kind, own, unknowns, aim in parts]

    def _balances(self, found: Floats, aims: Sequence[Aim]) -> list[float]:
        responses = self._responses(found, aims)
        return [responses[i].balance for i in self.coupled]

    def _for_coupled(self, aims: Sequence[Aim], field: str, values: Iterable[Any]) -> list[Aim]:
        """The aims, with one field changed in those of the coupled kinds."""
        aims = list(aims)
        for i, value in zip(self.coupled, values, strict=False):
            aims[i] = aims[i]._replace(**{field: value})
        return aims

    def direction(
        self,
        barrier: float,
        epsilon: float,
        share: float = 1.0,
        predictor: Direction | None = None,
        correction: float = 0.0,
    ) -> Direction:
        """Toward the central path's point for this barrier parameter and ε, removing a `share` of the infeasibility."""
        point = self.point
        change = epsilon - self.point.epsilon
        steps = iter(predictor.steps if predictor else [None] * len(point.cones))
        aims = [
            Aim(barrier, [cone.centring(barrier, next(steps), correction) for cone in kind.cones], share)
            for kind in point.kinds
        ]
        convex = self._toward(aims, share, change)
        if not self.coupled:
            return convex
        sizes = [point.kinds[i].concavity for i in self.coupled]

        def expecting(downdate: Floats) -> Direction:
            parts = np.split(downdate, np.cumsum([len(X) for X in sizes]))
            return self._toward(self._for_coupled(aims, "downdate", parts), share, change)

        def downdate_of(direction: Direction) -> Floats:
            return np.concatenate([direction.responses[i].downdate for i in self.coupled])

        return expecting(
            expected_downdate(lambda w: downdate_of(expecting(w)), downdate_of(convex), np.concatenate(sizes))
        )

    def _toward(self, aims: Sequence[Aim], share: float, change: float) -> Direction:
        """Newton's direction for the convex model."""
        found = self._solved(aims, share, change)
        if self.coupled:
            shared = -np.linalg.solve(np.transpose(self.balances), self._balances(found, aims))
            found = found + shared @ self.borders
            aims = self._for_coupled(aims, "shared", shared)
        if not np.isfinite(found).all():
            raise LinAlgError("the Newton system overflows")
        responses = self._responses(found, aims)
        steps = [step for response in responses for step in response.steps]
        return Direction(found[self.solver.means], found[self.solver.costates], change, responses, steps)
