"""The table of constraints' kinds. A kind turns Limits of one shape into Blocks, and nothing else here names it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model import Alike, Problem, SolverFailed, stacked_limits
from ...numerics import EPS, Array, Indices, whitening
from .base import Blocks
from .joint import Faces, Joint, quantile_of
from .limits import Fuel, Norm, Tube, Wall, Waypoint


class Setting(NamedTuple):
    """What a kind must know of the program."""

    is_random: bool
    curvature: float

    def spread(self, x: Alike) -> tuple[Array, Array]:
        """The rows whose spread counts, and its quantile."""
        return (x.rows, x.quantile) if self.is_random and x.quantile[0] else (x.rows[:, :0], x.quantile * 0)

    def ball(self, x: Alike) -> tuple[Indices, Indices, Array, Array, Array, Array]:
        on_mean = np.hstack([x.rows[:, :1] * 0, x.rows])
        return x.place, x.step, on_mean, np.column_stack([x.radius, x.bound]), *self.spread(x)


def _by_row(x: Alike) -> tuple[Indices, Indices, Array, Array, Array]:
    """One block for each row, with no spread."""
    _, count, width = x.rows.shape
    rows = x.rows.reshape(-1, 1, width)
    return x.place.repeat(count), x.step.repeat(count), rows, x.bound.reshape(-1, 1), rows[:, :0]


def _tube(x: Alike, setting: Setting) -> Blocks:
    white = whitening(x.bound)
    ones = np.ones(len(x.step))
    return Tube(x.place, x.step, x.rows[:, :1] * 0, ones[:, None], white @ x.rows, ones, white)


def _joint(x: Alike, setting: Setting) -> Blocks:
    place, step, rows, bounds, _ = faces = _by_row(x)
    ones = np.ones(len(step))
    risk = float(x.risk[0])
    if not setting.is_random:
        return Faces(*faces, ones * 0)
    return Joint(place, step, rows, bounds, rows, quantile_of(ones * risk * EPS), risk, ones)


KINDS: dict[str, Callable[[Alike, Setting], Blocks]] = {
    "mean": lambda x, _: Waypoint(*_by_row(x)),
    "chance": lambda x, setting: Wall(x.place, x.step, x.rows, x.bound, *setting.spread(x)),
    "covariance": _tube,
    "norm": lambda x, setting: Norm(*setting.ball(x)),
    "fuel": lambda x, setting: Fuel(*setting.ball(x), x.price, setting.curvature),
    "joint": _joint,
}


def blocks_of(problem: Problem, is_random: bool, curvature: float = 0.0) -> list[Blocks]:
    try:
        return [KINDS[x.kind](x, Setting(is_random, curvature)) for x in stacked_limits(problem)]
    except KeyError as kind:
        raise SolverFailed(f"it has no kind of constraint called {kind}") from None
