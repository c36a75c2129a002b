"""What each kind of constraint looks like in one or two coordinates. The figures and the HTML report draw these.

A new kind is a function and a line in `SHAPES`.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..api.verbs import AnyProblem
from ..model.constraints import Limit, limits
from ..numerics.arrays import RANK_CUT, Array
from ..numerics.linalg import root

SIGMAS = 3


class Wall(NamedTuple):
    """Beyond a·z = b is forbidden."""

    a: Array
    b: float


class Ellipse(NamedTuple):
    """center + `axes`·(the unit ball). Its `role` is "tube", "ball" (stay inside) or "obstacle" (stay outside)."""

    center: Array
    axes: Array
    role: str


class Waypoint(NamedTuple):
    at: Array


Shape: TypeAlias = Wall | Ellipse | Waypoint


def selection(rows: Array, coordinates: Sequence[int]) -> Array | None:
    """The combination of these rows that gives just these coordinates, if there is one."""
    wanted = np.eye(rows.shape[1])[list(coordinates)]
    found = wanted @ np.linalg.pinv(rows)
    return found if np.abs(found @ rows - wanted).max() < RANK_CUT**0.5 else None


def _is_within(rows: Array, coordinates: Sequence[int]) -> bool:
    return bool(rows.any()) and not np.delete(rows, coordinates, axis=-1).any()


def _walls(limit: Limit, coordinates: Sequence[int], mean: Array) -> Iterator[Shape]:
    for a, b in zip(limit.rows, limit.bound, strict=True):
        if _is_within(a, coordinates):
            yield Wall(a[list(coordinates)], float(b))


def _waypoint(limit: Limit, coordinates: Sequence[int], mean: Array) -> Iterator[Shape]:
    if (picked := selection(limit.rows, coordinates)) is not None:
        yield Waypoint(picked @ limit.bound)
    elif _is_within(limit.rows, coordinates):
        yield Waypoint(mean)


def _tube(limit: Limit, coordinates: Sequence[int], mean: Array) -> Iterator[Shape]:
    if (picked := selection(limit.rows, coordinates)) is not None:
        yield Ellipse(mean, SIGMAS * root(picked @ limit.bound @ picked.T), "tube")


def _ball(limit: Limit, coordinates: Sequence[int], mean: Array) -> Iterator[Shape]:
    """Outside the ball's shadow is outside the ball."""
    if (picked := selection(limit.rows, coordinates)) is not None:
        yield Ellipse(picked @ limit.bound, limit.radius * root(picked @ picked.T), "ball")
    elif len(limit.rows) == 1 and _is_within(limit.rows, coordinates):
        for sign in (1, -1):
            yield Wall(sign * limit.rows[0, list(coordinates)], sign * float(limit.bound[0]) + limit.radius)


def _obstacle(limit: Limit, coordinates: Sequence[int], mean: Array) -> Iterator[Shape]:
    """A path may cross an obstacle's shadow, so it is drawn only where all of its coordinates are."""
    picked = selection(limit.rows, coordinates)
    if picked is not None and _is_within(limit.rows, coordinates):
        yield Ellipse(picked @ limit.bound, limit.radius * root(picked @ picked.T), "obstacle")


SHAPES: dict[str, Callable[[Limit, Sequence[int], Array], Iterator[Shape]]] = {
    "mean": _waypoint,
    "covariance": _tube,
    "chance": _walls,
    "joint": _walls,
    "norm": _ball,
    "keep-out": _obstacle,
}
# The kinds that bound ‖Ez − center‖, and from which side.
DISTANCES = {"norm": "ceiling", "keep-out": "floor"}


def limits_on(problem: AnyProblem, on_input: bool) -> list[Limit]:
    stated = limits(problem.constraints, problem.N, problem.n, problem.m)
    return [limit for limit in stated if limit.on_input == on_input]


def shapes(stated: Sequence[Limit], coordinates: Sequence[int], means: Array) -> Iterator[tuple[Limit, Shape]]:
    """`means` are those of all coordinates at each step. A tube is drawn about them."""
    for limit in stated:
        if limit.rows[:, list(coordinates)].any():
            mean = means[limit.step, list(coordinates)]
            yield from ((limit, shape) for shape in SHAPES[limit.kind](limit, coordinates, mean))


def levels(shape: Shape) -> list[tuple[str, float]]:
    """A shape in one coordinate, as values that are a "ceiling", a "floor", a "tube" or a "waypoint"."""
    if isinstance(shape, Waypoint):
        return [("waypoint", float(shape.at[0]))]
    if isinstance(shape, Wall):
        return [("ceiling" if shape.a[0] > 0 else "floor", shape.b / float(shape.a[0]))]
    ends = [float(shape.center[0] + sign * abs(shape.axes[0, 0])) for sign in (-1, 1)]
    roles = {"tube": ("tube", "tube"), "ball": ("floor", "ceiling"), "obstacle": ("obstacle", "obstacle")}
    return list(zip(roles[shape.role], ends, strict=True))
