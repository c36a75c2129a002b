"""The table of constraints' kinds. A kind turns Limits of one shape into Blocks, and nothing else here names it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...model.constraints import Limit
from ...model.errors import SolverFailed
from ...numerics.arrays import EPS, Array, Indices
from .base import Blocks
from .joint import Faces, Joint, quantile_of
from .limits import Fuel, Norm, Tube, Wall, Waypoint


class Alike(NamedTuple):
    """Limits of one kind and shape, stacked, with `rows` on (x, u). The last two fields are the program's."""

    limit: Indices
    rows: Array
    step: Indices
    bound: Array
    risk: Array
    quantile: Array
    radius: Array
    price: Array
    is_random: bool
    curvature: float

    def spread(self) -> tuple[Array, Array]:
        """The rows whose spread counts, and its quantile."""
        counts = self.is_random and bool(self.quantile[0])
        return (self.rows, self.quantile) if counts else (self.rows[:, :0], self.quantile * 0)

    def by_row(self) -> tuple[Indices, Indices, Array, Array]:
        """One block for each row."""
        _, count, width = self.rows.shape
        rows, bounds = self.rows.reshape(-1, 1, width), self.bound.reshape(-1, 1)
        return self.limit.repeat(count), self.step.repeat(count), rows, bounds

    def as_ball(self) -> tuple[Indices, Indices, Array, Array, Array, Array]:
        on_mean = np.concatenate([self.rows[:, :1] * 0, self.rows], axis=1)
        return self.limit, self.step, on_mean, np.column_stack([self.radius, self.bound]), *self.spread()


def _waypoint(x: Alike) -> Blocks:
    limit, step, rows, values = x.by_row()
    return Waypoint(limit, step, rows, values, rows[:, :0])


def _tube(x: Alike) -> Blocks:
    white, ones = np.linalg.inv(np.linalg.cholesky(x.bound)), np.ones(len(x.step))
    return Tube(x.limit, x.step, x.rows[:, :1] * 0, ones[:, None], white @ x.rows, ones, white)


def _joint(x: Alike) -> Blocks:
    limit, step, rows, bounds = x.by_row()
    if not x.is_random:
        return Faces(limit, step, rows, bounds, rows[:, :0], np.zeros(len(step)))
    ones = np.ones(len(step))
    return Joint(limit, step, rows, bounds, rows, quantile_of(ones * x.risk[0] * EPS), float(x.risk[0]), ones)


class Kind(NamedTuple):
    """`is_coupled` says that the limits of one constraint belong together, and apart from all others."""

    blocks: Callable[[Alike], Blocks]
    is_coupled: bool = False


KINDS = {
    "mean": Kind(_waypoint),
    "chance": Kind(lambda x: Wall(x.limit, x.step, x.rows, x.bound, *x.spread())),
    "covariance": Kind(_tube),
    "norm": Kind(lambda x: Norm(*x.as_ball())),
    "fuel": Kind(lambda x: Fuel(*x.as_ball(), x.price, x.curvature)),
    "joint": Kind(_joint, is_coupled=True),
}


def blocks_of(limits: Sequence[Limit], n: int, m: int, is_random: bool, curvature: float) -> list[Blocks]:
    alike = defaultdict(list)
    for index, limit in enumerate(limits):
        if limit.kind not in KINDS:
            raise SolverFailed(f"it has no kind of constraint called {limit.kind!r}")
        source = limit.source if KINDS[limit.kind].is_coupled else None
        alike[limit.kind, len(limit.rows), not limit.quantile, source].append(index)
    found = []
    for (kind, count, *_), indices in alike.items():
        own, rows = [limits[index] for index in indices], np.zeros((len(indices), count, n + m))
        for placed, limit in zip(rows, own, strict=True):
            placed[:, slice(n, None) if limit.on_input else slice(n)] = limit.rows
        stacks = {key: np.array([getattr(limit, key) for limit in own]) for key in Alike._fields[2:-2]}
        found.append(
            KINDS[kind].blocks(Alike(np.array(indices), rows, **stacks, is_random=is_random, curvature=curvature))
        )
    return found
