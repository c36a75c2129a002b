"""A bound Σ ⪯ I and its multiplier F ⪰ 0, as the `at-most` target, tubes and norm limits all have one."""

from typing import cast

import numpy as np

from ...model import DEFAULT
from ...numerics import RANK_CUT, TINY, Array, Reals, like, lower, sym


def _spectrum(F: Reals) -> tuple[Array, Array]:
    """The axes, and a row of Rayleigh quotients, which keep the digits of a small eigenvalue beside a large one."""
    weight = lower(F)
    axes = np.linalg.eigh(weight)[1]
    return axes, (weight @ axes * axes).sum(axis=-2, keepdims=True)


def semidefinite(F: Reals) -> Reals:
    """Each F without its negative part."""
    if not F.size:
        return F
    axes, values = _spectrum(F)
    return F - like(axes * np.minimum(values, 0) @ axes.mT, F)


def semidefinite_off(F: Reals, excess: Array, tolerance: float) -> Reals:
    """Each F without its negative part, and without its part on the axes along which Σ − I is below −`tolerance`.

    An axis of F that is off those by less than the landing tolerance stays as it is. To turn a huge weight even so
    little would spill it over the small ones.
    """
    values, axes = np.linalg.eigh(excess)
    slack = (values < -tolerance)[..., None, :]
    keep = like((np.eye(excess.shape[-1]) - axes * slack @ axes.mT) * ~slack.all(axis=-1, keepdims=True), F)
    own, weights = _spectrum(F)
    leaks = np.linalg.norm((axes * slack).mT @ own, axis=-2, keepdims=True) > DEFAULT.landing
    loose = np.where(leaks.all(axis=-1, keepdims=True), F, like(own * (weights * leaks) @ own.mT, F))
    return semidefinite(sym(F - loose + keep @ loose @ keep))


def complementarity(F: Reals, Sigma: Reals) -> Reals:
    """F(Σ − I), on a scale of 1."""
    return cast(Reals, sym(F @ (Sigma - np.eye(len(F)))) / (np.abs(lower(F)).max() + TINY))


def congruent(T: Array, changes: Array) -> Array:
    """TXT' for changes X shaped (steps, rows, rows, directions)."""
    return np.moveaxis(T @ np.moveaxis(changes, -1, 0) @ T.mT, 0, -1)


def on_range(weights: Array, changes: Array) -> Array:
    """The part of each change that lies in the range of its semidefinite weight."""
    values, axes = np.linalg.eigh(weights)
    return congruent(axes.mT * (values > RANK_CUT * values[:, -1:])[..., None], changes)
