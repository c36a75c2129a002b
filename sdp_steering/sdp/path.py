"""The central path: damped Newton steps that follow the optimum as the barrier's weight falls.

The log-det term is the cone's own barrier, so the optima for decreasing ε are the SDP's central path. Below ε, the
weight is that of the other cones' barriers alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.linalg import LinAlgError

from ..numerics.linalg import norms
from ..numerics.wide import lower
from .newton import Iterate, Step

Point = TypeVar("Point")

_MAX_STEPS = 600
# Steps at one level before backing off to a shorter stride, and at the first level.
PATIENCE, FIRST_PATIENCE = 8, 40
# Each level is between these shares of the one before.
_LONGEST_STRIDE, _FIRST_STRIDE, _SHORTEST_STRIDE = 0.02, 0.15, 0.8
# A level this near the last one is the last one.
ARRIVED = 1.01
# A point is on the path when its residuals and its step, in the cone's own metric, are below this.
_CENTRED = 0.5


@dataclass
class Progress(Generic[Point]):
    """The last well-centred point, from which a shorter stride or a higher precision resumes."""

    point: Point
    level: float
    steps: int = 0
    bits: int = 53
    error: float = np.inf
    epsilon: float = 0.0


def last_level(point: Iterate) -> float:
    """ε, or at ε = 0 what stands in for it."""
    return point.frame.program.epsilon or point.frame.stand_in(lower(point.F))


def is_centred(point: Iterate, step: Step, level: float) -> bool:
    """After the full `step` has led to `point`."""
    m = point.Z.shape[-1]
    return bool(norms(point.Z / level - np.eye(m)).max() < _CENTRED and norms(step.X[:, -m:, :-m]).max() < _CENTRED)


def follow(
    progress: Progress[Point],
    centre: Callable[[Point, float, int], tuple[Point, int] | None],
    lowest: Callable[[Point, float], float | None],
    longest: float = _LONGEST_STRIDE,
) -> None:
    """`centre` steps to a level within a number of steps, if it can. `lowest` says how far the next level may fall,
    and None that the path has ended."""
    stride, budget = _FIRST_STRIDE, progress.steps + _MAX_STEPS
    while (floor := lowest(progress.point, progress.level)) is not None:
        if progress.steps > budget:
            raise LinAlgError("the path does not end")
        level = max(progress.level * stride, floor)
        if centred := centre(progress.point, level, PATIENCE):
            progress.point, progress.level = centred[0], level
            stride = {1: max(stride / 3, longest), 2: max(stride / 1.5, longest), 3: stride}.get(
                centred[1], stride**0.8
            )
        elif stride > _SHORTEST_STRIDE:
            raise LinAlgError("the steps shrink to nothing")
        else:
            stride = max(stride, level / progress.level) ** 0.5
