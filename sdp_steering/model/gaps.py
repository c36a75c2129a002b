"""Finds walls that leave no gap for the policy's noise. Such a problem may be stated, and has no answer."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..numerics import Array
from .constraints import Limit, label
from .posedness import last_mover
from .problem import Problem
from .validation import direction
from .views import limits_of, stages_of


def _touching(limits: Sequence[Limit]) -> Iterator[tuple[Limit, Limit, Array]]:
    """Each pair of opposite walls with no gap between them, and the normal of the second."""
    seen: dict[tuple[bool, int, bytes], Limit] = {}
    for limit in (each for each in limits if each.kind in ("chance", "joint")):
        sizes = np.abs(limit.rows).max(axis=1, keepdims=True)
        for face in np.c_[limit.rows, limit.bound] / sizes + 0.0:  # adding 0 turns -0 into 0
            if other := seen.get((limit.on_input, limit.step, (0.0 - face).tobytes())):
                yield other, limit, face[:-1]
            seen[limit.on_input, limit.step, face.tobytes()] = limit


def missing_gap(problem: Problem) -> str | None:
    """With ε > 0, walls must leave a gap for the noise of every input that reaches them."""
    for first, second, normal in _touching(limits_of(problem) if problem.epsilon else ()):
        if not any(wall.quantile or wall.risk < 0.5 for wall in (first, second)):
            continue  # with no margin they hold only the mean
        if not second.on_input and not last_mover(stages_of(problem), normal[None], second.step):
            continue
        walls = " and ".join(dict.fromkeys(label(wall.source, wall) for wall in (first, second)))
        coast = "to switch an input off, make its column of B zero at those steps; " * second.on_input
        return (
            f"the walls of {walls} leave no gap: they pin the {'input' if second.on_input else 'state'} along "
            f"{direction(normal)} at step {second.step}. The input's noise would have to vanish, so with "
            f"epsilon > 0 the cost is infinite. Widen the gap or set epsilon = 0; {coast}"
            'to fix only the mean, use kind = "mean"'
        )
    return None
