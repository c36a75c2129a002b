"""What a certificate holds, and what it is a certificate of."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.policy import Policy
from ...model.problem import Problem
from ...model.tolerances import DEFAULT, Tolerances
from ...numerics.arrays import Array
from ..facts.landing import Moments
from ..facts.plant import has_free_input, is_singular, plant_of
from ..kinds.reading import Reading, largest
from .sizes import FLAT, Sizes


@dataclass(frozen=True)
class Evidence:
    """For one part of the problem: its duality gap on its own scale, and its relative distance from an optimum."""

    relative_gap: float = np.inf
    distance: float = np.inf


@dataclass(frozen=True)
class Certificate:
    """A policy that lands costs at most `gap` more than the optimum. Any policy costs at most `above` more, which
    counts what its miss of the target is worth, and is infinite unless it holds globally.

    `H_root`'·`H_root` is the curvature of π_F, and `sizes` are π_F's. Unless `is_global`, `gap` holds only nearby,
    and only if the least `curvature` along the binding constraints is not negative.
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

    def doubt(self, tolerances: Tolerances) -> float:
        """In tolerances. NaN counts as infinite."""
        parts = np.array([(part.relative_gap, part.distance) for part in (self.spread, self.mean, self.constraints)])
        return largest(parts / (tolerances.cost, tolerances.policy), np.array(-self.curvature / tolerances.policy))


@dataclass(frozen=True)
class Case:
    """What is being certified."""

    problem: Problem
    policy: Policy
    moments: Moments
    readings: list[Reading]
    tolerances: Tolerances


def linear_cost(case: Case) -> float:
    """What the inputs pay, if optima can tie at it; else zero.

    Fuel is linear along each input's own direction. Unless R curves it, only the price tells policies apart.
    """
    problem, moments = case.problem, case.moments
    if not problem.fuel_weight:
        return 0.0
    fuel, effort = sum(sum(own.costs) for own in case.readings), moments.path.effort + moments.spread.feedback_cost
    is_linear = has_free_input(problem) or is_singular(plant_of(problem).mean_R) or effort <= FLAT * fuel
    return (fuel + effort) * is_linear


def by_price(trial: Certificate, paid: float, tolerances: Tolerances) -> Certificate:
    """The certificate, or its gap alone over the linear cost `paid`, whichever leaves less doubt."""
    if not paid:
        return trial
    evidence = Evidence(trial.gap / paid, trial.gap / paid * DEFAULT.policy / DEFAULT.cost)
    other = replace(trial, spread=evidence, mean=evidence, constraints=evidence)
    return min(trial, other, key=lambda found: found.doubt(tolerances))
