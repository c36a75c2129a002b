"""A problem's constraints and fuel step by step, read from its own fields by no code that a solver uses."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from ..model import Problem, present
from .balls import NotProved
from .kinds import KINDS, ball
from .kinds.base import StepConstraint, StepConstraints


def _at(value: Any, axes: int, index: int) -> Any:
    """A key's value at the constraint's step of this index, where one such value has so many axes."""
    return value if isinstance(value, str | None) else np.asarray(value)[index if np.ndim(value) > axes else ()]


def of_constraints(problem: Problem) -> Iterator[StepConstraint]:
    """In the order of the constraints, and within each of its steps."""
    slots = count()
    for source, constraint in enumerate(problem.constraints):
        if (kind := KINDS.get(constraint.kind)) is None:
            raise NotProved(f'no proof covers a constraint of the kind "{constraint.kind}"')
        given = present(vars(constraint))
        if unknown := sorted(given.keys() - {"kind", "on", "steps", "name", *kind.keys}):
            raise NotProved(f"no proof covers the key {unknown[0]} of a {constraint.kind} constraint")
        on_input = constraint.on == "input"
        given.setdefault("E", np.eye(problem.m if on_input else problem.n))
        steps = range(0 if on_input else 1, problem.N) if constraint.steps is None else constraint.steps
        for index, step in enumerate(steps):
            at = {key: _at(given.get(key), axes, index) for key, axes in kind.keys.items()}
            yield from kind.read((source, next(slots), step, on_input), at)


def with_fuel(problem: Problem) -> StepConstraints:
    """The constraints, and then the fuel at each step if it has a weight."""
    found = list(of_constraints(problem))
    N, _, m = problem.B.shape
    if problem.fuel_weight:
        shape = np.eye(m), np.zeros(m), ball.quantile(problem.fuel_risk, False, m)
        # Its source and its slots count from the end, since it is the last in a solver's multipliers.
        found += [ball.Fuel(-1, k - N, k, True, *shape, fuel_weight=problem.fuel_weight) for k in range(N)]
    return found
