"""The one place that decides which axis of an array is time. It never guesses between two readings that both fit."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product
from typing import Any, TypeVar

import numpy as np

from ..model import validation
from ..model.errors import InvalidProblem
from ..model.shapes import WrongShape, wrong_shape
from ..numerics.arrays import Array
from . import matrices
from .keys import word

Value = TypeVar("Value")
Arrays = dict[str, Array]

# Readings are tried in combination only for this many arrays.
_MOST_IN_DOUBT = 6


def time_axis(table: Mapping[str, Any]) -> str | None:
    axis = word(table.get("time_axis"))
    if not (axis is None or (isinstance(axis, str) and axis in ("first", "last"))):
        raise InvalidProblem(f'time_axis is {validation.brief(axis)}; it must be "first" or "last".')
    return axis


def turned(stacks: Mapping[str, Array], to_last: bool = True) -> Arrays:
    """With time moved from the first axis to the last, or back."""
    return {key: np.moveaxis(X, *((0, -1) if to_last else (-1, 0))) for key, X in stacks.items()}


class Stacks:
    """The arrays of a table that may vary with time. `dimensions` gives each one's number of axes when it does."""

    def __init__(self, table: Mapping[str, Any], dimensions: Mapping[str, int]) -> None:
        given = {key: matrices.from_text(key, table[key]) for key in dimensions if key in table}
        self.first = {key: validation.numeric(key, value) for key, value in given.items()}
        # A cell array lists its steps, so its time axis is beyond doubt.
        cells = [key for key, value in given.items() if isinstance(value, tuple)]
        for key in cells:
            if self.first[key].ndim == 3 and dimensions[key] == 2:
                self.first[key] = self.first[key].reshape(len(self.first[key]), -1)
        loose = {key: X for key, X in self.first.items() if key not in cells}
        self.moved = turned({key: X for key, X in loose.items() if X.ndim >= dimensions[key]}, to_last=False)
        # MATLAB drops a last axis of length 1, which makes a stack of columns look like a matrix.
        self.padded = {key: X[..., None] for key, X in loose.items() if X.ndim == 2 and dimensions[key] == 3}

    def declare(self, keys: Iterable[str]) -> None:
        """These are known to be stacks with time first."""
        self.first |= {key: self.padded.pop(key) for key in keys if key in self.padded}

    @property
    def last(self) -> Arrays:
        return self.first | self.moved

    def plain(self, axis: str | None) -> list[Arrays]:
        return _readings(self.first, self.last if self.moved else self.first, axis)

    def mixed(self, turning: bool) -> Iterator[Arrays]:
        """Each way to pad some arrays and, if `turning`, to turn some."""
        others = self.padded | (self.moved if turning else {})
        for chosen in product((False, True), repeat=len(others)) if len(others) <= _MOST_IN_DOUBT else ():
            yield self.first | {key: X for (key, X), taken in zip(others.items(), chosen, strict=True) if taken}


def _readings(first: Arrays, last: Arrays, axis: str | None) -> list[Arrays]:
    return [last] if axis == "last" else [first] if axis or last is first else [first, last]


def settle(
    stacks: Stacks,
    tiers: Iterable[Iterable[Arrays]],
    build: Callable[[Arrays], Value],
    same: Callable[[Value, Value], bool],
) -> Value:
    """The value of the first tier of readings that has one which fits. Two that fit and differ are an error."""
    return _settle(stacks.first, stacks.moved, tiers, build, same)


def settle_plain(
    first: Arrays,
    last: Arrays,
    axis: str | None,
    build: Callable[[Arrays], Value],
    same: Callable[[Value, Value], bool],
) -> Value:
    """`settle`, between time first and time last."""
    moved = {key: X for key, X in last.items() if X is not first[key]}
    return _settle(first, moved, [_readings(first, last, axis)], build, same)


def _settle(
    written: Arrays,
    moved: Arrays,
    tiers: Iterable[Iterable[Arrays]],
    build: Callable[[Arrays], Value],
    same: Callable[[Value, Value], bool],
) -> Value:
    failures: list[tuple[Arrays, InvalidProblem]] = []
    for tier in tiers:
        found: list[tuple[Arrays, Value]] = []
        for reading in tier:
            try:
                found.append((reading, build(reading)))
            except InvalidProblem as error:
                failures.append((reading, error))
        for reading, value in found[1:]:
            if not same(found[0][1], value):
                differing = [key for key, X in reading.items() if X is not found[0][0][key]]
                key = max(differing, key=lambda key: min(written[key].shape) > 1)  # a column reads alike both ways
                raise InvalidProblem(
                    f"{key} has shape {written[key].shape}, which is ambiguous: time could be its first axis or "
                    'its last. Add time_axis = "first", or "last" as in MATLAB\'s A(:,:,k).'
                )
        if found:
            return found[0][1]
    reading, failure = min(failures[: 1 + bool(moved)], key=lambda failure: _misfit(*failure))
    if isinstance(failure, WrongShape) and (key := failure.fit[0]) in moved and reading[key] is moved[key]:
        raise wrong_shape(key, written[key].shape, *failure.fit[1:], time_last=True)
    raise failure


def _misfit(reading: Arrays, error: InvalidProblem) -> tuple[bool, int]:
    """The reading that was meant gets past the shapes, or has the most stacks of about the right length."""
    if not isinstance(error, WrongShape) or not (steps := error.fit[2]):
        return "has shape" in str(error), 0
    stacks = [X for X in reading.values() if isinstance(X, np.ndarray) and X.ndim > 1]
    return True, -sum(2 * (len(X) == steps) + (len(X) == steps + 1) for X in stacks)
