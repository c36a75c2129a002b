"""From a system to the loop that is optimal for it. `land` picks the route.

`wanted` is the entropy weight, or None for the vanishing one that stands in for 0.
"""

from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Array, is_wide, narrow, widen
from . import bound, dual, formula
from .loop import Loop
from .optimum import Optimum
from .system import System

# The first guess at the stand-in for ε = 0, as a share of the unit cost, and how often it is corrected.
_FIRST_LEVEL, _LEVEL_ROUNDS = 1e-6, 8

# A loop, its residual, and the correction to F that would come next.
Landed = tuple[Loop, float, Array]


def _first(system: System, epsilon: float) -> Loop:
    return dual.first_loop(system, epsilon + system.unit_cost, epsilon)


def _resumed(system: System, near: Optimum | None, wanted: float | None) -> Loop | None:
    """The loop of an earlier answer's weight, if that is admissible."""
    if near:
        with suppress(LinAlgError):
            F = (widen if is_wide(system.A) else narrow)(near.weight)
            return Loop(system, F, near.epsilon if wanted is None else wanted)
    return None


def by_sweep(system: System, epsilon: float) -> Landed:
    """Proposition 1: with no target to meet, the terminal weight is known."""
    zero = system.identity * 0
    return Loop(system, zero, epsilon), 0.0, zero


def by_formula(system: System, wanted: float | None) -> Landed:
    first = _first(system, _FIRST_LEVEL * system.unit_cost if wanted is None else wanted)
    loop = formula.minus_branch(first)
    for _ in range(_LEVEL_ROUNDS):
        if wanted is not None or dual.is_at_vanishing_level(loop):
            break
        loop = formula.minus_branch(first.at(loop.vanishing_level()))
    return loop, loop.residual, formula.refinement(loop)


def _best_start(system: System, first: Loop) -> Loop | None:
    """Of those that are admissible among the first weight, none at all, and the noise-free formula."""
    weights = [] if first.softness is None else [first.F * 0]
    loops = []
    with suppress(LinAlgError):
        loops.append(first.aiming(system.target))
    with suppress(LinAlgError):
        weights.append(first.F + formula.weight_change(first))
    for F in weights:
        with suppress(LinAlgError):
            loops.append(Loop(system, F, first.epsilon))
    return max(loops, key=lambda loop: float(loop.dual_value()), default=None)


def by_newton(system: System, wanted: float | None, near: Optimum | None) -> Loop:
    """Newton's method from the best start. Where that jams, as it does near the edge, the central path."""
    if wanted is None:
        system = system.on_occurring_states()
    first = _first(system, wanted or 0.0)
    loop = _resumed(system, near, wanted)
    with suppress(LinAlgError):
        if wanted is None:
            loop = loop and dual.finish(loop, wanted)
        elif loop := loop or _best_start(system, first):
            loop = dual.ascend(loop, system.goal)
        if loop and loop.residual < dual.CONVERGED:
            return loop
    if wanted == 0:
        raise LinAlgError("Newton's method on the dual stalls at epsilon = 0")
    return dual.follow(system, max(system.unit_cost, first.epsilon, first.value / first.reach.shape[1]), wanted)


def by_barrier(system: System, epsilon: float, near: Optimum | None) -> Landed:
    with suppress(LinAlgError):
        free = by_sweep(system, epsilon)
        if np.linalg.eigvalsh(narrow(free[0].excess))[-1] <= 0:
            return free
    if loop := _resumed(system, near, epsilon):
        return bound.converge(loop, -loop.excess)
    return bound.converge(*bound.approach(_first(system, epsilon)))


def land(system: System, wanted: float | None, near: Optimum | None) -> Landed:
    """Neither a free end nor a bound ever needs noise."""
    if not len(system.white):
        return by_sweep(system, wanted or 0.0)
    if system.target.is_bound:
        return by_barrier(system, wanted or 0.0, near)
    if system.W is None and system.target.stiffness() is None:
        return by_formula(system, wanted)
    loop = by_newton(system, wanted, near)
    return loop, loop.residual, dual.newton_step(loop, loop.excess)
