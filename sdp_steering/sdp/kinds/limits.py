"""Walls, tubes, norm limits and fuel, each as a cone block; and waypoints, which are equations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics import Array, sym, unpack
from .base import Blocks, Local, State
from .cone import Cone, ConeLocal


class Wall(Cone):
    """mean + qσ ≤ b."""

    def reported(self, y: Array, o: Array) -> tuple[Any, Any]:
        return self.by_limit(y[:, 0]), self.by_limit(y[:, 1:].sum(axis=1) / 2)


@dataclass(frozen=True)
class Tube(Cone):
    """σ_max ≤ 1, for the rows times `white`. The row of its mean is zero."""

    white: Array

    def reported(self, y: Array, o: Array) -> tuple[Any, Any]:
        return sym(self.white.mT @ unpack(y[:, 1:], self.size) @ self.white) / 2, [0.0] * len(y)


class Norm(Cone):
    """‖mean − center‖ + rσ_max ≤ radius. The first row of the mean is zero, and its centre is the radius."""

    def reported(self, y: Array, o: Array) -> tuple[Any, Any]:
        r = self.means
        return y[:, :r], unpack(y[:, r:], self.size) / 2 if self.size else np.zeros((len(y), r - 1, r - 1))


@dataclass(frozen=True)
class Fuel(Norm):
    """A norm whose radius is free and costs `price`, so z₀ is that price and s₀ takes its place among the unknowns.

    Without R, nothing would make the stages' own problem strictly convex. So the program adds `curvature`·I to R, and
    the block's multipliers take it off again.
    """

    is_cost = True

    price: Array
    curvature: float

    def violation(self, o: Array) -> Array:
        return np.zeros(len(o))

    def start(self, o: Array, barrier: Array | float) -> State:
        s = -o[:, : self.means]
        unit = barrier / self.price
        s[:, 0] = unit / 2 + np.hypot(unit / 2, self.length(o))
        z = s * (-self.price / s[:, 0])[:, None]
        z[:, 0] = self.price
        return self.with_spread(o, s, z, self.first_radius(o, unit * self.size))

    def cost(self, o: Array) -> float:
        r = self.means
        lent = np.square(o[:, :r]).sum() + (o[:, r:] @ self.identity).sum()
        return float(self.price @ (self.length(o) + self.margin(o)) - self.curvature * lent / 2)

    def _lent(self, o: Array) -> Array:
        return self.curvature * np.hstack([o[:, : self.means], np.tile(self.identity, (len(o), 1))])

    def multipliers(self, state: State, o: Array) -> Array:
        return super().multipliers(state, o) - self._lent(o)

    def linearized(self, state: State, o: Array, barrier: float) -> Local:
        return _FuelLocal(self, state, o)

    def reported(self, y: Array, o: Array) -> tuple[Any, Any]:
        has_entered = y[:, :1] > 0
        return super().reported(np.column_stack([self.price, (y + self._lent(o) * has_entered)[:, 1:]]), o)


class _FuelLocal(ConeLocal):
    """The first entry of Δy stands for Δs₀, in the units of a multiplier."""

    def __init__(self, blocks: Fuel, state: State, o: Array) -> None:
        super().__init__(blocks, state, o)
        self.unit = blocks.response**2
        self.lent = np.zeros(o.shape[1])
        self.lent[1 : blocks.means] = blocks.curvature
        self.residual[:, 0] = self.by_tau[0, :, 0] = self.tau_row[:, 0] = self.of_tau[:, : blocks.means] = 0
        self.close()
        self.magnitude[:, 0] = state[0][:, 0] / self.unit
        self.on_multipliers[..., 0] = self.pair.of_primal[..., 0] * self.unit[:, None]
        self.on_outputs += self.on_multipliers * self.lent

    def step(self, y: Array, o: Array) -> State:
        y = y + self.lent * o
        o = o.copy()
        o[:, 0] = -y[:, 0] * self.unit
        y[:, 0] = 0
        step = super().step(y, o)
        step[1][:, 0] = 0
        return step


class Waypoint(Blocks):
    """One row of mean = value. Its state is its multiplier."""

    def slack(self, o: Array) -> Array:
        return -np.abs(o[:, 0])

    def start(self, o: Array, barrier: float) -> State:
        return (np.zeros(o.shape),)

    def linearized(self, state: State, o: Array, barrier: float) -> Local:
        return Local(np.ones((len(o), 1, 1)), np.zeros((len(o), 1, 1)), o)

    def reported(self, y: Array, o: Array) -> tuple[Any, Any]:
        multipliers = self.by_limit(y)
        return multipliers, [0.0] * len(multipliers)
