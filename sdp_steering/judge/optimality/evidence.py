"""What a certificate holds, and what it is a certificate of."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...model.policy import Policy
from ...model.problem import Problem
from ...model.tolerances import DEFAULT, Tolerances
from ...numerics.arrays import ROUNDING, Array
from ..facts.landing import Moments
from ..facts.plant import has_free_input, is_singular, plant_of
from ..kinds.base import ConstraintValue, largest
from .sizes import FLAT, Sizes


@dataclass(frozen=True)
class Evidence:
    """For one part of the problem: its duality gap on its own scale, and its relative distance from an optimum."""

    relative_gap: float = np.inf
    distance: float = np.inf

    def doubt(self, tolerances: Tolerances) -> float:
        """In tolerances. NaN counts as infinite."""
        return largest(self.relative_gap / tolerances.cost, self.distance / tolerances.policy)


@dataclass(frozen=True)
class Certificate:
    """A policy that lands costs at most `gap` more than the optimum. Any policy costs at most `above` more, which
    counts what its miss of the target is worth, and is infinite unless it holds globally.

    `H_root`'·`H_root` is the curvature of π_F, and `sizes` are π_F's. Unless `is_global`, `gap` holds only nearby,
    and only if the least `curvature` along the binding constraints is not negative. `residual` is what its misses of
    the target and of the binding constraints are worth, at the multipliers.
    """

    spread: Evidence = Evidence()
    mean: Evidence = Evidence()
    constraints: Evidence = Evidence()
    gap: float = np.inf
    above: float = np.inf
    H_root: Array | None = None
    sizes: Sizes | None = None
    is_global: bool = False
    curvature: float = 0.0
    residual: float = 0.0
    noise_weight: Array | None = None  # what multiplicative noise adds to the weight on (x, u)

    @property
    def parts(self) -> dict[str, Evidence]:
        return {"covariance": self.spread, "mean": self.mean, "constraints": self.constraints}

    @property
    def distance(self) -> float:
        return max(part.distance for part in self.parts.values())

    @property
    def relative_gap(self) -> float:
        return largest(*(part.relative_gap for part in self.parts.values()))

    def doubt(self, tolerances: Tolerances) -> float:
        parts = [part.doubt(tolerances) for part in self.parts.values()]
        return largest(*parts, -self.curvature / tolerances.policy)


@dataclass(frozen=True)
class Case:
    """What is being certified."""

    problem: Problem
    policy: Policy
    moments: Moments
    constraint_values: list[ConstraintValue]
    tolerances: Tolerances


class Paid(NamedTuple):
    """What the inputs pay in all, and for the spread alone, so that large means hide no dear gain."""

    whole: float = 0.0
    spread: float = 0.0


def linear_cost(case: Case) -> Paid:
    """What the inputs pay, if optima can tie at it; else zero.

    Fuel is linear along each input's own direction. Unless R curves it, only the cost tells policies apart.
    """
    problem, moments = case.problem, case.moments
    if not problem.fuel_weight:
        return Paid()
    fuel, effort = np.sum([own.costs for own in case.constraint_values], axis=0), moments.spread.feedback_cost
    whole = float(fuel.sum()) + effort + moments.path.effort
    is_flat = effort + moments.path.effort <= FLAT * fuel.sum()
    if not (is_flat or has_free_input(problem) or is_singular(plant_of(problem).mean_R)):
        return Paid()
    if not moments.spread.X.any():  # there is no gain to hide
        return Paid(whole, whole)
    return Paid(whole, max(float(fuel[1]) + effort, ROUNDING / DEFAULT.cost * whole))


def by_excess_cost(trial: Certificate, paid: Paid, tolerances: Tolerances) -> Certificate:
    """For each part its own evidence, or the whole gap over the linear cost `paid`, whichever leaves less doubt."""
    if not paid.whole:
        return trial

    def better(own: Evidence, cost: float) -> Evidence:
        priced = Evidence(trial.gap / cost, trial.gap / cost * tolerances.policy / tolerances.cost)
        return min(own, priced, key=lambda evidence: evidence.doubt(tolerances))

    spread, constraints = better(trial.spread, paid.spread), better(trial.constraints, paid.spread)
    return replace(trial, spread=spread, mean=better(trial.mean, paid.whole), constraints=constraints)
