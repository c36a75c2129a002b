"""What a run covers: the command line's targets, and suite files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from ..catalog.families import FAMILIES
from ..catalog.instances import (
    MAX_COUNT,
    MAX_SEED,
    Draws,
    Instance,
    family_in,
    fixed_sizes,
    is_draw,
    named,
    parse_draw,
    whole,
)
from ..files.keys import Keys, word
from ..files.matrices import from_text
from ..files.problems import PROBLEM_KEYS
from ..files.reading import MAX_MEGABYTES, about, read_raw, read_table
from ..model import validation
from ..model.errors import InvalidProblem
from ..model.spelling import suggestion
from ..model.tolerances import DEFAULT, Tolerances

SUITE_KEYS = Keys(
    [
        "families",
        "problems",
        "sizes",
        "epsilons",
        "seeds",
        "count",
        "methods",
        "tolerances",
        "referee",
        "prove",
        "format",
    ],
    {"epsilon": "epsilons", "seed": "seeds", "family": "families"},
)
DEFAULT_COUNT = 10
_MAX_GROUPS = 100_000


@dataclass
class Plan:
    """The instances of a run, in order, and its suite files with the options that they set."""

    parts: list[Instance | Draws] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    suites: list[str] = field(default_factory=list)

    @property
    def files(self) -> list[str]:
        return self.suites + [part.source for part in self.parts if isinstance(part, Instance)]

    def __iter__(self) -> Iterator[Instance]:
        for part in self.parts:
            yield from part if isinstance(part, Draws) else (part,)

    def __len__(self) -> int:
        return sum(part.count if isinstance(part, Draws) else 1 for part in self.parts)


def plan(
    targets: Sequence[str], count: int | None = None, seed: int | None = None, dynamics: str | None = None
) -> Plan:
    """`count` and `seed`, where given, override those of a suite. `dynamics` is for the files of nonlinear problems."""
    result = Plan()
    for target in targets:
        path = Path(target)
        if is_draw(target):
            result.parts.append(parse_draw(target, seed or 0, count or DEFAULT_COUNT))
        elif _is_suite(path):
            result.suites.append(target)
            with about(target):
                _add_suite(result, path, count, seed, dynamics)
        else:
            result.parts.append(named(target, dynamics))
    if len(result) > MAX_COUNT:
        raise InvalidProblem(f"The run has {len(result):,} instances, above the limit of {MAX_COUNT:,}.")
    return result


def _is_suite(path: Path) -> bool:
    if path.suffix.lower() not in MAX_MEGABYTES.keys() - {".npz", ".mat"} or not path.is_file():
        return False
    with about(path):
        keys = read_raw(path, PROBLEM_KEYS)[0] if path.stat().st_size < 2**20 else {}
    return "A" not in keys and any(SUITE_KEYS.find(key) in ("families", "problems", "sizes", "count") for key in keys)


def tolerances_from(given: Any, base: Tolerances = DEFAULT) -> Tolerances:
    """The preset that is named, or `base` with the values of a table."""
    if word(given) == "conic":
        return Tolerances.conic()
    if not isinstance(given, dict):
        raise InvalidProblem(
            f"The tolerance {validation.brief(given)} has no name. Write conic, or a name and a value: policy=1e-4."
        )
    table = Keys(list(vars(base))).select(given)
    return replace(base, **{key: validation.number(key, from_text(key, value)) for key, value in table.items()})


def _listed(table: dict[str, Any], key: str, default: list[Any]) -> list[Any]:
    value = table.get(key, default)
    if key in table and value == []:
        raise InvalidProblem(f"{key} is empty; give it entries or leave it out.")
    return value if isinstance(value, list) else [value]


def _names(table: dict[str, Any], key: str) -> list[str]:
    names = _listed(table, key, [])
    if not all(isinstance(name, str) for name in names):
        raise InvalidProblem(f"{key} must be a list of names.")
    return [name.strip() for name in names]


def _add_suite(result: Plan, path: Path, count: int | None, seed: int | None, dynamics: str | None) -> None:
    table = read_table(path, SUITE_KEYS)
    families, problems = _names(table, "families"), _names(table, "problems")
    if not families and not problems:
        raise InvalidProblem("A suite needs families or problems.")
    for family in families:
        if family_in(family) != family:
            close = suggestion(family, list(FAMILIES))
            hint = f"Did you mean {close}?" if close else f"The families are {', '.join(FAMILIES)}, or module:function."
            raise InvalidProblem(f"There is no family {family!r}. {hint} Plants and files go under problems.")
    sizes = _listed(table, "sizes", [{}])
    if not all(isinstance(size, dict) for size in sizes):
        raise InvalidProblem("Each of sizes must be a table, such as {n = 4, m = 2, N = 30}.")
    epsilons = [{} if value is None else {"epsilon": value} for value in _listed(table, "epsilons", [None])]
    seeds = [whole("seeds", value, 0, MAX_SEED) for value in _listed(table, "seeds", [0])] if seed is None else [seed]
    count = count or whole("count", table.get("count", DEFAULT_COUNT), 1, MAX_COUNT)
    if len(families) * len(sizes) * len(epsilons) * len(seeds) > _MAX_GROUPS:
        raise InvalidProblem(f"It has more than {_MAX_GROUPS:,} combinations of family, size, epsilon and seed.")

    for name in problems:
        beside = path.parent / name
        result.parts.append(named(str(beside) if beside.suffix and not is_draw(name) else name, dynamics))
    for family, size, epsilon, start in product(families, sizes, epsilons, seeds):
        result.parts.append(Draws(family, start, 0, count, fixed_sizes(size | epsilon)))
    for key, value in _options(table).items():
        if result.options.setdefault(key, value) != value:
            raise InvalidProblem(f"Its {key} differ from another suite's; run them separately.")


def _options(table: dict[str, Any]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if "methods" in table:
        options["methods"] = tuple(name.strip() for name in ",".join(_names(table, "methods")).split(","))
    if "tolerances" in table:
        options["tolerances"] = tolerances_from(table["tolerances"])
    for key in (key for key in ("referee", "prove") if key in table):
        if (answer := str(table[key]).strip().lower()) not in ("true", "false", "yes", "no"):
            raise InvalidProblem(f"{key} is {validation.brief(table[key])}; it must be true or false.")
        options[key] = answer in ("true", "yes")
    return options
