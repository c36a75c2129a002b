"""The exact probability that a Gaussian vector leaves a ball, with relative accuracy far into the tail.

‖z‖² has the cumulant generating function K(s) = Σ sm²/(1 − 2sλ) − ½log(1 − 2sλ), over the axes of its covariance.
The tail is (1/2πi)∫ exp(K(s) − s·radius²) ds/s, taken by the trapezoidal rule along a hyperbola through the saddle.
"""

from typing import Any, cast

import numpy as np

from ...numerics import EPS, Array, lengths

# Halfway to the 45° at which a Gaussian integrand stops decaying. With this step the rule's error is near 1e-13.
_TILT, _STEP, _NODES = np.pi / 8, 0.08, 96


def leaving_probability(mean: Array, covariance: Array, radius: Array) -> Array:
    """P(‖z‖ > radius) for each of a stack of z ~ N(mean, covariance), none of which is certain."""
    values, axes = np.linalg.eigh(covariance)
    unit = values[:, -1:]
    variances = np.maximum(values / unit, 0)
    squares = np.square(mean[:, None] @ axes)[:, 0] / unit
    length = lengths(mean)
    slack = (radius - length) * (radius + length) / unit[:, 0]
    upper = slack > variances.sum(axis=1)

    def exponent(s: Any) -> Any:
        shrunk = 2 * s[..., None] * variances
        return (s[..., None] * squares * shrunk / (1 - shrunk) - np.log(1 - shrunk) / 2).sum(axis=-1) - s * slack

    # The saddle is in (0, ½) for the upper tail and below 0 for the lower. It need not be exact.
    low = np.full(len(slack), -80.0)
    high = np.where(upper, 30.0, 80.0)
    for _ in range(24):
        middle = (low + high) / 2
        saddle = np.where(upper, 0.5 / (1 + np.exp(-middle)), -np.exp(middle))
        shrunk = 2 * saddle[:, None] * variances
        slope = (variances / (1 - shrunk) + squares * shrunk * (2 - shrunk) / (1 - shrunk) ** 2).sum(axis=1)
        beyond = (slope - slack - 1 / saddle > 0) == upper
        low = np.where(beyond, low, middle)
        high = np.where(beyond, middle, high)
    curvature = (2 * variances**2 / (1 - shrunk) ** 2 + 4 * variances * squares / (1 - shrunk) ** 3).sum(axis=1)

    # The hyperbola is the image under sin of a vertical line.
    angle = _TILT + 1j * _STEP * np.arange(_NODES)[:, None]
    width = (curvature + saddle**-2.0) ** -0.5
    s = saddle + width * (np.sin(angle) - np.sin(_TILT))
    speed = 1j * width * np.cos(angle)
    with np.errstate(all="ignore"):
        # A tail that is too small for float64 underflows at the saddle, and then no term is alive.
        terms = np.exp(exponent(s)) * speed / s
        # Once the integrand has died, the contour may go straight up, where it stays dead.
        alive = np.logical_and.accumulate(np.abs(terms) > EPS * np.abs(terms[0]))
        integral = (np.where(alive, terms, 0).sum(axis=0) - terms[0] / 2).imag * _STEP / np.pi
    return cast(Array, np.clip(np.where(upper, integral, 1 + integral), 0, 1))
