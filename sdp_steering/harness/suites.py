"""What a run covers: the command line's targets, suite files, and the grid of `--vary`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..api.vary import grid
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
from ..files.text import parse_yaml
from ..files.writing import json_line, plain
from ..model import DEFAULT, InvalidProblem, Table, Tolerances, present, suggestion, validation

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
_RANGE = re.compile(r"([^:]+):([^:]+):([0-9]{1,5})(:log)?")
_FORMS = "Write KEY=0.1,1,10 or KEY=FIRST:LAST:COUNT, with :log after it for equal ratios."


class Plan:
    """The instances of a run, in order, and the options that its suite files set.

    `count` and `seed`, where given, override those of a suite. `dynamics` is for the files of nonlinear problems.
    """

    def __init__(
        self, targets: Sequence[str], count: int | None = None, seed: int | None = None, dynamics: str | None = None
    ) -> None:
        self.parts: list[Instance | Draws] = []
        self.options: Table = {}
        for target in targets:
            if is_draw(target):
                self.parts.append(parse_draw(target, seed or 0, count or DEFAULT_COUNT))
            elif _is_suite(path := Path(target)):
                with about(target):
                    _add_suite(self, path, count, seed, dynamics)
            else:
                self.parts.append(named(target, dynamics))
        if len(self) > MAX_COUNT:
            raise InvalidProblem(f"The run has {len(self):,} instances, above the limit of {MAX_COUNT:,}.")

    def __iter__(self) -> Iterator[Instance]:
        for part in self.parts:
            yield from part if isinstance(part, Draws) else (part,)

    def __len__(self) -> int:
        return sum(part.count if isinstance(part, Draws) else 1 for part in self.parts)

    def vary(self, settings: Sequence[str]) -> None:
        """`check --vary`: replaces the one instance by its grid.

        Each point is solved afresh, as any instance is, so that no result depends on the order or on `--jobs`.
        """
        if len(self) != 1:
            raise InvalidProblem("--vary takes one problem: a file, a plant, or one instance such as gentle:0:3.")
        [base], axes = self, {}
        for setting in settings:
            key, _, text = map(str.strip, setting.partition("="))
            with about(f"--vary {setting}"):
                if not text or key in axes:
                    raise InvalidProblem(f"Give each key once, with its values. {_FORMS}")
                axes[key] = _values(key, text)
        self.parts = [
            replace(base, name=" ".join([base.name, *point_words(point)]), loaded=problem, point=plain(point))
            for point, problem in grid(base.problem(), axes)
        ]


def point_words(point: Table) -> list[str]:
    """As `--vary` takes them, with no quotes and no point after a whole number."""
    return [re.sub(r'"|\.0\b', "", f"{key}={json_line(value)}") for key, value in point.items()]


def _values(key: str, text: str) -> list[Any]:
    if ":" not in text:
        listed = parse_yaml(f"[{text}]")
        return listed if key == "terminal" else [from_text(key, value) for value in listed]
    try:
        first, last, count, is_log = _RANGE.fullmatch(text).groups()  # type: ignore[union-attr]
        with np.errstate(all="raise"):
            spaced = (np.geomspace if is_log else np.linspace)(float(first), float(last), int(count))
    except (AttributeError, ValueError, FloatingPointError):
        raise InvalidProblem(f"It is no range. {_FORMS}") from None
    return [float(f"{value:.8g}") for value in spaced]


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


def comma_separated(text: str) -> tuple[str, ...]:
    return tuple(map(str.strip, text.split(",")))


def _listed(table: Table, key: str, default: list[Any]) -> list[Any]:
    value = table.get(key, default)
    if key in table and value == []:
        raise InvalidProblem(f"{key} is empty; give it entries or leave it out.")
    return value if isinstance(value, list) else [value]


def _names(table: Table, key: str) -> list[str]:
    names = _listed(table, key, [])
    if not all(isinstance(name, str) for name in names):
        raise InvalidProblem(f"{key} must be a list of names.")
    return [name.strip() for name in names]


def _add_suite(plan: Plan, path: Path, count: int | None, seed: int | None, dynamics: str | None) -> None:
    table = read_table(path, SUITE_KEYS)
    families = _names(table, "families")
    problems = _names(table, "problems")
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
    epsilons = _listed(table, "epsilons", [None])
    seeds = [whole("seeds", value, 0, MAX_SEED) for value in _listed(table, "seeds", [0])] if seed is None else [seed]
    count = count or whole("count", table.get("count", DEFAULT_COUNT), 1, MAX_COUNT)
    if len(families) * len(sizes) * len(epsilons) * len(seeds) > _MAX_GROUPS:
        raise InvalidProblem(f"It has more than {_MAX_GROUPS:,} combinations of family, size, epsilon and seed.")

    for name in problems:
        beside = path.parent / name
        plan.parts.append(named(str(beside) if beside.suffix and not is_draw(name) else name, dynamics))
    for family, size, epsilon, start in product(families, sizes, epsilons, seeds):
        plan.parts.append(Draws(family, start, 0, count, fixed_sizes(size | present({"epsilon": epsilon}))))

    options: Table = {key: validation.flag(key, table[key]) for key in ("referee", "prove") if key in table}
    if "methods" in table:
        options["methods"] = comma_separated(",".join(_names(table, "methods")))
    if "tolerances" in table:
        options["tolerances"] = tolerances_from(table["tolerances"])
    for key, value in options.items():
        if plan.options.setdefault(key, value) != value:
            raise InvalidProblem(f"Its {key} differ from another suite's; run them separately.")
