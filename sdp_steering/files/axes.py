"""The one place that decides which axis of an array is time. It never guesses between two readings that both fit."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product
from typing import Any, TypeVar

import numpy as np

from ..model import validation
from ..model.errors import InvalidProblem
from ..numerics.arrays import Array
from . import matrices

Value = TypeVar("Value")
Arrays = dict[str, Array]

# Readings are tried in combination only for this many arrays.
_MOST_IN_DOUBT = 6


def time_axis(table: Mapping[str, Any]) -> str | None:
    axis = table.get("time_axis")
    if not (axis is None or (isinstance(axis, str) and axis in ("first", "last"))):
        raise InvalidProblem(f'time_axis is {validation.brief(axis)}; it must be "first" or "last".')
    return axis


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
        self.moved = {key: np.moveaxis(X, -1, 0) for key, X in loose.items() if X.ndim >= dimensions[key]}
        # MATLAB drops a last axis of length 1, which makes a stack of columns look like a matrix.
        self.padded = {key: X[..., None] for key, X in loose.items() if X.ndim == 2 and dimensions[key] == 3}

    def declare(self, keys: Iterable[str]) -> None:
        """These are known to be stacks with time first."""
        self.first |= {key: self.padded.pop(key) for key in keys if key in self.padded}

    @property
    def last(self) -> Arrays:
        return self.first | self.moved

    def mixed(self, turning: bool) -> Iterator[Arrays]:
        """Each way to pad some arrays and, if `turning`, to turn some."""
        others = self.padded | (self.moved if turning else {})
        for chosen in product((False, True), repeat=len(others)) if len(others) <= _MOST_IN_DOUBT else ():
            yield self.first | {key: X for (key, X), taken in zip(others.items(), chosen, strict=True) if taken}


def settle(
    stacks: Stacks,
    tiers: Iterable[Iterable[Arrays]],
    build: Callable[[Arrays], Value],
    same: Callable[[Value, Value], bool],
) -> Value:
    """The value of the first tier of readings that has one which fits. Two that fit and differ are an error."""
    errors = []
    for tier in tiers:
        found: list[tuple[Arrays, Value]] = []
        for reading in tier:
            try:
                found.append((reading, build(reading)))
            except InvalidProblem as error:
                errors.append(error)
        for reading, value in found[1:]:
            if not same(found[0][1], value):
                key = next(key for key, X in reading.items() if X is not found[0][0][key])
                raise InvalidProblem(
                    f"{key} has shape {stacks.first[key].shape}, which is ambiguous: time could be its first axis or "
                    'its last. Add time_axis = "first", or "last" as in MATLAB\'s A(:,:,k).'
                )
        if found:
            return found[0][1]
    # Of the plain readings, one that gets past the shapes has the more useful complaint.
    raise min(errors[: 1 + bool(stacks.moved)], key=lambda error: "has shape" in str(error))
