"""Weak duality, for the problems that `enclosure` does not cover. Multipliers go in, and a lower bound comes out.

Any multipliers of the right signs give a valid bound; a solver's give a tight one.
"""

from typing import Any

import numpy as np

from . import lqr
from .balls import (
    Balls,
    NotProved,
    dot,
    exact,
    greatest,
    identity,
    is_semidefinite,
    is_zero,
    largest_entry,
    logdet,
    solved,
)
from .constraints import with_fuel
from .kinds.base import OnMeans, Squared, Squares, StepConstraint, total_variance
from .lqr import Data, Terms

# A mean that must meet a target gets this weight on its residual. Any weight gives a bound, and this one a tight
# one that does not magnify the rounding in a target that matches an unreachable part.
_LANDING = 2**46


def _of_target(data: Data, F: Balls) -> tuple[Any, Balls]:
    """What the target takes from the dual at the weight F, which is its conjugate there, and the weight of its mean."""
    terminal = data.problem.terminal
    weight = data.problem.weight
    unit = identity(F.nrows())
    if terminal in ("equal", "at-most"):
        if terminal == "at-most":
            logdet(F, "the bound's multiplier")
        return dot(F, data.SigmaN) / 2, unit * (largest_entry(F) + 1).mid() * _LANDING
    if terminal == "kl":
        precision = solved(data.SigmaN, unit) * weight
        return (logdet(precision, "SigmaN") - logdet(precision - F, "weight·SigmaN⁻¹ − F")) * weight / 2, precision
    if terminal == "wasserstein":
        metric = data.unscaling * data.unscaling * weight * 2
        logdet(metric - F, "2·weight·I − F")
        return (metric * solved(metric - F, F) * data.SigmaN).trace() / 2, metric
    if terminal == "free" and is_zero(F):
        return 0, data.QN
    raise NotProved(f'no proof covers terminal = "{terminal}" with this multiplier')


def _require_convex(data: Data, F: Balls, tubes: Terms) -> None:
    """The Lagrangian without the cones' weights must be convex in the policy's responses."""
    try:
        lqr.sweep(data, F, tubes)
    except NotProved:  # where an input costs only fuel, H is singular
        problem, S = data.problem, data.problem.cross_weight
        stages = lqr.steps(np.block([[problem.Q, S], [S.mT, problem.R]]))
        if not all(map(is_semidefinite, [F, *stages])):
            raise


def _of_covariance(data: Data, F: Balls, squared: list[Squared]) -> tuple[Any, dict[StepConstraint, Squares]]:
    """The least of the Lagrangian about the means, less its squares, and those squares."""
    weights = [(x, x.square(along) * 2) for x, along in squared]
    _require_convex(data, F, [(x, weight) for x, weight in weights if not x.is_cone])
    loop = lqr.sweep(data, F, weights)
    of_errors = sum(dot(weight, data.errors[x.step]) / 2 for x, weight in weights if not x.on_input)
    squares = lqr.squares_under(data, loop, squared)
    return lqr.value(data, loop) + of_errors - total_variance(*squares.values()), squares


def _of_means(data: Data, weight: Balls, multipliers: OnMeans, proximal: Any) -> tuple[Any, OnMeans]:
    """The least of the means' Lagrangian, and the multipliers that it holds for.

    An input that costs only fuel has no best value unless the multipliers on it cancel exactly. So a small
    `proximal` weight on it is minimized too, and its gradient at that minimum joins the multiplier.
    """
    # Fuel is on the whole input.
    loop = lqr.sweep(data, weight, [(x, identity(data.problem.m) * proximal) for x in multipliers if x.is_cost])
    slopes = [(x, exact(x.rows.T) * y) for x, y in multipliers.items()]
    path = lqr.means(data, loop, -(weight * data.muN), slopes)
    held, total = {}, 0
    for x, y in multipliers.items():
        mean = exact(x.rows) * path[x.on_input][x.step]
        held[x] = y + mean * proximal if x.is_cost else y
        total += dot(held[x], mean)
    return lqr.cost_of_means(data, path, weight) + total, held


def lower_bound(data: Data, F: Balls, multipliers: list[Any], factors: list[Any], proximal: float) -> Any:
    """For each constraint, `multipliers` weigh its mean, and the rows f in `factors` weigh its covariance by Σf'f."""
    taken, weight = _of_target(data, F)
    constraints = with_fuel(data.problem)
    squared = [(x, along) for x, own in zip(constraints, factors, strict=True) for along in own]
    of_covariance, squares = _of_covariance(data, F + data.QN, squared)
    raised = {x: x.raised(x.weights(y), squares[x]) for x, y in zip(constraints, multipliers, strict=True)}
    mean, held = _of_means(data.of_means(), weight, raised, greatest(float(proximal), 0))
    return of_covariance - taken + mean + sum(x.term(y, squares[x], floor=0) for x, y in held.items())
