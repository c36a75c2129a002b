"""A file's constraints: their spellings, their matrices as text, and which axis of their stacks is time."""

from contextlib import suppress
from functools import partial
from typing import Any

from ..model import constraint_list, spelling
from ..model.constraint_list import FORMS, Build, Items
from ..model.constraints import Constraint, stacks_of, table
from ..model.errors import InvalidProblem
from ..model.kinds.kind import Table
from ..model.notes import blaming, collected, note
from . import matrices, text, time_axis
from .keys import Keys, word
from .writing import plain

_KEYS = Keys(constraint_list.KEYS, {"centre": "center", "step": "steps"}, lookalikes=spelling.IN_A_CONSTRAINT)
_WORDS, _NOT_NUMBERS = ("kind", "on", "distribution"), ("name", "steps", "joint")


def listed(value: Any, problem_keys: Keys) -> Items:
    """Each constraint's place and table, under its proper keys."""
    items = []
    for place, item in constraint_list.flattened(text.parse_json(value) if isinstance(value, str) else value):
        with blaming(place):
            strangers = [key for key in item if not _KEYS.find(key) and (key != "A" or "a" in item)]
            problem_keys.check_not_inside("constraints", strangers)
            items.append((place, {key: word(x) if key in _WORDS else x for key, x in _KEYS.select(item).items()}))
    return items


def read(items: Items, N: int, n: int, m: int, axis: str | None, version: float | None) -> tuple[Constraint, ...]:
    """Before format 3, constraints had time first whatever `time_axis` said. Such a file is read so if it can be."""
    if version in (1, 2) and axis != "first":
        with suppress(InvalidProblem), collected():
            return constraint_list.validated(items, N, n, m, _as_in_format_2)
    return constraint_list.validated(items, N, n, m, partial(_read, axis=axis))


def _read(build: Build, given: Table, axis: str | None) -> list[Constraint]:
    given = {key: x if key in _WORDS + _NOT_NUMBERS else matrices.from_text(key, x) for key, x in given.items()}
    form = FORMS.get(str(given.get("kind")))
    stacks = {key: axes for key, axes in form.keys.items() if axes > 1} if form else {}
    return time_axis.read(given, stacks, build, _content, axis)


def _as_in_format_2(build: Build, given: Table) -> list[Constraint]:
    found = _read(build, given, "first")
    with suppress(InvalidProblem):
        if _content(_read(build, given, "last")) != _content(found):
            note(
                "It is read with time first, as format 2 has it, but would differ with time last. "
                'To say which is meant, set format = 3 and time_axis = "first" or "last".'
            )
    return found


def _content(constraints: list[Constraint]) -> object:
    return plain(list(map(table, constraints)))


def with_time_axis(constraint: Constraint) -> Table:
    """Its stacks of vectors or matrices."""
    return {key: X for key, X in stacks_of(constraint).items() if X.ndim > 1}


def stored(constraint: Constraint, time_last: bool, matlab: bool) -> Table:
    spelt = {"steps": constraint.steps.text} if hasattr(constraint.steps, "text") else {}
    return table(constraint) | spelt | time_axis.nested(with_time_axis(constraint), time_last, matlab)
