"""Constraints, as the judge sees them: each one recomputed from the policy, and priced by a solver's hints.

The Lagrangian is J + ν'(mean − value) + tr Λ(Cov − bound) + λ(mean + qσ − b), where a weight ρ on the variance
takes the place of λqσ. A new kind is a class here and a line in `_KINDS`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model.constraints import Limit
from ..model.policy import ConstraintReport, Multipliers, Policy
from ..model.problem import Problem, limits_of
from ..model.tolerances import DEFAULT
from ..numerics.arrays import ROUNDING, TINY, Array
from ..numerics.linalg import sym
from ..numerics.sweeps import Stages
from ..numerics.tracking import Pull
from ..numerics.wide import Reals, lift
from .moments import Moments, spreads
from .scales import Scales
from .targets import semidefinite_on

# A σ below the first share of the spread around it counts as zero, and the second share of that spread is the ruler.
_DEGENERATE, _OF_SURROUNDINGS = 1e-5, 1e-2
# Below this share of its peak over the horizon, the neighbouring steps may have no spread either, and the peak serves.
_VANISHED = 1e-9


@dataclass(frozen=True)
class Reading:
    """A limit under a policy: the mean and a root of the covariance of its rows.

    `around` is the spread that each row has at the neighbouring steps, and `ruler` its own standard deviation or,
    where that is zero, what stands in for it.
    """

    limit: Limit
    mean: Array
    root: Array
    around: Array
    ruler: Array
    named: str = ""

    @property
    def margin(self) -> float:
        """The room that is left, in standard deviations. Negative for a violation."""
        raise NotImplementedError

    @property
    def at_corner(self) -> bool:
        """Whether it binds where its σ is zero."""
        return False

    @property
    def risk(self) -> float | None:
        return None

    def price(self, multiplier: Array, variance: float, tolerance: float) -> "Price":
        """What a hint adds to the Lagrangian. It counts only where the limit binds, and with the right sign."""
        raise NotImplementedError

    def complaint(self) -> str:
        return f"it violates {self.limit}{self.named} by {-self.margin:.2g} standard deviations"


class Price(NamedTuple):
    """A linear cost and a weight on the limit's rows, and what complementary slackness adds to the gap."""

    linear: Array | None = None
    weight: Array | None = None
    gap: float = 0.0
    pull: float = 0.0  # λq, which 2ρσ must match


class Waypoint(Reading):
    @property
    def margin(self) -> float:
        return -float(np.abs((self.mean - self.limit.bound) / self.ruler).max())

    def price(self, multiplier: Array, variance: float, tolerance: float) -> Price:
        return Price(linear=multiplier)


class Tube(Reading):
    def _whitened(self) -> tuple[Array, Array]:
        L = np.linalg.cholesky(self.limit.bound)
        factor = np.linalg.solve(L, self.root)
        return L, factor @ factor.T - np.eye(len(L))

    @property
    def margin(self) -> float:
        """1 − σ/σ_bound, along the direction in which that is least."""
        return 1 - math.sqrt(max(0.0, 1 + np.linalg.eigvalsh(self._whitened()[1])[-1]))

    def price(self, multiplier: Array, variance: float, tolerance: float) -> Price:
        L, excess = self._whitened()
        values, axes = np.linalg.eigh(excess)
        weight, left = semidefinite_on(L.T @ multiplier @ L, axes[:, values >= -tolerance]), np.linalg.inv(L)
        return Price(weight=sym(left.T @ weight @ left), gap=abs(float(np.sum(weight * excess))))


def quantile_of(limit: Limit) -> float:
    """Computed anew, so that a wrong quantile in a solver does not vouch for itself."""
    from scipy.special import ndtri

    return abs(float(ndtri(limit.risk)))


class Wall(Reading):
    @cached_property
    def quantile(self) -> float:
        return quantile_of(self.limit)

    @property
    def _room(self) -> float:
        return float(self.limit.bound[0] - self.mean[0] - self.quantile * np.linalg.norm(self.root))

    @property
    def margin(self) -> float:
        return self._room / float(self.ruler[0])

    @property
    def at_corner(self) -> bool:
        return bool(np.linalg.norm(self.root) <= _DEGENERATE * self.around[0] and self.margin <= DEFAULT.policy)

    @property
    def risk(self) -> float:
        sigma = float(np.linalg.norm(self.root))
        if sigma <= _DEGENERATE * self.around[0]:
            return float(self.margin < -DEFAULT.landing)
        return math.erfc((self.limit.bound[0] - self.mean[0]) / sigma / math.sqrt(2)) / 2

    def price(self, multiplier: Array, variance: float, tolerance: float) -> Price:
        if self.margin > tolerance or not multiplier[0] > 0:
            return Price()
        pull = float(multiplier[0]) * self.quantile
        return Price(
            multiplier, np.array([[max(variance, 0.0) if pull else 0.0]]), abs(multiplier[0] * self._room), pull
        )

    def complaint(self) -> str:
        return f"{super().complaint()}: the true risk is {self.risk:.9g}, and the limit {self.limit.risk:g}"


_KINDS = {"mean": Waypoint, "covariance": Tube, "chance": Wall}


def _named(problem: Problem, limit: Limit) -> str:
    names = problem.input_names if limit.on_input else problem.state_names
    used = [name for name, column in zip(names, limit.rows.T, strict=True) if column.any()] if names else []
    return f", on {' and '.join(used)}," if 0 < len(used) <= 3 else ""


def readings(problem: Problem, policy: Policy, moments: Moments, scales: Scales) -> list[Reading]:
    inputs = moments.input_roots(policy.K)
    # An input that is held at its limit has no spread of its own, but the state that it acts on has.
    could = spreads(np.linalg.inv(moments.metric)) * scales.unit[:, None]
    parts = {
        False: (moments.path.mu, moments.spread.X, spreads(moments.spread.X)),
        True: (moments.path.u, inputs, spreads(inputs) + could),
    }
    stored = np.abs(policy.K) @ np.abs(moments.path.mu[:-1, :, None])
    found: list[Reading] = []
    for limit in limits_of(problem):
        (means, roots, sigma), k, rows = parts[limit.on_input], limit.step, limit.rows
        around = np.abs(rows) @ sigma[max(k - 1, 0) : k + 2].max(axis=0)
        peak = np.abs(rows) @ sigma.max(axis=0)
        peak = np.where(peak > 0, peak, np.abs(rows) @ np.ptp(means, axis=0))
        own, terms = spreads(rows @ roots[k]), np.abs(means).max(axis=0) + (stored[k, :, 0] if limit.on_input else 0)
        around = np.where(own > _VANISHED * peak, around, peak)
        ruler = np.where(own > _DEGENERATE * around, own, _OF_SURROUNDINGS * around)
        ruler = ruler + ROUNDING * np.abs(rows) @ terms / DEFAULT.landing + TINY
        found.append(_KINDS[limit.kind](limit, rows @ means[k], rows @ roots[k], around, ruler, _named(problem, limit)))
    return found


def reports(problem: Problem, found: list[Reading], hint: Multipliers | None) -> tuple[ConstraintReport, ...]:
    groups: list[list[int]] = [[] for _ in problem.constraints]
    for index, reading in enumerate(found):
        groups[reading.limit.source].append(index)
    result = []
    for constraint, group in zip(problem.constraints, groups, strict=True):
        own, is_chance = [found[index] for index in group], constraint.risk is not None
        multiplier = np.array([hint.limits[index] for index in group]) if hint and hint.limits else None
        result.append(
            ConstraintReport(
                constraint.kind,
                constraint.on,
                tuple(reading.limit.step for reading in own),
                np.array([reading.margin for reading in own]),
                np.array([reading.risk for reading in own]) if is_chance else None,
                multiplier[:, 0] if is_chance and multiplier is not None else multiplier,
            )
        )
    return tuple(result)


class Lagrangian:
    """The priced limits, as changes to the weights and as linear costs. With no hint, nothing is priced."""

    def __init__(self, found: list[Reading], hint: Multipliers | None, tolerance: float) -> None:
        hints = zip(found, hint.limits, hint.variances, strict=True) if hint and hint.limits else ()
        prices = [(reading, reading.price(multiplier, variance, tolerance)) for reading, multiplier, variance in hints]
        self.prices = [
            (reading, price) for reading, price in prices if price.linear is not None or price.weight is not None
        ]
        self.gap = sum(price.gap for _, price in self.prices)
        self.walls = [(reading, price) for reading, price in self.prices if price.pull]

    def weighted(self, stages: Stages, bits: int, walls: bool = True) -> tuple[Stages, Reals | float]:
        """The stages with the weights added, and what is added to the terminal weight."""
        if not self.prices:
            return stages, 0.0
        N, n, m = stages.B.shape
        on_state, on_input = lift(np.zeros((N + 1, n, n)), bits), lift(np.zeros((N, m, m)), bits)
        for reading, price in self.prices:
            if price.weight is not None and (walls or not price.pull):
                limit, rows = reading.limit, lift(reading.limit.rows, bits)
                (on_input if limit.on_input else on_state)[limit.step] += rows.T @ price.weight @ rows * 2
        return replace(stages, Q=stages.Q + on_state[:-1], R=stages.R + on_input), on_state[-1]

    def pull(self, stages: Stages, bits: int) -> Pull:
        N, n, m = stages.B.shape
        found = Pull(lift(np.zeros((N + 1, n)), bits), lift(np.zeros((N, m)), bits))
        for reading, price in self.prices:
            if price.linear is not None:
                found[reading.limit.on_input][reading.limit.step] += lift(price.linear, bits) @ reading.limit.rows
        return found

    def tangency(self, states: Reals, inputs: Reals) -> tuple[float, float]:
        """The walls' term in the gap, and how far they are from 2ρσ = λq, under the covariances of π_F.

        Where σ is zero, 2ρσ ≤ λq is enough: the norm has a corner there.
        """
        gap = off = 0.0
        for reading, price in self.walls:
            a, limit = reading.limit.rows[0], reading.limit
            assert price.weight is not None
            sigma = math.sqrt(max(0.0, float((inputs if limit.on_input else states)[limit.step] @ a @ a)))
            ratio, around = 2 * float(price.weight[0, 0]) * sigma / price.pull, float(reading.around[0]) + TINY
            off = max(off, ratio - 1, min(1 - ratio, sigma / around))
            gap += price.pull * ((1 - ratio) * sigma if ratio < 1 else (ratio - 1) * around)
        return gap, off
