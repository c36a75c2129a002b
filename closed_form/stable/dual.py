"""Newton's method on the dual, for the cases with no formula. A loop goes in, and one that lands comes out.

The step is computed in float64. The weight and the residuals keep the arithmetic of the loop.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Array, like, narrow
from .loop import Loop
from .response import invert, terms
from .system import System
from .targets import Target

# Misses that mark Newton's phases. In float64 the dual's value drowns in rounding long before its gradient does,
# so a step is judged by the value only above _BY_VALUE, and by the miss only below _BY_MISS.
_BY_MISS, _BY_VALUE, _UNDAMPED = 1e-1, 1e-6, 1e-9
LANDED = 1e-7
_ON_PATH = 3e-2
# Armijo's share of the predicted gain.
_SUFFICIENT = 0.1
# A step cut more often than this has met the edge of the admissible set, and the path is the faster way.
_HALVINGS, _DIRECT_STEPS = 6, 30
# Each point of the path has between these shares of the level before it.
_LONGEST_STRIDE, _FIRST_STRIDE, _SHORTEST_STRIDE = 0.01, 0.1, 0.9
_MAX_LEVELS, _CORRECTIONS = 300, 6
# Two stand-ins for ε = 0 this near each other give the same policy, well within the tolerance.
SAME_LEVEL = 1e-8


def newton_step(loop: Loop, epsilon: float, excess: Array | None = None) -> Array:
    """The change of F that removes `excess`, by default the loop's own."""
    U, _, rank = loop.axes
    excess = loop.excess(epsilon) if excess is None else excess
    return U @ like(invert(*terms(loop, epsilon), loop.steered(excess), rank), loop.F) @ U.T


def ascend(
    loop: Loop, epsilon: float, goal: float, steps: int = _DIRECT_STEPS, halvings: int = _HALVINGS
) -> tuple[Loop, int]:
    """Damped Newton until the miss is at `goal` or stops falling."""
    for count in range(steps):
        before = loop.miss(epsilon)
        if before <= goal:
            return loop, count
        step, value = newton_step(loop, epsilon), loop.dual_value(epsilon)
        slope = float(np.sum(narrow(step) * narrow(loop.excess(epsilon))))
        for length in 0.5 ** np.arange(halvings if before > _UNDAMPED else 1):
            try:
                trial = Loop(loop.system, loop.F + step * length)
            except LinAlgError:
                continue
            if before < _BY_MISS and trial.miss(epsilon) < before * (1 - length / 4):
                break
            if before > _BY_VALUE and float(trial.dual_value(epsilon) - value) > _SUFFICIENT * length * slope:
                break
        else:
            return loop, count
        loop = trial
    return loop, steps


def _join_path(system: System, level: float) -> tuple[Loop, float, int]:
    """A point of the path. At a level that outweighs the effort, F = level·I is near one."""
    steps = 0
    for _ in range(_CORRECTIONS):
        with suppress(LinAlgError):
            start = Loop(replace(system, target=system.target.holding(level)), system.identity * level)
            loop, count = ascend(start, level, _ON_PATH, halvings=5 * _HALVINGS)
            steps += count
            if loop.miss(level) <= _ON_PATH:
                return loop, level, steps
        level /= _LONGEST_STRIDE**2
    raise LinAlgError("Newton's method on the dual stalls at every epsilon")


def follow(system: System, level: float, last: Callable[[Loop, float], float], goal: float) -> tuple[Loop, float, int]:
    """Follow the optimum down from ε = `level` to the ε that `last` names. Returns the loop, that ε and the steps.

    The entropy is the dual's barrier, so this is a central path, and it stays clear of the admissible set's edge.
    """
    target = system.target
    loop, position, steps = _join_path(system, level)
    epsilon, stride = position, _FIRST_STRIDE
    for _ in range(_MAX_LEVELS):
        loop, end = loop.recentred(), last(loop, epsilon)
        if epsilon * _SHORTEST_STRIDE <= end and loop.system.target.weight == target.weight:
            break
        # A soft target goes on softening after ε has arrived.
        lower = max(position * stride, end)
        with suppress(LinAlgError):
            trial, count = ascend(
                _predicted(loop, epsilon, lower, target.holding(position * stride)), lower, _ON_PATH, _CORRECTIONS
            )
            steps += count + 1
            if trial.miss(lower) <= _ON_PATH:
                loop, position, epsilon = trial, position * stride, lower
                stride = max(stride ** {0: 2.0, 1: 1.3, 2: 1.0}.get(count, 0.8), _LONGEST_STRIDE)
                continue
        if (stride := stride**0.5) > _SHORTEST_STRIDE:
            raise LinAlgError(f"Newton's method on the dual stalls at epsilon = {epsilon:.1e}")
    return settle(loop, epsilon, last, goal, steps)


def _predicted(loop: Loop, epsilon: float, lower: float, target: Target) -> Loop:
    """Along the path's tangent, as far as is admissible."""
    held = loop.system.target
    excess = loop.excess(lower)
    if target.weight != held.weight and loop.softness is not None:
        # The target asks for the same covariance if F softens with it.
        change = loop.softness @ loop.weight @ loop.asked * (1 - target.weight / held.weight)
        excess = excess - change - change.T
    step, system = newton_step(loop, epsilon, excess), replace(loop.system, target=target)
    for length in (1.0, _SHORTEST_STRIDE, 0.5):
        with suppress(LinAlgError):
            return Loop(system, loop.F + step * length)
    return loop.aiming(target)


def settle(
    loop: Loop, epsilon: float, last: Callable[[Loop, float], float], goal: float, steps: int = 0
) -> tuple[Loop, float, int]:
    """From near the path's end to the end itself, which at ε = 0 depends on the answer."""
    for _ in range(_CORRECTIONS):
        epsilon = last(loop, epsilon)
        loop, count = ascend(loop.recentred(), epsilon, goal)
        steps += count
        if abs(last(loop, epsilon) / epsilon - 1) < SAME_LEVEL:
            break
    return loop, epsilon, steps
