"""Stand-ins for three library calls. On a small problem, an iteration's time is the overhead of such calls."""

from collections.abc import Callable
from functools import cache
from typing import Any, Generic, TypeVar

import numpy as np

from ..arithmetic import Floats

T = TypeVar("T")


class cached(Generic[T]):
    """`functools.cached_property`, without the lock that it takes before Python 3.12."""

    def __init__(self, function: Callable[[Any], T]) -> None:
        self.function = function
        self.name = function.__name__
        self.__doc__ = function.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> T:
        value = instance.__dict__[self.name] = self.function(instance)
        return value


def replace(instance: T, **changes: Any) -> T:
    """`dataclasses.replace`, without its checks."""
    found = object.__new__(type(instance))
    known = vars(instance)
    vars(found).update({name: known[name] for name in instance.__match_args__}, **changes)  # type: ignore[attr-defined]
    return found


@cache
def identity(size: int) -> Floats:
    return np.broadcast_to(np.eye(size), (size, size))


@cache
def lower_triangle(size: int) -> Floats:
    return np.broadcast_to(np.tri(size), (size, size))
