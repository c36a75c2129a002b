"""Each kind of limit, as a term of a Lagrangian: in a lower bound on the cost, and in a witness of conflict.

A limit is on z = rows·x_k or rows·u_k. It has weights y on the mean of z, and squares: rows f that weigh the variance
of f·z. The caller takes the policy π* that minimizes the sum of all squares, with the cost if there is one, and counts
y'·mean(z) itself. `term` is what the limit adds to that.

A tube's squares enter as they are. A cone holds a standard deviation, which is the norm of z's response r to the
noises. It is at least its tangent 2⟨f·r*, f·r⟩ at π*'s response r*, as long as its weight is at least 2‖f‖·σ*(f·z).
The tangent has the gradient of the square at π*, so π* still minimizes the sum, which is convex in the responses.

A new kind is a class here and a line in `limits._KINDS`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from . import margins
from .balls import Balls, NotProved, absolute, dot, exact, form, greatest, matrix, root_above

# Lets a weight that was raised to what is needed pass the test against it, in balls.
_HAIR = 2.0**-100


class Square(NamedTuple):
    """The column f', and the variance of f·z under π*."""

    along: Balls
    variance: Any


def factors(weight: Array) -> list[list[float]]:
    """Rows f with Σf'f equal to the semidefinite part of a weight."""
    values, axes = np.linalg.eigh(np.atleast_2d(weight))
    return [row.tolist() for row in (axes * np.sqrt(np.maximum(values, 0))).T if row.any()]


@dataclass(frozen=True, eq=False)
class Limit:
    """Constraint number `source` at one step. A solver's multipliers for it are entry `slot`."""

    source: int
    slot: int
    step: int
    on_input: bool
    rows: Array
    bound: Array
    sigmas: Any = 0
    radius: float = 0.0

    is_cone: ClassVar[bool] = False
    is_cost: ClassVar[bool] = False
    one_sided: ClassVar[bool] = False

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

    def together(self, spreads: Sequence[Any]) -> Any:
        """What the limits of one constraint add to their own terms, given each one's y·floor."""
        return 0

    def size_of_bound(self, y: Balls, squares: Sequence[Square]) -> Any:
        """The sum of the magnitudes with which the bound's entries enter `term`."""
        return dot(absolute(y), exact(np.abs(self.bound)))

    def proposed(self, multiplier: Any, variance: Any) -> tuple[list[float], list[list[float]]]:
        """y and the rows f, from a solver's entries in `Multipliers`. These are not trusted."""
        raise NotImplementedError

    def directions(self, hint: ArrayLike) -> Array:
        """Unit rows whose positive combinations a search may take as y."""
        return np.vstack([np.eye(len(self.rows)), -np.eye(len(self.rows))])


class Waypoint(Limit):
    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        if squares:
            raise NotProved("a waypoint does not limit a variance")
        return -dot(y, exact(self.bound))

    def proposed(self, multiplier: Any, variance: Any) -> tuple[list[float], list[list[float]]]:
        return np.ravel(multiplier).tolist(), []


class Tube(Limit):
    def of_squares(self, squares: Sequence[Square]) -> Any:
        return sum(variance - form(f, exact(self.bound), f) for f, variance in squares)

    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        if not all(entry == 0 for entry in y.entries()):
            raise NotProved("a tube does not limit a mean")
        return self.of_squares(squares)

    def proposed(self, multiplier: Any, variance: Any) -> tuple[list[float], list[list[float]]]:
        units = np.sqrt(np.diagonal(self.bound))
        return [], [(f / units).tolist() for f in factors(multiplier * units * units[:, None])]

    def size_of_bound(self, y: Balls, squares: Sequence[Square]) -> Any:
        return sum(form(absolute(f), exact(np.abs(self.bound)), absolute(f)) for f, _ in squares)

    def directions(self, hint: ArrayLike) -> Array:
        return np.zeros((0, len(self.rows)))


class Wall(Limit):
    """mean + sigmas·σ ≤ bound."""

    is_cone = one_sided = True

    def raised(self, y: Balls, squares: Sequence[Square]) -> Balls:
        needed = self.needed(squares)
        return matrix([[greatest(y[0, 0], 0 if needed == 0 else (needed + needed * _HAIR) / self.sigmas)]])

    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        spare = y[0, 0] * self.sigmas - self.needed(squares)
        if not (y[0, 0] >= 0 and spare >= 0):
            raise NotProved("a wall's weight is negative, or too small for the weight on its variance")
        return self.of_squares(squares) + spare * floor - dot(y, exact(self.bound))

    def proposed(self, multiplier: Any, variance: Any) -> tuple[list[float], list[list[float]]]:
        return [max(float(np.ravel(multiplier)[0]), 0.0)], factors(variance)

    def directions(self, hint: ArrayLike) -> Array:
        return np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class Face(Wall):
    """One face of a joint constraint. However its `risk` is divided, no face has more than all of it."""

    face: int = 0
    risk: float = 0.5

    def together(self, spreads: Sequence[Any]) -> Any:
        return margins.of_sharing(self.risk, spreads)

    def proposed(self, multiplier: Any, variance: Any) -> tuple[list[float], list[list[float]]]:
        return super().proposed(np.ravel(multiplier)[self.face], np.ravel(variance)[self.face])


class Ball(Limit):
    """‖mean − bound‖ + sigmas·σ_max ≤ radius."""

    is_cone = True

    def multiplier(self, y: Balls, squares: Sequence[Square]) -> Any:
        """The least weight on the whole limit that carries y and the squares."""
        needed = self.needed(squares)
        return greatest(root_above(dot(y, y)), 0 if needed == 0 else needed / self.sigmas)

    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        return self.of_squares(squares) - dot(y, exact(self.bound)) - self.multiplier(y, squares) * self.radius

    def proposed(self, multiplier: Any, variance: Any) -> tuple[list[float], list[list[float]]]:
        return np.ravel(multiplier)[1:].tolist(), factors(variance)

    def directions(self, hint: ArrayLike) -> Array:
        axes, size = super().directions(hint), np.linalg.norm(hint)
        return np.vstack([axes, np.divide(hint, size)]) if size > 0 else axes


@dataclass(frozen=True, eq=False)
class Fuel(Ball):
    """The cost price·(‖mean‖ + sigmas·σ_max)."""

    price: float = 0.0

    is_cost = True

    def term(self, y: Balls, squares: Sequence[Square], floor: Any = 0) -> Any:
        if not self.multiplier(y, squares) <= self.price:
            raise NotProved("the weights on an input exceed the price of its fuel")
        return self.of_squares(squares)
