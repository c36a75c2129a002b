"""What a certificate holds, and how it is read where optima can tie."""

from typing import NamedTuple

import numpy as np

from ...model import DEFAULT, Tolerances
from ...numerics import ROUNDING, Array
from ..facts.plant import has_free_input, is_singular, plant_of
from ..kinds.base import largest
from ..kinds.constraints import Case
from .sizes import FLAT, Sizes

PARTS = ("covariance", "mean", "constraints")


class Certificate(NamedTuple):
    """For each of `PARTS`, `errors` has a row: its duality gap on its own scale, and its relative distance from π_F.

    A policy that lands costs at most `gap` more than the optimum. Any policy costs at most `above` more, which
    counts what its miss of the target is worth, and is infinite unless it holds globally.

    `H_root`'·`H_root` is the curvature of π_F, and `sizes` are π_F's. Unless `is_global`, `gap` holds only nearby,
    and only if the least `curvature` along the binding constraints is not negative. `residual` is what its misses of
    the target and of the binding constraints are worth, at the multipliers.
    """

    errors: Array = np.full((3, 2), np.inf)
    gap: float = np.inf
    above: float = np.inf
    H_root: Array | None = None
    sizes: Sizes | None = None
    is_global: bool = False
    residual: float = 0.0
    noise_weight: Array | None = None  # what multiplicative noise adds to the weight on (x, u)
    curvature: float = 0.0

    @property
    def relative_gap(self) -> float:
        return largest(self.errors[:, 0])

    @property
    def distance(self) -> float:
        return largest(self.errors[:, 1])

    def doubt(self, tolerances: Tolerances) -> float:
        """In tolerances. NaN counts as infinite."""
        return largest(self.errors / (tolerances.cost, tolerances.policy), -self.curvature / tolerances.policy)


def linear_cost(case: Case) -> Array | None:
    """What the inputs pay, if optima can tie at it.

    Fuel is linear along each input's own direction. Unless R curves it, only the cost tells policies apart. The middle
    entry, for the means, is the whole. The outer two are the covariances' part, so that large means hide no dear gain.
    """
    problem, fuel, feedback = case.problem, sum(case.fuel_costs), case.spread.feedback_cost
    effort = feedback + case.path.effort
    if not (problem.fuel_weight and fuel + effort):
        return None
    if not (effort <= FLAT * fuel or has_free_input(problem) or is_singular(plant_of(problem).mean_R)):
        return None
    part = whole = fuel + effort
    if case.spread.X.any():  # else there is no gain to hide
        part = max(case.fuel_costs[1] + feedback, ROUNDING / DEFAULT.cost * whole)
    return np.array([part, whole, part])


def by_excess_cost(trial: Certificate, paid: Array, tolerances: Tolerances) -> Certificate:
    """For each part its own errors, or the whole gap over the linear cost `paid`, whichever leaves less doubt."""
    allowed, doubts = np.array([tolerances.cost, tolerances.policy]), trial.gap / paid[:, None] / tolerances.cost
    is_own = (trial.errors / allowed <= doubts).all(axis=1, keepdims=True)
    return trial._replace(errors=np.where(is_own, trial.errors, doubts * allowed))
