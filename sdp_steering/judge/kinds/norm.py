"""‖E·mean(z) − center‖ + r·σ_max ≤ radius, and the fuel, which puts a price on the same sum.

With the multiplier λ, a linear price y on the mean is a lower bound if ‖y‖ ≤ λ. A weight Λ on the covariance is one if
2ΛX* has a nuclear norm of at most λr, where X* is a root of the covariance that minimizes the Lagrangian.
"""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from ...model.policy import ConstraintReport
from ...model.tolerances import DEFAULT
from ...numerics.arrays import ROUNDING, TINY, Array
from ...numerics.linalg import norms, reciprocal, sym
from ...numerics.wide import Reals, lift
from ..facts.ball import leaving_probability
from .bends import Bend, Changes
from .cones import semidefinite, semidefinite_off
from .reading import Hint, Point, Price, Reading, Room, Slackness, Unknowns, largest, square_root
from .wall import Tangents, is_corner, risk_in_words, tangency, to_corner


def _lengths(X: Array) -> Array:
    return cast(Array, np.linalg.norm(X, axis=1))


def _traces(X: Reals) -> Reals:
    return cast(Reals, X.diagonal(0, 1, 2).sum(axis=1))


class Norm(Reading):
    keys = ("E", "center", "radius", "risk", "sigmas", "distribution")
    is_tangent = True

    def read(self) -> None:
        from scipy.special import gammainccinv

        given, self.rows = self.constraint, self.rows_of(self.selection())
        rows, count = self.rows, self.rows.mean.shape[1]
        self.center = self.each(np.zeros(count) if given.center is None else given.center, 1)
        self.offset, self.covariance = rows.mean - self.center, rows.root @ rows.root.mT
        self.length, self.sigma = _lengths(self.offset), np.sqrt(np.abs(np.linalg.eigvalsh(self.covariance)[:, -1]))
        self.scale = _lengths(rows.scale) + TINY**0.5
        if given.sigmas is not None:
            self.quantile = self.each(given.sigmas, 0)
        else:
            risk = np.asarray(given.risk, dtype=float)
            squared = count / risk if given.distribution == "any" else 2 * gammainccinv(count / 2, risk)
            self.quantile = self.each(np.sqrt(squared), 0)
        self.used = self.length + self.quantile * self.sigma

    @property
    def radius(self) -> Array:
        return self.each(self.constraint.radius, 0)

    @cached_property
    def room(self) -> Room:
        size, resolution, error = map(_lengths, (self.rows.size, self.rows.resolution, self.rows.error))
        resolution = (resolution + ROUNDING * self.length) * (1 + self.quantile)
        return Room(self.radius - self.used, self.sigma, size, resolution, error * (1 + self.quantile))

    @cached_property
    def risk(self) -> Array | None:
        room = self.room
        risk, spread = (self.margin < -DEFAULT.landing) * 1.0, ~room.is_certain
        radius = np.where(self.margin == 0, np.maximum(self.radius, self.used), self.radius)
        risk[spread] = leaving_probability(self.offset[spread], self.covariance[spread], radius[spread])
        return risk

    def complaint(self, index: int) -> str:
        return risk_in_words(self, index)

    def multiplier(self, hint: Hint) -> Array:
        return hint.limits[:, 0]

    def _hinted(self, hint: Hint, tolerance: float) -> Array:
        return cast(Array, np.maximum(hint.limits[:, 0], 0) * (self.radius - self.used <= tolerance * self.scale))

    def price(self, hint: Hint, tolerance: float, retaken: bool) -> Price:
        price, shape = self._hinted(hint, tolerance), self.covariance.shape
        linear = hint.limits[:, 1:] * (price > 0)[:, None]
        weight = semidefinite(sym(hint.variances.reshape(shape))) * (price * self.quantile > 0)[:, None, None]
        if retaken:
            moves, spread = self.length > tolerance * self.scale, self.sigma > tolerance * self.scale
            linear = np.where(moves[:, None], self.offset * (price * reciprocal(self.length))[:, None], linear)
            excess = self.covariance * reciprocal(self.sigma**2)[:, None, None] - np.eye(shape[1])
            widest = semidefinite_off(weight, excess, tolerance)
            widest *= (price * self.quantile * reciprocal(2 * self.sigma * _traces(widest)))[:, None, None]
            weight = np.where(spread[:, None, None], widest, weight)
        return Price(linear, weight, np.broadcast_to((price / self.scale)[:, None], linear.shape))

    def _dual_norms(self, price: Price, root: Array) -> tuple[Array, Array]:
        return _lengths(price.linear), 2 * np.linalg.svd(price.weight @ root, compute_uv=False).sum(axis=1)

    def _multipliers(self, price: Price, root: Array) -> Array:
        """The least λ that makes both prices lower bounds."""
        of_mean, of_spread = self._dual_norms(price, root)
        return cast(Array, np.maximum(of_mean, of_spread * reciprocal(self.quantile)))

    def _cone(self, multipliers: Array, price: Price, root: Array) -> Slackness:
        """How far the prices are from being slopes of λ·(‖mean‖ + r·σ_max) at the policy's moments."""
        best, pull = root @ root.mT, multipliers * self.quantile
        sigma = np.sqrt(np.abs(np.linalg.eigvalsh(best)[:, -1]))
        of_mean, of_spread = self._dual_norms(price, root)
        gap = np.abs(multipliers * self.length - (price.linear * self.offset).sum(axis=1))
        gap += np.maximum(pull * self.sigma - (price.weight * (self.covariance + best)).sum(axis=(1, 2)), 0)

        direction = self.offset * reciprocal(self.length)[:, None]
        turned = _lengths(price.linear * reciprocal(multipliers)[:, None] - direction)
        narrow = norms(price.weight @ (best * reciprocal(sigma**2)[:, None, None] - np.eye(best.shape[1])))
        distances = (
            tangency(multipliers, of_mean, self.length, self.scale)[1],
            tangency(pull, of_spread, sigma, self.scale)[1],
            np.minimum(turned, self.length / self.scale),
            np.minimum(2 * sigma * narrow * reciprocal(pull), sigma / self.scale),
            -2 * sigma * np.linalg.eigvalsh(price.weight)[:, 0] * reciprocal(pull),
        )
        return Slackness(float(gap.sum()), largest(*(distance[multipliers != 0] for distance in distances)))

    def slackness(self, price: Price, root: Array) -> Slackness:
        multipliers = self._multipliers(price, root)
        cone, left = self._cone(multipliers, price, root), np.abs(self.radius - self.used) * (multipliers != 0)
        return Slackness(cone.gap + float(multipliers @ left), largest(left / self.scale, cone.distance))

    def bend(self, price: Price, changes: Changes) -> Bend:
        """The length of the mean curves up, across its direction, and without limit where the input coasts."""
        own, paid = Tangents(price, changes, self.rows, self.sigma, self.scale), price.is_paid
        length, multipliers = np.maximum(self.length, DEFAULT.policy * self.scale), price.stiffness[:, 0] * self.scale
        slope = (price.linear * reciprocal(multipliers)[:, None])[paid]
        across = changes.mean - slope[..., None] * np.einsum("ki,kiw->kw", slope, changes.mean)[:, None]
        up = np.sqrt(multipliers / length)[paid, None, None] * across
        return Bend.of(changes, up=[up], down=[own.concave, own.back], held=[own.relative])

    def unknowns(self, price: Price, root: Array, noisy: bool) -> Unknowns:
        """`extra` holds σ_max where it is no corner, and then λ."""
        multipliers = price.stiffness[:, 0] * self.scale
        pull, sigma = multipliers * self.quantile, np.linalg.norm(root, 2, axis=(1, 2))
        corner = is_corner(pull, self._dual_norms(price, root)[1], sigma, self.scale, noisy)
        free, weight = (pull > 0) & ~corner, to_corner(price.weight, sigma, self.scale, corner & (not noisy))
        extra = np.concatenate([sigma[free], multipliers[price.is_paid]])
        return Unknowns(replace(price, weight=weight), price.is_paid, free, extra)

    def _bounds(self, start: Unknowns, multipliers: Reals, used: Reals) -> Reals:
        return cast(Reals, (self.radius[start.linear] - used) / self.scale[start.linear])

    def conditions(self, start: Unknowns, at: Point) -> list[Reals]:
        paid, free, first = start.linear, start.weight, start.price.stiffness[:, 0] * self.scale
        offset, sigma, multipliers = at.mean - self.center, square_root(_traces(at.covariance)), lift(first, 128)
        length = square_root((offset * offset).sum(axis=1))
        sigma[free], multipliers[paid] = at.extra[: free.sum()], at.extra[free.sum() :]
        coasts = is_corner(first, _lengths(start.price.linear), self.length, self.scale)
        found = [self._bounds(start, multipliers[paid], (length + sigma * self.quantile)[paid])]
        for i in np.flatnonzero(paid):
            slope = offset[i] / self.scale[i] if coasts[i] else at.linear[i] / multipliers[i] - offset[i] / length[i]
            found.append(slope)
            if free[i]:
                weight = at.weight[i] * (2 * sigma[i] / (multipliers[i] * self.quantile[i]))
                found.append(sym(weight @ (at.covariance[i] / sigma[i] ** 2 - np.eye(len(weight)))))
                found.append(weight.diagonal().sum(keepdims=True) - 1)
        return found


class Fuel(Norm):
    """A norm limit on the input with no radius, whose multiplier is given."""

    @property
    def radius(self) -> Array:
        return np.full(len(self.steps), np.inf)

    @property
    def costs(self) -> tuple[float, float]:
        weight = self.course.problem.fuel_weight
        return weight * float(self.length.sum()), weight * float(self.quantile @ self.sigma)

    def is_blurred(self, tolerance: float) -> bool:
        return not self.room.error.sum() <= tolerance / 100 * self.used.sum()

    def report(self, hint: Hint | None) -> ConstraintReport | None:
        return None

    def _hinted(self, hint: Hint, tolerance: float) -> Array:
        return np.full(len(self.steps), self.course.problem.fuel_weight)

    def no_price(self) -> Price:
        none = super().no_price()
        return replace(none, stiffness=none.stiffness + (self.course.problem.fuel_weight / self.scale)[:, None])

    def slackness(self, price: Price, root: Array) -> Slackness:
        weight = self.course.problem.fuel_weight
        cone = self._cone(np.full(len(self.steps), weight), price, root)
        # Prices that are too steep belong to dearer fuel. To first order, that overstates the bound in proportion.
        over = largest(self._multipliers(price, root) / weight - 1)
        return Slackness(cone.gap + (over * sum(self.costs) if over < DEFAULT.policy else np.inf), cone.distance)

    def bend(self, price: Price, changes: Changes) -> Bend:
        found = super().bend(price, changes)
        return found._replace(held=found.held[:0])

    def _bounds(self, start: Unknowns, multipliers: Reals, used: Reals) -> Reals:
        return multipliers / self.course.problem.fuel_weight - 1
