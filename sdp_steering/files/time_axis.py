"""The one place that decides which axis of an array is time. It never guesses between two readings that both fit."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import compress, product
from typing import Any, TypeVar

import numpy as np

from ..model import InvalidProblem, StackAxes, Table, WrongShape, collected, validation, varying, wrong_shape
from .writing import plain

Value = TypeVar("Value")

# Readings are tried in combination only for this many arrays.
_MOST_IN_DOUBT = 6


def stated(table: Table) -> str | None:
    return validation.choice("time_axis", table["time_axis"], ("first", "last")) if "time_axis" in table else None


def stored(table: Table, stacks: StackAxes, axis: str, cells: bool = False) -> Table:
    """A validated table as a file holds it.

    MATLAB drops a last axis of length 1, but leaves a cell array as it is. With `cells`, a stack of columns is one.
    """
    found = varying(table, stacks).items()
    if axis == "last":
        return table | {key: np.moveaxis(X, 0, -1) for key, X in found}
    return table | {key: tuple(X) for key, X in found if cells and X.shape[2:] == (1,)}


def read(
    table: Table,
    stacks: StackAxes,
    build: Callable[[Table], Value],
    axis: str | None,
    content: Callable[[Value], object] = plain,
    may_pad: bool = False,
    may_mix: bool = False,
) -> Value:
    """What `build` makes of the table with time first. Two readings that fit must have the same `content`.

    `stacks` has the keys that may vary with time, with their number of axes when they do. `axis` is where the file says
    that time is. If no plain reading fits, `may_pad` restores a last axis of length 1, which MATLAB drops; and then
    `may_mix` lets each array have its own time axis.
    """
    # A cell array is a tuple. It lists its steps, so its time axis is beyond doubt.
    loose = {key: _array(table[key]) for key in stacks if key in table and not isinstance(table[key], tuple)}
    table = table | {key: X for key, X in loose.items() if X.ndim}
    turned = {key: np.moveaxis(X, -1, 0) for key, X in loose.items() if X.ndim == 3 or X.squeeze().ndim == stacks[key]}
    padded = {key: X[..., None] for key, X in loose.items() if X.ndim == 2 < stacks[key]}
    # A reading is the arrays that it changes. Each tier of them is tried only if none before it fits.
    simple = [turned] if axis == "last" else [{}] if axis or not turned else [{}, turned]
    failures = []
    for tier in (simple, _subsets(padded) if may_pad else (), _subsets(padded | turned) if may_mix else ()):
        found = []
        for reading in tier:
            try:
                with collected():
                    found.append((reading, build(table | reading)))
            except InvalidProblem as error:
                failures.append((table | reading, error))
        for reading, value in found[1:]:
            if content(value) != content(found[0][1]):
                differing = [key for key in loose if (key in reading) != (key in found[0][0])]
                key = max(differing, key=lambda key: min(loose[key].shape) > 1)  # a column reads alike both ways
                raise InvalidProblem(
                    f"{key} has shape {loose[key].shape}, which is ambiguous: time could be its first axis or "
                    'its last. Add time_axis = "first", or "last" as in MATLAB\'s A(:,:,k).'
                )
        if found:
            return found[0][1]
    meant, failure = min(failures[: len(simple)], key=lambda each: _misfit(*each))
    if isinstance(failure, WrongShape) and (key := failure.fit[0]) in turned and meant[key] is turned[key]:
        raise wrong_shape(key, loose[key].shape, *failure.fit[1:], time_last=True)
    raise failure


def _array(value: Any) -> Any:
    """What is wrong with a value that is no array of numbers is for `build` to say. A box's sides may hold None."""
    with suppress(InvalidProblem):
        return validation.numeric("", value)
    with suppress(ValueError):
        return np.array(value, dtype=object)
    return np.zeros(())


def _subsets(changes: Table) -> Iterator[Table]:
    for chosen in product((False, True), repeat=len(changes)) if len(changes) <= _MOST_IN_DOUBT else ():
        yield dict(compress(changes.items(), chosen))


def _misfit(reading: Table, error: InvalidProblem) -> tuple[bool, int]:
    """The reading that was meant gets past the shapes, or has the most stacks of about the right length."""
    if not isinstance(error, WrongShape) or not (steps := error.fit[2]):
        return "has shape" in str(error), 0
    stacks = [X for X in reading.values() if isinstance(X, np.ndarray) and X.ndim > 1]
    return True, -sum(2 * (len(X) == steps) + (len(X) == steps + 1) for X in stacks)
