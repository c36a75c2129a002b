"""A constraint at one step, as a term of a Lagrangian: in a lower bound on the cost, and in a witness of conflict.

A constraint is on z = rows·x_k or rows·u_k. It has weights y on the mean of z, and squares: rows f that weigh the
variance of f·z. The caller takes the policy π* that minimizes the sum of all squares, with the cost if there is one,
and counts y'·mean(z) itself. `term` is what the constraint adds to that.

A tube's squares enter as they are. A cone holds a standard deviation σ, which is the norm of z's response r to the
noises, and its squares stand for one of two lower bounds on σ.

- The tangent 2⟨f·r*, f·r⟩ at π*'s response r* takes the weight 2‖f‖·σ*(f·z). It has the gradient of the square at π*,
  so π* still minimizes the sum, provided that the rest of it is convex in the responses.
- The secant var(f·z) takes the weight ‖f‖²·`largest_sigma`, a bound that σ is known to keep. It needs no convexity.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...model import Table
from ...numerics import Array
from ..balls import Balls, absolute, dot, exact, greatest, number, root_above

# The keys that say how many standard deviations a wall or a ball keeps clear, and the bits of their quantiles.
MARGIN = {"risk": 0, "sigmas": 0, "distribution": 0}
QUANTILE_BITS, BISECTIONS = 128, 80

# Where a constraint is: its source, slot, step and whether it is on the input.
Place = tuple[int, int, int, bool]
# y, and the rows f.
Proposal = tuple[list[float], list[Array]]


# The squares of one constraint: each column f', with the variance of f·z under π*.
Squares = list[tuple[Balls, Any]]


def factors(weight: Array) -> list[Array]:
    """Rows f with Σf'f equal to the semidefinite part of a weight."""
    values, axes = np.linalg.eigh(np.atleast_2d(weight))
    return [row for row in (axes * np.sqrt(np.maximum(values, 0))).T if row.any()]


def total_variance(*squares: Squares) -> Any:
    return sum(variance for own in squares for _, variance in own)


def sigmas_of(at: Table, quantile: Callable[..., Any], *rows: int) -> Any:
    """A quantile is exact and a hair too small, which only loosens the constraint."""
    if at["sigmas"] is not None:
        return number(float(at["sigmas"]))
    return quantile(float(at["risk"]), {None: False, "gaussian": False, "any": True}[at["distribution"]], *rows)


@dataclass(frozen=True, eq=False)
class StepConstraint:
    """Constraint number `source` at one step. A solver's multipliers for it are entry `slot`.

    With a `largest_sigma` its squares are secants. If that bound takes another constraint, it is number `opposite`.
    """

    source: int
    slot: int
    step: int
    on_input: bool
    rows: Array
    bound: Array
    sigmas: Any = 0
    radius: float = 0.0
    largest_sigma: Any = None
    opposite: int | None = None

    # The keys that it reads, each with the number of axes of one step's value.
    keys: ClassVar[dict[str, int]]
    is_cone = is_cost = one_sided = False
    # Of its squares in the sum.
    sign = 1

    @classmethod
    def read(cls, place: Place, at: Table) -> "StepConstraints":
        """From the values of its keys at one step."""
        return [cls(*place, *at.values())]

    def with_secant(self, neighbours: "StepConstraints") -> "StepConstraint":
        """With the `largest_sigma` that follows from it and from the others at its step, which may be infinite."""
        return self

    def row(self, along: Array) -> Balls:
        """The row f·rows of the state or the input."""
        return self.weights(along).transpose() * exact(self.rows)

    def square(self, along: Array) -> Balls:
        """The weight on the state or the input that adds (f·z)² to the sum."""
        row = self.row(along)
        return row.transpose() * row * self.sign

    def weights(self, stated: Array | Sequence[float] = ()) -> Balls:
        """y or f as a column, from what a proof states. Raises ValueError unless it has an entry for each row."""
        size = len(self.rows)
        return exact(np.reshape(stated if len(stated) else np.zeros(size), size))

    def needed(self, squares: Squares) -> Any:
        """The weight on a cone's standard deviation that the squares use up."""
        if self.largest_sigma is None:
            return greatest(sum(2 * root_above(dot(f, f) * variance) for f, variance in squares))
        return greatest(sum(self.largest_sigma * dot(f, f) for f, _ in squares))

    def raised(self, y: Balls, squares: Squares) -> Balls:
        """The nearest weights that carry the squares."""
        return y

    def of_squares(self, squares: Squares) -> Any:
        """The tangents or the secants, at π*."""
        return (2 if self.largest_sigma is None else 1) * total_variance(squares)

    def term(self, y: Balls, squares: Squares, floor: Any) -> Any:
        """No policy has a standard deviation below `floor`. Raises NotProved for weights that are not allowed."""
        raise NotImplementedError

    def together(self, floors: list[Any]) -> Any:
        """What the steps and faces of one constraint add to their own terms, given each one's y·floor."""
        return 0

    def size_of_bound(self, y: Balls, squares: Squares) -> Any:
        """The sum of the magnitudes with which the bound's entries enter `term`."""
        return dot(absolute(y), absolute(exact(self.bound)))

    def proposed(self, multiplier: Any, variance: Any) -> Proposal:
        """From a solver's entries in `Multipliers`. These are not trusted."""
        return np.ravel(multiplier).tolist(), factors(variance)


StepConstraints = list[StepConstraint]
# Each constraint's y.
OnMeans = dict[StepConstraint, Balls]
# A constraint, and the row f of which f·z is squared.
Squared = tuple[StepConstraint, Array]
