"""The cone that walls, tubes, norm limits and fuel share: Cov ⪯ τ²I, written as I − Cov/τ² = S ⪰ 0.

Its multiplier Λ puts the weight Λ/τ on the covariance, and tr Λ is the multiplier of the radius τ. The central path has
τ·ΛS = μI. Where the optimum has no spread at all, Cov falls with τ² and S stays positive: this corner is ordinary
complementarity too, in which τ is the factor that vanishes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arithmetic import EPS, Floats, Indices, gram, max_norm, sym, times
from ...stable.spec import Limits
from ..cheap import cached, identity, replace
from ..law import ROUNDING, Law, denoised
from .cones import Aim

# After a step the slack is reset to its true value, if that lies between these multiples of it.
_LEAST_RESET, _MOST_RESET = 0.1, 10.0
# The least eigenvalue of ΛS + SΛ, scaled to a unit diagonal, at which Λ and S nearly enough share their axes.
_CENTRAL = 0.1
# They are nearly complementary when their product is this share of the product of their sizes.
_NEAR = 1e-3
# The axes need agree only to this many times their rounding.
_ASKEW = 1e3
# A multiplier this far below the largest of its member is still resolved to every digit.
_GRADING = 1e-10


class SpreadStep(NamedTuple):
    """ΔΛ, ΔS and Δτ/τ, and the changes of the covariance and of its weight."""

    z: Floats
    s: Floats
    growth: Floats
    covariance: Floats
    weight: Floats


def _product(X: Floats, Y: Floats) -> Floats:
    return X * Y if X.shape[-1] == 1 else X @ Y


def _pairwise_sums(x: Floats) -> Floats:
    return x[:, :, None] + x[:, None]


def _least(X: Floats) -> Floats:
    return X[..., 0, 0] if X.shape[-1] == 1 else np.linalg.eigvalsh(X)[..., 0]


def _graded_axes(Z: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and axes of nearly diagonal matrices, with the digits of the small ones beside the large.

    Rayleigh quotients refine the values, and a first-order rotation the axes.
    """
    axes = np.linalg.eigh(Z)[1]
    left = sym(axes.mT @ Z @ axes)
    values = np.linalg.diagonal(left)
    apart = values[:, None] - values[:, :, None]
    return values, axes + axes @ (left / np.where(np.abs(left) < EPS**0.5 * np.abs(apart), apart, np.inf))


@dataclass(frozen=True)
class Spread:
    """Everything is in Λ's own `axes`, where it is diag(z): there the Newton system's grading is along its diagonal.

    `rounding` is that of each row of S, and `floor` the μ at which S or τ would reach it.
    """

    rows: Floats
    axes: Floats
    z: Floats
    s: Floats
    radius: Floats
    residual: Floats
    rounding: Floats
    floor: Floats

    @classmethod
    def centred(cls, limits: Limits, law: Law, slack: Floats, barrier: float) -> "Spread":
        """With `slack` as the least eigenvalue of τS."""
        variances, axes = np.linalg.eigh(law.covariance(limits))
        radius = slack / 2 + np.sqrt(slack**2 / 4 + variances[:, -1])
        s = (slack * radius + variances[:, -1] - variances.T).T / radius[:, None] ** 2
        S = s[..., None] * identity(s.shape[1])
        return cls(axes.mT @ limits.rows, axes, barrier / (s * radius[:, None]), S, radius, S * 0, s * 0, s * 0)

    def measured(self, step: Indices, law: Law) -> "Spread":
        terms = 1 + times(np.abs(self.rows), law.sigma_terms[step]) / self.radius[:, None]
        residual: Floats = identity(self.size) - gram(self.rows @ law.roots[step]) / self._tau**2 - self.s
        residual = denoised(residual, 2 * _pairwise_sums(terms))
        if self.size == 1:  # however much of a covariance is rounding, it is not negative
            residual = np.minimum(residual, 1 - self.s)
        margins = np.array([residual + (1 - _LEAST_RESET) * self.s, (_MOST_RESET - 1) * self.s - residual])
        reset = residual * (_least(margins).min(axis=0) > 0)[:, None, None]
        rounding = ROUNDING * terms
        floor = 2 * rounding * (self.z + _GRADING * self.trace[:, None]) * self.radius[:, None]
        return replace(self, s=self.s + reset, residual=residual - reset, rounding=rounding, floor=floor)

    def resumed(self, earlier: "Spread") -> "Spread":
        return replace(earlier, rows=earlier.axes.mT @ self.axes @ self.rows)

    @cached
    def _tau(self) -> Floats:
        return self.radius[:, None, None]

    @cached
    def _Z(self) -> Floats:
        return self.z[..., None] * identity(self.size)

    @cached
    def weight(self) -> Floats:
        return self._Z / self._tau

    @cached
    def trace(self) -> Floats:
        """tr Λ, the multiplier of the radius."""
        return np.asarray(self.z.sum(axis=1))

    @property
    def deviation(self) -> float:
        return max_norm(self.residual)

    @property
    def error(self) -> float:
        """The true violation. The rest of the residual counts in the gap."""
        return ROUNDING * float((-_least(self.s + self.residual) / self.rounding.max(axis=1)).max(initial=0.0))

    @cached
    def size(self) -> int:
        return int(self.z.shape[1])

    def gaps(self, step: SpreadStep | None, length: float) -> Floats:
        Z, S, radius = self._Z, self.s, self.radius
        if step is not None:
            Z = Z + length * step.z
            S = S + length * step.s
            radius = radius * (1 + length * step.growth)
        return np.asarray(radius[:, None] * (Z * S).sum(axis=2))

    @cached
    def hidden_gap(self) -> float:
        """The residual's, and that by which the axes of Λ and S differ, which their gap shows only to second order."""
        found = self.radius * np.abs((self._Z * self.residual).sum(axis=(1, 2)))
        if self.size > 1:
            askew = self._tau * np.abs(self._jordan * (1 - identity(self.size))) - _ASKEW * _pairwise_sums(self.floor)
            found += np.maximum(askew, 0).max(axis=(1, 2))
        return float(found.sum())

    @cached
    def _symmetrizer(self) -> Floats:
        """With these factors w, the linearized Λ·ΔS = X becomes ΔS = sym(w∘X).

        The direction of Alizadeh, Haeberly and Overton converges to every digit, but is sure to exist only while
        ΛS + SΛ ≻ 0, or near a solution. Elsewhere it is that of Helmberg, Kojima and Monteiro.
        """
        z = self.z[:, :, None]
        if self.size == 1:
            return 1 / z
        root = np.sqrt(z * np.abs(np.linalg.diagonal(self.s))[:, :, None])
        is_central = _least(self._jordan / root / root.mT) > _CENTRAL
        is_near = np.abs(self._jordan).max(axis=(1, 2)) < _NEAR * self.trace * np.abs(self.s).max(axis=(1, 2))
        return 1 / np.where((is_central | is_near)[:, None, None], (z + z.mT) / 2, z)

    @cached
    def _jordan(self) -> Floats:
        """(ΛS + SΛ)/2."""
        return _pairwise_sums(self.z) / 2 * self.s

    def centring(self, barrier: float, predictor: SpreadStep | None, correction: float) -> Floats:
        z = self.z[:, :, None]
        right = np.maximum(barrier, self.floor)[:, None] / self._tau * identity(self.size) - z * self.s
        if predictor is None:
            return right
        first_order = _product(predictor.z, self.s) + z * predictor.s
        second_order = _product(predictor.z, predictor.s) + predictor.growth[:, None, None] * first_order
        return right - correction * second_order

    @cached
    def _slope(self) -> Floats:
        """2·Cov/τ²."""
        return 2 * (identity(self.size) - self.s - self.residual)

    def step(self, weight: Floats, growth: Floats, aim: Aim) -> SpreadStep:
        """For these changes of the weight and of log τ."""
        rate = growth[..., None, None]
        dz = self._tau * weight + self._Z * rate
        ds = (aim.centring[-1] - _product(dz, self.s)) * self._symmetrizer
        ds = (ds if self.size == 1 else sym(ds)) - rate * self.s
        covariance = self._tau**2 * (self._slope * rate + (aim.nonlinear * self.residual - ds))
        return SpreadStep(dz, ds, growth, covariance, weight)

    def growth(self, unknown: Floats, change: Floats | float) -> Floats:
        """Δτ/τ in `with_trace`."""
        return np.asarray(-(self.radius * unknown.trace(axis1=-2, axis2=-1) + change) / self.trace)

    def with_trace(self, unknown: Floats, change: Floats, aim: Aim) -> SpreadStep:
        """The step in which tr Λ changes by `change`.

        The unknown is such that with it held, a higher trace shrinks τ. The means' equations, which are eliminated
        first, are then those of a convex problem, even where two opposite walls both bind.
        """
        weight = unknown + self.weight * (2 * change / self.trace)[..., None, None]
        return self.step(weight, self.growth(unknown, change), aim)

    @cached
    def _whiteners(self) -> Floats:
        """They take Λ and S to the identity."""
        values, axes = np.linalg.eigh(self.s)
        values = np.maximum(values, EPS * values[:, -1:])
        return np.array([identity(self.size) / np.sqrt(self.z)[:, None], axes / np.sqrt(values)[:, None]])

    def fall(self, step: SpreadStep) -> float:
        if self.size == 1:
            least = min((step.z / self._Z).min(), (step.s / self.s).min())
        else:
            least = _least(self._whiteners.mT @ np.array([step.z, step.s]) @ self._whiteners).min()
        return -float(min(least, step.growth.min()))

    def moved(self, step: SpreadStep, length: float) -> "Spread":
        Z = self._Z + length * step.z
        S = self.s + length * step.s
        radius = self.radius * (1 + length * step.growth)
        if self.size == 1:
            return replace(self, z=Z[..., 0], s=S, radius=radius)
        z, turn = _graded_axes(Z)
        z = np.maximum(z, EPS**2 * z[:, -1:])
        S = sym(turn.mT @ S @ turn)
        return replace(self, rows=turn.mT @ self.rows, axes=self.axes @ turn, z=z, s=S, radius=radius)

    @property
    def whole_weight(self) -> Floats:
        """On the rows as they were given."""
        return sym(self.axes @ self.weight @ self.axes.mT)
