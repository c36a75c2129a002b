"""The table of constraints. A kind or a key that it lacks is refused, never ignored."""

from dataclasses import fields

import numpy as np

from ...model.constraints import Constraint
from ...model.errors import SolverFailed
from ...model.policy import Multipliers, Policy
from ...model.problem import Problem
from ..facts.landing import Moments
from ..facts.rows import Course
from .joint import Joint
from .norm import Fuel, Norm
from .reading import Hint, Reading
from .tube import Tube
from .wall import Wall
from .waypoint import Waypoint

KINDS: dict[str, type[Reading]] = {"mean": Waypoint, "covariance": Tube, "chance": Wall, "norm": Norm, "joint": Joint}
_COMMON_KEYS = ("kind", "on", "steps", "name")


def check_known(problem: Problem) -> None:
    for constraint in problem.constraints:
        if (kind := KINDS.get(constraint.kind)) is None:
            raise SolverFailed(f'the judge does not know constraints of the kind "{constraint.kind}"')
        for key in (field.name for field in fields(constraint)):
            if getattr(constraint, key) is not None and key not in _COMMON_KEYS + kind.keys:
                raise SolverFailed(f'the judge does not know the key {key} of a "{constraint.kind}" constraint')


def readings_of(problem: Problem, policy: Policy, moments: Moments) -> list[Reading]:
    """One for each constraint, and then one for the fuel if it has a price."""
    if not (problem.constraints or problem.fuel_weight):
        return []
    course = Course(problem, policy, moments)
    found = [KINDS[given.kind](course, given, source) for source, given in enumerate(problem.constraints)]
    if problem.fuel_weight:
        found.append(Fuel(course, Constraint("norm", "input", risk=problem.fuel_risk), len(found)))
    return found


def hints_for(readings: list[Reading], given: Multipliers | None) -> list[Hint | None]:
    """Each reading's part of a solver's multipliers. What does not fit the problem is no hint."""
    total = sum(len(reading.steps) for reading in readings)
    if given is None or not len(given.limits) == len(given.variances) == total:
        return [None] * len(readings)
    found: list[Hint | None] = []
    first, risks = 0, iter(given.risks)
    for reading in readings:
        own, first = slice(first, first + len(reading.steps)), first + len(reading.steps)
        limits, variances = (np.array(part[own], dtype=float) for part in (given.limits, given.variances))
        hint = Hint(limits, variances, next(risks, 0.0) if reading.has_risk_price else 0.0)
        found.append(hint if all(np.isfinite(part).all() for part in hint) else None)
    return found
