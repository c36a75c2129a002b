"""‖E·mean(z) − center‖ + r·σ_max ≤ radius, and the fuel, which pays for the same sum.

With the multiplier λ, a linear term y on the mean is a lower bound if ‖y‖ ≤ λ. A weight Λ on the covariance is one if
2ΛX* has a nuclear norm of at most λr, where X* is a root of the covariance that minimizes the Lagrangian.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from ...model import DEFAULT
from ...numerics import ROUNDING, Array, Reals, eigenvalues, lengths, lift, norms, reciprocal, sym
from ..facts.ball import leaving_probability
from .base import Dual, DualEstimate, Point, Slackness, Unknowns, largest, square_root
from .chance import Chance, is_corner, tangency, tangent_slope, widest
from .cones import semidefinite, semidefinite_off
from .hessian import Changes, HessianTerm


class Norm(Chance):
    keys = ("E", "center", "radius", "risk", "sigmas", "distribution")

    def read(self) -> None:
        given, rows = self.constraint, self.rows
        self.center = 0.0 if given.center is None else self.each(given.center, 1)
        self.radius = self.each(given.radius, 0)
        self.offset = rows.mean - self.center
        self.length = lengths(self.offset)
        self.covariance = rows.root @ rows.root.mT
        self.place(self.radius - self.length, widest(rows.root), ROUNDING * self.length)
        self.used = self.length + self.quantile * self.sigma

    def quantile_of(self, risk: Array) -> Array:
        from scipy.special import gammainccinv

        count = self.offset.shape[1]
        squared: Array = count / risk if self.constraint.distribution == "any" else 2 * gammainccinv(count / 2, risk)
        return np.sqrt(squared)

    @property
    def risk(self) -> Array:
        risk = (self.margin < -DEFAULT.landing) * 1.0
        is_random = ~self.slack.is_certain
        radius = np.where(self.margin == 0, np.maximum(self.radius, self.used), self.radius)
        risk[is_random] = leaving_probability(self.offset[is_random], self.covariance[is_random], radius[is_random])
        return risk

    def _estimated(self, estimate: DualEstimate, tolerance: float) -> Array:
        return cast(Array, np.maximum(estimate.limits[:, 0], 0) * (self.slack.left <= tolerance * self.scale))

    def dual(self, estimate: DualEstimate, tolerance: float, retaken: bool) -> Dual:
        dual = self._estimated(estimate, tolerance)
        shape = self.covariance.shape
        linear = estimate.limits[:, 1:] * (dual > 0)[:, None]
        weight = semidefinite(sym(estimate.variances.reshape(shape))) * (dual * self.quantile > 0)[:, None, None]
        if retaken:
            moves = self.length > tolerance * self.scale
            is_random = self.sigma > tolerance * self.scale
            linear = np.where(moves[:, None], self.offset * (dual * reciprocal(self.length))[:, None], linear)
            excess = self.covariance * reciprocal(self.sigma**2)[:, None, None] - np.eye(shape[1])
            on_widest = semidefinite_off(weight, excess, tolerance)
            on_widest *= (dual * self.quantile * reciprocal(2 * self.sigma * np.linalg.trace(on_widest)))[:, None, None]
            weight = np.where(is_random[:, None, None], on_widest, weight)
        return Dual(linear, weight, np.broadcast_to((dual / self.scale)[:, None], linear.shape))

    def slackness(self, dual: Dual, root: Array) -> Slackness:
        """How far the multipliers are from being slopes of λ·(‖mean‖ + r·σ_max) at the policy's moments."""
        of_mean = lengths(dual.linear)
        of_covariance = tangent_slope(dual.weight, root)
        multipliers, own = self._complementary(np.maximum(of_mean, of_covariance * reciprocal(self.quantile)))
        best = root @ root.mT
        sigma = widest(root)
        slope = multipliers * self.quantile
        gap = np.abs(multipliers * self.length - np.vecdot(dual.linear, self.offset))
        gap += np.maximum(slope * self.sigma - (dual.weight * (self.covariance + best)).sum(axis=(1, 2)), 0)

        direction = self.offset * reciprocal(self.length)[:, None]
        turned = lengths(dual.linear * reciprocal(multipliers)[:, None] - direction)
        narrow = norms(dual.weight @ (best * reciprocal(sigma**2)[:, None, None] - np.eye(best.shape[1])))
        distances = (
            tangency(multipliers, of_mean, self.length, self.scale)[1],
            tangency(slope, of_covariance, sigma, self.scale)[1],
            np.minimum(turned, self.length / self.scale),
            np.minimum(2 * sigma * narrow * reciprocal(slope), sigma / self.scale),
            -2 * sigma * eigenvalues(dual.weight)[:, 0] * reciprocal(slope),
        )
        return Slackness(float(gap.sum()) + own.gap, largest(np.array(distances)[:, multipliers != 0], own.distance))

    def _complementary(self, least: Array) -> tuple[Array, Slackness]:
        """λ and its own slackness, given the `least` λ that makes both other multipliers lower bounds."""
        left = np.abs(self.slack.left) * (least != 0)
        return least, Slackness(float(least @ left), largest(left / self.scale))

    def hessian_term(self, dual: Dual, changes: Changes) -> HessianTerm:
        """The length of the mean curves up, across its direction, and without limit where the input coasts."""
        paid = dual.is_active
        multipliers = self.multiplier_in(dual)
        slope = (dual.linear * reciprocal(multipliers)[:, None])[paid]
        across = changes.mean - slope[..., None] * np.einsum("ki,kiw->kw", slope, changes.mean)[:, None]
        up = np.sqrt(multipliers / np.maximum(self.length, DEFAULT.policy * self.scale))[paid, None, None] * across
        return super().hessian_term(dual, changes)._replace(up=[up])

    def unknowns(self, dual: Dual, root: Array, noisy: bool) -> Unknowns:
        """`extra` holds σ_max where it is no corner, and then λ."""
        found = super().unknowns(dual, root, noisy)
        return found._replace(extra=np.append(widest(root)[found.weight], self.multiplier_in(dual)[found.linear]))

    def _bounds(self, start: Unknowns, multipliers: Reals, used: Reals) -> Reals:
        return cast(Reals, (self.radius[start.linear] - used) / self.scale[start.linear])

    def conditions(self, start: Unknowns, at: Point) -> list[Reals]:
        paid, free = start.linear, start.weight
        first = self.multiplier_in(start.dual)
        offset = at.mean - self.center
        sigma = square_root(np.linalg.trace(at.covariance))
        multipliers = lift(first, 128)
        length = square_root((offset * offset).sum(axis=1))
        sigma[free] = at.extra[: free.sum()]
        multipliers[paid] = at.extra[free.sum() :]
        coasts = is_corner(first, lengths(start.dual.linear), self.length, self.scale)
        found = [self._bounds(start, multipliers[paid], (length + sigma * self.quantile)[paid])]
        for i in np.flatnonzero(paid):
            slope = offset[i] / self.scale[i] if coasts[i] else at.linear[i] / multipliers[i] - offset[i] / length[i]
            found.append(slope)
            if free[i]:
                weight = at.weight[i] * (2 * sigma[i] / (multipliers[i] * self.quantile[i]))
                found += sym(weight @ (at.covariance[i] / sigma[i] ** 2 - np.eye(len(weight)))), weight.trace() - 1
        return found


class Fuel(Norm):
    """A norm limit on the input with an infinite radius, whose multiplier is given."""

    def read(self) -> None:
        super().read()
        self.weight = weight = self.problem.fuel_weight
        self.costs = weight * float(self.length.sum()), weight * float(self.quantile @ self.sigma)

    def is_blurred(self, tolerance: float) -> bool:
        return not self.slack.error.sum() <= tolerance / 100 * self.used.sum()

    def _estimated(self, estimate: DualEstimate, tolerance: float) -> Array:
        return np.full(len(self.steps), self.weight)

    def zero_dual(self) -> Dual:
        none = super().zero_dual()
        return replace(none, stiffness=none.stiffness + (self.weight / self.scale)[:, None])

    def _complementary(self, least: Array) -> tuple[Array, Slackness]:
        # Slopes that are too steep belong to dearer fuel. To first order, that overstates the bound in proportion.
        over = largest(least / self.weight - 1)
        gap = over * sum(self.costs) if over < DEFAULT.policy else np.inf
        return np.full_like(least, self.weight), Slackness(gap, 0.0)

    def hessian_term(self, dual: Dual, changes: Changes) -> HessianTerm:
        return super().hessian_term(dual, changes)._replace(held=())

    def _bounds(self, start: Unknowns, multipliers: Reals, used: Reals) -> Reals:
        return multipliers / self.weight - 1
