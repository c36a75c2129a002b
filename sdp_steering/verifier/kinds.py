"""Each kind of constraint, as a term of a Lagrangian: in a lower bound on the cost, and in a witness of conflict.

A constraint is on z = rows·x_k or rows·u_k. It has weights y on the mean of z, and squares: rows f that weigh the
variance of f·z. The caller takes the policy π* that minimizes the sum of all squares, with the cost if there is one,
and counts y'·mean(z) itself. `term` is what the constraint adds to that.

A tube's squares enter as they are. A cone holds a standard deviation, which is the norm of z's response r to the
noises. It is at least its tangent 2⟨f·r*, f·r⟩ at π*'s response r*, as long as its weight is at least 2‖f‖·σ*(f·z).
The tangent has the gradient of the square at π*, so π* still minimizes the sum, which is convex in the responses.

A kind is a class here and a line in `KINDS`. One that is not here is not proved, and needs no edit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..numerics.arrays import Array
from . import margins
from .balls import Balls, NotProved, absolute, dot, exact, form, greatest, is_zero, matrix, number, root_above
from .lqr import Row

# Lets a weight that was raised to what is needed pass the test against it, in balls.
_HAIR = 2.0**-100
# The keys that say how many standard deviations a wall or a ball keeps clear.
_MARGIN = {"risk": 0, "sigmas": 0, "distribution": 0}

# Where a constraint is: its source, slot, step and whether it is on the input.
Place = tuple[int, int, int, bool]
# y, and the rows f.
Proposal = tuple[list[float], list[list[float]]]


class Square(NamedTuple):
    """The column f', and the variance of f·z under π*."""

    along: Balls
    variance: Any


def factors(weight: Array) -> list[list[float]]:
    """Rows f with Σf'f equal to the semidefinite part of a weight."""
    values, axes = np.linalg.eigh(np.atleast_2d(weight))
    return [row.tolist() for row in (axes * np.sqrt(np.maximum(values, 0))).T if row.any()]


def _sigmas(at: dict[str, Any], of_risk: Callable[..., Any], *rows: int) -> Any:
    if at["sigmas"] is not None:
        return number(float(at["sigmas"]))
    return of_risk(float(at["risk"]), {None: False, "gaussian": False, "any": True}[at["distribution"]], *rows)


@dataclass(frozen=True, eq=False)
class StepConstraint:
    """Constraint number `source` at one step. A solver's multipliers for it are entry `slot`."""

    source: int
    slot: int
    step: int
    on_input: bool
    rows: Array
    bound: Array
    sigmas: Any = 0
    radius: float = 0.0

    # The keys that it reads, each with the number of axes of one step's value.
    keys: ClassVar[dict[str, int]]
    is_cone = is_cost = one_sided = False

    @classmethod
    def read(cls, place: Place, at: dict[str, Any]) -> list["StepConstraint"]:
        """From the values of its keys at one step."""
        return [cls(*place, *at.values())]

    def row(self, along: Balls) -> Row:
        """The row f·rows of the state or the input."""
        return self.step, self.on_input, along.transpose() * exact(self.rows)

    def weights(self, stated: Sequence[float]) -> Balls:
        """y as a column, from what a proof states."""
        return exact(np.reshape(stated if len(stated) else np.zeros(len(self.rows)), (len(self.rows), 1)))

    def needed(self, squares: Sequence[Square]) -> Any:
        """The weight on the standard deviation that the squares' tangents use up."""
        return greatest(sum(2 * root_above(dot(f, f) * variance) for f, variance in squares) if self.is_cone else 0)

    def raised(self, y: Balls, squares: Sequence[Square]) -> Balls:
        """The nearest weights that carry the squares."""
        return y

    def of_squares(self, squares: Sequence[Square]) -> Any:
        return 2 * sum(variance for _, variance in squares)

    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        """No policy has a standard deviation below `floor`. Raises NotProved for weights that are not allowed."""
        raise NotImplementedError

    def together(self, floors: Sequence[Any]) -> Any:
        """What the steps and faces of one constraint add to their own terms, given each one's y·floor."""
        return 0

    def size_of_bound(self, y: Balls, squares: Sequence[Square]) -> Any:
        """The sum of the magnitudes with which the bound's entries enter `term`."""
        return dot(absolute(y), exact(np.abs(self.bound)))

    def proposed(self, multiplier: Any, variance: Any) -> Proposal:
        """From a solver's entries in `Multipliers`. These are not trusted."""
        raise NotImplementedError


class Waypoint(StepConstraint):
    """mean = bound."""

    keys: ClassVar = {"E": 2, "value": 1}

    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        if squares:
            raise NotProved("a waypoint does not constrain a variance")
        return -dot(y, exact(self.bound))

    def proposed(self, multiplier: Any, variance: Any) -> Proposal:
        return np.ravel(multiplier).tolist(), []


class Tube(StepConstraint):
    """covariance ⪯ bound."""

    keys: ClassVar = {"E": 2, "at_most": 2}

    def of_squares(self, squares: Sequence[Square]) -> Any:
        return sum(variance - form(f, exact(self.bound), f) for f, variance in squares)

    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        if not is_zero(y):
            raise NotProved("a tube does not constrain a mean")
        return self.of_squares(squares)

    def proposed(self, multiplier: Any, variance: Any) -> Proposal:
        units = np.sqrt(np.diagonal(self.bound))
        return [], [(f / units).tolist() for f in factors(multiplier * units * units[:, None])]

    def size_of_bound(self, y: Balls, squares: Sequence[Square]) -> Any:
        return sum(form(absolute(f), exact(np.abs(self.bound)), absolute(f)) for f, _ in squares)


class Wall(StepConstraint):
    """mean + sigmas·σ ≤ bound."""

    keys: ClassVar = {"a": 1, "b": 0} | _MARGIN
    is_cone = one_sided = True

    @classmethod
    def read(cls, place: Place, at: dict[str, Any]) -> list[StepConstraint]:
        return [cls(*place, at["a"][None], at["b"][None], _sigmas(at, margins.of_wall))]

    def raised(self, y: Balls, squares: Sequence[Square]) -> Balls:
        needed = self.needed(squares)
        return matrix([[greatest(y[0, 0], 0 if needed == 0 else (needed + needed * _HAIR) / self.sigmas)]])

    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        spare = y[0, 0] * self.sigmas - self.needed(squares)
        if not (y[0, 0] >= 0 and spare >= 0):
            raise NotProved("a wall's weight is negative, or too small for the weight on its variance")
        return self.of_squares(squares) + spare * floor - dot(y, exact(self.bound))

    def proposed(self, multiplier: Any, variance: Any) -> Proposal:
        return [max(float(np.ravel(multiplier)[0]), 0.0)], factors(variance)


@dataclass(frozen=True, eq=False)
class Face(Wall):
    """One face of a joint constraint. However its `risk` is divided, no face has more than all of it."""

    face: int = 0
    risk: float = 0.5

    keys: ClassVar = {"a": 2, "b": 1, "risk": 0}

    @classmethod
    def read(cls, place: Place, at: dict[str, Any]) -> list[StepConstraint]:
        risk, faces = float(at["risk"]), enumerate(zip(at["a"], at["b"], strict=True))
        return [cls(*place, a[None], b[None], margins.of_wall(risk, False), face=i, risk=risk) for i, (a, b) in faces]

    def together(self, floors: Sequence[Any]) -> Any:
        return margins.of_sharing(self.risk, floors)

    def proposed(self, multiplier: Any, variance: Any) -> Proposal:
        return super().proposed(np.ravel(multiplier)[self.face], np.ravel(variance)[self.face])


class Ball(StepConstraint):
    """‖mean − bound‖ + sigmas·σ_max ≤ radius."""

    keys: ClassVar = {"E": 2, "center": 1, "radius": 0} | _MARGIN
    is_cone = True

    @classmethod
    def read(cls, place: Place, at: dict[str, Any]) -> list[StepConstraint]:
        return [cls(*place, at["E"], at["center"], _sigmas(at, margins.of_ball, len(at["E"])), float(at["radius"]))]

    def multiplier(self, y: Balls, squares: Sequence[Square]) -> Any:
        """The least weight on the whole constraint that carries y and the squares."""
        needed = self.needed(squares)
        return greatest(root_above(dot(y, y)), 0 if needed == 0 else needed / self.sigmas)

    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        return self.of_squares(squares) - dot(y, exact(self.bound)) - self.multiplier(y, squares) * self.radius

    def proposed(self, multiplier: Any, variance: Any) -> Proposal:
        return np.ravel(multiplier)[1:].tolist(), factors(variance)


@dataclass(frozen=True, eq=False)
class Fuel(Ball):
    """The cost price·(‖mean‖ + sigmas·σ_max)."""

    price: float = 0.0

    is_cost = True

    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        if not self.multiplier(y, squares) <= self.price:
            raise NotProved("the weights on an input exceed the price of its fuel")
        return self.of_squares(squares)


KINDS: dict[str, type[StepConstraint]] = {
    "mean": Waypoint,
    "covariance": Tube,
    "chance": Wall,
    "joint": Face,
    "norm": Ball,
}
