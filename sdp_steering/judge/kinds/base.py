"""What every kind of constraint offers the judge. Each array has the constraint's steps on its first axis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from ...model import DEFAULT, Constraint, ConstraintReport
from ...numerics import TINY, Array, Indices, Mask, Reals, lower
from ..facts.rows import Course
from .hessian import Changes, HessianTerm


class DualEstimate(NamedTuple):
    """This constraint's part of a solver's `Multipliers`."""

    limits: Array
    variances: Array
    risk: float = 0.0


@dataclass(frozen=True)
class Dual:
    """What the Lagrangian gains at each step: linear'·mean + tr(weight·Cov).

    The means' Newton step also pays ½·stiffness·(change of the mean)², which corrects `linear` by stiffness·change.
    `risk` is the multiplier of a risk that is divided among the rows, which makes the problem not convex.
    """

    linear: Array
    weight: Array
    stiffness: Array
    risk: float = 0.0

    @cached_property
    def is_active(self) -> Mask:
        return cast(Mask, self.linear.any(axis=1) | self.weight.any(axis=(1, 2)) | self.stiffness.any(axis=1))


class Slackness(NamedTuple):
    """A constraint's term in the duality gap, and how far its data must move, relatively, for that term to vanish."""

    gap: float
    distance: float


class Unknowns(NamedTuple):
    """What the referee solves for: `dual.linear` and `dual.weight` at the steps of two masks, and `extra`."""

    dual: Dual
    linear: Mask
    weight: Mask
    extra: Array = np.zeros(0)


class Point(NamedTuple):
    """Values of the unknowns, and the rows' moments under the policy that they give. In high precision."""

    linear: Reals
    weight: Reals
    extra: Reals
    mean: Reals
    covariance: Reals


class ConstraintValue:
    """One constraint under one policy. A subclass overrides the methods that raise."""

    keys: tuple[str, ...] = ()  # of a Constraint, that this kind reads
    # Whether its weights are tangents to a σ, and so no part of the cost that has to be convex.
    is_tangent = False
    has_risk_multiplier = False
    reported: int | slice = slice(None)  # the entries of an estimate's `limits` that are the constraint's multiplier
    slack: "Slack"
    costs = 0.0, 0.0  # what it adds to the cost of the means and of the covariances

    def __init__(self, course: Course, constraint: Constraint, source: int) -> None:
        self.problem = course.problem
        self.constraint = constraint
        self.source = source
        on_input = constraint.on == "input"
        usual = range(0 if on_input else 1, self.problem.N)
        self.steps: Indices = np.array(usual if constraint.steps is None else constraint.steps)
        self.rows = course.rows(on_input, self.steps, self.selection())
        self.read()

    def selection(self) -> Array:
        """The rows that the constraint is on, (steps, rows, n or m)."""
        E = self.constraint.E
        size = self.problem.m if self.constraint.on == "input" else self.problem.n
        return self.each(np.eye(size) if E is None else E, 2)

    def read(self) -> None:
        """Sets `slack`, from the constraint's bound and the moments of its `rows`."""
        raise NotImplementedError

    def each(self, value: Any, axes: int) -> Array:
        """A key of the constraint, with an entry that has `axes` axes for each step."""
        X = lower(value)
        if not X.ndim:
            return np.full(len(self.steps), X)
        return np.broadcast_to(X, (len(self.steps), *X.shape[X.ndim - axes :]))

    @cached_property
    def margin(self) -> Array:
        """The slack that is left at each step, in standard deviations. Negative for a violation."""
        return self.slack.margin()

    def is_blurred(self, tolerance: float) -> bool:
        """Whether the judge's own rounding could decide a violation, or shows in the first six digits of a margin."""
        slack = self.slack
        allowed = tolerance * slack.unit + slack.resolution
        return not ((slack.error <= allowed / 4) | (slack.error <= np.abs(slack.left) / 1e6)).all()

    @property
    def risk(self) -> Array | None:
        """The true probability of crossing at each step."""
        return None

    def worst(self) -> int:
        """The index of the step that is most to blame for a violation."""
        return int(np.argmin(self.margin))

    def count_violated(self, tolerance: float) -> int:
        return int((~(self.margin >= -tolerance)).sum())

    def complaint(self, index: int) -> str:
        """What to add to the margin, of the violation at the step with this index."""
        return ""

    def report(self, estimate: DualEstimate | None) -> ConstraintReport:
        given = self.constraint
        multiplier = estimate.limits[..., self.reported] if estimate else None
        steps = tuple(self.steps.tolist())
        return ConstraintReport(given.kind, given.on, steps, self.margin, self.risk, multiplier, given.name)

    def zero_dual(self) -> Dual:
        zero = np.zeros(self.rows.mean.shape)
        return Dual(zero, zero[..., None] * zero[:, None], zero)

    def dual(self, estimate: DualEstimate, tolerance: float, retaken: bool) -> Dual:
        """The estimate where the constraint binds to `tolerance`, with the right sign. `retaken` moves each tangent
        to the policy's own moments."""
        raise NotImplementedError

    def slackness(self, dual: Dual, root: Array) -> Slackness:
        """`root` is that of the rows' covariance under the policy that minimizes the Lagrangian."""
        raise NotImplementedError

    def overstated(self, dual: Dual, root: Array) -> float:
        """What a tangent's weight adds to the cost of a change from `root`, and the constraint itself does not."""
        if not self.is_tangent:
            return 0.0
        own, best = (np.sqrt(np.abs((dual.weight @ X * X).sum(axis=(1, 2)))) for X in (self.rows.root, root))
        return float(np.square(own - best).sum())

    def hessian_term(self, dual: Dual, changes: Changes) -> HessianTerm:
        """What the constraint does to the curvature of the Lagrangian, which has its weight and its stiffness."""
        raise NotImplementedError

    def unknowns(self, dual: Dual, root: Array, noisy: bool) -> Unknowns:
        """`root` is as in `slackness`, and `noisy` says whether that policy has noise of its own."""
        raise NotImplementedError

    def conditions(self, start: Unknowns, at: Point) -> list[Reals]:
        """Residuals on a scale of 1, which vanish at the optimum."""
        raise NotImplementedError


class Slack(NamedTuple):
    """What is `left` before a bound, with the σ, the size, the resolution and the error of the rows that it is on."""

    left: Array
    sigma: Array
    size: Array
    resolution: Array
    error: Array

    @property
    def is_certain(self) -> Mask:
        """Where σ is zero, as far as the data say."""
        return self.sigma <= self.resolution

    @property
    def unit(self) -> Array:
        """σ, or where there is none, the rows' size."""
        return np.where(self.is_certain, self.size + self.resolution + TINY, self.sigma)

    def margin(self) -> Array:
        """What rounding explains is no violation, and what the landing tolerance explains is no slack."""
        binds = (-self.resolution <= self.left) & (self.left <= self.resolution + DEFAULT.landing * self.size)
        return np.where(binds, 0.0, self.left / self.unit)


def largest(*values: Array | float) -> float:
    """Of all entries, and at least 0. NaN counts as infinite."""
    worst = float(np.concatenate(values, axis=None).max(initial=0.0))
    return np.inf if np.isnan(worst) else worst


def square_root(squares: Reals) -> Reals:
    return cast(Reals, np.frompyfunc(lambda x: abs(x).mid().sqrt().mid(), 1, 1)(squares))
