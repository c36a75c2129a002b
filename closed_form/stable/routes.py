"""From a system to the loop that is optimal for it. `land` picks the route."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import Array, is_wide, narrow, widen
from . import bound, dual, formula
from .loop import Loop
from .system import System

# The misses at which refinement stops: near rounding in float64, and well past float64 in high precision.
_GOAL, _WIDE_GOAL = 1e-13, 1e-22
# The formula is exact, so a miss this small is a large sweep's own rounding, which refinement only draws again.
_LARGE_GOAL = 1e-10
# The first guess at the stand-in for ε = 0, as a share of the unit cost, and how often it is corrected.
_FIRST_LEVEL, _LEVEL_ROUNDS = 1e-6, 8


class Request(NamedTuple):
    """`epsilon` is None for the vanishing one that stands in for 0. `near` is an earlier answer's weight and ε."""

    epsilon: float | None
    near: tuple[Array, float] | None = None


class Landed(NamedTuple):
    """`next_step` is the correction to F that would come next."""

    loop: Loop
    epsilon: float
    miss: float
    next_step: Array
    route: str
    newton_steps: int = 0


def goal(system: System) -> float:
    return _WIDE_GOAL if is_wide(system.A) else _GOAL


def _first(system: System, epsilon: float) -> Loop:
    """Any admissible weight will do. This one keeps the closed loop from growing, and absorbs Q and R."""
    level = epsilon + system.unit_cost
    return Loop(replace(system, target=system.target.holding(level)), system.identity * level)


def _resumed(system: System, request: Request) -> Loop | None:
    with suppress(LinAlgError):
        return request.near and Loop(system, (widen if is_wide(system.A) else narrow)(request.near[0]))
    return None


def by_sweep(system: System, request: Request) -> Landed:
    """Proposition 1: with no target to meet, the terminal weight is known."""
    loop = Loop(system, system.identity * 0)
    return Landed(loop, request.epsilon or 0.0, 0.0, loop.F, "formula")


def by_formula(system: System, request: Request) -> Landed:
    epsilon = _FIRST_LEVEL * system.unit_cost if request.epsilon is None else request.epsilon
    first = _first(system, epsilon)
    enough = _LARGE_GOAL if system.is_large and not is_wide(system.A) else goal(system)
    loop = formula.minus_branch(first, epsilon, enough)
    for _ in range(_LEVEL_ROUNDS if request.epsilon is None else 0):
        if abs((level := loop.vanishing_level(epsilon)) / epsilon - 1) < dual.SAME_LEVEL:
            break
        loop, epsilon = formula.minus_branch(first, level, enough), level
    return Landed(loop, epsilon, loop.miss(epsilon), formula.refinement(loop, epsilon), "formula")


def _starts(system: System, first: Loop, request: Request, epsilon: float) -> list[Loop]:
    """The admissible ones among: an earlier answer, the noise-free formula, the first weight, and none."""
    if resumed := _resumed(system, request):
        return [resumed]
    weights, loops = [first.F] if first.softness is None else [first.F, first.F * 0], []
    with suppress(LinAlgError):
        weights.append(first.F + formula.weight_change(first, epsilon))
    for F in weights:
        with suppress(LinAlgError):
            loops.append(
                first if F is first.F and first.system.target.weight == system.target.weight else Loop(system, F)
            )
    return loops


def by_newton(system: System, request: Request) -> Landed:
    """Newton's method from the best start. Where that jams, as it does near the edge, the central path."""
    wanted = request.epsilon

    def last(loop: Loop, level: float) -> float:
        return loop.vanishing_level(level) if wanted is None else wanted

    def landed(loop: Loop, epsilon: float, steps: int) -> Landed:
        return Landed(loop, epsilon, loop.miss(epsilon), dual.newton_step(loop, epsilon), "newton", steps)

    if wanted is None:
        system = system.on_occurring_states()
    first, steps = _first(system, wanted or 0.0), 0
    with suppress(LinAlgError):
        if wanted is None:
            if request.near and (resumed := _resumed(system, request)):
                found = landed(*dual.settle(resumed, request.near[1], last, goal(system)))
                if found.miss < dual.LANDED:
                    return found
        elif starts := _starts(system, first, request, wanted):
            best = max(starts, key=lambda loop: float(loop.dual_value(wanted)))
            loop, steps = dual.ascend(best, wanted, goal(system))
            if loop.miss(wanted) < dual.LANDED:
                return landed(loop, wanted, steps)
    if wanted == 0:
        raise LinAlgError("Newton's method on the dual stalls at epsilon = 0")
    level = max(system.unit_cost, wanted or 0.0, first.value / first.reach.shape[1])
    loop, epsilon, count = dual.follow(system, level, last, goal(system))
    return landed(loop, epsilon, steps + count)


def by_barrier(system: System, request: Request) -> Landed:
    epsilon = request.epsilon
    if epsilon is None:
        raise LinAlgError("a bound never needs noise")
    with suppress(LinAlgError):
        free = by_sweep(system, request)
        if np.linalg.eigvalsh(narrow(free.loop.excess(epsilon)))[-1] <= 0:
            return free._replace(route="newton")
    if resumed := _resumed(system, request):
        loop, slack, steps = resumed, -resumed.excess(epsilon), 0
    else:
        loop, slack, steps = bound.approach(_first(system, epsilon), epsilon)
    loop, slack, count = bound.converge(loop, slack, epsilon, goal(system))
    step = bound.bound_step(loop, slack, epsilon, 0.0)[0]
    return Landed(loop, epsilon, bound.bound_residual(loop, epsilon), step, "newton", steps + count)


def land(system: System, request: Request) -> Landed:
    if not len(system.white):
        return by_sweep(system, request)
    if system.target.is_bound:
        return by_barrier(system, request)
    return (by_formula if system.W is None and system.target.stiffness() is None else by_newton)(system, request)
