"""What a kind of constraint states about itself, and how the keys that several kinds share are read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ..errors import InvalidProblem
from ..tables import StackAxes, Table
from ..validation import choice, compact, numeric, vectors, with_columns

# The keys of every constraint, and those that say how far one keeps away.
COMMON = ("kind", "name", "on", "steps")
CAUTION = {"risk": 1, "sigmas": 1, "distribution": -1}


class Given(Table):
    """A constraint's keys as they were written, for `count` steps. `size` is that of Ez, or without E that of z.

    Its methods validate keys. Each returns one value for all steps if it can, and else a stack.
    """

    def __init__(self, keys: Table, size: int, count: int) -> None:
        super().__init__(keys)
        self.size, self.count = size, count
        if "E" in self:
            self["E"] = self.rows("E")
            self.size = self["E"].shape[-2]

    def only(self, *keys: str) -> Table:
        return {key: self[key] for key in keys if key in self}

    def rows(self, key: str) -> Array:
        """Rows that act on Ez. A column can only be one row."""
        X = np.atleast_2d(numeric(key, self[key]))
        X = with_columns(key, X.T if X.shape == (self.size, 1) else X, self.size, self.count)
        if not X.any(axis=-1).all():
            raise InvalidProblem(f"{key} has a row of zeros; remove it.")
        return X

    def vector(self, key: str, size: int, open_ended: bool = False) -> Array:
        return compact(vectors(key, self.get(key), size, self.count, open_ended))

    def number(self, key: str, open_ended: bool = False) -> Array:
        return compact(vectors(key, self[key], 1, self.count, open_ended)[:, 0])

    def risk(self) -> Array:
        risk = self.number("risk")
        for wrong in risk[(risk <= 0) | (risk > 0.5)]:
            raise InvalidProblem(
                f"risk is {wrong:g}; it must be above 0 and at most 0.5. It is the probability of crossing "
                "the limit, such as 0.01, and not of staying within it."
            )
        return risk

    def caution(self) -> Table:
        """How far the constraint keeps away: `sigmas`, or `risk` with its `distribution`."""
        any_law = choice("distribution", self.get("distribution", "gaussian"), ("gaussian", "any")) == "any"
        if "sigmas" not in self:
            if "risk" not in self:
                raise InvalidProblem("It has no risk. Give risk, such as 0.01, or a margin in sigmas, such as 3.")
            return {"risk": self.risk()} | ({"distribution": "any"} if any_law else {})
        if "risk" in self:
            raise InvalidProblem("risk and sigmas both set the margin; keep one.")
        if any_law:
            raise InvalidProblem('distribution = "any" turns a risk into a margin, which sigmas already is; remove it.')
        if (sigmas := self.number("sigmas")).min() < 0:
            raise InvalidProblem(f"sigmas is {sigmas.min():g}; it must be 0 or more.")
        return {"sigmas": sigmas}


class Kind(NamedTuple):
    """`keys` are its own keys, and `needs` the required ones. `validate` returns them all but `E`.

    A `Limit` gets the rows `a` and the bound `b`, or else the rows `E` and the key `bound`. `quantile` takes a risk, a
    number of rows, and whether any law is meant. The key `open_ended` may hold inf, for no limit. An `outer` kind
    reaches no solver: an outer loop puts others in its place.
    """

    keys: StackAxes
    needs: tuple[str, ...]
    validate: Callable[[Given], Table]
    bound: str = "b"
    quantile: Callable[[float, int, bool], float] | None = None
    open_ended: str | None = None
    outer: bool = False
