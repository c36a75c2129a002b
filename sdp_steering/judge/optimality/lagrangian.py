"""The constraints' multipliers, as linear costs and as changes to the weights. No kind is named here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model import Problem
from ...numerics import FLOAT_BITS, Reals, lift, lower, norms, times
from ..facts.loop import Covariances
from ..facts.plant import Plant
from ..facts.regulator import Regulator
from ..facts.rows import Rows
from ..kinds.base import ConstraintValue, Dual, Slackness, largest
from ..kinds.constraints import Case
from .means import Means, Step, Terms
from .sizes import FLAT


class Lagrangian(NamedTuple):
    """The constraints that have multipliers, with those. Its terms are in the arithmetic of `bits`."""

    problem: Problem
    duals: list[tuple[ConstraintValue, Dual]]
    bits: int = FLOAT_BITS

    @property
    def has_tangents(self) -> bool:
        return any(own.is_tangent and dual.weight.any() for own, dual in self.duals)

    def _by_step(self, multipliers: list[tuple[Rows, Reals]]) -> Terms | None:
        """E'y for vectors y, or E'ΛE for matrices Λ, summed by step. None if there are none."""
        if not multipliers:
            return None
        N, n, m = self.problem.B.shape
        axes = multipliers[0][1].ndim - 1
        found = Terms(*(lift(np.zeros((steps, *[size] * axes)), self.bits) for steps, size in ((N + 1, n), (N, m))))
        for rows, y in multipliers:
            if (paid := lower(y).reshape(len(y), -1).any(axis=1)).any():
                E = lift(rows.E[paid], self.bits)
                y = y[paid]
                np.add.at(found[rows.on_input], rows.steps[paid], times(E.mT, y) if axes == 1 else E.mT @ y @ E)
        return found

    def linear(self) -> Terms | None:
        return self._by_step([(own.rows, dual.linear) for own, dual in self.duals])

    def means(self, regulator: Regulator | None = None) -> Means:
        """Their quadratic program, in which a step pays each multiplier's stiffness."""
        stiff = [(own.rows, dual.stiffness) for own, dual in self.duals if dual.stiffness.any()]
        stiffness = self._by_step([(rows, X[..., None] * np.eye(X.shape[1])) for rows, X in stiff])
        return Means(self.problem, self.bits, stiffness, regulator)

    def weighted(self, plant: Plant, tangents: bool = True) -> Plant:
        """The plant that pays each tr(weight·Cov) too."""
        terms = self._by_step(
            [(own.rows, dual.weight * 2) for own, dual in self.duals if tangents or not own.is_tangent]
        )
        return terms.added_to(plant) if terms else plant

    def slackness(self, step: Step, best: Covariances, corners_only: bool) -> Slackness:
        """With the linear multipliers for which the means' `step` is exact. `best` minimizes the Lagrangian.

        Beside vanishing noise the loop can amplify the last bits of F into `best`. It then serves at `corners_only`.
        """
        gap = distance = 0.0
        path = lower(step.states), lower(step.inputs)
        for own, dual in self.duals:
            rows = own.rows
            linear = dual.linear + dual.stiffness * rows.mean_along(path)
            is_own = corners_only and (norms(rows.root) > FLAT * rows.scale.max(axis=1))[dual.is_active].all()
            root = best.root_of(rows.on_input, rows.steps, rows.E) if own.is_tangent and not is_own else rows.root
            found = own.slackness(replace(dual, linear=linear), root)
            gap = gap + found.gap
            distance = largest(distance, found.distance)
        return Slackness(gap, distance)


def lagrangian_of(case: Case, retaken: bool = False, bits: int = FLOAT_BITS) -> Lagrangian:
    """From the case's estimate. `retaken` moves each tangent to the policy's own moments."""
    if case.estimate and case.estimate.refereed is not None and not retaken:
        duals = [(case.constraint_values[source], dual) for source, dual in case.estimate.refereed.items()]
    else:
        tolerance = case.tolerances.policy
        duals = [(own, own.dual(part, tolerance, retaken) if part else own.zero_dual()) for own, part in case.estimates]
    return Lagrangian(case.problem, [(own, dual) for own, dual in duals if dual.is_active.any()], bits)
