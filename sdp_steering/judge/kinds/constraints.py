"""The table of constraints. A kind or a key that it lacks is refused, never ignored."""

from dataclasses import fields

import numpy as np

from ...model.constraints import Constraint
from ...model.errors import SolverFailed
from ...model.policy import Multipliers, Policy
from ...model.problem import Problem
from ..facts.landing import Moments
from ..facts.rows import Course
from .base import ConstraintValue, DualEstimate
from .joint import Joint
from .norm import Fuel, Norm
from .tube import Tube
from .wall import Wall
from .waypoint import Waypoint

KINDS: dict[str, type[ConstraintValue]] = {
    "mean": Waypoint,
    "covariance": Tube,
    "chance": Wall,
    "norm": Norm,
    "joint": Joint,
}
_COMMON_KEYS = ("kind", "on", "steps", "name")


def check_known(problem: Problem) -> None:
    for constraint in problem.constraints:
        if (kind := KINDS.get(constraint.kind)) is None:
            raise SolverFailed(f'the judge does not know constraints of the kind "{constraint.kind}"')
        for key in (field.name for field in fields(constraint)):
            if getattr(constraint, key) is not None and key not in _COMMON_KEYS + kind.keys:
                raise SolverFailed(f'the judge does not know the key {key} of a "{constraint.kind}" constraint')


def constraint_values_of(problem: Problem, policy: Policy, moments: Moments) -> list[ConstraintValue]:
    """One for each constraint, and then one for the fuel if it has a price."""
    if not (problem.constraints or problem.fuel_weight):
        return []
    course = Course(problem, policy, moments)
    found = [KINDS[given.kind](course, given, source) for source, given in enumerate(problem.constraints)]
    if problem.fuel_weight:
        found.append(Fuel(course, Constraint("norm", "input", risk=problem.fuel_risk), len(found)))
    return found


def estimates_for(constraint_values: list[ConstraintValue], given: Multipliers | None) -> list[DualEstimate | None]:
    """Each constraint's part of a solver's multipliers. What does not fit the problem is left out."""
    total = sum(len(evaluated.steps) for evaluated in constraint_values)
    if given is None or not len(given.limits) == len(given.variances) == total:
        return [None] * len(constraint_values)
    found: list[DualEstimate | None] = []
    first, risks = 0, iter(given.risks)
    for evaluated in constraint_values:
        own, first = slice(first, first + len(evaluated.steps)), first + len(evaluated.steps)
        limits, variances = (np.array(part[own], dtype=float) for part in (given.limits, given.variances))
        estimate = DualEstimate(limits, variances, next(risks, 0.0) if evaluated.has_risk_multiplier else 0.0)
        found.append(estimate if all(np.isfinite(part).all() for part in estimate) else None)
    return found
