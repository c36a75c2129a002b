"""Looks for a proof that constraints conflict. Nothing here is trusted: `conflict` checks whatever is found.

The weights on the means come from a linear program. Those on the variances come from a solver's diverging multipliers.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...model.constraints import Limit
from ...model.policy import Multipliers
from ...model.problem import Problem
from ...numerics import sweeps
from ...numerics.arrays import RANK_CUT, TINY, Array
from ...numerics.wide import FLOAT_BITS
from ..limits import quantile_of
from ..scales import tracker
from .conflict import (
    Square,
    TooLarge,
    allowed,
    involved,
    least_variances,
    proves_conflict,
    unavoidable_variance,
    with_target,
)
from .witness import Witness

# Multipliers below each of these shares of the largest are dropped in turn, so that the shortest proof comes first.
_CUTS = (0.5, 1e-2, 1e-5)
# This many of the tubes' directions are then tried alone.
_LONE_TUBES = 6
# Keeps 2ρσ* ≤ λq through the rounding of the linear program, and marks a weight that is only that rounding.
_MARGIN, _ZERO = 1e-5, 1e-10
# The linear program is dense: its rows times the inputs over the horizon.
_MAX_ENTRIES = 5e6


def _squares(limits: Sequence[Limit], ray: Multipliers) -> list[tuple[float, Square]]:
    """The ray's weights on variances as rank-one terms, each with its share of the sum."""
    found = []
    values = [*zip(ray.limits, ray.variances, strict=True), (np.zeros(0), 0.0), (ray.terminal, 0.0)]
    for index, (limit, (value, variance)) in enumerate(zip(limits, values, strict=False)):
        if limit.kind == "chance" and variance > 0 and value is not None:
            found.append((float(value[0] * quantile_of(limit)) ** 2 / (4 * variance), Square(index, [variance**0.5])))
        elif limit.kind == "covariance" and value is not None:
            weights, axes = np.linalg.eigh(value if limit.source >= 0 else value / 2)
            for along in (axes * np.sqrt(np.maximum(weights, 0))).T:
                found.append((float(along @ limit.bound @ along), Square(index, along.tolist())))
    return found


def _mean_rows(problem: Problem, limits: Sequence[Limit]) -> tuple[list[int], Array, Array]:
    """Each row's limit, its dependence on the offsets of a stable loop, and its excess over its bound without any."""
    own, (N, m) = tracker(problem, FLOAT_BITS), (problem.N, problem.m)
    means, reach = sweeps.means(own.stages, own.K, np.zeros((N, m))), np.zeros((problem.n, N * m))
    responses = []
    for k in range(N):
        responses.append((reach, own.K[k] @ reach + own.C[k] @ np.eye(m, N * m, k * m)))
        reach = problem.A[k] @ reach + problem.B[k] @ responses[-1][1]
    responses.append((reach, reach))
    priced = [(index, limit) for index, limit in enumerate(limits) if limit.kind != "covariance"]
    slopes = np.vstack([np.zeros((0, N * m)), *(x.rows @ responses[x.step][x.on_input] for _, x in priced)])
    overs = np.concatenate([np.zeros(0), *(x.rows @ means[x.on_input][x.step] - x.bound for _, x in priced)])
    return [index for index, limit in priced for _ in limit.rows], slopes, overs


def _weights(problem: Problem, limits: Sequence[Limit], squares: list[Square]) -> dict[str, Any] | None:
    """The weights on the means, and one factor on all the squares, that make the sum largest."""
    from scipy.optimize import linprog

    owners, slopes, gains = _mean_rows(problem, limits)
    least, gained, size = np.zeros(len(owners)), 0.0, TINY
    for (index, along), exact in zip(squares, least_variances(problem, limits, squares), strict=True):
        variance, is_wall = float(exact), limits[index].kind == "chance"
        gained += 2 * variance if is_wall else variance - float(allowed(limits[index], along))
        size += 2 * variance
        if is_wall:
            least[owners.index(index)] = 2 * along[0] * variance**0.5 / quantile_of(limits[index]) * (1 + _MARGIN)
    walls = np.array([limits[index].kind == "chance" for index in owners], dtype=bool)
    for row in np.flatnonzero(walls & (least == 0)):
        gains[row] += (
            quantile_of(limits[owners[row]]) * float(unavoidable_variance(problem, limits[owners[row]])) ** 0.5
        )
    # The weights are least·t + unit·(x⁺ − x⁻), where a wall has no x⁻ and the variables add up to at most 1.
    unit = 1 / (np.linalg.norm(slopes, axis=1) + np.abs(gains) * RANK_CUT**0.5 + TINY**0.5)
    columns = np.hstack([np.diag(unit), -np.diag(unit)[:, ~walls], least[:, None] / size])
    objective = gains @ columns + np.eye(1, columns.shape[1], columns.shape[1] - 1)[0] * gained / size
    found = linprog(
        -objective,
        np.ones((1, len(objective))),
        [1.0],
        slopes.T @ columns,
        np.zeros(slopes.shape[1]),
        method="highs-ds",
    )
    if not found.success or not found.fun < 0:
        return None
    x = np.where(found.x > _ZERO, found.x, 0.0)
    pulls, factor = columns @ x, (x[-1] / size) ** 0.5
    means = [(index, pulls[np.equal(owners, index)].tolist()) for index in dict.fromkeys(owners)]
    return {
        "means": [[index, pull] for index, pull in means if any(pull)],
        "variances": [[index, [factor * entry for entry in along]] for index, along in squares if factor],
    }


def _choices(limits: Sequence[Limit], ray: Multipliers | None) -> Iterator[list[Square]]:
    yield []
    found = _squares(limits, ray) if ray else []
    for cut in _CUTS if found else ():
        yield [square for share, square in found if share > cut * max(share for share, _ in found)]
    # A tube may be narrower than the noise by itself, while the solver stalls on something else.
    tubes = [(share, square) for share, square in found if limits[square[0]].kind == "covariance"]
    for _, square in sorted(tubes, key=lambda tube: -tube[0])[:_LONE_TUBES]:
        yield [square]


def find_conflict(problem: Problem, ray: Multipliers | None, tolerance: float) -> Witness | None:
    limits = with_target(problem)
    if len(limits) * max(len(limits), problem.N * problem.m) > _MAX_ENTRIES:
        return None
    for squares in _choices(limits, ray):
        with suppress(TooLarge, np.linalg.LinAlgError, ValueError, OverflowError), np.errstate(all="ignore"):
            if (weights := _weights(problem, limits, squares)) and proves_conflict(problem, weights, tolerance):
                used = [limits[index] for index, _ in (*weights["means"], *weights["variances"])]
                weights["with_target"] = any(limit.source < 0 for limit in used)
                step = min(limit.step for limit in used)
                return Witness("conflict", (), step, 0.0, 0.0, conflict=involved(problem, weights), multipliers=weights)
    return None
