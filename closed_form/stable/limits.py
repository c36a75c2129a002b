"""Constraints as the dual sees them: which means and covariances get a multiplier, and what each kind asks of it.

A waypoint is eliminated from the means' problem. A wall prices a mean and a variance. A tube, and the target, price a
block of covariances. A new kind of block is a class here.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..arithmetic import RANK_CUT, Floats, cholesky, inv, sym, times
from .bound import room
from .means import Means, steerable
from .probes import Probes, basis, packed, paired
from .spec import Limit, Spec
from .targets import Target

# At the start a bound is moved out to this many times the covariance, so that its barrier hardly acts.
_ROOMY = 10.0
# The weight on a pinned direction ends at this many times the effort that moves it.
_PINNED = 1e14


class Pulled:
    """The walls' means as m = `values` − G·λ, once the waypoints and the target are met."""

    def __init__(self, spec: Spec, walls: list[Limit], points: list[Limit]) -> None:
        (N, n, m), self.means = spec.B.shape, Means(spec)
        fixed = [(limit.step, limit.on_input, limit.rows) for limit in points] + [
            (N, False, spec.outputs)
        ] * self.means.must_land
        self.goal = np.concatenate(
            [np.zeros(0), *(limit.bound for limit in points), *[spec.muN] * self.means.must_land]
        )
        self.walls, self.fixed = Probes.of([(x.step, x.on_input, x.rows) for x in walls], n, m), Probes.of(fixed, n, m)
        (self.on_walls, _), (on_fixed, terms) = self._reach(self.walls), self._reach(self.fixed)
        self.white = steerable(on_fixed, terms)
        self.on_fixed = self.white @ on_fixed
        self.on_fixed_inv = np.linalg.pinv(self.on_fixed)
        self.free = self.on_walls - self.on_walls @ self.on_fixed_inv @ self.on_fixed
        # A wall that the waypoints fix must be seen not to move at all.
        self.free[np.linalg.norm(self.free, axis=1) < RANK_CUT * np.linalg.norm(self.on_walls, axis=1)] = 0
        self.G = self.free @ self.free.T
        mu, u, _ = self.path(np.zeros(len(walls)))
        self.values, self.effort = (
            self.walls.values(mu, u),
            float(np.sum(u * (u if spec.R is None else times(spec.R, u)))),
        )

    def _reach(self, probes: Probes) -> tuple[Floats, Floats]:
        """The rows' dependence on the whitened offsets, and the size of its terms."""
        means, pushes = self.means, self.means.spec.B @ self.means.C
        Psi, b = probes.through(means.sweep.K, means.C).responses(means.sweep.closed_loop, pushes)
        terms = np.maximum(np.abs(Psi[1:]) @ np.abs(pushes), np.abs(b)).max(axis=(0, 2), initial=0.0)
        return b.transpose(1, 0, 2).reshape(len(probes.step), pushes.shape[0] * pushes.shape[2]), terms

    def path(self, pulls: Floats) -> tuple[Floats, Floats, Floats]:
        """μ, ū, and the multipliers of the waypoints."""
        means, w = self.means, -pulls @ self.free
        for _ in range(3):
            mu, u = means.path(means.free_offsets + times(means.C, w.reshape(means.free_offsets.shape)))
            w = w - self.on_fixed_inv @ (self.white @ (self.fixed.values(mu, u) - self.goal))
        return mu, u, -(w + pulls @ self.on_walls) @ self.on_fixed_inv @ self.white


class Linearized(NamedTuple):
    """on_covariance·ΔCov + on_weight·Δy = right, packed."""

    on_covariance: Floats
    on_weight: Floats
    right: Floats


@dataclass(frozen=True)
class Block:
    """A whitened covariance that must equal I.

    Along the path, it may be off by `shift` times the share that is left.
    """

    weight: Floats
    shift: Floats

    def begun(self, covariance: Floats, level: float) -> Self:
        return replace(self, shift=covariance - np.eye(len(covariance)))

    def _room(self, covariance: Floats, share: float) -> Floats:
        return np.eye(len(covariance)) + share * self.shift - covariance

    def linearized(self, covariance: Floats, level: float, share: float) -> Linearized:
        size = len(basis(len(covariance)))
        return Linearized(np.eye(size), np.zeros((size, size)), packed(self._room(covariance, share)))

    def direction(self, covariance: Floats, change: Floats, step: Floats, level: float, share: float) -> Self:
        """Where the full step leads, given its changes of the covariance and of the weight."""
        return replace(self, weight=self.weight + step)

    def longest(self, to: Self) -> float:
        return 1.0

    def toward(self, to: Self, length: float) -> Self:
        return replace(self, weight=self.weight + length * (to.weight - self.weight))

    def miss(self, covariance: Floats, share: float) -> float:
        return float(np.abs(self._room(covariance, share)).max())

    def lag(self, level: float, effort: float) -> float:
        """How far weight·slack is above the level, relatively. Only a bound has a slack."""
        return 0.0


@dataclass(frozen=True)
class Bound(Block):
    """Cov + slack = I, with slack·weight + weight·slack = 2·level·I."""

    slack: Floats

    def begun(self, covariance: Floats, level: float) -> Self:
        # The target's weight is level·I already, and a tube's is still to be chosen.
        slack = np.eye(len(covariance)) + (0 if self.weight.any() else _ROOMY * covariance)
        return replace(self, weight=level * inv(slack), slack=slack, shift=slack + covariance - np.eye(len(slack)))

    def linearized(self, covariance: Floats, level: float, share: float) -> Linearized:
        identity = np.eye(len(covariance))
        right = 2 * level * identity - 2 * sym(self._room(covariance, share) @ self.weight)
        return Linearized(-paired(self.weight, identity), paired(self.slack, identity), packed(right))

    def direction(self, covariance: Floats, change: Floats, step: Floats, level: float, share: float) -> Self:
        return replace(self, weight=self.weight + step, slack=self._room(covariance, share) - change)

    def longest(self, to: Self) -> float:
        return min(room(self.weight, to.weight - self.weight), room(self.slack, to.slack - self.slack))

    def toward(self, to: Self, length: float) -> Self:
        return replace(super().toward(to, length), slack=self.slack + length * (to.slack - self.slack))

    def miss(self, covariance: Floats, share: float) -> float:
        off = np.abs(self._room(covariance, share) - self.slack).max()
        return float(off / max(1.0, np.abs(self.slack).max()))

    def lag(self, level: float, effort: float) -> float:
        rounded_at = np.abs(self.weight).max() * max(1.0, np.abs(self.slack).max())
        return float((np.linalg.eigvalsh(sym(self.weight @ self.slack))[-1] - level) / (effort + rounded_at))


@dataclass(frozen=True)
class Soft(Block):
    """A soft target, which is `held` stiffer than it is while the level is high. `turn` leads to its own axes."""

    target: Target
    held: Target
    turn: Floats

    def _asked(self) -> tuple[Floats, Floats]:
        T, Z = self.held.asked(self.turn @ self.weight @ self.turn.T)
        assert Z is not None
        return self.turn.T @ T @ self.turn, self.turn.T @ Z @ self.turn

    def begun(self, covariance: Floats, level: float) -> Self:
        return replace(self, held=self.target.holding(level))

    def linearized(self, covariance: Floats, level: float, share: float) -> Linearized:
        (T, Z), softer = self._asked(), self.target.holding(level).weight / self.held.weight
        slope = paired(Z, T) / softer
        return Linearized(
            np.eye(len(slope)), -slope, packed(T - covariance) + slope @ packed(self.weight) * (1 - softer)
        )

    def direction(self, covariance: Floats, change: Floats, step: Floats, level: float, share: float) -> Self:
        return replace(self, weight=self.weight + step, held=self.target.holding(level))

    def toward(self, to: Self, length: float) -> Self:
        stiffness = to.held.weight if length == 1 else self.held.weight + length * (to.held.weight - self.held.weight)
        moved = replace(super().toward(to, length), held=replace(self.held, weight=stiffness))
        moved.held.asked(self.turn @ moved.weight @ self.turn.T)  # raises outside the target's domain
        return moved

    def miss(self, covariance: Floats, share: float) -> float:
        frame = inv(cholesky(self._asked()[0]))
        return float(np.abs(frame @ covariance @ frame.T - np.eye(len(frame))).max())


@dataclass(frozen=True)
class Pin(Block):
    """Directions that must have no variance: a penalty that grows as the path's share falls."""

    def linearized(self, covariance: Floats, level: float, share: float) -> Linearized:
        size, wanted = len(basis(len(covariance))), min(1 / share, _PINNED) * np.eye(len(covariance))
        return Linearized(np.zeros((size, size)), np.eye(size), packed(wanted - self.weight))

    def miss(self, covariance: Floats, share: float) -> float:
        return 0.0
