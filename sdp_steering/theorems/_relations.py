"""What a claim returns: a relation between two sides. Its margin is above zero by as much as it is violated."""

from typing import Any, NamedTuple

import numpy as np

from closed_form.arithmetic import is_wide, largest, narrow, sym, widen

from ..model.errors import InvalidProblem


class Relation(NamedTuple):
    """`sizes` are the largest entries of the two sides, and `is_wide` says that one was computed in high precision."""

    margin: float
    sizes: tuple[float, float]
    is_wide: bool
    tolerance: float | None
    hint: str = ""


def _related(left: Any, right: Any, tolerance: float | None, excess: Any) -> Relation:
    """`excess` takes left − right, relative to the larger side. Against a side that is zero it is absolute."""
    sides = [widen(X) if is_wide(X) else narrow(X) for X in map(np.asarray, (left, right))]
    difference, sizes = sides[0] - sides[1], [largest(X) for X in sides]
    if np.shape(difference) not in (np.shape(left), np.shape(right)):
        raise InvalidProblem(f"the sides have the shapes {np.shape(left)} and {np.shape(right)}; give them the same")
    margin = excess(narrow(difference / (max(sizes) if min(sizes) > 0 else 1)))
    return Relation(float(margin), (float(sizes[0]), float(sizes[1])), any(map(is_wide, sides)), tolerance)


def equal(left: Any, right: Any, *, tolerance: float | None = None) -> Relation:
    """The claim that two numbers or arrays are equal, to `tolerance` times the largest entry of either."""
    return _related(left, right, tolerance, largest)


def at_most(left: Any, right: Any, *, tolerance: float | None = None) -> Relation:
    """The claim that left ≤ right, entry by entry, to `tolerance` times the largest entry of either."""
    return _related(left, right, tolerance, np.max)


def psd_at_most(left: Any, right: Any, *, tolerance: float | None = None) -> Relation:
    """The claim that right − left is positive semidefinite, for matrices or stacks of them. A number c means c·I."""
    identity = np.eye(max(np.shape(left)[-1:], np.shape(right)[-1:], (1,))[0])
    left, right = (X if np.ndim(X) else identity * X for X in (left, right))
    return _related(left, right, tolerance, lambda difference: np.linalg.eigvalsh(sym(difference)).max())


def as_relation(value: Any) -> Relation:
    """A claim may also return a residual that is 0 where it holds, or True there."""
    if isinstance(value, Relation):
        return value
    if np.asarray(value).dtype == bool:
        return equal(float(not np.all(value)), 0)
    # A pair (left, right) must not pass for a residual with two entries.
    if value is None or isinstance(value, tuple | list | str):
        raise InvalidProblem(
            f"it returned {type(value).__name__}; return equal(a, b), at_most(a, b), psd_at_most(a, b) or a residual"
        )
    hint = "the residual is negative, and a residual must be 0; state an inequality as at_most(left, right)"
    return equal(value, 0)._replace(hint=hint if np.all(value < 0) else "")
