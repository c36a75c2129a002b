"""A waypoint: E·mean(z) = value."""

from .kind import Kind

MEAN = Kind({"value": 2, "E": 3}, ("value",), lambda given: {"value": given.vector("value", given.size)}, "value")
