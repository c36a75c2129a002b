"""What a claim returns: a relation between two sides. Its margin is above zero by as much as it is violated."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from closed_form.arithmetic import is_wide, largest, narrow, sym, widen

from ..model import InvalidProblem

# A bound this many times the other side's largest entry is plainly slack.
_SLACK = 10.0


class Relation(NamedTuple):
    """`sizes` are the largest entries of the two sides, and `is_wide` says that one was computed in high precision."""

    margin: float
    sizes: tuple[float, ...]
    is_wide: bool
    tolerance: float | None
    hint: str = ""

    def __bool__(self) -> bool:
        raise InvalidProblem("a relation is no truth value for and, or, not, all or if; return a list of relations")


def _side(X: Any) -> Any:
    if np.iscomplexobj(X := np.asarray(X)) and X.imag.any():
        raise InvalidProblem("a side is complex; state the claim on its .real, its .imag or its abs")
    return widen(X) if is_wide(X) else narrow(X.real)


def _related(left: Any, right: Any, tolerance: float | None, excess: Any) -> Relation:
    """`excess` takes left − right, relative to the larger side. Against a side that is zero it is absolute."""
    difference = left - right
    sizes = [largest(left), largest(right)]
    if np.shape(difference) not in (np.shape(left), np.shape(right)):
        raise InvalidProblem(f"the sides have the shapes {np.shape(left)} and {np.shape(right)}; give them the same")
    margin = excess(narrow(difference / (max(sizes) if min(sizes) > 0 else 1)))
    return Relation(float(margin), tuple(map(float, sizes)), is_wide(left) or is_wide(right), tolerance)


def _capped(X: Any, other: Any) -> Any:
    """An upper bound that is far above all of `other` is slack, and must not set the scale of the margin."""
    cap = _SLACK * float(largest(other)) or 1.0
    return _side(np.where(narrow(X) > cap, cap, X))


def equal(left: Any, right: Any, *, tolerance: float | None = None) -> Relation:
    """The claim that two numbers or arrays are equal, to `tolerance` times the largest entry of either."""
    if np.iscomplexobj(left) or np.iscomplexobj(right):
        left, right = (np.stack([X.real, X.imag]) for X in np.broadcast_arrays(left, right))
    return _related(_side(left), _side(right), tolerance, largest)


def at_most(left: Any, right: Any, *, tolerance: float | None = None) -> Relation:
    """The claim that left ≤ right, entry by entry, to `tolerance` times the largest entry that is not far from it."""
    left = _side(left)
    right = _side(right)
    return _related(_side(-_capped(-left, right)), _capped(right, left), tolerance, np.max)


def psd_at_most(left: Any, right: Any, *, tolerance: float | None = None) -> Relation:
    """The claim that right − left is positive semidefinite, for matrices or stacks of them. A number c means c·I."""
    identity = np.eye(max(np.shape(left)[-1:], np.shape(right)[-1:], (1,))[0])
    left, right = (_side(X if np.ndim(X) else identity * X) for X in (left, right))
    # A congruence keeps the order, and brings a huge bound on one axis down to the scale of the rest.
    cap = _SLACK * float(largest(left)) or np.inf
    units = np.sqrt(np.maximum(narrow(right).diagonal(0, -2, -1) / cap, 1))[..., None]
    left, right = (X / (units * units.mT) for X in (left, right))
    return _related(left, right, tolerance, lambda difference: np.linalg.eigvalsh(sym(difference)).max())


def as_relation(value: Any, tolerance: float) -> Relation:
    """A claim may also return several relations, a residual that is 0 where it holds, or True there."""
    if isinstance(value, Relation):
        return value
    value = list(value) if isinstance(value, Iterator) else value
    if isinstance(value, tuple | list) and value and all(isinstance(each, Relation) for each in value):
        worst: Relation = max(value, key=lambda x: np.nan_to_num(x.margin, nan=np.inf) - (x.tolerance or tolerance))
        return worst
    if np.asarray(value).dtype == bool:
        return equal(float(not np.all(value)), 0)
    # A pair (left, right) must not pass for a residual with two entries.
    if value is None or isinstance(value, tuple | list | str):
        raise InvalidProblem(
            f"it returned {type(value).__name__}; return equal(a, b), at_most(a, b), psd_at_most(a, b) or a residual"
        )
    hint = "the residual is negative, and a residual must be 0; state an inequality as at_most(left, right)"
    return equal(value, 0)._replace(hint=hint if np.all(np.real(value) < 0) else "")
