"""The limits in stacks of one kind and shape, as both solvers take them, and the way back for their multipliers."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Array, Indices
from .constraints import series
from .policy import Multipliers
from .problem import Problem
from .views import convex_constraints


class Alike(NamedTuple):
    """The fields of several `Limit`s, with `rows` on (x, u). `place` is the index of each in `limits_of`."""

    kind: str
    place: Indices
    rows: Array
    step: Indices
    bound: Array
    risk: Array
    quantile: Array
    radius: Array
    price: Array


@lru_cache(maxsize=1)  # each side asks twice: to estimate its memory, and to solve
def stacked_limits(problem: Problem) -> list[Alike]:
    """Limits that share a risk are a stack by themselves."""
    N, n, m = problem.B.shape
    sorted_out = defaultdict(list)
    first = 0
    for kind, constraint, price in convex_constraints(problem):
        step, own, bound, risk, quantile, radius = series(constraint, N, n, m)
        rows = np.zeros((*own.shape[:2], n + m))
        places = first + np.arange(len(step))
        rows[..., slice(n, None) if constraint.on == "input" else slice(n)] = own
        fields = places, rows, step, bound, risk, quantile, radius, np.full(len(step), price)
        for has_margin in dict.fromkeys((quantile > 0).tolist()):
            kept = (quantile > 0) == has_margin
            sorted_out[kind, own.shape[1], has_margin, kind == "joint" and first].append([X[kept] for X in fields])
        first += len(step)
    return [Alike(key[0], *map(np.concatenate, zip(*parts, strict=True))) for key, parts in sorted_out.items()]


def unstacked(terminal: Array | None, stacks: Iterable[tuple[Indices, Any, Any, float | None]]) -> Multipliers:
    """From each stack's places, `limits` and `variances`, and the multiplier of its risk if it shares one.

    A later stack replaces an earlier one at the places that they have in common. The target's place is −1.
    """
    entries: dict[int, tuple[Any, ...]] = {}
    risks = {}
    for places, *own, risk in stacks:
        entries.update(zip(places.tolist(), zip(*own, strict=True), strict=True))
        if risk is not None:
            risks[places[0]] = risk
    limits, variances = (tuple(entries[place][i] for place in sorted(entries) if place >= 0) for i in (0, 1))
    return Multipliers(terminal, limits, variances, tuple(risks.values()))
