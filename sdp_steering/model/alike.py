"""The limits in stacks of one kind and shape, as both solvers take them, and the way back for their multipliers."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Array, Indices
from .policy import Multipliers
from .problem import Problem
from .views import limits_of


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
    n, sorted_out, found = problem.n, defaultdict(list), []
    for place, x in enumerate(limits_of(problem)):
        sorted_out[x.kind, len(x.rows), x.quantile > 0, x.kind == "joint" and x.source].append((place, x))
    for (kind, size, *_), listed in sorted_out.items():
        places, limits = zip(*listed, strict=True)
        rows = np.zeros((len(limits), size, n + problem.m))
        for placed, x in zip(rows, limits, strict=True):
            placed[:, slice(n, None) if x.on_input else slice(n)] = x.rows
        stacks = (np.array([getattr(x, key) for x in limits]) for key in Alike._fields[3:])
        found.append(Alike(kind, np.array(places), rows, *stacks))
    return found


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
