"""A keep-out as the walls that touch its ball and face a path."""

from dataclasses import replace

import numpy as np

from ..model.constraints import Constraint, per_step, steps_of
from ..model.nonlinear import Path
from ..numerics.arrays import Array
from ..numerics.linalg import times

# A path that passes the center within this share of the radius has no side, but for rounding.
_HEAD_ON = 1e-6


def walls(constraints: tuple[Constraint, ...], path: Path) -> list[Constraint]:
    return [_facing(each, path) if each.kind == "keep-out" else each for each in constraints]


def _facing(ball: Constraint, path: Path) -> Constraint:
    steps, z = np.array(steps_of(ball, len(path.u))), path.u if ball.on == "input" else path.x
    E = per_step(np.eye(z.shape[1]) if ball.E is None else ball.E, 3, len(steps))
    center, radius = per_step(ball.center, 2, len(steps)), per_step(ball.radius, 1, len(steps))
    offset = (times(E, z[steps]) - center) / radius[:, None]
    heading = times(E, z[np.minimum(steps + 1, len(z) - 1)] - z[np.maximum(steps - 1, 0)])
    inside = np.flatnonzero(np.linalg.norm(offset, axis=1) < 1 - _HEAD_ON)
    for crossing in np.split(inside, np.flatnonzero(np.diff(steps[inside]) != 1) + 1) if len(inside) else ():
        offset[crossing] = _around(offset[crossing], heading[crossing].sum(axis=0))
    normal = offset / np.linalg.norm(offset, axis=1, keepdims=True)
    a, b = -times(E.mT, normal), -radius - (normal * center).sum(axis=1)
    return replace(ball, kind="chance", a=a, b=b, E=None, center=None, radius=None)


def _around(offset: Array, heading: Array) -> Array:
    """Points in the unit ball, moved sideways to its surface, all to the side that the deepest one leans to.

    Walls that faced the points themselves would ask the path to wait before the ball, and then to leap across it.
    """
    side = offset[np.argmin(np.round(np.linalg.norm(offset, axis=1) / _HEAD_ON))]
    across = np.eye(len(side))
    if len(side) > 1 and heading.any():
        across -= np.outer(heading, heading) / (heading @ heading)
    side = across @ side
    if np.linalg.norm(side) < _HEAD_ON:
        side = across[np.argmax(np.round(np.diagonal(across) / _HEAD_ON))]
    side = side / np.linalg.norm(side)
    along = offset @ side
    moved: Array = offset + np.outer(np.sqrt(along**2 + 1 - np.square(offset).sum(axis=1)) - along, side)
    return moved
