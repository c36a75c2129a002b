"""A problem file's two lists of tables, its constraints and its terms of multiplicative noise: how their keys are
spelt, and which axis of their stacks is time."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ..model import (
    FORMS,
    KEY,
    TERM,
    BaseProblem,
    Build,
    InvalidProblem,
    Items,
    StackAxes,
    Table,
    blaming,
    collected,
    constraint_list,
    multiplicative,
    note,
    spelling,
)
from . import time_axis
from .keys import Keys, parsed
from .time_axis import Value
from .writing import plain

# For each list: what finds its tables, and their keys.
_LISTS = {
    "constraints": (
        constraint_list.flattened,
        Keys(constraint_list.KEYS, {"centre": "center", "step": "steps"}, lookalikes=spelling.IN_A_CONSTRAINT),
    ),
    KEY: (multiplicative.listed, Keys(list(TERM), lookalikes=spelling.IN_A_TERM)),
}


def take(table: Table, listing: str, problem_keys: Keys) -> Items:
    """Takes that list out of a problem's table. Each of its items is under its proper keys, and not yet parsed."""
    items_of, keys = _LISTS[listing]
    found = []
    for place, item in items_of(table.pop(listing, None)):
        with blaming(place):
            for key in filter(problem_keys.find, item):
                # In a constraint that has no `a`, an A is more likely that key, in the wrong case.
                if not keys.find(key) and (key != "A" or "a" in item):
                    raise InvalidProblem(
                        f"{key} is a key of the problem, and not of its {listing}. Move it out: in TOML, where every "
                        f"line below [[{listing}]] belongs to it, move it above the first [[{listing}]]."
                    )
            found.append((place, keys.select(item)))
    return found


def stack_axes(item: Table) -> StackAxes:
    """Of a constraint, or of a term, which has no kind. A list of plain numbers has no time axis to decide."""
    form = FORMS.get(str(item.get("kind")))
    return {key: axes for key, axes in form.keys.items() if axes > 1} if form else TERM


def _read(build: Callable[[Table], Value], item: Table, axis: str | None) -> Value:
    return time_axis.read(parsed(item), stack_axes(item), build, axis)


def added(
    problem: BaseProblem, constraints: Items, terms: Items, axis: str | None, version: float | None
) -> BaseProblem:
    """The problem with what `take` took out of its table."""
    sizes = problem.N, problem.n, problem.m
    read_constraints = partial(constraint_list.validated, constraints, *sizes)
    limits = None
    noises = []
    # Before format 3, constraints had time first whatever `time_axis` said. Such a file is read so if it can be.
    if version in (1, 2) and axis != "first":
        with suppress(InvalidProblem), collected():
            limits = read_constraints(_as_in_format_2)
    if limits is None:
        limits = read_constraints(partial(_read, axis=axis))
    for place, item in terms:
        with blaming(place):
            noises.append(_read(lambda keys: multiplicative.term(keys, *sizes), item, axis))
    return problem.replace(constraints=limits, multiplicative_noise=noises)


def _as_in_format_2(build: Build, item: Table) -> list[Table]:
    found = _read(build, item, "first")
    with suppress(InvalidProblem):
        if plain(_read(build, item, "last")) != plain(found):
            note(
                "It is read with time first, as format 2 has it, but would differ with time last. "
                'To say which is meant, set format = 3 and time_axis = "first" or "last".'
            )
    return found
