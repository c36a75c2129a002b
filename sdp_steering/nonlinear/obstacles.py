"""A keep-out as the walls that touch its ball and face a path."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.constraints import Constraint, label, per_step, steps_of
from ..model.problem import Problem
from ..model.targets import KINDS
from ..numerics.arrays import TINY, Array, Indices
from ..numerics.linalg import times
from .model import Path

# Lengths that differ by less than this share of a radius are a tie, which rounding must not decide.
_TIE = 1e-6
# The chord between two points on a ball, one radius apart, goes 0.13 radii into it. A deeper one is a leap.
_GRAZES = 0.15


class _Ball(NamedTuple):
    """A keep-out's keys, with one entry for each of its steps."""

    steps: Indices
    E: Array
    center: Array
    radius: Array


class Cut(NamedTuple):
    """From `step` to the next, the straight line between the means goes `depth` radii into the ball of a constraint."""

    constraint: int
    step: int
    depth: float


def _balls(constraints: tuple[Constraint, ...], path: Path) -> dict[int, _Ball]:
    found = {}
    for index, each in enumerate(constraints):
        if each.kind == "keep-out":
            steps = np.array(steps_of(each, len(path.u)))
            E = np.eye((path.u if each.on == "input" else path.x).shape[1]) if each.E is None else each.E
            keys = (per_step(X, axes, len(steps)) for X, axes in ((E, 3), (each.center, 2), (each.radius, 1)))
            found[index] = _Ball(steps, *keys)
    return found


def cuts(constraints: tuple[Constraint, ...], path: Path) -> list[Cut]:
    """For each obstacle that the path leaps, its deepest cut. A keep-out holds only at the steps."""
    found = []
    for index, ball in _balls(constraints, path).items():
        # The two ends are left out of its steps by default, but a leap from or to one of them counts.
        steps = np.concatenate([[0], ball.steps, [len(path.u)]])
        E, center, radius = (np.concatenate([X[:1], X, X[-1:]]) for X in ball[1:])
        if constraints[index].on == "state" and (follows := np.flatnonzero(np.diff(steps) == 1)).size:
            offset = (times(E, path.x[steps]) - center) / radius[:, None]
            start, move = offset[follows], offset[follows + 1] - offset[follows]
            share = np.clip(-(start * move).sum(axis=1) / (np.square(move).sum(axis=1) + TINY), 0, 1)
            depth = 1 - np.linalg.norm(start + share[:, None] * move, axis=1)
            found.append(Cut(index, int(steps[follows[np.argmax(depth)]]), float(depth.max())))
    return [cut for cut in found if cut.depth > _GRAZES]


def covered_end(problem: Problem, path: Path) -> str | None:
    """Which obstacle holds the start's mean, or a mean that the target fixes, if one does."""
    ends = {0: ("mu0", problem.mu0)}
    if KINDS[problem.terminal].hard and problem.outputs is None:
        ends[problem.N] = "muN", problem.muN
    for index, ball in _balls(problem.constraints, path).items():
        for step, E, center, radius in zip(*ball, strict=True) if problem.constraints[index].on == "state" else ():
            if step in ends and np.linalg.norm(E @ ends[step][1] - center) < radius:
                return (
                    f"{ends[step][0]} lies inside {label(index, problem.constraints[index])}, a keep-out at step {step}"
                )
    return None


def walls(constraints: tuple[Constraint, ...], path: Path, far_side: Collection[int] = ()) -> list[Constraint]:
    """The constraints, with a chance constraint in the place of each keep-out.

    Where the path is inside a ball they lead it out by the nearer side, but for the constraints in `far_side`.
    """
    found = list(constraints)
    spaces: dict[tuple[str, object], dict[int, _Ball]] = defaultdict(dict)  # balls that may overlap
    for index, ball in _balls(constraints, path).items():
        spaces[constraints[index].on, ball.E[0].tobytes() if (ball.E[0] == ball.E).all() else index][index] = ball
    for (on, _), balls in spaces.items():
        points = _detour(balls, path.u if on == "input" else path.x, far_side)
        for index, ball in balls.items():
            offset = points[ball.steps] - ball.center
            normal = offset / np.linalg.norm(offset, axis=1, keepdims=True)
            a, b = -times(ball.E.mT, normal), -ball.radius - (normal * ball.center).sum(axis=1)
            found[index] = replace(constraints[index], kind="chance", a=a, b=b, E=None, center=None, radius=None)
    return found


def _detour(by_index: dict[int, _Ball], z: Array, far_side: Collection[int]) -> Array:
    """The path in the balls' space, with each stretch that is inside them moved out sideways.

    Walls that faced the points themselves would ask the path to wait before a ball, and then to leap across it.
    """
    balls, far = list(by_index.values()), np.zeros(len(z), bool)
    points, depth, lean = z @ balls[0].E[0].T, np.zeros(len(z)), np.zeros((len(z), balls[0].E.shape[1]))
    for index, ball in by_index.items():
        points[ball.steps] = times(ball.E, z[ball.steps])
        offset = (points[ball.steps] - ball.center) / ball.radius[:, None]
        own = np.round((1 - np.linalg.norm(offset, axis=1)) / _TIE)
        far[ball.steps[own > 0]] |= index in far_side
        deeper = own > depth[ball.steps]
        depth[ball.steps[deeper]], lean[ball.steps[deeper]] = own[deeper], offset[deeper]
    inside = np.flatnonzero(depth)
    moved: Array = points.copy()
    for stretch in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1) if len(inside) else ():
        heading = points[min(stretch[-1] + 1, len(z) - 1)] - points[max(stretch[0] - 1, 0)]
        side = _sideways(lean[stretch[np.argmax(depth[stretch])]], heading)
        ahead, behind = (_way_out(balls, points, direction)[stretch] for direction in (side, -side))
        backward = (behind.max() < ahead.max() * (1 - _TIE)) != far[stretch].any()
        moved[stretch] += np.outer(-behind if backward else ahead, side)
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
