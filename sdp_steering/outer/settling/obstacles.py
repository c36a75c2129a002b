"""A keep-out as the walls that touch its ball and face a path."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.constraints import Constraint, per_step, steps_of
from ...model.nonlinear import Path
from ...numerics.arrays import Array, Indices
from ...numerics.linalg import times

# Lengths that differ by less than this share of a radius are a tie, which rounding must not decide.
_TIE = 1e-6


class _Ball(NamedTuple):
    """A keep-out's keys, with one entry for each of its steps."""

    steps: Indices
    E: Array
    center: Array
    radius: Array


def walls(constraints: tuple[Constraint, ...], path: Path) -> list[Constraint]:
    """The constraints, with a chance constraint in the place of each keep-out."""
    found = list(constraints)
    spaces: dict[tuple[str, object], dict[int, _Ball]] = defaultdict(dict)  # balls that may overlap
    for index, each in enumerate(constraints):
        if each.kind == "keep-out":
            steps = np.array(steps_of(each, len(path.u)))
            E = np.eye((path.u if each.on == "input" else path.x).shape[1]) if each.E is None else each.E
            keys = (per_step(X, axes, len(steps)) for X, axes in ((E, 3), (each.center, 2), (each.radius, 1)))
            spaces[each.on, E.tobytes() if E.ndim == 2 else index][index] = _Ball(steps, *keys)
    for (on, _), balls in spaces.items():
        points = _detour(list(balls.values()), path.u if on == "input" else path.x)
        for index, ball in balls.items():
            offset = points[ball.steps] - ball.center
            normal = offset / np.linalg.norm(offset, axis=1, keepdims=True)
            a, b = -times(ball.E.mT, normal), -ball.radius - (normal * ball.center).sum(axis=1)
            found[index] = replace(constraints[index], kind="chance", a=a, b=b, E=None, center=None, radius=None)
    return found


def _detour(balls: list[_Ball], z: Array) -> Array:
    """The path in the balls' space, with each stretch that is inside them moved out by its nearer side.

    Walls that faced the points themselves would ask the path to wait before a ball, and then to leap across it.
    """
    points, depth, lean = z @ balls[0].E[0].T, np.zeros(len(z)), np.zeros((len(z), balls[0].E.shape[1]))
    for ball in balls:
        points[ball.steps] = times(ball.E, z[ball.steps])
        offset = (points[ball.steps] - ball.center) / ball.radius[:, None]
        own = np.round((1 - np.linalg.norm(offset, axis=1)) / _TIE)
        deeper = own > depth[ball.steps]
        depth[ball.steps[deeper]], lean[ball.steps[deeper]] = own[deeper], offset[deeper]
    inside = np.flatnonzero(depth)
    moved: Array = points.copy()
    for stretch in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1) if len(inside) else ():
        heading = points[min(stretch[-1] + 1, len(z) - 1)] - points[max(stretch[0] - 1, 0)]
        side = _sideways(lean[stretch[np.argmax(depth[stretch])]], heading)
        ahead, behind = (_way_out(balls, points, direction)[stretch] for direction in (side, -side))
        moved[stretch] += np.outer(-behind if behind.max() < ahead.max() * (1 - _TIE) else ahead, side)
    return moved


def _sideways(lean: Array, heading: Array) -> Array:
    """A unit vector across the heading: the way that the path leans from a center, unless it is head-on."""
    across = np.eye(len(lean))
    if len(lean) > 1 and heading.any():
        across -= np.outer(heading, heading) / (heading @ heading)
    side = across @ lean
    if np.linalg.norm(side) < _TIE:
        side = across[np.argmax(np.round(np.diagonal(across) / _TIE))]
    unit: Array = side / np.linalg.norm(side)
    return unit


def _way_out(balls: list[_Ball], points: Array, direction: Array) -> Array:
    """How far each point must go to be in no ball. Leaving one may lead into another."""
    distance = np.zeros(len(points))
    for ball in balls * len(balls):
        offset = points[ball.steps] + np.outer(distance[ball.steps], direction) - ball.center
        along, within = offset @ direction, np.maximum(ball.radius**2 - np.square(offset).sum(axis=1), 0)
        distance[ball.steps] += np.where(within > _TIE * ball.radius**2, np.sqrt(along**2 + within) - along, 0)
    return distance
