"""What a kind of constraint states about itself, and the keys that several kinds share."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...numerics.arrays import Array
from .. import validation
from ..errors import InvalidProblem

Table: TypeAlias = dict[str, Any]

# The keys of every constraint, and those that say how far one keeps away.
COMMON = ("kind", "name", "on", "steps")
CAUTION = {"risk": 1, "sigmas": 1, "distribution": -1}


class Kind(NamedTuple):
    """`keys` has its own keys, each with its number of axes when it differs from step to step, or −1 if it never does.

    `needs` are the required ones. `validate` takes the given keys, the size of z and the number of steps. A `Limit`
    gets the rows `a` and the bound `b`, or else the rows `E` and the key `bound`. `quantile` takes a risk, a number of
    rows, and whether any law is meant. The key `open_ended` may hold inf, for no limit. An `outer` kind reaches no
    solver: an outer loop stands others in for it.
    """

    keys: Mapping[str, int]
    needs: tuple[str, ...]
    validate: Callable[[Table, int, int], Table]
    bound: str
    quantile: Callable[[float, int, bool], float] | None = None
    open_ended: str | None = None
    outer: bool = False

    def stacks(self, validated: Table) -> Table:
        """Those of the keys that differ from step to step."""
        return {key: validated[key] for key, axes in self.keys.items() if np.ndim(validated.get(key, 0)) == axes}


def common(given: Table) -> Table:
    return {key: given[key] for key in COMMON if key in given}


def compact(X: Array) -> Array:
    """A stack that repeats one value, as that value."""
    return X if X.strides[0] and (X[0] != X).any() else X[0]


def numbers(given: Table, key: str, count: int, open_ended: bool = False) -> Array:
    return validation.vectors(key, given[key], 1, count, open_ended)[:, 0]


def bounds(key: str, value: Any, size: int, count: int) -> Array:
    """Upper bounds for each step, where one number holds for every row."""
    X = validation.numeric(key, value, open_ended=True)
    return validation.vectors(key, np.full(size, X.item()) if X.size == 1 else X, size, count, open_ended=True)


def row_matrix(key: str, value: Any, size: int, count: int) -> Array:
    """Rows that act on z, or a stack of them. A column can only be one row."""
    X = np.atleast_2d(validation.numeric(key, value))
    X = validation.with_columns(key, X.T if X.shape == (size, 1) else X, size, count)
    if not X.any(axis=-1).all():
        raise InvalidProblem(f"{key} has a row of zeros; remove it.")
    return validation.frozen(X)


def selection(given: Table, size: int, count: int) -> tuple[Table, int]:
    """E, if it is given, and how many rows it has."""
    if "E" not in given:
        return {}, size
    E = row_matrix("E", given["E"], size, count)
    return {"E": E}, E.shape[-2]


def risks(given: Table, count: int) -> Array:
    risk = numbers(given, "risk", count)
    if (wrong := (risk <= 0) | (risk > 0.5)).any():
        raise InvalidProblem(
            f"risk is {risk[wrong][0]:g}; it must be above 0 and at most 0.5. It is the probability of crossing "
            "the limit, such as 0.01, and not of staying within it."
        )
    return compact(risk)


def caution(given: Table, count: int) -> Table:
    """How far a limit keeps away: `sigmas`, or `risk` with its `distribution`."""
    any_law = validation.choice("distribution", given.get("distribution", "gaussian"), ("gaussian", "any")) == "any"
    if "sigmas" not in given:
        if "risk" not in given:
            raise InvalidProblem("It has no risk. Give risk, such as 0.01, or a margin in sigmas, such as 3.")
        return {"risk": risks(given, count)} | ({"distribution": "any"} if any_law else {})
    if "risk" in given:
        raise InvalidProblem("risk and sigmas both set the margin; keep one.")
    if any_law:
        raise InvalidProblem('distribution = "any" turns a risk into a margin, which sigmas already is; remove it.')
    if ((sigmas := numbers(given, "sigmas", count)) < 0).any():
        raise InvalidProblem(f"sigmas is {sigmas.min():g}; it must be 0 or more.")
    return {"sigmas": compact(sigmas)}
