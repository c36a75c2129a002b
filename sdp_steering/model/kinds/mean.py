"""A waypoint: E·mean(z) = value."""

from .. import validation
from .kind import Kind, Table, compact, selection


def _validate(given: Table, size: int, count: int) -> Table:
    found, rows = selection(given, size, count)
    return found | {"value": compact(validation.vectors("value", given["value"], rows, count))}


MEAN = Kind({"value": 2, "E": 3}, ("value",), _validate, "value")
