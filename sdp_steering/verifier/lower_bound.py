"""Weak duality, for the problems that `enclosure` does not cover. Multipliers go in, and a lower bound comes out.

Any multipliers of the right signs give a valid bound; a solver's give a tight one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import lqr
from .balls import Balls, NotProved, dot, exact, greatest, identity, is_semidefinite, logdet, solved
from .kinds import Limit, Square
from .limits import of_constraints, of_costs
from .lqr import Data, Extra

# A mean that must land is priced by this weight on its miss. Any weight gives a bound, and this one a tight one that
# does not magnify the rounding in a target that matches an unreachable part.
_LANDING = 2**46

# What a target takes from the dual at the weight F, and the weight of its mean.
Terms = tuple[Any, Balls]


def _equal(data: Data, F: Balls) -> Terms:
    size = greatest(*map(abs, F.entries())) + 1
    return (F * data.SigmaN).trace() / 2, identity(F.nrows()) * size.mid() * _LANDING


def _at_most(data: Data, F: Balls) -> Terms:
    logdet(F, "the bound's multiplier")
    return _equal(data, F)


def _divergence(data: Data, F: Balls) -> Terms:
    weight = data.problem.weight
    precision = solved(data.SigmaN, identity(F.nrows())) * weight
    return (logdet(precision, "SigmaN") - logdet(precision - F, "weight·SigmaN⁻¹ − F")) * weight / 2, precision


def _wasserstein(data: Data, F: Balls) -> Terms:
    metric = data.unscaling * data.unscaling * data.problem.weight * 2
    logdet(metric - F, "2·weight·I − F")
    return (metric * solved(metric - F, F) * data.SigmaN).trace() / 2, metric


def _free(data: Data, F: Balls) -> Terms:
    if not all(entry == 0 for entry in F.entries()):
        raise NotProved("a free end has no multiplier")
    return 0, data.QN


_TARGETS: dict[str, Callable[[Data, Balls], Terms]] = {
    "equal": _equal,
    "at-most": _at_most,
    "kl": _divergence,
    "wasserstein": _wasserstein,
    "free": _free,
}


def _require_convex(data: Data, F: Balls, tubes: Extra) -> None:
    """The Lagrangian without the cones' weights must be convex in the policy's responses."""
    try:
        lqr.sweep(data, F, tubes)
    except NotProved:  # where only the fuel prices an input, H is singular
        stages = zip(data.problem.Q, data.problem.cross_weight, data.problem.R, strict=True)
        if not all(map(is_semidefinite, [F, *(exact(np.block([[Q, S], [S.T, R]])) for Q, S, R in stages)])):
            raise


def _of_covariance(data: Data, F: Balls, limits: list[Limit], factors: Sequence[Any]) -> tuple[Any, list[list[Square]]]:
    """The least of the Lagrangian about the means, less its squares, and those squares."""
    alongs = [[exact(along) for along in own] for own in factors]
    rows = [
        (limit, along.transpose() * exact(limit.rows))
        for limit, own in zip(limits, alongs, strict=True)
        for along in own
    ]
    weights = [(limit.step, limit.on_input, row.transpose() * row * 2) for limit, row in rows]
    _require_convex(data, F, lqr.gathered(w for w, (limit, _) in zip(weights, rows, strict=True) if not limit.is_cone))
    loop = lqr.sweep(data, F, lqr.gathered(weights))
    Sigma, total = lqr.covariances(data, loop), lqr.value(data, loop)
    total += sum((weight * data.errors[k]).trace() / 2 for k, on_input, weight in weights if not on_input)
    variances = [
        (row * lqr.covariance_at(data, loop, Sigma, limit.step, limit.on_input) * row.transpose())[0, 0]
        for limit, row in rows
    ]
    left = iter(variances)
    return total - sum(variances), [[Square(along, next(left)) for along in own] for own in alongs]


def _of_means(
    data: Data, weight: Balls, limits: list[Limit], prices: list[Balls], proximal: Any
) -> tuple[Any, list[Balls]]:
    """The least of the means' Lagrangian, and the prices that it holds for.

    An input that only the fuel prices has no best value unless the prices on it cancel exactly. So a small `proximal`
    weight on it is minimized too, and its gradient at that minimum joins the price.
    """
    rows = [exact(limit.rows) for limit in limits]
    held = [index for index, limit in enumerate(limits) if limit.is_cost and proximal > 0]
    curvature = lqr.gathered(
        (limits[i].step, limits[i].on_input, rows[i].transpose() * rows[i] * proximal) for i in held
    )
    slopes = lqr.gathered((x.step, x.on_input, E.transpose() * y) for x, E, y in zip(limits, rows, prices, strict=True))
    path = lqr.means(data, lqr.sweep(data, weight, curvature), -(weight * data.muN), slopes)
    means = [E * path[limit.on_input][limit.step] for limit, E in zip(limits, rows, strict=True)]
    prices = list(prices)
    for index in held:
        prices[index] += means[index] * proximal
    return lqr.cost_of_means(data, *path, weight) + sum(map(dot, prices, means)), prices


def lower_bound(data: Data, F: Balls, prices: Sequence[Any], factors: Sequence[Any], proximal: float = 0.0) -> Any:
    """Each limit has in `prices` the weights on its mean, and in `factors` rows f that weigh its covariance by Σf'f."""
    if (target := _TARGETS.get(data.problem.terminal)) is None:
        raise NotProved(f'no proof covers terminal = "{data.problem.terminal}"')
    taken, weight = target(data, F)
    limits = [*of_constraints(data.problem), *of_costs(data.problem)]
    spread, squares = _of_covariance(data, F + data.QN, limits, factors)
    raised = [x.raised(x.weights(price), own) for x, price, own in zip(limits, prices, squares, strict=True)]
    mean, held = _of_means(data.of_means(), weight, limits, raised, exact(proximal)[0, 0])
    return spread - taken + mean + sum(x.term(y, own) for x, y, own in zip(limits, held, squares, strict=True))
