"""A table is keys with their values: of a problem, a constraint, a term of noise or a policy."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

Table = dict[str, Any]
Tables = list[Table]
# The number of axes that each key has when it is a stack, with a value for each step; −1 if it never is one.
StackAxes = Mapping[str, int]
# A value with its place in a list, such as "constraints[2][0]"; and the tables of a list, each with its place.
Placed = tuple[str, Any]
Items = list[tuple[str, Table]]


def present(table: Mapping[str, Any]) -> Table:
    """A key that is None is a key left out."""
    return {key: value for key, value in table.items() if value is not None}


def varying(table: Table, axes: StackAxes, steps: Any = ...) -> Table:
    """The stacks of a validated table, which has time first. `steps` picks some of their steps, as an index does."""
    return {key: table[key][steps] for key, count in axes.items() if 0 < count <= np.ndim(table.get(key, 0))}


def leaves(place: str, value: Any, depth: int) -> Iterator[Placed]:
    """The items of lists that nest up to this depth, each with its place."""
    if depth and isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from leaves(f"{place}[{index}]", item, depth - 1)
    elif value is not None:  # None is an empty cell of MATLAB's
        yield place, value
