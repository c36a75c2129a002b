"""Newton's method on the dual, for the cases with no formula. A loop goes in, and one that meets the target comes out.

The step is computed in float64. The weight and the residuals keep the arithmetic of the loop.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Array, narrow
from .loop import Loop
from .response import invert, terms
from .system import System
from .targets import Target

# Residuals that mark Newton's phases. In float64 the dual's value drowns in rounding long before its gradient does,
# so a step is judged by the value only above _BY_VALUE, and by the residual only below _BY_RESIDUAL.
_BY_RESIDUAL, _BY_VALUE, _UNDAMPED = 1e-1, 1e-6, 1e-9
CONVERGED = 1e-7
_ON_PATH = 3e-2
# Armijo's share of the predicted gain.
_SUFFICIENT = 0.1
# A step cut more often than this has met the edge of the admissible set, and the path is the faster way.
_HALVINGS, _DIRECT_STEPS = 6, 30
# Each point of the path has between these shares of the level before it.
_LONGEST_STRIDE, _FIRST_STRIDE, _SHORTEST_STRIDE = 0.01, 0.1, 0.9
_MAX_LEVELS, _CORRECTIONS = 300, 6
# Two stand-ins for ε = 0 this near each other give the same policy, well within the tolerance.
_SAME_LEVEL = 1e-8


def first_loop(system: System, level: float, epsilon: float) -> Loop:
    """The weight F = level·I is admissible, keeps the closed loop from growing, and absorbs Q and R."""
    return Loop(replace(system, target=system.target.holding(level)), system.identity * level, epsilon)


def newton_step(loop: Loop, excess: Array) -> Array:
    """The change of F that removes `excess`."""
    return loop.from_axes(invert(*terms(loop), loop.steered(excess), rank=loop.axes[2]))


def ascend(loop: Loop, goal: float, steps: int = _DIRECT_STEPS, halvings: int = _HALVINGS) -> Loop:
    """Damped Newton until the residual is at `goal` or stops falling."""
    for _ in range(steps):
        before, excess = loop.residual, loop.excess
        if before <= goal:
            break
        step = newton_step(loop, excess)
        value = loop.dual_value()
        slope = np.sum(narrow(step) * narrow(excess))
        for length in 0.5 ** np.arange(halvings if before > _UNDAMPED else 1):
            try:
                trial = loop.moved(step * length)
            except LinAlgError:
                continue
            if before < _BY_RESIDUAL and trial.residual < before * (1 - length / 4):
                break
            if before > _BY_VALUE and float(trial.dual_value() - value) > _SUFFICIENT * length * slope:
                break
        else:
            break
        loop = trial
    return loop


def _join_path(system: System, level: float) -> Loop:
    """A point of the path. At a level that outweighs the effort, F = level·I is near one."""
    for _ in range(_CORRECTIONS):
        with suppress(LinAlgError):
            loop = ascend(first_loop(system, level, level), _ON_PATH, halvings=5 * _HALVINGS)
            if loop.residual <= _ON_PATH:
                return loop
        level /= _LONGEST_STRIDE**2
    raise LinAlgError("Newton's method on the dual stalls at every epsilon")


def follow(system: System, level: float, wanted: float | None) -> Loop:
    """Follow the optimum down from ε = `level` to the `wanted` one, or for None to the one that stands in for 0.

    The entropy is the dual's barrier, so this is a central path, and it stays clear of the admissible set's edge.
    """
    target = system.target
    loop = _join_path(system, level)
    position, stride = loop.epsilon, _FIRST_STRIDE
    for _ in range(_MAX_LEVELS):
        loop, end = loop.recentred(), wanted or loop.vanishing_level()
        if loop.epsilon * _SHORTEST_STRIDE <= end and loop.system.target.weight == target.weight:
            break
        # A soft target goes on softening after ε has arrived.
        lower = position * stride
        with suppress(LinAlgError):
            predicted = _predicted(loop, max(lower, end), target.holding(lower))
            trial = ascend(predicted, _ON_PATH, _CORRECTIONS)
            if trial.residual <= _ON_PATH:
                loop, position = trial, lower
                growth = {0: 2.0, 1: 1.3, 2: 1.0}.get(trial.steps - predicted.steps, 0.8)
                stride = max(stride**growth, _LONGEST_STRIDE)
                continue
        if (stride := stride**0.5) > _SHORTEST_STRIDE:
            raise LinAlgError(f"Newton's method on the dual stalls at epsilon = {loop.epsilon:.1e}")
    return finish(loop, wanted)


def _predicted(loop: Loop, epsilon: float, target: Target) -> Loop:
    """Toward `epsilon` along the path's tangent at the loop's own, as far as is admissible."""
    excess = loop.at(epsilon).excess
    if loop.softness is not None:
        # The target asks for the same covariance if F softens with it.
        change = loop.softness @ loop.weight @ loop.asked * (1 - target.weight / loop.system.target.weight)
        excess = excess - change - change.T
    step = newton_step(loop, excess)
    system = replace(loop.system, target=target)
    for length in (1.0, _SHORTEST_STRIDE, 0.5):
        with suppress(LinAlgError):
            return Loop(system, loop.F + step * length, epsilon, loop.steps + 1)
    return loop.at(epsilon).aiming(target)


def finish(loop: Loop, wanted: float | None) -> Loop:
    """From near the path's end to the end itself, which at ε = 0 depends on the answer."""
    for _ in range(_CORRECTIONS):
        loop = ascend(loop.at(wanted or loop.vanishing_level()).recentred(), loop.system.goal)
        if wanted or is_at_vanishing_level(loop):
            break
    return loop


def is_at_vanishing_level(loop: Loop) -> bool:
    return abs(loop.vanishing_level() / loop.epsilon - 1) < _SAME_LEVEL
