"""Mehrotra's predictor–corrector method, from an infeasible start.

The policy is never an unknown: given the multipliers, the Lagrangian is an LQR problem, and a sweep solves it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import TINY, max_norm
from . import entropy
from .choice import linear_solver
from .iterate import Iterate
from .law import ROUNDING
from .newton import Direction, Newton, moved

# The policy's distance to the optimum lies between the gap and its square root.
_GAP_TO_ERROR = 0.7
# The multipliers diverge if, with constraints still unmet, the rounding of their terms is this share of the first gap.
_DIVERGING = 1e-8
# The stand-in for ε = 0 is a convention, and need only be met to this share of the tolerance's digits.
_OF_SURPLUS = 1e-4
# The relative error at which to stop, and that which will do where rounding stops the method earlier.
TOLERANCE, _REDUCED_TOLERANCE = 1e-12, 1e-6
_MAX_ITERATIONS = 200
# How many iterations may pass without a better point: within the reduced tolerance, and before it.
_FINAL_PATIENCE, _PATIENCE = 12, 60
# The share of the way to a cone's boundary that a step takes. It nears 1 as the predictor's length does.
_STEP_FRACTION, _MAX_STEP_FRACTION = 0.99, 1 - 1e-6
_MIN_STEP_LENGTH = 1e-9
# A predictor shorter than this shows that the multipliers are too small, and the barrier parameter rises.
_SHORT_PREDICTOR = 0.1
# What a step may add to the residual of a nonlinear equation.
_NEIGHBOURHOOD = 0.5
# The gap is not taken below these shares of what a nonlinear equation hides: a covariance's, and a divided risk's.
_AHEAD = 0.3, 3e-3
# At a tie the vanishing multipliers alone decide the policy, so the gap stays this many times their rounding.
_ABOVE_ROUNDING = 1e2
# Below this error each sweep adds to the one before it, so that its rounding no longer changes with every step.
_INCREMENTAL = 1e-4


class Outcome(NamedTuple):
    """The best iterate and its error. If none was feasible it is one whose multipliers may prove why."""

    point: Iterate
    error: float
    is_near: bool = True  # whether it is within the reduced tolerance
    diverged: bool = False


def _error(point: Iterate, effort: float, epsilon: float, allowed: float) -> float:
    gap = point.gap + sum(kind.hidden_gap for kind in point.kinds) + (0.0 if epsilon else point.epsilon)
    gap = max(gap - 3 * allowed, 0.0)
    surplus = _OF_SURPLUS * (point.epsilon / epsilon - 1) if epsilon else 0.0
    return max_norm([point.infeasibility, (gap / effort) ** _GAP_TO_ERROR, surplus])


def _tied_gap(point: Iterate) -> float:
    if not point.program.may_be_tied:
        return 0.0
    # Limits that leave no slack have multipliers that grow with the gap, so their rounding alone is no measure.
    return _ABOVE_ROUNDING * min(point.rounding, 4 * ROUNDING * float(point.program.spent(point.law).sum()))


def unresolved(point: Iterate) -> float:
    """The error that further iterations would not remove: the gap that is left at a tie, and the multipliers' rounding
    beside an ε that stands in for 0, which alone decides the policy along some directions."""
    if point.program.may_be_tied and point.gap:
        return float((point.gap / (point.program.effort(point.law) + TINY)) ** _GAP_TO_ERROR)
    return point.rounding / point.epsilon if not point.program.spec.epsilon and entropy.kept(point) else 0.0


def _will_do(point: Iterate, least_effort: float) -> bool:
    """Here the gap is measured against all inputs: beside one that is unused, its rounding would never do."""
    if not point.infeasibility <= _REDUCED_TOLERANCE:
        return False
    effort = point.program.spent(point.law).sum() + least_effort
    tied = _tied_gap(point)
    return bool(_error(point, effort, entropy.goal(point), tied) <= _REDUCED_TOLERANCE**_GAP_TO_ERROR)


def _as_ray(outcome: Outcome) -> float:
    """Multipliers show a conflict best where they are large, and their tangents touch the true standard deviations."""
    return outcome.point.rounding / (outcome.point.deviation + _DIVERGING)


def _direction(newton: Newton, goal: float, least: float) -> tuple[Direction, float]:
    """The corrected direction, and the step length that keeps it inside the cones.

    `goal` is the last ε, and `least` a gap that is small enough.
    """
    point = newton.point
    predictor = newton.direction(0.0, goal)
    reach = min(1.0, point.longest(predictor.steps))
    centring = min(point.gap_after(predictor.steps, reach) / (point.gap + TINY), 1.0) ** 3
    # The path is not followed further than its nonlinear equations are known.
    centring = max(centring, min(point.deviation, 1.0) ** 2)
    # A gap that has outrun them jams the steps at a cone's boundary.
    hidden = sum(_AHEAD[kind.is_coupled] * kind.hidden_gap for kind in point.kinds)
    centring = max(centring, min(hidden / (point.gap + TINY), 1.0))
    correction = 1.0
    if reach < _SHORT_PREDICTOR:
        centring = _SHORT_PREDICTOR / max(reach, _SHORT_PREDICTOR**3)
        correction = reach
    aim = centring * point.barrier
    if centring * point.gap < least:
        aim = min(point.barrier, least / point.degree) if point.degree else aim
        correction = 0.0
    epsilon = entropy.following(point, goal, aim)
    direction = newton.direction(aim, epsilon, max(1 - centring, 0.0), predictor, correction)
    fraction = max(_STEP_FRACTION, min(reach, 1 - point.deviation, _MAX_STEP_FRACTION))
    return direction, min(1.0, fraction * point.longest(direction.steps))


def _line_search(point: Iterate, direction: Direction, length: float, incremental: bool) -> Iterate:
    """Back from `length`, until H ≻ 0 and the nonlinear equations are near their linearization."""
    while length > _MIN_STEP_LENGTH:
        with suppress(LinAlgError):
            trial = moved(point, direction, length, incremental)
            if trial.deviation <= _NEIGHBOURHOOD + (1 - length) * point.deviation:
                return trial
        length *= 0.9 if length > 0.9 else 0.6
    raise LinAlgError("no step stays near the linearization")


def interior_point(point: Iterate, report: Callable[[Iterate, float], None], iterations: int | None = None) -> Outcome:
    """`report` is told each iterate and its error."""
    solver = linear_solver(point)
    first_cost = point.gap or np.inf
    least_effort = TOLERANCE**2 * point.gap + TINY
    best = ray = Outcome(point, np.inf)
    waited, incremental = 0, False
    for _ in range(iterations or _MAX_ITERATIONS):
        goal = entropy.goal(point)
        effort = point.program.effort(point.law) + least_effort
        tied = _tied_gap(point)
        error = _error(point, effort, goal, tied)
        here = Outcome(point, error)
        report(point, error)
        # Equalities alone are linear, and no slack covers what is left of them, so they are refined to rounding.
        if error <= (TOLERANCE if point.degree or point.policy else ROUNDING):
            return here
        best, waited = (here, 0) if error < best.error else (best, waited + 1)
        ray = max(here, ray, key=_as_ray)
        if waited >= _PATIENCE or (waited == _FINAL_PATIENCE and _will_do(best.point, least_effort)):
            break
        if point.rounding > first_cost and point.infeasibility > _REDUCED_TOLERANCE:
            break  # the cost has become smaller than the rounding of the multipliers' terms
        # Not by the error, whose hidden gap may be that very rounding.
        is_close = max(point.infeasibility, (point.gap / effort) ** _GAP_TO_ERROR) < _INCREMENTAL
        incremental = incremental or is_close or entropy.is_at_edge(point)
        least = max(effort * (TOLERANCE / 10) ** (1 / _GAP_TO_ERROR), tied)
        try:
            direction, length = _direction(Newton(solver, point), goal, least)
            if length <= solver.shortest and point.infeasibility > _REDUCED_TOLERANCE:
                break
            point = _line_search(point, direction, length, incremental)
        except LinAlgError:
            break
        if incremental:
            point = entropy.without_idle_gains(point)
    if _will_do(best.point, least_effort):
        return best
    if best.point.infeasibility > _REDUCED_TOLERANCE:
        return ray._replace(is_near=False, diverged=point.rounding > _DIVERGING * first_cost)
    return best._replace(is_near=False)
