"""What walls, norm limits and the fuel share: a term in the mean, plus q standard deviations σ, is bounded or paid for.

The multiplier λ weighs the mean's term, and a weight on the covariance stands in for λqσ. σ is a norm of the responses
to each noise, so that weight is a lower bound, a tangent, if its slope is at most λq under the policy that minimizes
the Lagrangian. Equality is needed unless σ is zero, where the norm has a corner.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from ...model import DEFAULT
from ...numerics import EPS, ROUNDING, TINY, Array, Mask, eigenvalues, reciprocal
from .base import ConstraintValue, Dual, Slack, Unknowns
from .hessian import Changes, HessianTerm


def tangency(slope: Array, asked: Array, sigma: Array, scale: Array) -> tuple[Array, Array]:
    """For tangents that have the slope `asked` where the norm has `slope`: a term of the gap, and a distance.

    A tangent that is too steep overstates the bound. One that is too flat is right only at a corner.
    """
    over = np.where(asked > 0, asked / (slope + TINY), 0.0) - (slope > 0)
    return np.maximum(asked - slope, 0) * scale, np.maximum(over, np.minimum(-over, sigma / scale))


def is_corner(slope: Array, asked: Array, sigma: Array, scale: Array, noisy: bool = False) -> Mask:
    """Where σ is zero and a larger weight would change nothing. A `noisy` policy leaves few σ quite at zero."""
    is_flatter = (sigma <= DEFAULT.policy * scale) & (asked < slope * (0.9 if noisy else 1 - DEFAULT.policy))
    return is_flatter if noisy else is_flatter | (sigma <= ROUNDING * scale)


def widest(root: Array) -> Array:
    """σ along the widest axis of each covariance."""
    return np.sqrt(np.abs(eigenvalues(root @ root.mT)[:, -1]))


def tangent_slope(weight: Array, root: Array) -> Array:
    """Of tr(weight·Cov), as a function of the root, in the norm that is dual to `widest`."""
    return cast(Array, 2 * np.linalg.svdvals(weight @ root).sum(axis=1))


class Chance(ConstraintValue):
    """A subclass calls `place` as it reads, and gives the quantile of a risk."""

    is_tangent = True
    reported: int | slice = 0

    def quantile_of(self, risk: Array) -> Array:
        raise NotImplementedError

    def place(self, clearance: Array, sigma: Array, rounding: Array | float = 0.0) -> None:
        """`clearance` is the bound less the mean's term, and `rounding` what that term adds to the rows' own."""
        given, rows = self.constraint, self.rows
        q = self.quantile_of(np.asarray(given.risk)) if given.sigmas is None else given.sigmas
        self.clearance = clearance
        self.sigma = sigma
        self.quantile = np.full_like(sigma, q)
        scale, size, resolution, error = np.hypot.reduce([rows.scale, rows.size, rows.resolution, rows.error], axis=2)
        self.scale = scale + TINY**0.5
        both = 1 + self.quantile
        self.slack = Slack(clearance - self.quantile * sigma, sigma, size, (resolution + rounding) * both, error * both)

    def quantile_for(self, dual: Dual) -> Array:
        """The quantile that these multipliers belong to."""
        return self.quantile

    def multiplier_in(self, dual: Dual) -> Array:
        """λ. Each stiffness is that over the scale."""
        return cast(Array, dual.stiffness[:, 0] * self.scale)

    def complaint(self, index: int) -> str:
        given = self.constraint
        risk = cast(Array, self.risk)[index]
        # With multiplicative noise the state is not Gaussian.
        found = f": the {'true' if self.problem.noise_gains is None else 'nominal'} risk is {risk:.9g}"
        if given.sigmas is not None:
            return f"{found}, and the limit {self.quantile[index]:g} sigmas"
        limit = self.each(given.risk, 0)[index]
        return f"{found}, {'but the bound on it is above' if risk < limit else 'and'} the limit {limit:g}"

    def hessian_term(self, dual: Dual, changes: Changes) -> HessianTerm:
        own = Tangents(self, dual, changes)
        return HessianTerm(down=[own.concave, own.back], held=[own.relative])

    def unknowns(self, dual: Dual, root: Array, noisy: bool) -> Unknowns:
        slope = self.multiplier_in(dual) * self.quantile_for(dual)
        sigma = widest(root)
        corner = is_corner(slope, tangent_slope(dual.weight, root), sigma, self.scale, noisy)
        # Without noise, the weight at a corner is raised until it takes σ down to rounding.
        raised = np.where(corner & (not noisy), np.maximum(sigma / (EPS * self.scale), 1), 1)
        weight = dual.weight * raised[:, None, None]
        return Unknowns(replace(dual, weight=weight), dual.is_active, (slope > 0) & ~corner)


class Tangents:
    """How the two terms change, in units of cost: the mean's, and the standard deviation's, which is `worth` λqσ.

    σ = √variance curves down by `concave`. The means' stiffness is no part of the problem, and is taken `back`.
    A σ of zero stays there, since leaving the corner costs in the first order.
    """

    def __init__(self, of: Chance, dual: Dual, changes: Changes) -> None:
        paid = dual.is_active
        self.is_random = (of.sigma > DEFAULT.policy * of.scale)[paid]
        weight = dual.weight[paid] * self.is_random[:, None, None]
        root = of.rows.root[paid]
        self.worth = 2 * (weight @ root * root).sum(axis=(1, 2))[:, None]
        of_covariance = np.einsum("kij,kijw->kw", weight, changes.covariance)
        self.used = np.einsum("ki,kiw->kw", dual.linear[paid], changes.mean) + of_covariance
        self.concave = of_covariance * np.sqrt(reciprocal(self.worth))
        self.back = np.sqrt(dual.stiffness[paid])[..., None] * changes.mean
        self.relative = self.used * reciprocal(of.multiplier_in(dual) * of.scale)[paid, None]
