"""Constraints on the way: as users write them, as the horizon moves them, and as the `Limit`s that solvers take."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Array
from . import steps, validation
from .display import listed_steps
from .errors import WrongShape, note
from .kinds import KINDS, sets
from .kinds.kind import Given
from .tables import Placed, Table, present, varying


@dataclass(frozen=True, eq=False)
class Constraint:
    """A constraint on z = x_k, or with `on="input"` on z = u_k, at each of `steps`.

    - `kind="mean"`: E·mean(z) = `value`, a waypoint.
    - `kind="covariance"`: E·Cov(z)·E' ⪯ `at_most`, a tube.
    - `kind="chance"`: P(`a`·z > `b`) ≤ `risk`, at each step by itself.
    - `kind="norm"`: ‖E·mean(z) − `center`‖ + r·σ_max ≤ `radius`, so that Ez leaves that ball with at most `risk`.
    - `kind="joint"`: the risks of all faces `a`·z ≤ `b`, at all of `steps`, sum to at most `risk`.
    - `kind="keep-out"`: Ez enters an obstacle with at most `risk`. That is the ball of `radius` about `center`, the
      polytope `a`·Ez ≤ `b`, or the box from `lower` to `upper`. The last two read back as `a`·z ≤ `b`, with no `E`.
    - `kind="box"` or `"polytope"`: a set, with the keys of the function of that name. `Problem` writes out its faces.

    A chance, norm or keep-out constraint takes `sigmas`, its margin in standard deviations, in place of `risk`. With
    `distribution="any"` its risk holds for every law with the same mean and covariance.

    `E` defaults to the identity, and `steps` to 1 … N−1 for a state and 0 … N−1 for an input. `steps` may be a list,
    a mask, or text such as "3:10", "1:N" or "all". Each of the other keys is one value, or one for each of `steps`, and
    a bound of inf is no limit. Messages, reports and plots use the `name`. `Problem` validates it.
    """

    kind: str
    on: str = "state"
    steps: Any = None
    E: Any = None
    value: Any = None
    at_most: Any = None
    a: Any = None
    b: Any = None
    risk: Any = None
    center: Any = None
    radius: Any = None
    sigmas: Any = None
    distribution: str | None = None
    name: str | None = None
    lower: Any = None
    upper: Any = None
    joint: bool | None = None


class Limit(NamedTuple):
    """Constraint number `source` at one step, on `rows`·z. `bound` is its value, matrix, b or center.

    `quantile` is the q of mean + q·σ ≤ b, or the r of a norm. A joint limit has a row for each face, and shares its
    `risk` with the others of its `source`. The fuel at a step is a limit too: a norm with a `price` and no `radius`.
    """

    kind: str
    source: int
    step: int
    on_input: bool
    rows: Array
    bound: Array
    risk: float = np.nan
    quantile: float = 0.0
    radius: float = 0.0
    price: float = 0.0
    name: str | None = None

    def __str__(self) -> str:
        on = "input" if self.on_input else "state"
        return f"{label(self.source, self)} ({self.kind}, on the {on}) at step {self.step}"


def label(index: int, constraint: Constraint | Limit) -> str:
    """What messages call the constraint with this index."""
    return f'constraint {index} "{constraint.name}"' if constraint.name else f"constraint {index}"


def table(constraint: Constraint) -> Table:
    """The keys that differ from their defaults."""
    return present(vars(constraint) | {"on": None if constraint.on == "state" else constraint.on, "_part": None})


def steps_of(constraint: Constraint, N: int) -> Sequence[int]:
    return steps.default(constraint.on, N) if constraint.steps is None else constraint.steps


def stacks_of(constraint: Constraint, kept: Any = ...) -> Table:
    """The keys of a validated constraint that differ from step to step, at the steps that are `kept`."""
    return varying(vars(constraint), KINDS[constraint.kind].keys, kept)


def per_step(value: Any, axes: int, count: int) -> Array:
    """A validated key as a stack, which has this many `axes`."""
    return np.broadcast_to(value, (count, *np.shape(value)[np.ndim(value) - axes + 1 :]))


def series(constraint: Constraint, N: int, n: int, m: int) -> list[Any]:
    """The steps, rows, bounds, risks, quantiles and radii of its limits, each as a stack."""
    kind = KINDS[constraint.kind]
    at = steps_of(constraint, N)
    keys = {"E": np.eye(m if constraint.on == "input" else n), "risk": np.nan, "sigmas": 0.0, "radius": 0.0}
    keys |= table(constraint)
    names = "a" if "a" in keys else "E", "b" if "b" in keys else kind.bound
    rows, bounds = (per_step(keys[key], kind.keys[key], len(at)) for key in names)
    if bounds.ndim == 1:  # a wall has one row
        rows = rows[:, None]
        bounds = bounds[:, None]
    if kind.quantile and constraint.sigmas is None:
        any_law = constraint.distribution == "any"
        keys["sigmas"] = [kind.quantile(risk, rows.shape[1], any_law) for risk in np.ravel(constraint.risk)]
    return [np.array(at), rows, bounds, *(np.full(len(at), keys[key], float) for key in ("risk", "sigmas", "radius"))]


def limits(constraints: Sequence[Constraint], N: int, n: int, m: int) -> tuple[Limit, ...]:
    """In the order of the constraints, and within each of its steps. Their arrays are read-only."""
    return tuple(
        Limit(own.kind, source, step, own.on == "input", rows, bound, risk, q, radius, name=own.name)
        for source, own in enumerate(constraints)
        for step, rows, bound, risk, q, radius in zip(
            *(X.tolist() if X.ndim == 1 else X for X in series(own, N, n, m)), strict=True
        )
    )


def later(constraints: Sequence[Constraint], k: int, N: int) -> Iterator[Constraint]:
    """Those that are left from step k on, with steps that count from there. The state at k is the new start, so a
    constraint on it has passed."""
    for index, constraint in enumerate(constraints):
        at = np.array(steps_of(constraint, N)) - k
        if (left := at >= (constraint.on == "state")).any():
            if constraint.kind == "joint" and not left.all():
                note(f"{label(index, constraint)} keeps its whole risk in the tail. Subtract what earlier steps spent.")
            yield replace(constraint, steps=constraint.steps and at[left].tolist(), **stacks_of(constraint, left))


def note_fixed_steps(constraints: Sequence[Constraint], before: int, after: int) -> None:
    for index, constraint in enumerate(constraints):
        if constraint.steps and not isinstance(constraint.steps, steps.Relative):
            note(
                f"N went from {before} to {after}, and {label(index, constraint)} stays at "
                f'{listed_steps(constraint.steps)}. Steps such as "N-3" follow the end, and tail(k) drops the first k.'
            )


def polytope(
    a: Any,
    b: Any,
    risk: float | None = None,
    *,
    on: str = "state",
    steps: Any = None,
    name: str | None = None,
    joint: bool = False,
    sigmas: float | None = None,
    distribution: str | None = None,
) -> list[Constraint]:
    """Constraints that keep z in {z : a·z ≤ b}, with one face to each row of `a`. `b` may have a row for each step.

    `risk` is divided evenly among the faces, so z leaves the set at any one step with at most that risk. With `joint`
    it is the risk of ever leaving, and the solver divides it among all faces and steps in the best way.
    With `sigmas` in place of `risk`, each face keeps that margin.
    """
    whole = Constraint("polytope", **locals())
    normals = np.atleast_2d(validation.numeric("a", a))
    bounds = validation.numeric("b", b, open_ended=True)
    if normals.shape[1:] == (1,) and bounds.shape == (1,):
        normals = normals.T  # a column with one bound is one face
    return _faces(whole, normals.shape[-1], len(normals) if normals.ndim > 2 else _count(bounds))


def box(
    lower: Any,
    upper: Any,
    risk: float | None = None,
    *,
    on: str = "state",
    steps: Any = None,
    name: str | None = None,
    joint: bool = False,
    sigmas: float | None = None,
    distribution: str | None = None,
) -> list[Constraint]:
    """`polytope` for lower ≤ z ≤ upper. A side or an entry that is None or infinite sets no limit."""
    whole = Constraint("box", **locals())
    sides = sets.side("lower", lower), sets.side("upper", upper)
    return _faces(whole, max(X.size // _count(X) for X in sides), max(map(_count, sides)))


def _faces(whole: Constraint, size: int, count: int) -> list[Constraint]:
    """The faces of a set, at the sizes that its arrays suggest. Only the problem knows the true sizes.

    So each face remembers its set, which `rejoined` hands to the problem; and a set that fits no size stays whole.
    """
    whole = deepcopy(whole)
    try:
        faces = [Constraint(**face) for face in sets.written_out(Given(table(whole), size, count))]
    except WrongShape:
        return [whole]
    for index, face in enumerate(faces):
        vars(face)["_part"] = whole, index, len(faces)
    return faces


def rejoined(items: Sequence[Placed]) -> Iterator[Placed]:
    """Named items, with the set in place of each complete and unchanged run of its faces."""
    parts = [getattr(item, "_part", (None, None, 0)) for _, item in items]
    end = 0  # of the last such run
    for position, (place, item) in enumerate(items):
        whole, index, count = parts[position]
        if index == 0 and parts[position : position + count] == [(whole, i, count) for i in range(count)]:
            end = position + count
            yield place, whole
        elif position >= end:
            yield place, item


def _count(bounds: Array) -> int:
    """For how many steps these bounds are. A row or a column is for all of them."""
    return len(bounds) if bounds.ndim == 2 and min(bounds.shape) > 1 else 1
