"""What the driver knows of a kind of constraint or target.

A kind holds c members of one size, each at its own step. With z = (x, u), it puts `multiplier` on the means of
`mean_rows`·z and `weight` on the covariances of `covariance_rows`·z: the Lagrangian gains
multiplier'mean + ½tr(weight·Cov). Its other multipliers and its slacks are its own affair. Its linearized equations
tell the driver, in `respond`, which changes of the moments go with a change of the multipliers.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ...arithmetic import Floats, Indices
from ...stable.spec import Limits
from ..cheap import replace
from ..law import Law
from ..packing import packed_size
from .cones import Aim, Cone
from .spread import Spread


class Response(NamedTuple):
    """Changes of the means, the covariances and the weights; a step for each cone; and what else `moved` needs.

    `balance` is the residual of the equation that fixes the kind's shared unknown, if it has one. A kind with a
    `concavity` leaves the term −½‖downdate‖² out of its quadratic model, which is then convex.
    """

    mean: Floats
    covariance: Floats
    weight: Floats
    steps: tuple[Any, ...] = ()
    own: Any = None
    balance: float = 0.0
    downdate: Any = None


class Duals(NamedTuple):
    """Each limit's place, its multiplier and the weight on its covariance; and the multiplier of a shared risk."""

    place: Indices
    multiplier: Floats
    variance: Floats
    risk: float | None = None


@dataclass(frozen=True)
class Kind(ABC):
    """A kind that bounds a standard deviation does so through `spread`, which the defaults here work with."""

    limits: Limits
    spread: Spread | None

    # Whether one unknown couples all members.
    is_coupled = False

    @property
    def step(self) -> Indices:
        return self.limits.step

    @property
    def mean_rows(self) -> Floats:
        """(c, p, n + m), where p may be 0."""
        return self.limits.rows[:, : self.multiplier.shape[1]]

    @property
    def covariance_rows(self) -> Floats:
        """(c, r, n + m), where r may be 0."""
        return self.spread.rows if self.spread else self.limits.rows[:, :0]

    @property
    def multiplier(self) -> Floats:
        return np.zeros((len(self.step), 0))

    @property
    def weight(self) -> Floats:
        return self.spread.weight if self.spread else np.zeros((len(self.step), 0, 0))

    @property
    def sizes(self) -> tuple[int, int]:
        """How many means and how many entries of a covariance each member constrains."""
        return self.multiplier.shape[1], packed_size(self.covariance_rows.shape[1])

    @property
    def cones(self) -> tuple[Cone, ...]:
        """That of the spread comes last."""
        return (self.spread,) if self.spread else ()

    def measured(self, law: Law) -> Self:
        """With the residuals of its equations at these moments."""
        return replace(self, spread=self.spread and self.spread.measured(self.step, law))

    @property
    @abstractmethod
    def error(self) -> float:
        """The largest of those residuals, relative to its terms."""

    @property
    def deviation(self) -> float:
        """The largest residual of a nonlinear equation, in units in which its linearization holds up to 1."""
        return self.spread.deviation if self.spread else 0.0

    @property
    def hidden_gap(self) -> float:
        """What that residual may add to the duality gap."""
        return self.spread.hidden_gap if self.spread else 0.0

    @property
    def concavity(self) -> Floats:
        """For a coupled kind, the `downdate` of each member at which its quadratic model ceases to hold."""
        raise NotImplementedError

    @property
    def whole_weight(self) -> Floats:
        """The weights on the rows as they were given."""
        return self.spread.whole_weight if self.spread else self.weight

    @abstractmethod
    def respond(self, multiplier: Floats, unknown: Floats, aim: Aim) -> Response:
        """The linearized equations, solved for a change of `multiplier` and for `unknown`.

        That is a symmetric (c, r, r) of the kind's choice, which stands for the change of the weight. With the aim
        `LINEAR`, the arguments may have a further axis in front.
        """

    def moved(self, response: Response, length: float) -> Self:
        return replace(self, spread=self.spread and self.spread.moved(response.steps[-1], length))

    def resumed(self, earlier: Self) -> Self:
        """With its own data, and the multipliers and slacks that it had in a nearby problem."""
        return replace(self, spread=self.spread and earlier.spread and self.spread.resumed(earlier.spread))

    def weight_change(self, response: Response, length: float) -> Floats:
        """What `moved` adds to the weight, free of the rounding of the whole."""
        change = length * response.weight
        return change / (1 + length * response.steps[-1].growth)[:, None, None] if self.spread else change


class Constraint(Kind):
    """A kind that users ask for."""

    # An equality always binds, and has no cone.
    is_equality = False
    # Which moments of its rows it may constrain.
    on_mean = on_covariance = True

    @classmethod
    def members(cls, limits: Limits) -> Limits:
        return limits

    @classmethod
    def violation(cls, limits: Limits, law: Law) -> Floats:
        """By how much each member is violated, in the units of its rows. It is negative where there is slack.

        An equality is never asked.
        """
        raise NotImplementedError

    @classmethod
    @abstractmethod
    def start(cls, limits: Limits, law: Law, barrier: float) -> "Constraint":
        """On the central path but for its linear equations, with slacks that a cost of `barrier` cannot use up."""

    @abstractmethod
    def duals(self) -> Duals: ...

    @classmethod
    def idle(cls, limits: Limits) -> Duals:
        """Those of limits that do not bind."""
        return Duals(limits.place, np.zeros(limits.bound.shape), np.zeros((len(limits.place), 1)))


# A kind of constraint, and its members.
Group = tuple[type[Constraint], Limits]
