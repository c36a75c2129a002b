"""The means' own equations: their dynamics, and that the Lagrangian is stationary in them."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from ..arithmetic import TINY, Floats, max_norm, times
from ..stable.spec import Spec
from .kinds.base import Kind
from .law import Law, denoised
from .sweep import Feedback

# Inputs that cost nothing may be tied. A proximal term of this share of the reference's curvature picks among them.
_PROXIMAL = 1e-15


class Residuals(NamedTuple):
    """The Lagrangian's gradient in z, the defects of the dynamics, and the larger of them relative to its terms."""

    gradient: Floats
    defects: Floats
    error: float


class MeanEquations:
    """`terminal` is the weight on the outputs, if they need not meet their target."""

    # What multiplicative noise makes the means pay, about the origin.
    of_noise: Floats | None = None

    def __init__(self, spec: Spec, terminal: Floats | None, units: Floats) -> None:
        N, n, m = spec.B.shape
        self.spec, self.terminal, self.units = spec, terminal, units
        self.dynamics = np.concatenate([spec.A, spec.B], axis=2)
        self.hessian = np.concatenate([spec.for_means().stage_weights(), np.eye(n + m)[None]])
        self.hessian[N, :n, :n] = 0 if terminal is None else spec.outputs.T @ terminal @ spec.outputs
        self.curvature = self.hessian + np.diag(np.arange(n + m) >= n) * _PROXIMAL / units[:, None] ** 2
        self.centre = np.zeros(units.shape)
        self.inflow = np.vstack([spec.mu0, spec.drift])
        self.centre[:N, :n] = spec.reference
        self.heaviest = np.abs(self.hessian * units[..., None])[: N + (terminal is not None)].max(axis=0)
        self.strongest = np.abs(self.dynamics).max(axis=0)

    def under(self, policy: Feedback | None) -> "MeanEquations":
        """With the weight Σ_i G_i'ΠG_i, at which the policy prices the noise that the means make."""
        if policy is None or policy.G is None:
            return self
        found = copy(self)
        weights = (policy.G.mT @ np.expand_dims(policy.Pi, 1) @ policy.G).sum(axis=1)
        found.of_noise = weights = np.concatenate([weights, weights[:1] * 0])
        found.curvature = self.curvature + weights
        found.heaviest = self.heaviest + np.abs(weights * self.units[..., None]).max(axis=0)
        return found

    def residuals(self, law: Law, costates: Floats, kinds: Sequence[Kind]) -> Residuals:
        spec = self.spec
        z = law.means
        n = costates.shape[1]
        units = self.units
        gradient = times(self.hessian, z - self.centre)
        if self.terminal is not None:
            gradient[-1, :n] = spec.outputs.T @ (self.terminal @ (spec.outputs @ z[-1, :n] - spec.muN))
        if self.of_noise is not None:
            gradient += times(self.of_noise, z)
        # The Lagrangian's gradient is measured against its largest term, in units of cost.
        size = max(map(max_norm, (gradient * units, self.heaviest @ law.mean_terms, costates * units[:, :n])))
        gradient[:, :n] -= costates
        gradient[:-1] += (costates[1:, None] @ self.dynamics)[:, 0]
        for kind in kinds:
            if kind.mean_rows.size:
                term = (kind.multiplier[:, None] @ kind.mean_rows)[:, 0]
                np.add.at(gradient, kind.step, term)
                size = max(size, max_norm(term * units[kind.step]))
        defects = self.inflow - z[:, :n]
        defects[1:] += times(self.dynamics, z[:-1])
        terms = law.mean_terms[:n] + self.strongest @ law.mean_terms
        off = max_norm(defects / units[0, :n]) / (max_norm(terms / units[0, :n]) + TINY)
        error = max(max_norm(gradient * units) / (size + TINY), off)
        return Residuals(gradient, denoised(defects, terms / 16), error)
