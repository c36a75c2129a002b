"""Names of instances: a plant, a file, or `family:seed:index` with optional sizes, as in `gentle:0:3:n=6:N=50`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..api.verbs import AnyProblem
from ..files.matrices import from_text
from ..files.problems import load
from ..files.tables import MAX_MEGABYTES
from ..model import validation
from ..model.errors import InvalidProblem
from ..model.spelling import suggestion
from ..model.stacks import MAX_HORIZON, MAX_INPUTS, MAX_STATES, check_size
from . import nonlinear_plants, plants
from .families import FAMILIES, stream

PLANTS: dict[str, Callable[[], AnyProblem]] = {**plants.PLANTS, **nonlinear_plants.PLANTS}
MAX_COUNT, MAX_SEED = 10_000_000, 2**53
_LIMITS = {"n": MAX_STATES, "m": MAX_INPUTS, "N": MAX_HORIZON}


@dataclass(frozen=True)
class Instance:
    """`source` is what `check` takes to run it again. A random instance is built only when it is needed."""

    name: str
    family: str
    source: str
    loaded: AnyProblem | None = None

    def problem(self) -> AnyProblem:
        if self.loaded:
            return self.loaded
        draws = parse_draw(self.source)
        drawn: AnyProblem = FAMILIES[draws.family](stream(draws.family, draws.seed, draws.first, **draws.fixed))
        return drawn


@dataclass(frozen=True)
class Draws:
    """Consecutive instances of one family."""

    family: str
    seed: int
    first: int
    count: int
    fixed: dict[str, Any] = field(default_factory=dict)

    def __iter__(self) -> Iterator[Instance]:
        sizes = "".join(f":{key}={value!r}" for key, value in self.fixed.items())
        for index in range(self.first, self.first + self.count):
            name = f"{self.family}:{self.seed}:{index}{sizes}"
            yield Instance(name, self.family, name)


def whole(key: str, value: Any, least: int, most: int) -> int:
    return validation.whole_number(key, from_text(key, value), least, most)


def fixed_sizes(given: dict[str, Any]) -> dict[str, Any]:
    """n, m, N and epsilon, validated and in that order."""
    if unknown := [key for key in given if key not in (*_LIMITS, "epsilon")]:
        raise InvalidProblem(f"{validation.brief(unknown[0])} is no size; use n, m, N or epsilon.")
    fixed: dict[str, Any] = {key: whole(key, given[key], 1, most) for key, most in _LIMITS.items() if key in given}
    check_size(fixed.get("N", 1), fixed.get("n", 1), fixed.get("m", 1))
    if "epsilon" in given:
        fixed["epsilon"] = validation.number("epsilon", from_text("epsilon", given["epsilon"]))
        if fixed["epsilon"] < 0:
            raise InvalidProblem(f"epsilon is {fixed['epsilon']:g}; it must be 0 or more.")
    return fixed


def is_draw(name: str) -> bool:
    return name.partition(":")[0] in FAMILIES and not Path(name).is_file()


def parse_draw(name: str, seed: int = 0, count: int = 1) -> Draws:
    """One instance if the name has a seed and an index, and otherwise `count` from `seed`."""
    family, *parts = name.split(":")
    numbers = [part for part in parts if "=" not in part]
    fixed = fixed_sizes(dict(part.split("=", 1) for part in parts if "=" in part))
    if not numbers:
        return Draws(family, seed, 0, count, fixed)
    if len(numbers) != 2:
        raise InvalidProblem(f"{name!r} is no instance; write family:seed:index, as in {family}:0:3.")
    return Draws(family, whole("seed", numbers[0], 0, MAX_SEED), whole("index", numbers[1], 0, MAX_COUNT), 1, fixed)


def named(name: str, step: Any = None) -> Instance:
    """A plant, a file or one random instance. `step` is the dynamics of a nonlinear problem's file."""
    if is_draw(name):
        return next(iter(parse_draw(name)))
    path = Path(name)
    if name in PLANTS and not path.is_file():
        return Instance(name, name, name, PLANTS[name]())
    if path.suffix.lower() not in MAX_MEGABYTES and not path.exists():
        close = suggestion(name.partition(":")[0], [*PLANTS, *FAMILIES])
        hint = f"Did you mean {close}?" if close else "`sdp-steering check --help` lists the names."
        raise InvalidProblem(f"{name!r} is not a file, a plant or a family. {hint}")
    problem = load(name, step=step)
    return Instance(problem.name or name, problem.name or path.name, name, problem)


def instance(name: str) -> Any:
    """The problem behind any name that a report prints: "paper", "cart-pole", "unstable:0:3" or a file."""
    return named(name).problem()
