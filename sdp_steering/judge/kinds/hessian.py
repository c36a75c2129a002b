"""What a constraint or a target is given, and gives back, in the second-order test."""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array


class Changes(NamedTuple):
    """Of the rows' means and covariances at the steps that have a multiplier. The last axis lists directions."""

    mean: Array
    covariance: Array


class HessianTerm(NamedTuple):
    """A term ‖up·w‖² − ‖down·w‖² of the curvature along w, and relative changes that are `held` at zero."""

    up: Array
    down: Array
    held: Array

    @staticmethod
    def of(changes: Changes, **parts: list[Array]) -> "HessianTerm":
        none = np.zeros((0, changes.mean.shape[-1]))
        rows = ([X.reshape(-1, none.shape[1]) for X in parts.get(key, [])] for key in HessianTerm._fields)
        return HessianTerm(*(np.vstack([none, *own]) for own in rows))
