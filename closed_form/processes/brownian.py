"""The Gaussian Schrödinger bridge for Brownian motion on [0, 1]: ground truth for a learned bridge, and a score."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arithmetic import Floats, narrow, root, sym
from .process import Gaussian, joint


@dataclass(frozen=True, eq=False)
class BrownianBridge:
    """dx = drift(t, x) dt + σ dW from `start` at t = 0 to `end` at t = 1. `cross` is Cov(x_0, x_1)."""

    start: Gaussian
    end: Gaussian
    sigma: float
    cross: Floats

    @property
    def coupling(self) -> Gaussian:
        """The joint law of [x_0; x_1]: the entropic transport plan."""
        return joint(self.start, self.end, self.cross)

    def marginal(self, t: float) -> Gaussian:
        """The law of x_t, which is (1 − t)x_0 + t·x_1 plus a Brownian bridge's noise."""
        if not 0 <= t <= 1:
            raise ValueError(f"t is {t}; it must be from 0 to 1")
        between = 2 * sym(self.cross) + self.sigma**2 * np.eye(len(self.cross))
        covariance = (1 - t) ** 2 * self.start.covariance + t**2 * self.end.covariance + t * (1 - t) * between
        return Gaussian((1 - t) * self.start.mean + t * self.end.mean, covariance)

    def drift(self, t: float, x: ArrayLike) -> Floats:
        """E[x_1 − x_t | x_t = x]/(1 − t), for one state or for rows of them."""
        now = self.marginal(t)
        C = self.cross
        along = (1 - t) * (C - self.start.covariance) + t * (self.end.covariance - C.T - self.sigma**2 * np.eye(len(C)))
        return self.end.mean - self.start.mean + (narrow(x) - now.mean) @ np.linalg.solve(now.covariance, along)


def _gaussian(mean: ArrayLike, covariance: ArrayLike) -> Gaussian:
    centre = np.atleast_1d(narrow(mean))
    X = narrow(covariance)
    X = X * np.eye(len(centre)) if X.ndim < 2 else X
    if X.shape != (len(centre),) * 2:
        raise ValueError(f"a covariance has shape {X.shape}; its mean has {len(centre)} entries")
    return Gaussian(centre, X)


def brownian_bridge(
    mu0: ArrayLike, Sigma0: ArrayLike, mu1: ArrayLike, Sigma1: ArrayLike, sigma: float = 1.0
) -> BrownianBridge:
    """The bridge from N(mu0, Sigma0) to N(mu1, Sigma1), with reference dx = σ dW. A covariance may be a diagonal.

    It is Theorem 3 with A = I and Gr = I at ε = σ². With Sigma0 = LL' and Sigma1 = MM', the cross-covariance is
    L U diag(c) V' M', where L'M = U diag(s) V' and c = s/(σ²/2 + √(σ⁴/4 + s²)).
    """
    start = _gaussian(mu0, Sigma0)
    end = _gaussian(mu1, Sigma1)
    L = np.linalg.cholesky(start.covariance)
    M = np.linalg.cholesky(end.covariance)
    half = sigma**2 / 2
    U, s, Vt = np.linalg.svd(L.T @ M)
    return BrownianBridge(start, end, float(sigma), L @ U * (s / (half + np.hypot(half, s))) @ Vt @ M.T)


def bw_uvp(samples: ArrayLike, truth: Gaussian) -> float:
    """BW₂²-UVP in per cent: 100·W₂²/tr Σ between the Gaussian fitted to `samples`, one to a row, and `truth`.

    Score a learned bridge's endpoints against `marginal(1)`, or its pairs [x_0, x_1] against `coupling`.
    """
    points = narrow(samples)
    if points.ndim != 2 or points.shape[1] != len(truth.mean) or len(points) < 2:
        raise ValueError(f"samples has shape {points.shape}; it must have at least 2 rows of {len(truth.mean)}")
    X = root(np.atleast_2d(np.cov(points.T)))
    Y = root(truth.covariance)
    U, _, Vt = np.linalg.svd(Y.T @ X)
    distance = np.square(points.mean(axis=0) - truth.mean).sum() + np.square(X - Y @ U @ Vt).sum()
    return float(100 * distance / truth.covariance.trace())
