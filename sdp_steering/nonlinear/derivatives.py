"""Two ways to differentiate a function of z = (x, u), which fail in different ways and so check each other.

Complex steps are exact to rounding, but silently wrong for a function that drops imaginary parts, as abs and norm do.
Extrapolated differences work for any smooth function, to about 1e-12, and estimate their own error. A function
with noise in it, as from float32 or an adaptive integrator, gets longer steps and fewer digits.
"""

import warnings
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from ..judge import quietly
from ..numerics import EPS, Array
from .dynamics import Evaluation, Points

# So small a step leaves no truncation error, and a power of two adds no rounding.
_IMAGINARY = 2.0**-200
# Each level's step is a quarter of the last. The fewest reach 1e-5 of the scale, and the most its rounding.
_RATIO = 4.0
_FEWEST_LEVELS = 8
_MOST_LEVELS = 24
_EXTRAPOLATIONS = 4
# An estimate of an error is not a bound. Values that differ by this many times the estimate differ in truth.
_MARGIN = 30.0
# Noise is sought at these spacings, as shares of the scales, and is at most this share of the function's values.
_SPACINGS = 10.0 ** -np.arange(2, 8)
_MOST_NOISE = 1e-4
# The norm of the weights of a sixth difference.
_SIXTH = 924**0.5

Entry: TypeAlias = tuple[int, ...]  # the point, the row and the column


class Differences(NamedTuple):
    """Jacobians (points, n, n + m), and the estimated error of each entry. It is infinite where there is no value."""

    value: Array
    error: Array

    @quietly
    def contradicts(self, J: Array, scale: Array, floor: float) -> Entry | None:
        """The entry at which J is most clearly not the derivative, if it is not.

        Entries are measured with z in units of `scale`, and a relative difference below `floor` is none.
        """
        allowed = _MARGIN * self.error + floor * (np.abs(self.value) + scale[: J.shape[1], None] / scale)
        excess = np.where(np.isfinite(J), np.nan_to_num(np.abs(J - self.value) / allowed), np.inf)
        return largest_entry(excess) if excess.max() > 1 else None


def largest_entry(X: Array) -> Entry:
    return tuple(map(int, np.unravel_index(X.argmax(), X.shape)))


def complex_steps(f: Evaluation, points: Points) -> Array | None:
    """Im f(z + ih)/h for each coordinate. None if f refuses complex numbers, or warns that it drops their parts."""
    with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning), suppress(Exception):
        values = points.probed(f, 1j * _IMAGINARY * np.eye(points.z.shape[1])[:, None])
        if np.isfinite(values).all():
            return values.imag.transpose(1, 2, 0) / _IMAGINARY
    return None


def scattered(count: int, size: int) -> Array:
    """Fixed directions in general position, with entries between −1 and 1."""
    return np.sin(np.arange(1.0, count * size + 1) ** 2).reshape(count, size)


@quietly
def noise_of(f: Evaluation, points: Points, scale: Array) -> Array:
    """How much each entry of f jitters near the points, or 0 if no more than float64 makes it.

    As in Moré and Wild's ECnoise, a sixth difference along a line leaves only the noise. Noise is the same at every
    spacing, where what a smooth function or a corner leaves shrinks with it.
    """
    direction = scale * scattered(*points.z.shape)
    values = points.probed(f, np.multiply.outer(np.outer(_SPACINGS, np.arange(-4, 5)), direction))
    levels = np.nan_to_num(np.abs(np.diff(values, 6, axis=1)), posinf=0).max(axis=(1, 2)) / _SIXTH
    windows = np.sort([levels[:-2], levels[1:-1], levels[2:]], axis=0)
    noise = np.where(windows[2] < 10 * windows[0], windows[1], 0).max(axis=0)
    largest = np.nan_to_num(np.abs(values), posinf=0).max(axis=(0, 1, 2))
    return np.where((noise > 16 * EPS * largest) & (noise < _MOST_NOISE * largest), noise, 0)


@quietly
def differences(f: Evaluation, points: Points, scale: Array, noise: Array) -> Differences:
    """Ridders' method: central differences over shrinking steps, extrapolated, keeping the estimate of least error.

    `f` gives NaN outside its domain. `scale` is a length for each coordinate, over which f may change a good deal.
    """
    scale = scale * (_RATIO if noise.any() else 1.0)
    count, size = points.z.shape
    centre = f(points)
    shape = (count * size, centre.shape[1])
    value = np.zeros(shape)
    error, last_apart = np.full((2, *shape), np.inf)
    active = np.arange(count * size)
    above = list[Array]()
    for level in range(1, _MOST_LEVELS + 1):
        point, column = np.divmod(active, size)
        z = points.z[point]
        shift = np.eye(size)[column] * scale / _RATIO**level
        ahead, behind = points.taken(point).probed(f, [shift, -shift])
        width = ((z + shift) - (z - shift)).sum(axis=1, keepdims=True)
        # A value that is a small difference of large terms has the rounding of those terms.
        terms = np.einsum("pji,pj->pi", np.abs(value).reshape(count, size, -1), np.abs(points.z))[point]
        rounding = 2 * (EPS * (np.abs(ahead) + np.abs(behind) + terms) + noise) / width
        row, estimate, uncertainty = _extrapolated((ahead - behind) / width, above)
        uncertainty += rounding
        # A long step can jump over a feature of f and look exact. The shorter step is then the one to believe.
        refuted = np.abs(estimate - value[active]) > _MARGIN * (uncertainty + error[active])
        better = (uncertainty < error[active]) | refuted
        value[active], error[active] = np.where(better, [estimate, uncertainty], [value[active], error[active]])
        # At a corner the two one-sided slopes stay apart, however short the step.
        apart = np.abs(ahead + behind - 2 * centre[point]) / width
        corner = (apart > last_apart[active] / 2) & (apart > _MARGIN * rounding)
        error[active] = np.maximum(error[active], np.where(corner, apart, 0.0))
        last_apart[active] = apart
        going = (width[:, 0] > 0) & ((level < _FEWEST_LEVELS) | ~(error[active] <= 2 * rounding).all(axis=1))
        active = active[going]
        above = [X[going] for X in row]
        if not len(active):
            break
    return Differences(value.reshape(count, size, -1).mT, error.reshape(count, size, -1).mT)


def _extrapolated(slope: Array, above: list[Array]) -> tuple[list[Array], Array, Array]:
    """The next row of Richardson's table, its best entry, and how far that is from its two parents."""
    row = [slope]
    best = slope
    uncertainty = np.full(slope.shape, np.inf)
    for order, parent in enumerate(above[:_EXTRAPOLATIONS], 1):
        slope = slope + (slope - parent) / (_RATIO ** (2 * order) - 1)
        row.append(slope)
        change = np.abs(slope - parent)
        best = np.where(change < uncertainty, slope, best)
        uncertainty = np.fmin(change, uncertainty)
    return row, best, uncertainty
