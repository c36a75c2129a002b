"""The moments of a policy, and how far rounding leaves them uncertain."""

from dataclasses import dataclass

import numpy as np

from ..arithmetic import EPS, TINY, Floats, gram, times
from ..stable.spec import Limits
from .cheap import cached

# A residual below this share of its terms is their rounding, and counts as zero.
ROUNDING = 16 * EPS


@dataclass(frozen=True)
class Law:
    """The means of z = (x, u) for k = 0..N, roots of its covariances, and the sizes of the terms that rounded these.

    `response` is a root of the reference policy's Gramian: ‖row·response‖ is how far a cost of ½ moves a row.
    """

    means: Floats
    roots: Floats
    sigma_terms: Floats
    response: Floats

    @cached
    def mean_terms(self) -> Floats:
        """Means that are zero still carry the rounding of the steps, which the standard deviations set."""
        return np.asarray((np.abs(self.means) + self.sigma_terms / 16).max(axis=0))

    def offset(self, limits: Limits) -> Floats:
        """Each bound less the mean of its rows."""
        return limits.bound - times(limits.rows, self.means[limits.step])

    def terms(self, limits: Limits) -> Floats:
        """The size of the terms that round that offset."""
        return np.abs(limits.rows) @ self.mean_terms + np.abs(limits.bound) + TINY

    def covariance(self, limits: Limits) -> Floats:
        return gram(limits.rows @ self.roots[limits.step])

    def sigma(self, limits: Limits) -> Floats:
        """The largest standard deviation."""
        return _largest_singular_value(limits.rows @ self.roots[limits.step])

    def reach(self, limits: Limits) -> Floats:
        return _largest_singular_value(limits.rows @ self.response[limits.step])


def _largest_singular_value(roots: Floats) -> Floats:
    squares = gram(roots)
    return np.sqrt(squares[:, 0, 0] if roots.shape[1] == 1 else np.linalg.eigvalsh(squares)[:, -1])


def denoised(residual: Floats, terms: Floats) -> Floats:
    return residual * (np.abs(residual) > ROUNDING * terms)
