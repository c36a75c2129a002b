"""What the driver knows of a kind of constraint or target.

A kind holds c members of one size, each at its own step. It prices the means of `mean_rows`·z with `pull`, and the
covariances of `covariance_rows`·z with `weight`, where z = (x, u): the Lagrangian gains pull'mean + ½tr(weight·Cov).
Its multipliers and slacks are its own affair. Its linearized equations tell the driver, in `respond`, which changes of
the moments go with a change of the multipliers.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ...arithmetic import EPS, Floats, Indices, times
from ...stable.spec import Limit
from ..cheap import cached
from ..packing import packed_size

# A residual below this share of its terms is their rounding, and counts as zero.
ROUNDING = 16 * EPS


class Limits(NamedTuple):
    """The fields of several `Limit`s, stacked, with rows on (x, u). `place` is their index in the problem's list."""

    place: Indices
    step: Indices
    rows: Floats
    bound: Floats
    risk: Floats
    quantile: Floats
    radius: Floats
    price: Floats

    def only(self, kept: Any) -> "Limits":
        return Limits._make(X[kept] for X in self)


@dataclass(frozen=True)
class Law:
    """The means of z = (x, u) for k = 0..N, roots of its covariances, and the sizes of the terms that rounded these.

    `response` is a root of the reference policy's Gramian: ‖row·response‖ is how far a cost of ½ moves a row.
    """

    means: Floats
    roots: Floats
    spread_terms: Floats
    response: Floats

    @cached
    def mean_terms(self) -> Floats:
        """Means that are zero still carry the rounding of the steps, which the spread sets."""
        return np.asarray((np.abs(self.means) + self.spread_terms / 16).max(axis=0))

    def mean(self, step: Indices, rows: Floats) -> Floats:
        return times(rows, self.means[step])

    def covariance(self, step: Indices, rows: Floats) -> Floats:
        root = rows @ self.roots[step]
        return root @ root.mT

    def sigma(self, step: Indices, rows: Floats) -> Floats:
        """The largest standard deviation."""
        return widest(rows @ self.roots[step])

    def reach(self, step: Indices, rows: Floats) -> Floats:
        return widest(rows @ self.response[step])


def widest(roots: Floats) -> Floats:
    """The spectral norm of each."""
    squares = roots @ roots.mT
    return np.sqrt(squares[:, 0, 0] if roots.shape[1] == 1 else np.linalg.eigvalsh(squares)[:, -1])


def denoised(residual: Floats, terms: Floats) -> Floats:
    return residual * (np.abs(residual) > ROUNDING * terms)


class Cone(Protocol):
    """Multipliers z and slacks s, inside a cone, with z∘s = μe on the central path. A step starts (Δz, Δs).

    Each complementary pair has a `floor`, the least μ that rounding lets it resolve.
    """

    @property
    def floor(self) -> Floats: ...

    def gaps(self, step: Any = None, length: float = 0.0) -> Floats:
        """z·s for each pair, after a step if there is one."""

    def centring(self, barrier: float, predictor: Any, correction: float) -> Floats:
        """μe − z∘s − correction·Δz∘Δs: the right side of the linearized complementarity, as Mehrotra has it."""

    def longest(self, step: Any) -> float:
        """The step length at which z or s leaves the cone."""


class Aim(NamedTuple):
    """What a Newton step is to reach: the barrier parameter, the `centring` of each of the kind's cones, and the
    `share` of its linear equations' residuals to remove. `bend` is the `Response.bend` to expect."""

    barrier: float
    centring: tuple[Floats, ...]
    share: float
    bend: Floats | float = 0.0


class Response(NamedTuple):
    """Changes of the means, the covariances and the weights; a step for each cone; and what else `moved` needs.

    `balance` is the residual of the equation that fixes the kind's shared unknown, if it has one. A kind with a
    `concavity` leaves the term −½‖bend‖² out of its quadratic model, which is then convex.
    """

    mean: Floats
    covariance: Floats
    weight: Floats
    steps: tuple[Any, ...] = ()
    own: Any = None
    balance: float = 0.0
    bend: Any = None


class Dual(NamedTuple):
    """One limit's multiplier and the weight on its covariance, and the multiplier of a risk that it shares."""

    multiplier: Floats
    variance: Any = 0.0
    risk: float | None = None


class Kind(ABC):
    # Whether one unknown couples all members.
    is_coupled = False

    @property
    @abstractmethod
    def step(self) -> Indices: ...

    @property
    @abstractmethod
    def mean_rows(self) -> Floats:
        """(c, p, n + m), where p may be 0."""

    @property
    @abstractmethod
    def covariance_rows(self) -> Floats:
        """(c, r, n + m), where r may be 0."""

    @property
    def pull(self) -> Floats:
        return np.zeros((len(self.step), 0))

    @property
    def weight(self) -> Floats:
        return np.zeros((len(self.step), 0, 0))

    @property
    def cones(self) -> tuple[Cone, ...]:
        return ()

    @abstractmethod
    def measured(self, law: Law) -> Self:
        """With the residuals of its equations at these moments."""

    @property
    @abstractmethod
    def error(self) -> float:
        """The largest of those residuals, relative to its terms."""

    @property
    def miss(self) -> float:
        """The largest residual of a nonlinear equation, in units in which its linearization holds up to 1."""
        return 0.0

    @property
    def hidden_gap(self) -> float:
        """What that residual may add to the duality gap."""
        return 0.0

    @property
    def concavity(self) -> Floats:
        """For a coupled kind, the `bend` of each member at which its quadratic model ceases to hold."""
        raise NotImplementedError

    @property
    def whole_weight(self) -> Floats:
        """A target's weight on its rows as they were given."""
        raise NotImplementedError

    @abstractmethod
    def respond(self, pull: Floats, unknown: Floats, aim: Aim | None, shared: float = 0.0) -> Response:
        """The linearized equations, solved for a change of `pull` and a symmetric `unknown` (c, r, r) of the kind's
        choice, which stands for the change of the weight. Without `aim`, their linear part alone: the arguments may
        then have a further axis in front."""

    @abstractmethod
    def moved(self, response: Response, length: float) -> Self: ...

    @abstractmethod
    def resumed(self, earlier: Self) -> Self:
        """With its own data, and the multipliers and slacks that it had in a nearby problem."""

    def weight_change(self, response: Response, length: float) -> Floats:
        """What `moved` adds to the weight, free of the rounding of the whole."""
        return length * response.weight


class Constraint(Kind):
    """A kind that is built from limits."""

    limits: Limits
    # An equality always binds, and has no cone.
    is_equality = False

    @property
    def step(self) -> Indices:
        return self.limits.step

    @staticmethod
    def priced(rows: int) -> tuple[int, int]:
        """How many means and how many entries of a covariance a limit with so many rows prices."""
        return rows, packed_size(rows)

    @classmethod
    def members(cls, limits: Limits) -> Limits:
        return limits

    @classmethod
    @abstractmethod
    def violation(cls, limits: Limits, law: Law) -> Floats:
        """By how much each member is violated, in the units of its rows. It is negative where there is room."""

    @classmethod
    @abstractmethod
    def start(cls, limits: Limits, law: Law, barrier: float) -> "Constraint":
        """On the central path but for its linear equations, with slacks that a cost of `barrier` cannot use up."""

    @abstractmethod
    def duals(self) -> list[Dual]:
        """For each member."""

    @classmethod
    def idle(cls, limit: Limit) -> Dual:
        """That of a member that does not bind."""
        return Dual(np.zeros(len(limit.rows)))

    @classmethod
    def joined(cls, duals: list[Dual]) -> Dual:
        """A limit's multiplier from those of its members."""
        return duals[0]
