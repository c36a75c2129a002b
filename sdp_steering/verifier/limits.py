"""A problem's constraints and fuel as limits, read from its own fields by no code that a solver uses."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ..model.constraints import Constraint
from ..model.problem import Problem
from . import margins
from .balls import NotProved, number
from .kinds import Ball, Face, Fuel, Limit, Tube, Wall, Waypoint

# One step's value of a constraint's key, given the number of axes that such a value has.
Key = Callable[[str, int], Any]
# Where a limit is: its source, slot, step and whether it is on the input.
Place = tuple[int, int, int, bool]


def _waypoint(place: Place, key: Key) -> list[Limit]:
    return [Waypoint(*place, key("E", 2), key("value", 1))]


def _tube(place: Place, key: Key) -> list[Limit]:
    return [Tube(*place, key("E", 2), key("at_most", 2))]


def _sigmas(key: Key, of_risk: Callable[..., Any], *rows: int) -> Any:
    if (sigmas := key("sigmas", 0)) is not None:
        return number(float(sigmas))
    any_law = {None: False, "gaussian": False, "any": True}[key("distribution", 0)]
    return of_risk(float(key("risk", 0)), any_law, *rows)


def _wall(place: Place, key: Key) -> list[Limit]:
    return [Wall(*place, key("a", 1)[None], key("b", 0)[None], _sigmas(key, margins.of_wall))]


def _ball(place: Place, key: Key) -> list[Limit]:
    E = key("E", 2)
    return [Ball(*place, E, key("center", 1), _sigmas(key, margins.of_ball, len(E)), float(key("radius", 0)))]


def _faces(place: Place, key: Key) -> list[Limit]:
    risk, faces = float(key("risk", 0)), enumerate(zip(key("a", 2), key("b", 1), strict=True))
    sigmas = margins.of_wall(risk, False)
    return [Face(*place, a[None], b[None], sigmas, face=face, risk=risk) for face, (a, b) in faces]


_CAUTION = ("risk", "sigmas", "distribution")
# How to read each kind, and the keys that this reads.
_KINDS: dict[str, tuple[Callable[[Place, Key], list[Limit]], tuple[str, ...]]] = {
    "mean": (_waypoint, ("E", "value")),
    "covariance": (_tube, ("E", "at_most")),
    "chance": (_wall, ("a", "b", *_CAUTION)),
    "norm": (_ball, ("E", "center", "radius", *_CAUTION)),
    "joint": (_faces, ("a", "b", "risk")),
}


def _steps(problem: Problem, constraint: Constraint) -> Sequence[int]:
    return range(0 if constraint.on == "input" else 1, problem.N) if constraint.steps is None else constraint.steps


def _keys(constraint: Constraint, size: int, index: int) -> Key:
    def key(name: str, axes: int) -> Any:
        value = getattr(constraint, name)
        if value is None or isinstance(value, str):
            return np.eye(size) if name == "E" else value
        return np.asarray(value)[index if np.ndim(value) > axes else ()]

    return key


def of_constraints(problem: Problem) -> Iterator[Limit]:
    """From the problem's own fields: in the order of the constraints, and within each of its steps."""
    slot = 0
    for source, constraint in enumerate(problem.constraints):
        if constraint.kind not in _KINDS:
            raise NotProved(f'no proof covers a constraint of the kind "{constraint.kind}"')
        (read, known), on_input = _KINDS[constraint.kind], constraint.on == "input"
        given = {field.name for field in fields(constraint) if getattr(constraint, field.name) is not None}
        if unknown := sorted(given - {"kind", "on", "steps", "name", *known}):
            raise NotProved(f"no proof covers the key {unknown[0]} of a {constraint.kind} constraint")
        for index, step in enumerate(_steps(problem, constraint)):
            yield from read((source, slot, step, on_input), _keys(constraint, (problem.n, problem.m)[on_input], index))
            slot += 1


def of_costs(problem: Problem) -> list[Limit]:
    """The fuel at each step, if it has a price."""
    if not problem.fuel_weight:
        return []
    m, first = problem.m, sum(len(_steps(problem, constraint)) for constraint in problem.constraints)
    shape = np.eye(m), np.zeros(m), margins.of_ball(problem.fuel_risk, False, m)
    source = len(problem.constraints)
    return [Fuel(source, first + k, k, True, *shape, price=problem.fuel_weight) for k in range(problem.N)]
