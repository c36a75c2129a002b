"""A file's constraints: their spellings, their matrices as text, and which axis of their stacks is time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model import listing, spelling
from ..model.constraints import Constraint, stacks_of, table
from ..model.errors import InvalidProblem
from ..model.kinds.kind import Table
from ..model.notes import note
from ..model.steps import Relative
from . import matrices, text
from .axes import settle_plain, turned
from .keys import Keys, word

_KEYS = Keys(listing.KEYS, {"centre": "center", "step": "steps"}, lookalikes=spelling.IN_A_CONSTRAINT)
_WORDS, _NOT_NUMBERS = ("kind", "on", "distribution"), ("name", "steps", "joint")

Items = list[tuple[str, Table]]
Sizes = tuple[int, int, int]


def listed(value: Any, problem_keys: Keys) -> Items:
    """Each constraint's place and table, under its proper keys."""
    if isinstance(value, str):  # as an .npz holds them
        value = text.parse_json(value)
    items, spellings = listing.flattened(value), {}
    for place, item in items:  # there may be very many, but few that differ in their keys
        if not isinstance(item, dict) or tuple(item) not in spellings:
            with listing.blaming(place, item):
                listing.given_keys(item)
                spellings[tuple(item)] = _spelling(item, problem_keys)
    return [
        (place, {name: item[key] for name, key in spellings[tuple(item)].items() if item[key] is not None})
        for place, item in items
    ]


def _spelling(item: Table, problem_keys: Keys) -> dict[str, str]:
    """What each key is called in this table."""
    for key in item:
        if not _KEYS.find(key) and problem_keys.find(key) and (key != "A" or "a" in item):
            raise InvalidProblem(
                f"{key} is a key of the problem, and not of a constraint. Move it out: in TOML, where every line below "
                "[[constraints]] belongs to it, move it above the first [[constraints]]."
            )
    return _KEYS.select({key: key for key in item})


def _stacks(given: Table) -> dict[str, int]:
    """Its keys that may be stacks of vectors or matrices, with their number of axes when they are."""
    form = listing.FORMS.get(kind) if isinstance(kind := given.get("kind"), str) else None
    return {key: axes for key, axes in form.stacks.items() if key in given and axes > 1} if form else {}


class _Written:
    """One constraint as a file has it, read with time `first` and with time `last`. They are one if it has no stack."""

    def __init__(self, item: Table, sizes: Sizes) -> None:
        self.sizes, self.first = sizes, {key: _value(key, value) for key, value in item.items()}
        loose = {}
        for key, axes in _stacks(self.first).items():
            if isinstance(value := self.first[key], tuple):  # a cell array lists its steps
                self.first[key] = _unpacked(value, axes)
            elif (X := _array(value)).ndim == 3 or (X.ndim == axes and min(X.shape) > 1):
                self.first[key] = loose[key] = X
        self.last = self.first | turned(loose, to_last=False) if loose else self.first

    def built(self, reading: Table) -> list[Constraint]:
        return listing.validated_item(reading, *self.sizes)

    def fits(self, reading: Table) -> bool:
        try:
            self.built(reading)
        except InvalidProblem:
            return False
        return True

    def reads_both_ways(self) -> bool:
        return self.fits(self.last) and not _same(self.built(self.first), self.built(self.last))


def _value(key: str, value: Any) -> Any:
    return word(value) if key in _WORDS else value if key in _NOT_NUMBERS else matrices.from_text(key, value)


def _array(value: Any) -> Any:
    """What is wrong with a value that is no array of numbers is for validation to say."""
    try:
        return np.array(value, dtype=None if isinstance(value, np.ndarray) else object)
    except ValueError:
        return np.zeros(0)


def _unpacked(cells: tuple[Any, ...], axes: int) -> list[Any]:
    """MATLAB holds a vector or a number as a matrix."""
    return [cell.squeeze() if axes == 2 and isinstance(cell, np.ndarray) else cell for cell in cells]


def _same(a: Sequence[Constraint], b: Sequence[Constraint]) -> bool:
    return len(a) == len(b) and all(
        np.array_equal(value, getattr(other, key))
        for one, other in zip(a, b, strict=True)
        for key, value in vars(one).items()
    )


def read(items: Items, sizes: Sizes, axis: str | None, version: float | None) -> list[Constraint]:
    """The validated constraints, and a note on each that the other time axis would change.

    Before format 3 they were held with time first whatever `time_axis` said. Such a file is read so if it can be.
    """
    listing.check_count(items, sizes[0])
    written: dict[str, _Written] = {}
    for place, item in items:
        with listing.blaming(place, item):
            written[place] = _Written(item, sizes)
    stacked = {place: one for place, one in written.items() if one.last is not one.first}
    if version and version < 3 and axis != "first" and all(one.fits(one.first) for one in stacked.values()):
        axis = "first"
        for place in (place for place, one in stacked.items() if one.reads_both_ways()):
            note(
                f"{place} is read with time first, as format {version:g} has it, but would differ with time last. "
                'To say which is meant, set format = 3 and time_axis = "first" or "last".'
            )

    def settled(place: str, _: Table) -> list[Constraint]:
        return settle_plain(written[place].first, written[place].last, axis, written[place].built, _same)

    return list(listing.gathered(items, settled, sizes[0]))


def _varying(constraint: Constraint) -> Table:
    return {key: X for key, X in stacks_of(constraint).items() if X.ndim > 1}


def varies(constraint: Constraint) -> bool:
    """Whether it has a stack of vectors or matrices, so that the time axis matters."""
    return bool(_varying(constraint))


def stored(constraint: Constraint, time_last: bool, matlab: bool) -> Table:
    stacks = _varying(constraint)
    # MATLAB drops a last axis of length 1, but leaves a cell array as it is.
    cells = {key: tuple(X) for key, X in stacks.items() if matlab and X.ndim == 3 and X.shape[-1] == 1}
    spelt = {"steps": constraint.steps.text} if isinstance(constraint.steps, Relative) else {}
    return table(constraint) | spelt | (turned(stacks) if time_last else cells)
