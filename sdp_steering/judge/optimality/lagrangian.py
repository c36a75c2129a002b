"""The constraints' multipliers, as linear costs and as changes to the weights. No kind is named here."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...model.problem import Problem
from ...numerics.arrays import Array
from ...numerics.linalg import norms, times
from ...numerics.wide import Reals, lift, lower
from ..facts.moments import Covariances
from ..facts.plant import Plant
from ..facts.rows import Rows
from ..kinds.base import ConstraintValue, Dual, Slackness, largest
from .means import Step, Terms
from .sizes import FLAT


def linear_terms(problem: Problem, duals: Iterable[tuple[Rows, Reals]], bits: int) -> Terms:
    """E'y, summed by step."""
    found = Terms(*(lift(np.zeros(shape), bits) for shape in ((problem.N + 1, problem.n), (problem.N, problem.m))))
    for rows, linear in duals:
        paid = lower(linear).any(axis=1)
        np.add.at(found[rows.on_input], rows.steps[paid], (lift(linear[paid], bits)[..., None] * rows.E[paid]).sum(1))
    return found


def weight_terms(problem: Problem, duals: Iterable[tuple[Rows, Reals]], bits: int) -> Terms:
    """E'ΛE, summed by step."""
    N, n, m = problem.N, problem.n, problem.m
    found = Terms(lift(np.zeros((N + 1, n, n)), bits), lift(np.zeros((N, m, m)), bits))
    for rows, weight in duals:
        if (paid := lower(weight).any(axis=(1, 2))).any():
            E = lift(rows.E[paid], bits)
            np.add.at(found[rows.on_input], rows.steps[paid], E.mT @ lift(weight[paid], bits) @ E)
    return found


def weighted(plant: Plant, terms: Terms) -> tuple[Plant, Reals]:
    """The plant that pays tr(terms·Cov) too, and what is added to its terminal weight."""
    return replace(plant, Q=plant.Q + terms.states[:-1] * 2, R=plant.R + terms.inputs * 2), terms.states[-1] * 2


def mean_of(rows: Rows, states: Reals, inputs: Reals) -> Reals:
    return times(rows.E, (inputs if rows.on_input else states)[rows.steps])


class Lagrangian:
    def __init__(self, problem: Problem, duals: list[tuple[ConstraintValue, Dual]]) -> None:
        self.problem = problem
        self.duals = [(evaluated, dual) for evaluated, dual in duals if dual.is_active.any()]
        self.has_tangents = any(evaluated.is_tangent and dual.weight.any() for evaluated, dual in self.duals)

    def weighted(self, plant: Plant, bits: int, tangents: bool = True) -> tuple[Plant, Reals | float]:
        weights = [(own.rows, dual.weight) for own, dual in self.duals if tangents or not own.is_tangent]
        return weighted(plant, weight_terms(self.problem, weights, bits)) if weights else (plant, 0.0)

    def linear(self, bits: int) -> Terms | None:
        duals = [(evaluated.rows, dual.linear) for evaluated, dual in self.duals]
        return linear_terms(self.problem, duals, bits) if duals else None

    def stiffness(self, bits: int) -> Terms | None:
        weights = [(own.rows, _diagonals(dual.stiffness)) for own, dual in self.duals if dual.stiffness.any()]
        return weight_terms(self.problem, weights, bits) if weights else None

    def slackness(self, step: Step, best: Covariances, corners_only: bool) -> Slackness:
        """With the linear multipliers for which the means' `step` is exact. `best` minimizes the Lagrangian.

        Beside vanishing noise the loop can amplify the last bits of F into `best`. It then serves at `corners_only`.
        """
        found = [Slackness()]
        for evaluated, dual in self.duals:
            rows = evaluated.rows
            linear = dual.linear + dual.stiffness * mean_of(rows, lower(step.states), lower(step.inputs))
            is_own = corners_only and (norms(rows.root) > FLAT * rows.scale.max(axis=1))[dual.is_active].all()
            root = best.root_of(rows.on_input, rows.steps, rows.E) if evaluated.is_tangent and not is_own else rows.root
            found.append(evaluated.slackness(replace(dual, linear=linear), root))
        gaps, distances = np.array(found).T
        return Slackness(float(gaps.sum()), largest(distances))


def _diagonals(X: Array) -> Array:
    return X[..., None] * np.eye(X.shape[-1])
