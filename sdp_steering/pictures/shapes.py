"""What a constraint looks like in one or two coordinates.

Its shape follows from the key that holds its bound, so no kind is named here. A kind with another key is not drawn.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..model import Limit
from ..model.kinds import KINDS
from ..numerics import RANK_CUT, Array, root

SIGMAS = 3
_ANGLES = np.linspace(0, 2 * np.pi, 201)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])


class Shape(NamedTuple):
    """A "waypoint", or the outline of a "tube", a "ball" to stay in or an "obstacle", with a point in each row.

    Or a "wall" beyond which a·z ≤ `b` fails, with a as its one row.
    """

    role: str
    points: Array
    b: float = 0.0


def ellipse(center: Array, covariance: Array, radius: float = SIGMAS) -> Array:
    return np.asarray(center + radius * (root(covariance) @ _CIRCLE[: len(center)]).T)


def selection(rows: Array, coordinates: list[int]) -> Array | None:
    """The combination of these rows that gives just these coordinates, if there is one."""
    wanted = np.eye(rows.shape[1])[coordinates]
    found = wanted @ np.linalg.pinv(rows)
    return found if np.abs(found @ rows - wanted).max() < RANK_CUT**0.5 else None


def is_within(rows: Array, coordinates: list[int]) -> bool:
    return not np.delete(rows, coordinates, axis=-1).any()


def faces_of(limit: Limit) -> list[tuple[Array, float]]:
    """The walls a·z ≤ b that the limit is made of, if it is."""
    return list(zip(limit.rows, limit.bound, strict=True)) if KINDS[limit.kind].bound == "b" else []


def shapes_of(limit: Limit, coordinates: list[int], mean: Array, box: Array) -> Iterator[Shape]:
    """A tube is drawn about the `mean` of these coordinates. Outside a ball's shadow is outside the ball.

    But a path may cross an obstacle's shadow, so an obstacle is drawn only where all of its coordinates are.
    A polytope is cut off at the `box`, which has a lower corner and an upper one.
    """
    kind = KINDS[limit.kind]
    rows = limit.rows
    bound = limit.bound
    faces = faces_of(limit)
    is_whole = is_within(rows, coordinates)
    if not rows[:, coordinates].any() or (kind.outer and not is_whole):
        return
    picked = None if faces else selection(rows, coordinates)
    if kind.outer and not limit.radius:
        if len(corners := _corners(rows[:, coordinates], bound, box)):
            yield Shape("obstacle", corners)
    elif kind.bound == "value" and (is_whole or picked is not None):
        yield Shape("waypoint", (mean if picked is None else picked @ bound)[None])
    elif kind.bound == "at_most" and picked is not None:
        yield Shape("tube", ellipse(mean, picked @ bound @ picked.T))
    elif limit.radius and picked is not None:
        yield Shape("obstacle" if kind.outer else "ball", ellipse(picked @ bound, picked @ picked.T, limit.radius))
    elif limit.radius and len(rows) == 1 and not kind.outer:  # a ball in one row is a strip
        faces = [(sign * rows[0], sign * bound[0] + limit.radius) for sign in (1, -1)]
    yield from (Shape("wall", a[None, coordinates], b) for a, b in faces if is_within(a, coordinates))


def _corners(rows: Array, bound: Array, box: Array) -> Array:
    """Of the polytope a·z ≤ b within the box, in order and back to the first, by Sutherland and Hodgman's clipping."""
    size = box.shape[1]
    corners = np.take_along_axis(box, _SQUARE[:, :size], axis=0)
    for a, b in zip(rows, bound, strict=True):
        kept = []
        for (p, s), (q, t) in pairwise(zip(corners, b - corners @ a, strict=True)):
            if s >= 0:
                kept.append(p)
            if s * t < 0:
                kept.append(p + (q - p) * s / (s - t))
        corners = np.reshape(kept + kept[:1], (-1, size))
    return corners
