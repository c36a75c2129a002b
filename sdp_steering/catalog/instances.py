"""Names of instances: a plant, a file, or `family:seed:index` with optional sizes, as in `gentle:0:3:n=6:N=50`.

A family is one of ours, or `module:function` for a function from a NumPy generator to a problem.
"""

import inspect
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..api.verbs import AnyProblem
from ..files.matrices import from_text
from ..files.problems import load, problem_from_table, problem_table
from ..files.reading import MAX_MEGABYTES
from ..model import (
    MAX_HORIZON,
    MAX_INPUTS,
    MAX_STATES,
    InputWarning,
    InvalidProblem,
    check_size,
    suggestion,
    validation,
)
from ..model import Table as Table
from ..solvers.methods import import_object
from . import nonlinear_plants, plants
from .families import FAMILIES
from .families.draws import Draw

PLANTS = plants.PLANTS | nonlinear_plants.PLANTS
MAX_COUNT, MAX_SEED = 10_000_000, 2**53
_LIMITS = {"n": MAX_STATES, "m": MAX_INPUTS, "N": MAX_HORIZON}
_OWN_FAMILY = re.compile(r"[\w.]+:(?!\d)\w+(?=:|$)")


@dataclass(frozen=True)
class Instance:
    """`source` is what `check` takes to run it again, with `dynamics` for the file of a nonlinear problem.

    A random instance is built only when it is needed. `point` holds the keys that `check --vary` has changed.
    """

    name: str
    family: str
    source: str
    loaded: AnyProblem | None = None
    dynamics: str | None = None
    point: Table = field(default_factory=dict)

    def problem(self) -> AnyProblem:
        if self.loaded:
            return self.loaded
        draws = parse_draw(self.source)
        if draws.family in FAMILIES:
            drawn = FAMILIES[draws.family](Draw(draws.family, draws.seed, draws.first, **draws.fixed))
        else:  # the name is no part of the seed, so that a function keeps its instances when it is moved
            try:
                drawn = import_object(draws.family)(np.random.default_rng([draws.seed, draws.first]), **draws.fixed)
            except Exception as error:
                raise InvalidProblem(f"{draws.family} raised {type(error).__name__}: {error}") from error
        if not isinstance(drawn, AnyProblem):
            raise InvalidProblem(f"{draws.family} returned a {type(drawn).__name__}; a family must return a problem.")
        return drawn

    def __reduce__(self) -> tuple[Any, ...]:
        """A user's dynamics travel by name, since a lambda or a compiled function may not pickle."""
        if self.loaded and self.dynamics:
            return _with_dynamics, (vars(self) | {"loaded": problem_table(self.loaded)}, self.loaded.notes)
        return Instance, tuple(vars(self).values())


def _with_dynamics(fields: Table, notes: tuple[str, ...]) -> Instance:
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # they were shown when the file was read
        problem = problem_from_table(fields["loaded"], step_of(fields["dynamics"]))
    problem.__dict__["notes"] = notes
    return Instance(**fields | {"loaded": problem})


def step_of(dynamics: str | None) -> Any:
    """What `module:function` names. `step=module:function` and `rate=module:function` say how to read it."""
    if dynamics is None:
        return None
    role, _, name = dynamics.rpartition("=")
    if role not in ("", "step", "rate"):
        raise InvalidProblem(f"--dynamics is {dynamics!r}; write {name}, step={name} or rate={name}.")
    return {role: import_object(name)} if role else import_object(name)


@dataclass(frozen=True)
class Draws:
    """Consecutive instances of one family. A user's function gets the `fixed` sizes as keywords."""

    family: str
    seed: int
    first: int
    count: int
    fixed: Table

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            function = import_object(self.family)
            try:
                inspect.signature(function).bind("rng", **self.fixed)
            except TypeError as error:
                call = ", ".join(["rng", *(f"{key}=..." for key in self.fixed)])
                raise InvalidProblem(f"The family {self.family} must be callable as f({call}): {error}.") from None

    def __iter__(self) -> Iterator[Instance]:
        sizes = "".join(f":{key}={value!r}" for key, value in self.fixed.items())
        for index in range(self.first, self.first + self.count):
            name = f"{self.family}:{self.seed}:{index}{sizes}"
            yield Instance(name, self.family, name)


def whole(key: str, value: Any, least: int, most: int) -> int:
    return validation.whole_number(key, from_text(key, value), least, most)


def fixed_sizes(given: Table) -> Table:
    """n, m, N and epsilon, validated and in that order."""
    if unknown := [key for key in given if key not in (*_LIMITS, "epsilon")]:
        raise InvalidProblem(f"{validation.brief(unknown[0])} is no size; use n, m, N or epsilon.")
    fixed: Table = {key: whole(key, given[key], 1, most) for key, most in _LIMITS.items() if key in given}
    check_size(fixed.get("N", 1), fixed.get("n", 1), fixed.get("m", 1))
    if "epsilon" in given:
        fixed["epsilon"] = validation.at_least_zero("epsilon", from_text("epsilon", given["epsilon"]))
    return fixed


def family_in(name: str) -> str | None:
    """The family that a name starts with."""
    if own := _OWN_FAMILY.match(name):
        return own[0]
    return family if (family := name.partition(":")[0]) in FAMILIES else None


def is_draw(name: str) -> bool:
    return bool(family_in(name)) and not Path(name).is_file()


def parse_draw(name: str, seed: int = 0, count: int = 1) -> Draws:
    """One instance if the name has a seed and an index, and otherwise `count` from `seed`."""
    family = str(family_in(name))
    parts = name.removeprefix(family).split(":")[1:]
    numbers = [part for part in parts if "=" not in part]
    fixed = fixed_sizes(dict(part.split("=", 1) for part in parts if "=" in part))
    if not numbers:
        return Draws(family, seed, 0, count, fixed)
    if len(numbers) != 2:
        raise InvalidProblem(f"{name!r} is no instance; write family:seed:index, as in {family}:0:3.")
    return Draws(family, whole("seed", numbers[0], 0, MAX_SEED), whole("index", numbers[1], 0, MAX_COUNT), 1, fixed)


def named(name: str, dynamics: str | None = None) -> Instance:
    """A plant, a file or one random instance. `dynamics` names the function of a nonlinear problem's file."""
    if is_draw(name):
        return next(iter(parse_draw(name)))
    path = Path(name)
    if name in PLANTS and not path.is_file():
        return Instance(name, name, name, PLANTS[name]())
    if path.suffix.lower() not in MAX_MEGABYTES and not path.exists():
        close = suggestion(name.partition(":")[0], [*PLANTS, *FAMILIES])
        hint = f"Did you mean {close}?" if close else "`sdp-steering check --help` lists the names."
        raise InvalidProblem(f"{name!r} is not a file, a plant or a family. {hint}")
    problem = load(name, step=step_of(dynamics))
    return Instance(problem.name or name, problem.name or path.name, name, problem, dynamics)


def instance(name: str) -> Any:
    """The problem behind any name that a report prints: "paper", "cart-pole", "unstable:0:3" or a file."""
    return named(name).problem()
