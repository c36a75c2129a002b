"""The kinds of target: which keys each takes, and the coordinates in which a target is measured.

A new kind is a line in `KINDS`, and one piece in each side and in `judge.kinds.targets`.
"""

from typing import Any, NamedTuple

import numpy as np

from ..numerics import Array, Reals, cholesky, independent_rows, inverse, lift
from . import validation
from .errors import InvalidProblem
from .tables import Table


class Kind(NamedTuple):
    """`needs` and `takes` are its required and optional keys. A `hard` target must be met; the others have a cost.

    SigmaN may have to be `definite`, or be only a `bound`.
    """

    needs: tuple[str, ...]
    takes: tuple[str, ...] = ()
    hard: bool = False
    definite: bool = False
    bound: bool = False


KINDS = {
    "equal": Kind(("SigmaN",), hard=True),
    "at-most": Kind(("SigmaN",), hard=True, bound=True),
    "free": Kind((), ("QN", "SigmaN")),
    "wasserstein": Kind(("SigmaN", "weight")),
    "kl": Kind(("SigmaN", "weight"), definite=True),
}
KEYS = ("SigmaN", "QN", "weight")


def kind_of(terminal: Any) -> Kind:
    return KINDS[validation.choice("terminal", terminal, KINDS)]


def validated(terminal: str, given: Table, n: int) -> Table:
    """`muN`, and those of `outputs` and KEYS that are given."""
    kind = KINDS[terminal]
    for key in KEYS:
        if key not in given and key in kind.needs:
            raise InvalidProblem(f'The problem has no {key}; terminal = "{terminal}" needs it.')
        if key in given and key not in kind.needs + kind.takes:
            users = " or ".join(f'"{name}"' for name, other in KINDS.items() if key in other.needs + other.takes)
            raise InvalidProblem(
                f'{key} has no meaning with terminal = "{terminal}". Remove it, or set terminal to {users}.'
            )
    values: Table = {}
    if "outputs" in given:
        values["outputs"] = _outputs(given["outputs"], n)
        n = len(values["outputs"])
    values["muN"] = validation.vector("muN", given.get("muN"), n, "row of outputs" if values else "state")
    for key in (key for key in ("SigmaN", "QN") if key in given):
        X = validation.covariance(key, given[key], n, strict=kind.definite, open_ended=key == "SigmaN")
        if key in kind.needs and not kind.bound and np.isin(X, (np.inf, validation.NO_LIMIT)).any():
            raise InvalidProblem(
                f'SigmaN holds inf, which means no limit, but terminal = "{terminal}" does not make it a limit. '
                'Set terminal = "at-most", or leave that state out of the target with outputs.'
            )
        values[key] = validation.frozen(validation.capped(X))
    if "weight" in given:
        values["weight"] = weight = validation.number("weight", given["weight"])
        if weight <= 0:
            raise InvalidProblem(f'weight is {weight:g}; it must be above 0. For none, use terminal = "free".')
    return values


def _outputs(value: Any, n: int) -> Array:
    E = np.atleast_2d(validation.numeric("outputs", value))
    if E.shape[1:] != (n,):
        hint = " It looks transposed; transpose it." * (len(E) == n)
        raise InvalidProblem(f"outputs has shape {E.shape}; it must have {n} columns, one for each state.{hint}")
    columns = np.abs(E).max(axis=0)
    scaled = E / np.where(columns > 0, columns, 1.0)
    if len(independent_rows(scaled @ scaled.T)) < len(E):
        raise InvalidProblem("outputs has a row that is zero or a combination of the others; remove it.")
    return validation.frozen(E)


class Axes(NamedTuple):
    """SigmaN = LL' with left·L = I. The rows of `pinned` are the directions in which SigmaN has no variance."""

    L: Reals
    left: Reals
    pinned: Reals


def axes(SigmaN: Array, bits: int) -> Axes:
    kept = independent_rows(SigmaN)
    S = lift(SigmaN, bits)
    identity = lift(np.eye(len(SigmaN)), bits)
    if len(kept) == len(S):
        L = cholesky(S)
        return Axes(L, inverse(L), identity[:0])
    left = inverse(cholesky(S[np.ix_(kept, kept)])) @ identity[kept] if len(kept) else identity[:0]
    L = S @ left.T
    return Axes(L, left, np.delete(identity - L @ left, kept, axis=0))
