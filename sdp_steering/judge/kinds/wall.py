"""a·mean + qσ ≤ b. Its multiplier λ weighs the mean, and a weight ρ on the variance stands in for λqσ.

σ is a norm of the responses to each noise, so 2ρσ* ≤ λq makes that tangent a lower bound, where σ* is the σ of the
policy that minimizes the Lagrangian. Equality is needed unless σ is zero, where the norm has a corner.
"""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from ...model.tolerances import DEFAULT
from ...numerics.arrays import EPS, ROUNDING, TINY, Array, Mask
from ...numerics.linalg import norms, reciprocal
from ...numerics.wide import Reals
from ..facts.rows import Rows
from .base import ConstraintValue, Dual, DualEstimate, Point, Slack, Slackness, Unknowns, largest, square_root
from .hessian import Changes, HessianTerm


def tangency(pull: Array, asked: Array, sigma: Array, scale: Array) -> tuple[Array, Array]:
    """For tangents that ask for the slope `asked` where the norm has `pull`: a term of the gap, and a distance.

    A tangent that is too steep overstates the bound. One that is too flat is right only at a corner.
    """
    over = np.where(asked > 0, asked / (pull + TINY), 0.0) - (pull > 0)
    return np.maximum(asked - pull, 0) * scale, np.maximum(over, np.minimum(-over, sigma / scale))


def is_corner(pull: Array, asked: Array, sigma: Array, scale: Array, noisy: bool = False) -> Mask:
    """Where σ is zero and a larger weight would change nothing. A `noisy` policy leaves few σ quite at zero."""
    if noisy:
        return (sigma <= DEFAULT.policy * scale) & (asked < pull * 0.9)
    return (sigma <= ROUNDING * scale) | ((sigma <= DEFAULT.policy * scale) & (asked < pull * (1 - DEFAULT.policy)))


def to_corner(weight: Array, sigma: Array, scale: Array, corner: Mask) -> Array:
    """Weights that take σ down to rounding at each corner."""
    return cast(Array, weight * np.where(corner, np.maximum(sigma / (EPS * scale), 1), 1)[:, None, None])


class Tangents:
    """How the two terms of a limit change, in units of cost: the mean's, and the spread's, which is `worth` λqσ.

    σ = √variance curves down by `concave`. The means' stiffness is no part of the problem, and is taken `back`.
    A σ of zero stays there, since leaving the corner costs in the first order.
    """

    def __init__(self, dual: Dual, changes: Changes, rows: Rows, sigma: Array, scale: Array) -> None:
        paid = dual.is_active
        self.has_spread = (sigma > DEFAULT.policy * scale)[paid]
        weight = dual.weight[paid] * self.has_spread[:, None, None]
        self.worth = 2 * (weight @ rows.root[paid] * rows.root[paid]).sum(axis=(1, 2))[:, None]
        of_spread = np.einsum("kij,kijw->kw", weight, changes.covariance)
        self.used = np.einsum("ki,kiw->kw", dual.linear[paid], changes.mean) + of_spread
        self.concave = of_spread * np.sqrt(reciprocal(self.worth))
        self.back = np.sqrt(dual.stiffness[paid])[..., None] * changes.mean
        self.relative = self.used * reciprocal((dual.stiffness[:, 0] * scale**2)[paid, None])


class Wall(ConstraintValue):
    keys: tuple[str, ...] = ("a", "b", "risk", "sigmas", "distribution")
    is_tangent = True

    def read(self) -> None:
        self.rows = self.rows_of(self.each(self.constraint.a, 1)[:, None])
        self.place(self.each(self.constraint.b, 0))

    def place(self, b: Array) -> None:
        self.b, self.clearance = b, b - self.rows.mean[:, 0]
        self.sigma, self.scale = norms(self.rows.root), self.rows.scale[:, 0] + TINY**0.5

    @cached_property
    def quantile(self) -> Array:
        from scipy.special import ndtri

        given = self.constraint
        if given.sigmas is not None:
            return self.each(given.sigmas, 0)
        risk = self.each(given.risk, 0)
        return cast(Array, np.sqrt((1 - risk) / risk) if given.distribution == "any" else np.abs(ndtri(risk)))

    @cached_property
    def alone(self) -> Slack:
        """Of each wall by itself."""
        rows, q = self.rows, self.quantile
        left, error = self.clearance - q * self.sigma, rows.error[:, 0] * (1 + q)
        return Slack(left, self.sigma, rows.size[:, 0], rows.resolution[:, 0] * (1 + q), error)

    @cached_property
    def slack(self) -> Slack:
        return self.alone

    @cached_property
    def risk(self) -> Array:
        from scipy.special import ndtr

        slack = self.alone
        clearance = np.where(self.margin == 0, np.maximum(self.clearance, self.quantile * self.sigma), self.clearance)
        return np.where(slack.is_certain, self.margin < -DEFAULT.landing, ndtr(-clearance * reciprocal(self.sigma)))

    def complaint(self, index: int) -> str:
        return risk_in_words(self, index)

    def multiplier(self, estimate: DualEstimate) -> Array:
        return estimate.limits[:, 0]

    def tangents(self, dual: Array, weight: Array) -> Dual:
        return Dual(dual[:, None], weight[:, None, None], (dual / self.scale)[:, None])

    def dual(self, estimate: DualEstimate, tolerance: float, retaken: bool) -> Dual:
        binds = self.clearance - self.quantile * self.sigma <= tolerance * self.scale
        dual = np.maximum(estimate.limits.ravel(), 0) * binds
        pull, weight = dual * self.quantile, np.maximum(estimate.variances.ravel(), 0)
        if retaken:
            weight = np.where(self.sigma > tolerance * self.scale, pull * reciprocal(2 * self.sigma), weight)
        return self.tangents(dual, weight * (pull > 0))

    def slackness(self, dual: Dual, root: Array) -> Slackness:
        return self.slackness_at(self.quantile, dual, root)

    def slackness_at(self, quantile: Array, dual: Dual, root: Array) -> Slackness:
        paid, best = dual.is_active, norms(root)
        linear, weight, left = dual.linear[:, 0], dual.weight[:, 0, 0], self.clearance - quantile * self.sigma
        pull = np.maximum(linear, 0) * quantile
        steep, distance = tangency(pull, 2 * weight * best, best, self.scale)
        flat = np.maximum(pull * self.sigma - weight * (self.sigma**2 + best**2), 0)
        negative = -linear * reciprocal(dual.stiffness[:, 0] * self.scale)
        gap = np.abs(linear * left) + steep + flat + np.maximum(-linear, 0) * self.scale
        return Slackness(float(gap[paid].sum()), largest(distance[paid], np.abs(left / self.scale)[paid], negative))

    def hessian_term(self, dual: Dual, changes: Changes) -> HessianTerm:
        own = Tangents(dual, changes, self.rows, self.sigma, self.scale)
        return HessianTerm.of(changes, down=[own.concave, own.back], held=[own.relative])

    def unknowns(self, dual: Dual, root: Array, noisy: bool) -> Unknowns:
        return self.unknowns_at(self.quantile, dual, root, noisy)

    def unknowns_at(self, quantile: Array, dual: Dual, root: Array, noisy: bool) -> Unknowns:
        pull, sigma = dual.linear[:, 0] * quantile, norms(root)
        corner = is_corner(pull, 2 * dual.weight[:, 0, 0] * sigma, sigma, self.scale, noisy)
        weight = to_corner(dual.weight, sigma, self.scale, corner & (not noisy))
        return Unknowns(replace(dual, weight=weight), dual.is_active, (pull > 0) & ~corner)

    def conditions(self, start: Unknowns, at: Point) -> list[Reals]:
        sigma, free = square_root(at.covariance[:, 0, 0]), start.weight
        left = (self.b - at.mean[:, 0] - sigma * self.quantile) / self.scale
        tangent = at.weight[:, 0, 0] * sigma * 2 - at.linear[:, 0] * self.quantile
        return [left[start.linear], tangent[free] / (start.dual.linear[:, 0] * self.quantile)[free]]


def risk_in_words(evaluated: ConstraintValue, index: int) -> str:
    given, risk = evaluated.constraint, evaluated.risk
    assert risk is not None
    # With multiplicative noise the state is not Gaussian.
    found = f": the {'true' if evaluated.course.problem.noise_gains is None else 'nominal'} risk is {risk[index]:.9g}"
    if given.sigmas is not None:
        return f"{found}, and the limit {evaluated.each(given.sigmas, 0)[index]:g} sigmas"
    limit = evaluated.each(given.risk, 0)[index]
    return f"{found}, {'but the bound on it is above' if risk[index] < limit else 'and'} the limit {limit:g}"
