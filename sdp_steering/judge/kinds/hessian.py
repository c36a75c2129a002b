"""What a constraint or a target is given, and gives back, in the second-order test."""

from collections.abc import Sequence
from typing import NamedTuple

from ...numerics import Array


class Changes(NamedTuple):
    """Of the rows' means and covariances at the steps that have a multiplier. The last axis lists directions."""

    mean: Array
    covariance: Array


class HessianTerm(NamedTuple):
    """A term Σ‖up·w‖² − Σ‖down·w‖² of the curvature along w, and relative changes that are `held` at zero.

    The last axis of each array lists the directions, as in `Changes`.
    """

    up: Sequence[Array] = ()
    down: Sequence[Array] = ()
    held: Sequence[Array] = ()
