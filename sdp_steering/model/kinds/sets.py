"""A box or a polytope, written out as the constraints on its faces."""

from typing import Any

import numpy as np

from ...numerics import Array
from ..errors import InvalidProblem, note
from ..tables import Table
from ..validation import compact, flag, number, numeric, vectors
from .kind import CAUTION, COMMON, Given, Kind

# A bound this large is more likely a way to write no limit than a real one.
_HUGE = 1e15
BOX, POLYTOPE = {"lower": 2, "upper": 2}, {"a": 3, "b": 2}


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

    return sign * numeric(key, filled(value), open_ended=sign)


def _bounds(key: str, X: Array, size: int, count: int) -> Array:
    """Upper bounds for each step, where one number holds for every row."""
    return vectors(key, np.full(size, X.item()) if X.size == 1 else X, size, count, open_ended=True)


def box_faces(given: Given) -> Table:
    """The `a` and `b` of a·z ≤ b, with the lower faces first. A `b` of inf is no limit."""
    if not given.only(*BOX):
        raise InvalidProblem("The box has no face; give lower, upper or both.")
    size = given.size
    sides = {key: side(key, given.get(key)) for key in BOX}
    if size > 1 and not given.only("on", "E") and all(X.size == 1 for X in sides.values()):
        raise InvalidProblem(
            f"The box has one number for each side, and the state has {size} coordinates. Give an entry for each; "
            'or if it is on the input, add on = "input".'
        )
    below, above = (_bounds(key, X, size, given.count) for key, X in sides.items())
    for step, entry in np.argwhere(-below > above)[:1]:
        raise InvalidProblem(
            f"lower is {-below[step, entry]:g} at entry {entry}, above upper, which is {above[step, entry]:g}; "
            "lower must be at most upper."
        )
    return {"a": np.vstack([0.0 - np.eye(size), np.eye(size)]), "b": compact(np.hstack([below, above]))}


def polytope_faces(given: Given) -> Table:
    a = given.rows("a")
    b = numeric("b", given["b"], open_ended=True)
    return {"a": a, "b": compact(_bounds("b", b, a.shape[-2], given.count))}


# A set validates to its faces, which `written_out` then turns into constraints of the other kinds.
_SHARED = CAUTION | {"joint": -1}
SETS = {"box": Kind(BOX | _SHARED, (), box_faces), "polytope": Kind(POLYTOPE | _SHARED, ("a", "b"), polytope_faces)}


def written_out(given: Given) -> list[Table]:
    """A wall for each face with an even share of `risk`; or with `joint`, one constraint on all faces and steps."""
    kind = given["kind"]
    name = given.get("name")
    a, b = SETS[kind].validate(given).values()
    limited = np.isfinite(b := np.atleast_2d(b))
    kept = np.flatnonzero(limited.any(axis=0)).tolist()
    if flag("joint", given.get("joint", False)):
        if "risk" not in given or "sigmas" in given or given.get("distribution", "gaussian") != "gaussian":
            raise InvalidProblem(
                "joint divides a risk, for the Gaussian law only. Give risk, and remove sigmas and distribution."
            )
        faces = {"kind": "joint", "a": a[..., kept, :], "b": compact(b[:, kept])}
        return [given.only(*COMMON, "risk") | faces] if kept else []
    wall = given.only(*COMMON, *CAUTION) | {"kind": "chance"}
    if "risk" in given:
        sharing = np.where(limited.any(axis=1), limited.sum(axis=1), max(len(kept), 1))
        if (huge := limited & (b >= _HUGE)).any() and (limited & ~huge).any():
            note(
                f"The {kind} has a bound of {b[huge][0]:g}, whose face takes its share of the risk from the "
                "others. If it means no limit, write inf."
            )
        wall["risk"] = compact(_risk(kind, given["risk"]) / sharing)
    names = {i: f"{name} ({_face_name(given, i)})" if name and len(kept) > 1 else name for i in kept}
    return [wall | {"a": a[..., i, :], "b": compact(b[:, i]), "name": names[i]} for i in kept]


def _face_name(given: Given, index: int) -> str:
    if given["kind"] == "polytope":
        return f"face {index}"
    key = "lower" if index < given.size else "upper"
    return f"{key} {index % given.size}" if given.size > 1 else key


def _risk(kind: str, value: Any) -> float:
    if not 0 < (risk := number("risk", value)) < 1:
        raise InvalidProblem(f"risk is {risk:g}; it must be above 0 and below 1.")
    if risk > 0.5:
        note(
            f"The {kind} has risk = {risk:g}, so z may leave it {100 * risk:g}% of the time. risk is the probability "
            f"of leaving, and not of staying inside: you probably meant {1 - risk:.6g}."
        )
    return risk
