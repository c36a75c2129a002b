"""Matrices of balls, as `flint.arb_mat`. Every result encloses the true one, and every test errs toward False."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from flint.types.arb_mat import arb_mat

    # `*` is the matrix product. A number that is added stands for that multiple of I, so a sum may start from 0.
    # A loop over a matrix gives its entries, row by row.
    Balls: TypeAlias = arb_mat
else:  # flint is loaded only once a ball is made
    Balls = object

# A matrix for each step.
Stack = list[Balls]


class NotProved(ArithmeticError):
    """A step of the proof does not go through. The claim may be true all the same."""


class Blurred(NotProved):
    """The radii may have grown too wide. More bits could help."""


def matrix(rows: Iterable[Iterable[Any]]) -> Balls:
    from flint.types.arb_mat import arb_mat

    return arb_mat([list(row) for row in rows])


def exact(X: ArrayLike) -> Balls:
    """Floats are balls of radius zero. A vector becomes a column."""
    values = np.asarray(X, dtype=float)
    if not np.isfinite(values).all():
        raise NotProved("one of its numbers is not finite")
    return matrix((values if values.ndim == 2 else values.reshape(-1, 1)).tolist())


def number(x: Any) -> Any:
    from flint import arb

    return arb(x)


def identity(size: int) -> Balls:
    return exact(np.eye(size))


def greatest(*balls: Any) -> Any:
    """An exact number that none of them exceeds. Python's `max` would drop a NaN, and a ball that overlaps another."""
    balls = tuple(map(number, balls))
    if not all(x.is_finite() for x in balls):
        raise NotProved("one of its numbers is not finite")
    return max(x.upper() for x in balls)


def largest_entry(X: Balls) -> Any:
    """An exact number that no entry exceeds in magnitude."""
    return greatest(*map(abs, X))


def root_above(square: Any) -> Any:
    return greatest(greatest(square, 0).sqrt())


def root_below(square: Any) -> Any:
    return greatest(-greatest(-square), 0).sqrt().lower()


def mapped(T: Balls, X: Balls) -> Balls:
    """TXT', the covariance X after the map T."""
    return T * X * T.transpose()


def congruent(T: Balls, X: Balls) -> Balls:
    """T'XT, the weight X before the map T."""
    return T.transpose() * X * T


def form(x: Balls, weight: Balls) -> Any:
    return congruent(x, weight).trace()


def is_zero(X: Iterable[Any]) -> bool:
    return all(entry == 0 for entry in X)


def dot(x: Balls, y: Balls) -> Any:
    return (x.transpose() * y).trace()


def absolute(X: Balls) -> Balls:
    return matrix(map(abs, row) for row in X.tolist())


def is_sharp(x: Any) -> bool:
    """Whether more bits would make no difference to a float."""
    return bool(x.rad() < 2.0**-100 * (abs(x.mid()) + 2.0**-200))


def solved(X: Balls, right: Balls) -> Balls:
    try:
        return X.solve(right)
    except ZeroDivisionError:
        raise Blurred("a matrix that must be invertible may be singular") from None


def _pivot_rows(X: Balls) -> Iterator[list[Any]]:
    """Gaussian elimination: each row from its pivot on. It goes past a pivot that is not positive without dividing."""
    rows = X.tolist()
    while rows:
        first, *rest = rows
        yield first
        ratios = [row[0] / first[0] if first[0] > 0 else 0 for row in rest]
        rows = [
            [x - ratio * y for x, y in zip(row[1:], first[1:], strict=True)]
            for row, ratio in zip(rest, ratios, strict=True)
        ]


def logdet(X: Balls, name: str) -> Any:
    """Raises NotProved unless every symmetric matrix in X is positive definite."""
    pivots = [row[0] for row in _pivot_rows(X)]
    if not all(pivot > 0 for pivot in pivots):
        raise NotProved(f"{name} may not be positive definite")
    return sum(pivot.log() for pivot in pivots)


def is_semidefinite(X: Balls) -> bool:
    """A pivot may vanish only with its whole row."""
    return all(row[0] > 0 or is_zero(row) for row in _pivot_rows(X))


def outward(x: Any) -> list[float]:
    """Floats on either side of a ball."""
    if not x.is_finite():
        raise NotProved("the radii have grown without bound")
    low = float(x.lower())
    high = float(x.upper())
    return [low if x >= low else math.nextafter(low, -math.inf), high if x <= high else math.nextafter(high, math.inf)]


def written(x: Any) -> str:
    """The midpoint, exactly: a hexadecimal integer times a power of two."""
    mantissa, exponent = x.mid().man_exp()
    return f"{int(mantissa):#x}p{int(exponent)}"


def read(text: str) -> Any:
    if not (parts := re.fullmatch(r"(-?0x[0-9a-f]{1,10000})p(-?[0-9]{1,6})", text)):
        raise NotProved("one of its numbers cannot be read")
    return number((int(parts[1], 16), int(parts[2])))
