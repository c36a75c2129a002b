"""Mehrotra's predictor–corrector method, from an infeasible start.

The policy is never an unknown: given the multipliers, the Lagrangian is an LQR problem, and a sweep solves it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arithmetic import TINY
from . import entropy
from .choice import linear_solver
from .law import ROUNDING
from .newton import Direction, Iterate, Newton
from .program import Program
from .sweep import Weights, swept

# The policy's distance to the optimum lies between the gap and its square root.
_GAP_TO_ERROR = 0.7
# The multipliers diverge if, with constraints still unmet, the rounding of their terms is this share of the first gap.
_DIVERGING = 1e-8


@dataclass(frozen=True)
class Settings:
    # The relative error at which to stop, and that which will do where rounding stops the method earlier.
    tolerance: float = 1e-12
    reduced_tolerance: float = 1e-6
    # Up to this error the policy is within 1e-6 of the optimum with a margin, and the method claims so.
    claimed: float = 1e-9
    max_iterations: int = 200
    # How many iterations may pass without a better point: within the reduced tolerance, and before it.
    final_patience: int = 12
    patience: int = 60
    # The share of the way to a cone's boundary that a step takes. It nears 1 as the predictor's length does.
    step_fraction: float = 0.99
    max_step_fraction: float = 1 - 1e-6
    min_step_length: float = 1e-9
    # A predictor shorter than this shows that the multipliers are too small, and the barrier parameter rises.
    short_predictor: float = 0.1
    # What a step may add to the residual of a nonlinear equation.
    neighbourhood: float = 0.5
    # The gap is not taken below these shares of what a nonlinear equation hides: a spread's, and a divided risk's.
    ahead: tuple[float, float] = (0.3, 3e-3)
    # At a tie the vanishing multipliers alone decide the policy, so the gap stays this many times their rounding.
    above_rounding: float = 1e2
    # Below this error each sweep adds to the one before it, so that its rounding no longer changes with every step.
    incremental: float = 1e-4
    # A limit is left out while its distance is this many times the worst violation, both in units of cost.
    screening: float = 3.0


class Outcome(NamedTuple):
    """The best iterate and its error. If none was feasible it is one whose multipliers may prove why."""

    point: Iterate
    error: float
    is_near: bool = True  # whether it is within the reduced tolerance
    diverged: bool = False


def _error(point: Iterate, effort: float, epsilon: float, allowed: float) -> float:
    gap = point.gap + sum(kind.hidden_gap for kind in point.kinds) + (0.0 if epsilon else point.epsilon)
    gap = max(gap - 3 * allowed, 0.0)
    return float(np.max([point.infeasibility, (gap / effort) ** _GAP_TO_ERROR, entropy.surplus(point, epsilon)]))


def _tied_gap(program: Program, point: Iterate, settings: Settings) -> float:
    if not program.may_be_tied:
        return 0.0
    # Limits that leave no room have multipliers that grow with the gap, so their rounding alone is no measure.
    return settings.above_rounding * min(point.rounding, 4 * ROUNDING * program.whole_effort(point.law))


def unresolved(program: Program, point: Iterate) -> float:
    """The error that further iterations would not remove: the gap that is left at a tie, and the multipliers' rounding
    beside an ε that stands in for 0, which alone decides the policy along some directions."""
    if program.may_be_tied and point.gap:
        return float((point.gap / (program.effort(point.law) + TINY)) ** _GAP_TO_ERROR)
    return point.rounding / point.epsilon if not program.spec.epsilon and entropy.kept(program, point) else 0.0


def _will_do(program: Program, point: Iterate, least_effort: float, settings: Settings) -> bool:
    """Here the gap is measured against all inputs: beside one that is unused, its rounding would never do."""
    if not point.infeasibility <= settings.reduced_tolerance:
        return False
    effort, tied = program.whole_effort(point.law) + least_effort, _tied_gap(program, point, settings)
    return bool(_error(point, effort, entropy.goal(program, point), tied) <= settings.reduced_tolerance**_GAP_TO_ERROR)


def _as_ray(outcome: Outcome) -> float:
    """Multipliers show a conflict best where they are large, and their tangents touch the true spreads."""
    return outcome.point.rounding / (outcome.point.deviation + _DIVERGING)


def _direction(
    program: Program, newton: Newton, goal: float, least: float, settings: Settings
) -> tuple[Direction, float]:
    """The corrected direction, and the step length that keeps it inside the cones.

    `goal` is the last ε, and `least` a gap that is small enough.
    """
    point = newton.point
    predictor = newton.direction(0.0, goal)
    reach = min(1.0, point.longest(predictor))
    centring = min(point.gap_after(predictor.steps, reach) / (point.gap + TINY), 1.0) ** 3
    # The path is not followed further than its nonlinear equations are known.
    centring = max(centring, min(point.deviation, 1.0) ** 2)
    # A gap that has outrun them jams the steps at a cone's boundary.
    hidden = sum(settings.ahead[kind.is_coupled] * kind.hidden_gap for kind in point.kinds)
    centring = max(centring, min(hidden / (point.gap + TINY), 1.0))
    correction = 1.0
    if reach < settings.short_predictor:
        centring, correction = settings.short_predictor / max(reach, settings.short_predictor**3), reach
    aim = centring * point.barrier
    if centring * point.gap < least:
        aim, correction = min(point.barrier, least / max(point.degree, 1)) if point.degree else aim, 0.0
    epsilon = entropy.following(program, point, goal, aim)
    direction = newton.direction(aim, epsilon, max(1 - centring, 0.0), predictor, correction)
    fraction = max(settings.step_fraction, min(reach, 1 - point.deviation, settings.max_step_fraction))
    return direction, min(1.0, fraction * point.longest(direction))


def _moved(program: Program, point: Iterate, direction: Direction, length: float, incremental: bool) -> Iterate:
    pairs = list(zip(point.kinds, direction.responses, strict=True))
    kinds, policy = [kind.moved(response, length) for kind, response in pairs], point.policy
    if policy and incremental:
        changes = [Weights(kind.step, kind.covariance_rows, kind.weight_change(x, length)) for kind, x in pairs]
        policy = swept(policy, None, changes)
    elif policy:
        policy = program.policy_of(kinds)
    z, costates = point.law.means + length * direction.means, point.costates + length * direction.costates
    return Iterate.of(program, kinds, z, costates, policy, point.epsilon + length * direction.epsilon)


def _line_search(
    program: Program, point: Iterate, direction: Direction, length: float, incremental: bool, settings: Settings
) -> Iterate | None:
    """Back from `length`, until H ≻ 0 and the nonlinear equations are near their linearization."""
    while length > settings.min_step_length:
        with suppress(LinAlgError):
            trial = _moved(program, point, direction, length, incremental)
            if trial.deviation <= settings.neighbourhood + (1 - length) * point.deviation:
                return trial
        length *= 0.9 if length > 0.9 else 0.6
    return None


def interior_point(
    program: Program, point: Iterate, settings: Settings, report: Callable[[Iterate, float], None]
) -> Outcome:
    """`report` is told each iterate and its error."""
    solver, first_cost = linear_solver(program, point.kinds, point.epsilon > 0), point.gap or np.inf
    best, waited, incremental = Outcome(point, np.inf), 0, False
    ray = best
    error, least_effort = np.inf, settings.tolerance**2 * point.gap + TINY
    for _ in range(settings.max_iterations):
        goal, effort = entropy.goal(program, point), program.effort(point.law) + least_effort
        tied = _tied_gap(program, point, settings)
        error = _error(point, effort, goal, tied)
        report(point, error)
        if error <= settings.tolerance:
            return Outcome(point, error)
        best, waited = (Outcome(point, error), 0) if error < best.error else (best, waited + 1)
        ray = max(Outcome(point, error), ray, key=_as_ray)
        if waited >= settings.patience or (
            waited == settings.final_patience and _will_do(program, best.point, least_effort, settings)
        ):
            break
        if point.rounding > first_cost and point.infeasibility > settings.reduced_tolerance:
            break  # the cost has become smaller than the rounding of the multipliers' terms
        # Not by the error, whose hidden gap may be that very rounding.
        is_close = max(point.infeasibility, (point.gap / effort) ** _GAP_TO_ERROR) < settings.incremental
        incremental = incremental or is_close or entropy.is_at_edge(program, point)
        least = max(effort * (settings.tolerance / 10) ** (1 / _GAP_TO_ERROR), tied)
        found = None
        with suppress(LinAlgError):
            direction, length = _direction(program, Newton(solver, point), goal, least, settings)
            if length > solver.shortest or point.infeasibility <= settings.reduced_tolerance:
                found = _line_search(program, point, direction, length, incremental, settings)
        if found is None:
            break
        point = entropy.without_idle_gains(program, found) if incremental else found
    if _will_do(program, best.point, least_effort, settings):
        return best
    if best.point.infeasibility > settings.reduced_tolerance:
        return ray._replace(is_near=False, diverged=point.rounding > _DIVERGING * first_cost)
    return best._replace(is_near=False)
