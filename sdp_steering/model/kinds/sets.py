"""A box or a polytope, written out as the constraints on its faces."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Array
from .. import validation
from ..errors import InvalidProblem
from ..notes import note
from .kind import CAUTION, COMMON, Table, bounds, common, compact, row_matrix

# A bound this large is more likely a way to write no limit than a real one.
_HUGE = 1e15
BOX, POLYTOPE = {"lower": 2, "upper": 2}, {"a": 3, "b": 2}


class Faces(NamedTuple):
    """a·z ≤ b. `a` has a row for each face, or is a stack of such; `b` is (steps, faces), with inf for no limit."""

    a: Array
    b: Array
    names: list[str]


def side(key: str, value: Any) -> Array:
    """A box's `lower` or `upper` as an upper bound, on −z or on z. None is no limit, and so is the NaN that NumPy
    makes of it."""
    sign = -1 if key == "lower" else 1

    def filled(item: Any) -> Any:
        if hasattr(item, "tolist"):
            item = item.tolist()
        if isinstance(item, list | tuple):
            return list(map(filled, item))
        if is_nan := isinstance(item, float) and np.isnan(item):
            note(f"{key} holds NaN, which is read as no limit. Write None or inf.")
        return sign * np.inf if item is None or is_nan else item

    return sign * validation.numeric(key, filled(value), open_ended=sign)


def box_faces(given: Table, size: int, count: int) -> Faces:
    if "lower" not in given and "upper" not in given:
        raise InvalidProblem("The box has no face; give lower, upper or both.")
    sides = {key: side(key, given.get(key)) for key in ("lower", "upper")}
    if size > 1 and not given.keys() & {"on", "E"} and all(X.size == 1 for X in sides.values()):
        raise InvalidProblem(
            f"The box has one number for each side, and the state has {size} coordinates. Give an entry for each; "
            'or if it is on the input, add on = "input".'
        )
    below, above = (bounds(key, X, size, count) for key, X in sides.items())
    for step, entry in np.argwhere(-below > above)[:1]:
        raise InvalidProblem(
            f"lower is {-below[step, entry]:g} at entry {entry}, above upper, which is {above[step, entry]:g}; "
            "lower must be at most upper."
        )
    names = [f"{key} {entry}" if size > 1 else key for key in ("lower", "upper") for entry in range(size)]
    return Faces(np.vstack([0.0 - np.eye(size), np.eye(size)]), np.hstack([below, above]), names)


def polytope_faces(given: Table, size: int, count: int) -> Faces:
    a = row_matrix("a", given["a"], size, count)
    b = bounds("b", given["b"], a.shape[-2], count)
    return Faces(a, b, [f"face {face}" for face in range(a.shape[-2])])


class Set(NamedTuple):
    """As a `Kind`, but it gives faces."""

    keys: Mapping[str, int]
    needs: tuple[str, ...]
    faces: Callable[[Table, int, int], Faces]


_SHARED = CAUTION | {"joint": -1}
SETS = {"box": Set(BOX | _SHARED, (), box_faces), "polytope": Set(POLYTOPE | _SHARED, ("a", "b"), polytope_faces)}


def written_out(given: Table, size: int, count: int) -> list[Table]:
    """A wall for each face with an even share of `risk`; or with `joint`, one constraint on all faces and steps."""
    kind, name = given["kind"], given.get("name")
    faces = SETS[kind].faces(given, size, count)
    limited = np.isfinite(faces.b)
    kept = np.flatnonzero(limited.any(axis=0))
    if validation.flag("joint", given.get("joint", False)):
        if "risk" not in given or "sigmas" in given or given.get("distribution", "gaussian") != "gaussian":
            raise InvalidProblem(
                "joint divides a risk, for the Gaussian law only. Give risk, and remove sigmas and distribution."
            )
        whole = {"kind": "joint", "a": faces.a[..., kept, :], "b": compact(faces.b[:, kept]), "risk": given["risk"]}
        return [common(given) | whole] if len(kept) else []
    wall = {key: given[key] for key in (*COMMON, *CAUTION) if key in given} | {"kind": "chance"}
    if "risk" in given:
        sharing = np.where(limited.any(axis=1), limited.sum(axis=1), max(len(kept), 1))
        if (huge := limited & (faces.b >= _HUGE)).any() and (limited & ~huge).any():
            note(
                f"The {kind} has a bound of {faces.b[huge][0]:g}, whose face takes its share of the risk from the "
                "others. If it means no limit, write inf."
            )
        wall["risk"] = compact(_risk(kind, given["risk"]) / sharing)
    names = [f"{name} ({face})" if name and len(kept) > 1 else name for face in faces.names]
    return [wall | {"a": faces.a[..., i, :], "b": compact(faces.b[:, i]), "name": names[i]} for i in kept]


def _risk(kind: str, value: Any) -> float:
    if not 0 < (risk := validation.number("risk", value)) < 1:
        raise InvalidProblem(f"risk is {risk:g}; it must be above 0 and below 1.")
    if risk > 0.5:
        note(
            f"The {kind} has risk = {risk:g}, so z may leave it {100 * risk:g}% of the time. risk is the probability "
            f"of leaving, and not of staying inside: you probably meant {1 - risk:.6g}."
        )
    return risk
