"""‖E·mean(z) − center‖ + r·σ_max ≤ radius, and the fuel, which puts a price on the same sum.

With the multiplier λ, a linear term y on the mean is a lower bound if ‖y‖ ≤ λ. A weight Λ on the covariance is one if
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
from .base import ConstraintValue, Dual, DualEstimate, Point, Slack, Slackness, Unknowns, largest, square_root
from .cones import semidefinite, semidefinite_off
from .hessian import Changes, HessianTerm
from .wall import Tangents, is_corner, risk_in_words, tangency, to_corner


def _lengths(X: Array) -> Array:
    return cast(Array, np.linalg.norm(X, axis=1))


def _traces(X: Reals) -> Reals:
    return cast(Reals, X.diagonal(0, 1, 2).sum(axis=1))


class Norm(ConstraintValue):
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
    def slack(self) -> Slack:
        size, resolution, error = map(_lengths, (self.rows.size, self.rows.resolution, self.rows.error))
        resolution = (resolution + ROUNDING * self.length) * (1 + self.quantile)
        return Slack(self.radius - self.used, self.sigma, size, resolution, error * (1 + self.quantile))

    @cached_property
    def risk(self) -> Array | None:
        slack = self.slack
        risk, spread = (self.margin < -DEFAULT.landing) * 1.0, ~slack.is_certain
        radius = np.where(self.margin == 0, np.maximum(self.radius, self.used), self.radius)
        risk[spread] = leaving_probability(self.offset[spread], self.covariance[spread], radius[spread])
        return risk

    def complaint(self, index: int) -> str:
        return risk_in_words(self, index)

    def multiplier(self, estimate: DualEstimate) -> Array:
        return estimate.limits[:, 0]

    def _estimated(self, estimate: DualEstimate, tolerance: float) -> Array:
        return cast(Array, np.maximum(estimate.limits[:, 0], 0) * (self.radius - self.used <= tolerance * self.scale))

    def dual(self, estimate: DualEstimate, tolerance: float, retaken: bool) -> Dual:
        dual, shape = self._estimated(estimate, tolerance), self.covariance.shape
        linear = estimate.limits[:, 1:] * (dual > 0)[:, None]
        weight = semidefinite(sym(estimate.variances.reshape(shape))) * (dual * self.quantile > 0)[:, None, None]
        if retaken:
            moves, spread = self.length > tolerance * self.scale, self.sigma > tolerance * self.scale
            linear = np.where(moves[:, None], self.offset * (dual * reciprocal(self.length))[:, None], linear)
            excess = self.covariance * reciprocal(self.sigma**2)[:, None, None] - np.eye(shape[1])
            widest = semidefinite_off(weight, excess, tolerance)
            widest *= (dual * self.quantile * reciprocal(2 * self.sigma * _traces(widest)))[:, None, None]
            weight = np.where(spread[:, None, None], widest, weight)
        return Dual(linear, weight, np.broadcast_to((dual / self.scale)[:, None], linear.shape))

    def _dual_norms(self, dual: Dual, root: Array) -> tuple[Array, Array]:
        return _lengths(dual.linear), 2 * np.linalg.svd(dual.weight @ root, compute_uv=False).sum(axis=1)

    def _multipliers(self, dual: Dual, root: Array) -> Array:
        """The least λ that makes both multipliers lower bounds."""
        of_mean, of_spread = self._dual_norms(dual, root)
        return cast(Array, np.maximum(of_mean, of_spread * reciprocal(self.quantile)))

    def _cone(self, multipliers: Array, dual: Dual, root: Array) -> Slackness:
        """How far the multipliers are from being slopes of λ·(‖mean‖ + r·σ_max) at the policy's moments."""
        best, pull = root @ root.mT, multipliers * self.quantile
        sigma = np.sqrt(np.abs(np.linalg.eigvalsh(best)[:, -1]))
        of_mean, of_spread = self._dual_norms(dual, root)
        gap = np.abs(multipliers * self.length - (dual.linear * self.offset).sum(axis=1))
        gap += np.maximum(pull * self.sigma - (dual.weight * (self.covariance + best)).sum(axis=(1, 2)), 0)

        direction = self.offset * reciprocal(self.length)[:, None]
        turned = _lengths(dual.linear * reciprocal(multipliers)[:, None] - direction)
        narrow = norms(dual.weight @ (best * reciprocal(sigma**2)[:, None, None] - np.eye(best.shape[1])))
        distances = (
            tangency(multipliers, of_mean, self.length, self.scale)[1],
            tangency(pull, of_spread, sigma, self.scale)[1],
            np.minimum(turned, self.length / self.scale),
            np.minimum(2 * sigma * narrow * reciprocal(pull), sigma / self.scale),
            -2 * sigma * np.linalg.eigvalsh(dual.weight)[:, 0] * reciprocal(pull),
        )
        return Slackness(float(gap.sum()), largest(*(distance[multipliers != 0] for distance in distances)))

    def slackness(self, dual: Dual, root: Array) -> Slackness:
        multipliers = self._multipliers(dual, root)
        cone, left = self._cone(multipliers, dual, root), np.abs(self.radius - self.used) * (multipliers != 0)
        return Slackness(cone.gap + float(multipliers @ left), largest(left / self.scale, cone.distance))

    def hessian_term(self, dual: Dual, changes: Changes) -> HessianTerm:
        """The length of the mean curves up, across its direction, and without limit where the input coasts."""
        own, paid = Tangents(dual, changes, self.rows, self.sigma, self.scale), dual.is_active
        length, multipliers = np.maximum(self.length, DEFAULT.policy * self.scale), dual.stiffness[:, 0] * self.scale
        slope = (dual.linear * reciprocal(multipliers)[:, None])[paid]
        across = changes.mean - slope[..., None] * np.einsum("ki,kiw->kw", slope, changes.mean)[:, None]
        up = np.sqrt(multipliers / length)[paid, None, None] * across
        return HessianTerm.of(changes, up=[up], down=[own.concave, own.back], held=[own.relative])

    def unknowns(self, dual: Dual, root: Array, noisy: bool) -> Unknowns:
        """`extra` holds σ_max where it is no corner, and then λ."""
        multipliers = dual.stiffness[:, 0] * self.scale
        pull, sigma = multipliers * self.quantile, np.linalg.norm(root, 2, axis=(1, 2))
        corner = is_corner(pull, self._dual_norms(dual, root)[1], sigma, self.scale, noisy)
        free, weight = (pull > 0) & ~corner, to_corner(dual.weight, sigma, self.scale, corner & (not noisy))
        extra = np.concatenate([sigma[free], multipliers[dual.is_active]])
        return Unknowns(replace(dual, weight=weight), dual.is_active, free, extra)

    def _bounds(self, start: Unknowns, multipliers: Reals, used: Reals) -> Reals:
        return cast(Reals, (self.radius[start.linear] - used) / self.scale[start.linear])

    def conditions(self, start: Unknowns, at: Point) -> list[Reals]:
        paid, free, first = start.linear, start.weight, start.dual.stiffness[:, 0] * self.scale
        offset, sigma, multipliers = at.mean - self.center, square_root(_traces(at.covariance)), lift(first, 128)
        length = square_root((offset * offset).sum(axis=1))
        sigma[free], multipliers[paid] = at.extra[: free.sum()], at.extra[free.sum() :]
        coasts = is_corner(first, _lengths(start.dual.linear), self.length, self.scale)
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
        return not self.slack.error.sum() <= tolerance / 100 * self.used.sum()

    def report(self, estimate: DualEstimate | None) -> ConstraintReport | None:
        return None

    def _estimated(self, estimate: DualEstimate, tolerance: float) -> Array:
        return np.full(len(self.steps), self.course.problem.fuel_weight)

    def zero_dual(self) -> Dual:
        none = super().zero_dual()
        return replace(none, stiffness=none.stiffness + (self.course.problem.fuel_weight / self.scale)[:, None])

    def slackness(self, dual: Dual, root: Array) -> Slackness:
        weight = self.course.problem.fuel_weight
        cone = self._cone(np.full(len(self.steps), weight), dual, root)
        # Slopes that are too steep belong to dearer fuel. To first order, that overstates the bound in proportion.
        over = largest(self._multipliers(dual, root) / weight - 1)
        return Slackness(cone.gap + (over * sum(self.costs) if over < DEFAULT.policy else np.inf), cone.distance)

    def hessian_term(self, dual: Dual, changes: Changes) -> HessianTerm:
        found = super().hessian_term(dual, changes)
        return found._replace(held=found.held[:0])

    def _bounds(self, start: Unknowns, multipliers: Reals, used: Reals) -> Reals:
        return multipliers / self.course.problem.fuel_weight - 1
